"""A saved map, held in tiles, from which any part can be taken at any spacing."""

import math
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from learned_odom.arrays import Array
from learned_odom.features.sampling import even_picks
from learned_odom.geometry.se3 import transform
from learned_odom.geometry.so3 import so3_exp
from learned_odom.localisation.map_points import read_map_points
from learned_odom.support.errors import InputError

TILE_M = 16.0
MIN_POINTS, MAX_AREA_KM2, MAX_REACH_M = 1000, 10, 100_000.0
# A tile's points are in this order: one for each metre, then those that make it one for each half,
# and so on. What is finer than the last is dropped.
_SPACINGS = 0.5 ** np.arange(6)
_TILT_SAMPLES, _TILT_PROBES, _NEIGHBOURS = 200_000, 3000, 12
_FLAT_M = 0.02
# rad: a kernel's widths, as it narrows.
_VERTICAL_WIDTHS = (0.6, 0.3, 0.15)


def levelling(up: Array) -> Array:
    """The least rotation that takes a unit vector to the z axis."""
    axis = np.array([up[1] + 1e-12, -up[0], 0.0])
    return so3_exp(axis / np.linalg.norm(axis) * math.atan2(math.hypot(*up[:2]), up[2]))


def vertical(normals: Array, rough: Array) -> Array:
    """The direction near a `rough` one that most of the unit normals (N, 3) lie along or across.

    So walls show it too, where no ground is in view.
    """
    up = rough
    for width in np.repeat(_VERTICAL_WIDTHS, 3):
        squares = (normals @ up) ** 2
        along, across = (1 / (1 + miss / width**2) ** 2 for miss in (1 - squares, squares))
        # The rough one settles what a single wall leaves open.
        form = (normals.T * (along - across)) @ normals + (0.01 * len(normals) + 1) * np.outer(
            up, up
        )
        up = np.linalg.eigh(form)[1][:, -1]
    return np.asarray(up * np.copysign(1.0, up @ rough))


def _ground_normal(points: Array) -> Array:
    """A mapper's frame is often as tilted as its sensor was at the start."""
    sample = even_picks(points, min(len(points), _TILT_SAMPLES)).astype(float)
    probes = even_picks(sample, _TILT_PROBES)
    patches = sample[KDTree(sample, balanced_tree=False).query(probes, _NEIGHBOURS)[1]]
    patches -= patches.mean(axis=1, keepdims=True)
    variances, axes = np.linalg.eigh(patches.swapaxes(1, 2) @ patches)
    is_plane = 9 * variances[:, 0] < variances[:, 1]
    return vertical(axes[is_plane, :, 0], np.array([0.0, 0.0, 1.0]))


def _coarse_first(points: Array) -> tuple[Array, Array]:
    """One tile's points in the order of `_SPACINGS`, and how many make up each spacing."""
    cells = np.floor(points / _SPACINGS[-1]).astype(np.int64)
    cells -= cells.min(axis=0) & -32
    ranks, left = np.full(len(points), len(_SPACINGS)), np.arange(len(points))
    for rank in reversed(range(len(_SPACINGS))):
        x, y, z = (cells[left] >> len(_SPACINGS) - 1 - rank).T
        left = left[np.unique(z << 24 | y << 12 | x, return_index=True)[1]]
        ranks[left] = rank
    counts = np.cumsum(np.bincount(ranks, minlength=len(_SPACINGS))[: len(_SPACINGS)])
    return points[np.argsort(ranks, kind="stable")[: counts[-1]]], counts


class PriorMap:
    """Its own frame is level and lies near the points, which `T_file_map` undoes.

    `spacing` (m) is about how far its points lie apart. `corners` (T, 2) are the tiles' least.
    """

    def __init__(self, points: Array, origin: Array | None = None, name: str = "") -> None:
        """It works in place on the points (N, 3), which are float32 and relative to `origin`."""
        self.name, title = name, f"The prior_map {name}"
        if len(points) < MIN_POINTS:
            raise InputError(
                f"{title} has {len(points)} valid points, and needs {MIN_POINTS}. Save it again."
            )
        rotation = levelling(_ground_normal(points))
        self.T_file_map = transform(rotation.T, np.zeros(3) if origin is None else origin)
        keys, side = np.empty(len(points), np.int32), math.ceil(MAX_REACH_M / TILE_M)
        for start in range(0, len(points), 1 << 18):
            piece = points[start : start + (1 << 18)]
            piece[:] = piece @ rotation.T
            x, y = np.floor(piece[:, :2].T / TILE_M) + side
            is_stray = np.abs(piece).max(axis=1) >= MAX_REACH_M
            keys[start : start + len(piece)] = np.where(
                is_stray, -1, 2.0 * side * x.astype(float) + y
            )
        order = np.argsort(keys, kind="stable")
        keys = keys[order]
        # A stray's key is -1, so those come before the first tile.
        starts = np.flatnonzero(np.diff(keys, prepend=np.int32(-1)))
        unit = "Is it in metres? If so, cut it down to where the robot goes."
        if not 0 < len(starts) * TILE_M**2 <= MAX_AREA_KM2 * 1e6:
            raise InputError(f"{title} is spread over more than {MAX_AREA_KM2} km². {unit}")
        self.corners = TILE_M * (np.column_stack(np.divmod(keys[starts], 2 * side)) - side)
        tiles = [_coarse_first(points[rows]) for rows in np.split(order, starts)[1:]]
        self._tiles, self._counts = [t[0] for t in tiles], np.array([t[1] for t in tiles])
        totals = self._counts.sum(axis=0)
        # Half the spacing gives a surface four times the points, for as long as the map has them.
        self.spacing = float(_SPACINGS[np.argmin([*(totals[1:] > 1.5 * totals[:-1]), False])])
        if totals[0] < 20 * len(starts) and totals[0] > 0.9 * totals[-1]:
            raise InputError(f"{title} has its points metres apart. Give a dense map, in metres.")
        if np.ptp(even_picks(points, MIN_POINTS)[:, 2]) < _FLAT_M:
            raise InputError(f"{title} is flat. Give a 3D LiDAR's map, or use AMCL on the grid.")

    @staticmethod
    def load(path: Path) -> "PriorMap":
        """The file is only read. Raises `InputError`."""
        return PriorMap(*read_map_points(path), str(path))

    def within(self, low: Array, high: Array, spacing: float) -> Array:
        """The points (N, 3) between two corners (2,), no further than `spacing` apart."""
        rank = min(int(np.sum(spacing < _SPACINGS)), len(_SPACINGS) - 1)
        is_near = np.all((self.corners + TILE_M > low) & (self.corners < high), axis=1)
        parts = [self._tiles[n][: self._counts[n, rank]] for n in np.flatnonzero(is_near)]
        points = np.concatenate([np.zeros((0, 3), np.float32), *parts])
        x, y = points[:, 0], points[:, 1]
        return points.compress((x >= low[0]) & (x < high[0]) & (y >= low[1]) & (y < high[1]), 0)

    def overview(self, most: int) -> tuple[Array, float]:
        """At most so many points (N, 3) of all of it, in the file's frame, and their spacing."""
        spacing = _SPACINGS[max(int(np.sum(self._counts.sum(axis=0) <= most)) - 1, 0)]
        points = self.within(np.full(2, -np.inf), np.full(2, np.inf), spacing)
        points = even_picks(points, most) if len(points) > most else points
        turned = points @ self.T_file_map[:3, :3].T
        return turned + self.T_file_map[:3, 3], max(float(spacing), self.spacing)
