"""Rays with no return, which some drivers and simulators give as points at full range."""

from dataclasses import replace

import numpy as np

from learned_odom.arrays import Array
from learned_odom.sensors.measurements import Scan
from learned_odom.support.notes import Notes

# Shares of the greatest range: the depth of a shell of rounded misses, and of one of noisy misses.
_ROUNDING, _NOISE = 2e-4, 5e-3
# A shell holds so many times the points of the layer below it, which is so many times as deep.
_CONTRAST = 4
_MIN_POINTS, _MIN_SHARE = 10, 0.002
# Shares of the range: the least two sigmas of points that lie on a sphere about the sensor.
_MIN_SPREADS = (0.01, 0.1)


def without_misses(scan: Scan, notes: Notes) -> Scan:
    """They become NaN. Such a shell moves with the sensor, so it would hold the pose still."""
    points = np.asarray(scan.points)
    with np.errstate(all="ignore"):
        squared = np.einsum("ij,ij->i", points, points)
    farthest = float(np.sqrt(np.max(squared, where=squared < np.inf, initial=0.0)))
    shell = _shell(squared, farthest, _NOISE)
    # A far wall or a ring on level ground is as thin as noise, though not as thin as rounding.
    if shell is None or not _is_spherical(points[shell], farthest):
        # Points in a map's frame all lie about as far from its origin.
        has_returns = np.any((squared > 0) & (squared < (farthest / 2) ** 2))
        shell = _shell(squared, farthest, _ROUNDING) if has_returns else None
    if shell is None:
        return scan
    notes.guess(
        "misses",
        f"Many points lie at the greatest range, {farthest:.4g}. They are dropped as rays with "
        "no return.",
    )
    return replace(scan, points=np.where(shell[:, None], np.float32(np.nan), points))


def _shell(squared: Array, farthest: float, depth: float) -> Array | None:
    is_in = (squared > (farthest * (1 - depth)) ** 2) & (squared < np.inf)
    count = np.count_nonzero(is_in)
    if count < max(_MIN_POINTS, _MIN_SHARE * len(squared)):
        return None
    is_near = (squared > (farthest * (1 - depth - _CONTRAST * depth)) ** 2) & (squared < np.inf)
    return is_in if count > _CONTRAST * (np.count_nonzero(is_near) - count) else None


def _is_spherical(points: Array, radius: float) -> bool:
    variances = np.linalg.eigvalsh(np.cov(points[:: len(points) // 1000 | 1].T))
    return bool(np.all(variances[:2] > np.square(np.multiply(_MIN_SPREADS, radius))))
