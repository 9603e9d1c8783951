"""Points with normals, and the choice of those that are registered."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from learned_odom.arrays import Array
from learned_odom.features.normals import vertex_ranges
from learned_odom.features.prepared import PreparedGroup
from learned_odom.features.sampling import even_picks, one_per_cell, scattered

# The cosine between a normal and the vertical, above which a surface is level.
LEVEL_COSINE = 0.7
# In the scan's cells: the spacing of the points that are registered. More add only time.
_SPACING = 2.5
# A thin scan's points are taken closer together, to have about so many.
_MIN_POINTS = 2500
# So many show the ground well enough. Any upright one may be all that holds a direction.
_MAX_LEVEL_POINTS = 1500
_SECTORS = 6
REGIONS = 2 * _SECTORS


def _medians(values: Array) -> Array:
    """Along the last axis. NumPy sorts with vector instructions, and `median` has none."""
    ordered, last = np.sort(values), values.shape[-1] - 1
    return np.asarray((ordered[..., last // 2] + ordered[..., -(-last // 2)]) / 2)


class Surfaces(NamedTuple):
    """Points (N, 3) with normals of any length, and how much (N,) each counts."""

    points: Array
    normals: Array
    weights: Array | float = 1.0

    def uprightness(self, up: Array) -> Array:
        """The weights (N,), with zero for what is level."""
        sizes = np.einsum("ij,ij->i", self.normals, self.normals)
        return np.asarray(self.weights * ((self.normals @ up) ** 2 < LEVEL_COSINE**2 * sizes))

    def up(self) -> Array:
        """A scan's z axis, or the normal of the ground if that is seen within 45 degrees of it."""
        level = self.normals.compress(np.abs(self.normals[:, 2]) > LEVEL_COSINE, axis=0).T.copy()
        if level.shape[1] <= len(self.normals) // 30:
            return np.array([0.0, 0.0, 1.0])
        up = _medians(level * np.sign(level[2])).astype(float)
        return np.asarray(up / np.linalg.norm(up))

    def probes(self, weights: Array, count: int) -> Array:
        """So many points (count, 3), drawn by their weights. None if no point has any."""
        total = np.cumsum(weights)
        shares = np.sort(scattered(np.arange(count * (total[-1] > 0)) + 0.5))
        return self.points[np.searchsorted(total, shares * total[-1])]


class Picks:
    """The points (N, 3) of a scan that are registered, with their times, pixels and normals.

    A normal is that of the scan's own image, and zero where it has none. `static` (N,) is each
    point's chance to be so, and `weights` (N,) scale its residual's information. `regions` (N,)
    number sectors of equal count, split into near and far.
    """

    def __init__(self, group: PreparedGroup) -> None:
        picks = one_per_cell(group.points, _SPACING * group.cell)
        if len(picks) < _MIN_POINTS:
            picks = one_per_cell(group.points, len(picks) / _MIN_POINTS * _SPACING * group.cell)
        else:
            scan = Surfaces(group.points.take(picks, axis=0), group.normals.take(picks, axis=0))
            is_kept = scan.uprightness(scan.up()) > 0
            if len(level := np.flatnonzero(~is_kept)) > _MAX_LEVEL_POINTS:
                is_kept[even_picks(level, _MAX_LEVEL_POINTS)] = True
                picks = picks.compress(is_kept)
        self.group, self.static, self.weights = group, np.ones(len(picks)), np.ones(len(picks))
        self.points, self.normals = group.points.take(picks, 0), group.normals.take(picks, 0)
        self.times, self.pixels = group.times.take(picks), group.pixels.take(picks)
        self.ranges, sectors = vertex_ranges(self.points[None])[0], np.empty(len(picks), np.intp)
        order = np.argsort(np.arctan2(self.points[:, 1], self.points[:, 0]))
        sectors[order] = np.arange(len(picks)) * _SECTORS // len(picks)
        self.regions = 2 * sectors + (self.ranges > _medians(self.ranges))

    @cached_property
    def up(self) -> Array:
        return Surfaces(self.points, self.normals).up()

    @cached_property
    def is_upright(self) -> Array:
        return np.asarray(Surfaces(self.points, self.normals).uprightness(self.up) > 0)
