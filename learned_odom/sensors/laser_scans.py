"""A 2D LiDAR's `sensor_msgs/LaserScan` as a scan in the plane z = 0."""

import math
from typing import Any

import numpy as np

from learned_odom.config import Config
from learned_odom.sensors.measurements import MAX_SWEEP_S, Scan
from learned_odom.sensors.point_records import check_point_count
from learned_odom.support.errors import InputError
from learned_odom.support.notes import Notes

# A sweep may overlap itself a little, and start anywhere. Angles beyond this are not radians.
_MAX_ANGLE = 4 * math.pi
# Drivers round `scan_time`, or give the nominal one of a motor that runs slower.
_MAX_SWEEP_PER_SCAN_TIME = 1.5


def scan_from_rays(message: Any, stamp_ns: int, config: Config, notes: Notes) -> Scan:
    """Ray i lies at `angle_min + i * angle_increment`, `i * time_increment` after the stamp.

    Either increment may be negative. `angle_max` is redundant and often a ray off, so it is unused.
    """
    check_point_count(len(message.ranges))
    ranges = np.asarray(message.ranges, np.float32)
    if len(ranges) == 0:
        return Scan(stamp_ns, np.zeros((0, 3), np.float32))
    _check_limits(message)
    # NaN and both infinities (REP 117) fail these. Older drivers mark no return by 0 or range_max.
    with np.errstate(invalid="ignore"):
        is_return = (ranges > 0) & (ranges >= message.range_min) & (ranges < message.range_max)
    rays = np.flatnonzero(is_return)
    notes.dropped_points += len(ranges) - len(rays)
    angles = message.angle_min + rays * message.angle_increment
    points = np.zeros((len(rays), 3), np.float32)
    points[:, 0], points[:, 1] = ranges[rays] * np.cos(angles), ranges[rays] * np.sin(angles)
    increment = 0.0 if config.point_times == "none" else _time_increment(message, notes)
    intensities = np.asarray(message.intensities, np.float32)
    return Scan(
        stamp_ns,
        points,
        (rays * increment).astype(np.float32),
        intensities[rays] if len(intensities) == len(ranges) else None,
    )


def _check_limits(message: Any) -> None:
    count, first, step = len(message.ranges), message.angle_min, message.angle_increment
    if not (abs(first) <= _MAX_ANGLE and 0 < abs(step) * count <= _MAX_ANGLE):
        raise InputError(
            f"A LaserScan's {count} rays, with angle_min {first:.6g} and angle_increment "
            f"{step:.6g}, are no sweep in radians. Check the driver."
        )
    if not message.range_min < message.range_max:
        raise InputError(
            f"A LaserScan's range_min ({message.range_min:.6g}) is not below its range_max "
            f"({message.range_max:.6g}), so no ray is valid. Check the driver."
        )


def _time_increment(message: Any, notes: Notes) -> float:
    """Zero where the message has none to believe: a wrong deskew is worse than none."""
    increment, scan_time = message.time_increment, message.scan_time
    if increment == 0:
        notes.guess(
            "instant scans",
            "The LaserScan's time_increment is 0, so its rays are taken to be of one instant.",
        )
        return 0.0
    sweep_s = abs(increment) * (len(message.ranges) - 1)
    # Many drivers leave scan_time at zero.
    longest_s = _MAX_SWEEP_PER_SCAN_TIME * scan_time if scan_time > 0 else math.inf
    if not sweep_s <= min(longest_s, MAX_SWEEP_S):
        notes.warn(
            "time increment",
            f"A LaserScan's time_increment ({increment:.6g} s) makes a sweep of {sweep_s:.6g} s, "
            f"with a scan_time of {scan_time:.6g} s. Such scans are not deskewed. "
            "Check the driver, or set point_times to none.",
        )
        return 0.0
    # Some drivers list an inverted scanner's rays in reverse, and say so by a negative increment.
    way = "on" if increment > 0 else "back"
    notes.guess(
        "point times", f"Point times come from time_increment, {way} from the header's stamp."
    )
    return increment
