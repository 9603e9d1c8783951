"""The local map: Gaussians in voxels of several sizes, in constant memory."""

import math
from collections import deque

import numpy as np

from learned_odom.arrays import Array
from learned_odom.estimator.mapping import voxels
from learned_odom.estimator.mapping.residuals import residuals
from learned_odom.estimator.tuning import MAP, MapTuning
from learned_odom.features.surfaces import Surfaces
from learned_odom.geometry.so3 import so3_exp
from learned_odom.support.background import Background

# Floors and walls tend to lie along the first pose's axes. On a grid along the same axes, a
# whole wall could fall on a border, and be split by the sign of its noise.
_GRID_FROM_ODOM = so3_exp(np.array([0.52, -0.71, 0.38]))
_MILESTONE_M = 5.0


def finest_level(cell: float) -> int:
    """The level whose voxels are about two sampling cells wide."""
    return min(max(round(math.log2(2.0 * cell)), -2), 4)


class LocalMap:
    """The `background` takes the points in, unless a use of the map comes first and does so."""

    def __init__(self, background: Background, tuning: MapTuning = MAP) -> None:
        self._table, self._tuning = voxels.empty_table(), tuning
        self._tick = self._oldest = 1
        self._milestones: deque[tuple[int, Array]] = deque()
        self._background, self._finish_insertion = background, lambda: None
        # The first search may come in mid-run, which is no time to load a kernel.
        self.surfaces(np.zeros(3), 1.0)

    def _settled(self) -> voxels.Table:
        self._finish_insertion()
        return self._table

    def clear(self) -> None:
        self._tick += 1
        self._oldest = self._tick
        self._milestones.clear()

    def insert(
        self, points: Array, normals: Array, pose: Array, cell: float, is_kept: Array | bool = True
    ) -> None:
        """Deskewed points and their normals (N, 3) in the LiDAR's frame, at T_odom_lidar."""
        self._tick += 1
        position = pose[:3, 3]
        if not self._milestones or math.dist(position, self._milestones[-1][1]) > _MILESTONE_M:
            self._milestones.append((self._tick, position.copy()))
            if len(self._milestones) > self._tuning.memory / _MILESTONE_M:
                self._oldest = self._milestones.popleft()[0]
        table, to_grid = self._settled(), (_GRID_FROM_ODOM @ pose[:3, :3]).T
        rest = _GRID_FROM_ODOM @ position, finest_level(cell), self._tick, self._oldest

        def insertion() -> None:
            kept = np.broadcast_to(is_kept, len(points))
            offsets, facing = (each.compress(kept, 0) @ to_grid for each in (points, normals))
            voxels.insert(table, offsets, facing, *rest, self._tuning)

        self._finish_insertion = self._background.ahead(insertion)

    def residuals(self, offsets: Array, normals: Array, position: Array, cell: float) -> Array:
        """Those of `residuals.residuals`, for offsets (N, 3) from the sensor's position."""
        on_grid = offsets @ _GRID_FROM_ODOM.T, normals @ _GRID_FROM_ODOM.T
        origin, ticks = _GRID_FROM_ODOM @ position, (self._tick, self._oldest)
        rows = residuals(
            self._settled(), *on_grid, origin, finest_level(cell), *ticks, self._tuning
        )
        rows[:, :3] = rows[:, :3] @ _GRID_FROM_ODOM
        return rows

    def points(self, around: Array, cell: float) -> Array:
        """The means (N, 3) of the middle level's voxels, in the odom frame."""
        level = finest_level(cell) + voxels.LEVELS // 2
        return self._surfaces(around, (level, level)).points

    def surfaces(self, around: Array, cell: float) -> Surfaces:
        """The finer voxels, in the odom frame. They are 1 m wide where points lie far apart."""
        finest = finest_level(cell)
        return self._surfaces(around, (finest, max(finest + 1, 0)))

    def _surfaces(self, around: Array, levels: tuple[int, int]) -> Surfaces:
        found = voxels.surfaces(self._settled(), levels, self._oldest, _GRID_FROM_ODOM @ around)
        return Surfaces(*(each @ _GRID_FROM_ODOM for each in found))
