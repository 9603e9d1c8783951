"""Turning a scan as it came into one that is clean, timed and stamped mid-sweep."""

from dataclasses import replace

import numpy as np

from learned_odom.arrays import Array
from learned_odom.config import AUTO_MIN_RANGES, Config
from learned_odom.sensors.beams import STAMP_LEADS, Spin, azimuths_of
from learned_odom.sensors.cleaning import clean_scan
from learned_odom.sensors.measurements import MAX_POINTS, MAX_SWEEP_S, NS_PER_S, Scan
from learned_odom.sensors.point_times import sweep_fractions
from learned_odom.support.notes import Notes

MIN_POINTS = 40
_USUAL_SWEEP_S = 0.1
# Spinning LiDARs turn at 5 to 20 Hz. Scans further apart than that were thinned.
_SLOWEST_SWEEP_S = 0.11
# A quarter of a scan between two walls lies beyond about three times the distance to each.
_SCENE_QUANTILE, _BODY_SHARE = 0.75, 1 / 3
_RANGE_SAMPLES = 1000


def in_range(scan: Scan, config: Config) -> Scan:
    """A robot fits into the space around it, so `min_range: auto` keeps the walls of a narrow one.

    Only a small robot gets there. Anywhere else, what is near may be a large one's own body.
    """
    if config.min_range != "auto":
        return clean_scan(scan, config.min_range, config.max_range)
    least, greatest = AUTO_MIN_RANGES
    # An odd stride does not pick one beam alone from points in firing order.
    sample = Scan(scan.stamp_ns, scan.points[:: len(scan.points) // _RANGE_SAMPLES | 1])
    ranges = np.sort(np.linalg.norm(clean_scan(sample, least, np.inf).points, axis=1))
    scene = float(ranges[int(_SCENE_QUANTILE * len(ranges))]) if len(ranges) else np.inf
    return clean_scan(scan, min(max(_BODY_SHARE * scene, least), greatest), config.max_range)


def usable_scan(scan: Scan, config: Config, notes: Notes) -> Scan | None:
    """The clean scan, or None if it is skipped."""
    if len(scan.points) > MAX_POINTS:
        notes.skip_scan(f"over {MAX_POINTS:,} points", "Thin the cloud first.")
        return None
    if config.point_times == "none":
        scan = replace(scan, times=np.zeros(len(scan.points), np.float32))
    clean = in_range(scan, config)
    notes.dropped_points += len(scan.points) - len(clean.points)
    if len(clean.points) < MIN_POINTS:
        notes.skip_scan(
            f"under {MIN_POINTS} usable points",
            "If it happens often, check the sensor, min_range and max_range.",
        )
        return None
    if clean.times is None:
        return clean
    first, last = float(clean.times.min()), float(clean.times.max())
    if max(-first, last) > 2 * MAX_SWEEP_S:
        notes.warn(
            "time field", "Point times are not seconds from the scan's stamp, and are ignored."
        )
        return replace(clean, times=None)
    # An error of the velocity moves the two halves of a sweep in opposite ways about its middle.
    middle = (first + last) / 2
    if abs(middle) <= (last - first) / 4:
        return clean
    shift_us = round(middle * 1e6)
    times = clean.times - np.float32(shift_us / 1e6)
    return replace(clean, stamp_ns=clean.stamp_ns + shift_us * 1000, times=times)


def with_azimuth_times(
    scan: Scan, interval_ns: int | None, config: Config, notes: Notes
) -> tuple[Scan, float]:
    """A first guess for a clean scan with no times, and how long it takes the sweep to last (s)."""
    if config.point_times != "auto":
        notes.warn("no point times", "The points carry no times, so they are not deskewed.")
        return scan, 0.0
    sweep_s = (interval_ns or 0) / NS_PER_S
    # Thinned scans are mostly a mapper's keyframes, which it has deskewed and left in order.
    is_thinned = sweep_s > 2 * _SLOWEST_SWEEP_S
    sweep_s = sweep_s if 0.04 < sweep_s < _SLOWEST_SWEEP_S else _USUAL_SWEEP_S
    fractions: Array | None
    if config.spin == "auto":
        fractions = None if is_thinned else sweep_fractions(scan.points)
        first = "are not deskewed" if fractions is None else "get times from their azimuth"
        notes.warn(
            "no point times",
            f"The points carry no times. They {first}, unless another sweep fits better. Turn on "
            "the driver's time field, or set point_times to none if the scans are deskewed.",
        )
    else:
        fractions = Spin(config.spin, config.spin_start).fractions(azimuths_of(scan.points))
    times = None if fractions is None else (fractions - np.float32(0.5)) * np.float32(sweep_s)
    lead_ns = round(STAMP_LEADS.get(config.stamp_position, 0.0) * sweep_s * NS_PER_S)
    return Scan(scan.stamp_ns + lead_ns, scan.points, times, scan.intensities), sweep_s
