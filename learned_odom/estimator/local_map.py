"""The local map: planes in voxels of several sizes, in constant memory."""

import math
from collections import deque
from concurrent.futures import Future
from functools import partial

import numpy as np

from learned_odom.arrays import Array
from learned_odom.estimator import voxels
from learned_odom.estimator.helper import Helper
from learned_odom.geometry.so3 import so3_exp

# Floors and walls tend to lie along the first pose's axes. On a grid along the same axes, a
# whole wall could fall on a border, and be split by the sign of its noise.
_GRID_FROM_ODOM = so3_exp(np.array([0.52, -0.71, 0.38]))
# What was last seen this long a way ago has drifted too far to agree with what is seen now.
_MEMORY_M = 100.0
_MILESTONE_M = 5.0


def finest_level(cell: float) -> int:
    """The level whose voxels are about two sampling cells wide."""
    return min(max(round(math.log2(2.0 * cell)), -2), 4)


class LocalMap:
    """The `helper` takes the points in. Every use waits for that first."""

    def __init__(self, helper: Helper) -> None:
        self._table = voxels.empty_table()
        self._tick = self._oldest = 1
        self._milestones: deque[tuple[int, Array]] = deque()
        self._helper = helper
        self._insertion: Future[None] | None = None

    def _settled(self) -> voxels.Table:
        if self._insertion is not None:
            self._insertion.result()
        return self._table

    def clear(self) -> None:
        self._tick += 1
        self._oldest = self._tick
        self._milestones.clear()

    def insert(self, points: Array, pose: Array, cell: float) -> None:
        """Deskewed points (N, 3) in the LiDAR's frame, at the pose T_odom_lidar."""
        self._tick += 1
        position = pose[:3, 3]
        if not self._milestones or math.dist(position, self._milestones[-1][1]) > _MILESTONE_M:
            self._milestones.append((self._tick, position.copy()))
            if len(self._milestones) > _MEMORY_M / _MILESTONE_M:
                self._oldest = self._milestones.popleft()[0]
        origin = _GRID_FROM_ODOM @ position
        on_grid = points @ (_GRID_FROM_ODOM @ pose[:3, :3]).T + origin
        arguments = (self._settled(), on_grid, origin, finest_level(cell), self._tick, self._oldest)
        self._insertion = self._helper.start(partial(voxels.insert, *arguments))

    def planes(self, points: Array, position: Array, cell: float) -> Array:
        """The rows of `voxels.nearest_planes`, for offsets (N, 3) from the sensor's position."""
        origin = _GRID_FROM_ODOM @ position
        on_grid = points @ _GRID_FROM_ODOM.T + origin
        planes = voxels.nearest_planes(
            self._settled(), on_grid, origin, finest_level(cell), self._oldest
        )
        planes[:, :3] = planes[:, :3] @ _GRID_FROM_ODOM
        return planes

    def points(self, around: Array, cell: float) -> Array:
        """The means (N, 3) of the middle level's voxels, in the odom frame."""
        level = finest_level(cell) + voxels.LEVELS // 2
        means = voxels.means(self._settled(), level, self._oldest, _GRID_FROM_ODOM @ around)
        return means @ _GRID_FROM_ODOM
