"""Dropping the points that are no returns."""

import numpy as np

from learned_odom.arrays import Array, kernel
from learned_odom.sensors.measurements import Scan


@kernel
def _keep_in_range(
    points: Array, times: Array, intensities: Array, nearest: float, farthest: float
) -> tuple[Array, Array, Array]:
    kept, (kept_times, kept_intensities) = (
        np.empty_like(points),
        np.empty((2, len(times)), np.float32),
    )
    count = np.uint64(0)
    for n in range(len(points)):
        x, y, z = points[n, 0], points[n, 1], points[n, 2]
        kept[count, 0], kept[count, 1], kept[count, 2], kept_times[count] = x, y, z, times[n]
        kept_intensities[count], squared = intensities[n], x * x + y * y + z * z
        # NaN fails every comparison.
        is_kept = (squared > nearest**2) & (squared < farthest**2) & (abs(times[n]) < np.inf)
        count += np.uint64(is_kept)
    return kept[:count], kept_times[:count], kept_intensities[:count]


def clean_scan(scan: Scan, nearest: float, farthest: float) -> Scan:
    """The finite points between two ranges, as contiguous float32."""
    has_times, count = scan.times is not None, len(scan.points)
    has_intensities = scan.intensities is not None and np.shape(scan.intensities) == (count,)
    times = scan.times if has_times else np.zeros(count, np.float32)
    columns = scan.points, times, scan.intensities if has_intensities else times
    points, times, intensities = (np.require(each, np.float32, ["C", "W", "A"]) for each in columns)
    limits = float(nearest), float(farthest)
    points, times, intensities = _keep_in_range(points, times, intensities, *limits)
    return Scan(
        scan.stamp_ns,
        points,
        times if has_times else None,
        intensities if has_intensities else None,
    )
