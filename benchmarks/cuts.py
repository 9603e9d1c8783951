"""Real 64-beam clips, cut down to what a cheaper or a badly placed LiDAR would have seen."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from learned_odom import Recording, Scan
from learned_odom.arrays import Array

_BEAMS, _LIDAR_HEIGHT_M = 64, 1.73
_ROAD_RANGE_M, _HALF_LANE_M = 20.0, 1.7


def _azimuths(points: Array) -> Array:
    return np.asarray(np.degrees(np.arctan2(points[:, 1], points[:, 0])))


def _of_beams(count: int, points: Array) -> Array:
    """KITTI stores one beam after another from the top, and each begins straight ahead."""
    azimuths = _azimuths(points)
    starts = np.flatnonzero((azimuths[:-1] < 0) & (azimuths[1:] >= 0) & (np.diff(azimuths) < 180))
    # A near object can make a beam cross that direction twice.
    starts = starts[np.diff(starts, prepend=0) > 100]
    beams = np.searchsorted(starts, np.arange(len(points)))
    stride = _BEAMS // count
    return np.asarray(beams % stride == stride // 4)


def _in_view(centre_deg: float, width_deg: float, points: Array) -> Array:
    return np.asarray(np.abs(_azimuths(points) - centre_deg) < width_deg / 2)


def _in_range(range_m: float, points: Array) -> Array:
    return np.asarray(np.linalg.norm(points, axis=1) < range_m)


def _on_road(points: Array) -> Array:
    """Within 8 cm of the plane of the car's own lane, which leaves out most kerbs."""
    terms = np.column_stack([points[:, :2], np.ones(len(points))])
    is_near, plane = _in_range(_ROAD_RANGE_M, points), np.array([0, 0, -_LIDAR_HEIGHT_M])
    in_lane = is_near & (np.abs(points[:, 1]) < _HALF_LANE_M)
    for tolerance in (0.4, 0.2, 0.1):
        kept = in_lane & (np.abs(points[:, 2] - terms @ plane) < tolerance)
        plane = np.linalg.lstsq(terms[kept], points[kept, 2], rcond=None)[0]
    return np.asarray(is_near & (np.abs(points[:, 2] - terms @ plane) < 0.08))


def lidar_only(
    recording: Recording, change: Callable[[Iterator[Scan]], Iterator[Scan]] = iter
) -> Recording:
    def stream(_: frozenset[str]) -> Iterator[Scan]:
        return change(m for m in recording.measurements(["lidar"]) if isinstance(m, Scan))

    rig = replace(recording.rig, T_base_imu=None)
    return replace(recording, rig=rig, sensors=frozenset({"lidar"}), stream=stream)


def _masked(mask_of: Callable[[Array], Array], recording: Recording) -> Recording:
    def masked(scan: Scan) -> Scan:
        kept = mask_of(scan.points)
        times, intensities = (v if v is None else v[kept] for v in (scan.times, scan.intensities))
        return Scan(scan.stamp_ns, scan.points[kept], times, intensities)

    return lidar_only(recording, lambda scans: map(masked, scans))


def every_fifth_scan(recording: Recording) -> Recording:
    return lidar_only(recording, lambda scans: islice(scans, 0, None, 5))


# Each also drops the IMU.
CUTS: dict[str, Callable[[Recording], Recording]] = {
    "4 beams": partial(_masked, partial(_of_beams, 4)),
    "16 beams": partial(_masked, partial(_of_beams, 16)),
    "70° ahead": partial(_masked, partial(_in_view, 0, 70)),
    "90° to the left": partial(_masked, partial(_in_view, 90, 90)),
    "12 m": partial(_masked, partial(_in_range, 12)),
    "2 Hz": every_fifth_scan,
    "road only": partial(_masked, _on_road),
}
