"""Dropping the points that are no returns."""

import numpy as np

from learned_odom.arrays import Array, kernel
from learned_odom.sensors.measurements import Scan


@kernel
def _keep_in_range(
    points: Array, times: Array, nearest: float, farthest: float
) -> tuple[Array, Array, Array]:
    kept, kept_times = np.empty_like(points), np.empty_like(times)
    indices, count = np.empty(len(points), np.intp), 0
    for n in range(len(points)):
        x, y, z = points[n, 0], points[n, 1], points[n, 2]
        kept[count, 0], kept[count, 1], kept[count, 2], kept_times[count] = x, y, z, times[n]
        indices[count], squared = n, x * x + y * y + z * z
        # NaN fails every comparison.
        count += (squared > nearest**2) & (squared < farthest**2) & (abs(times[n]) < np.inf)
    return kept[:count], kept_times[:count], indices[:count]


def clean_scan(scan: Scan, nearest: float, farthest: float) -> Scan:
    """The finite points between two ranges, as contiguous float32."""
    points = np.require(scan.points, np.float32, ["C", "W", "A"])
    times = np.zeros(len(points), np.float32) if scan.times is None else scan.times
    times = np.require(times, np.float32, ["C", "W", "A"])
    points, times, kept = _keep_in_range(points, times, float(nearest), float(farthest))
    intensities = None
    if scan.intensities is not None and np.shape(scan.intensities) == (len(scan.points),):
        intensities = np.asarray(scan.intensities, np.float32).take(kept)
    return Scan(scan.stamp_ns, points, None if scan.times is None else times, intensities)
