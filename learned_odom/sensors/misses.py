"""Rays with no return, which some drivers and simulators give as points at full range."""

from dataclasses import replace

import numpy as np

from learned_odom.arrays import Array
from learned_odom.sensors.measurements import Scan
from learned_odom.support.notes import Notes

# Shares of the greatest range: the depth of a shell of rounded misses, and of one of noisy misses.
_ROUNDING, _NOISE = 2e-4, 5e-3
# The least shares of the scan in each. A hall's far corners may well lie in the deeper one.
_MIN_SHARES = {_ROUNDING: 0.002, _NOISE: 0.03}
# A shell holds so many times the points of the layer below it, which is so many times as deep.
_CONTRAST = 4
_MIN_POINTS, _SAMPLES = 10, 10_000
# Shares of the range: the least two sigmas of points that lie on a sphere about the sensor.
_MIN_SPREADS = (0.01, 0.1)


def without_misses(scan: Scan, notes: Notes) -> Scan:
    """They become NaN. Such a shell moves with the sensor, so it would hold the pose still."""
    points = np.asarray(scan.points)
    # An odd stride does not pick one beam alone from points in firing order.
    if (nearest := _nearest_miss(points[:: len(points) // _SAMPLES | 1])) is None:
        return scan
    notes.guess(
        "misses",
        f"Many points lie at the greatest range, about {nearest:.3g}. They are dropped as rays "
        "with no return.",
    )
    is_miss = _ranges(points) > nearest
    return replace(scan, points=np.where(is_miss[:, None], np.float32(np.nan), points))


def _ranges(points: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.sqrt(np.einsum("ij,ij->i", points, points))


def _nearest_miss(points: Array) -> float | None:
    ranges = _ranges(points)
    ranges[~np.isfinite(ranges)] = 0.0
    farthest = float(ranges.max(initial=0.0))
    for depth in (_NOISE, _ROUNDING):
        is_in = ranges > farthest * (1 - depth)
        count = int(is_in.sum())
        below = int(np.sum(ranges > farthest * (1 - depth - _CONTRAST * depth))) - count
        if count <= max(_MIN_POINTS, _MIN_SHARES[depth] * len(ranges), _CONTRAST * below):
            continue
        # A far wall or a ring on level ground is as thin as noise, though not as thin as rounding.
        # Points in a map's frame are, but they all lie about as far from its origin.
        is_exact = depth == _ROUNDING and np.any((ranges > 0) & (ranges < farthest / 2))
        if is_exact or _is_spherical(points[is_in], farthest):
            return farthest * (1 - depth)
    return None


def _is_spherical(points: Array, radius: float) -> bool:
    variances = np.linalg.eigvalsh(np.cov(points.T))
    return bool(np.all(variances[:2] > np.square(np.multiply(_MIN_SPREADS, radius))))
