"""Thinning the scans of a run of any length into one cloud, in bounded memory."""

import math

import numpy as np

from learned_odom.arrays import Array, kernel

_OVERVIEW_POINTS = 1 << 19
# A saved map holds at most so many. At 0.5 m apart, they cover about 20 km of streets.
MAP_POINTS = 1 << 23
# The base's path is kept as so many positions, at first so far apart (m).
TRAIL_POINTS, TRAIL_CELL = 1 << 17, 0.1
_COARSENING = 1.5


@kernel
def _claim_cells(table: Array, points: Array, cell: float) -> Array:
    """Which of the points (N, 3) are the first in their cell. The table must have room for all."""
    is_first, mask = np.zeros(len(points), np.bool_), len(table) - 1
    for n in range(len(points)):
        key = int(cell * 1e6)
        for axis in range(3):
            key = (key ^ math.floor(points[n, axis] / cell)) * 0x2545F4914F6CDD1D
            key ^= (key >> 32) & 0xFFFFFFFF
        slot, tag = (key >> 4) & mask, (key >> 32) & 0x7FFFFFFF | 1
        while table[slot] != 0 and table[slot] != tag:
            slot = (slot + 1) & mask
        is_first[n], table[slot] = table[slot] == 0, tag
    return is_first


class RecentCells:
    """Passes one point for each cell. It forgets all cells once it has passed `capacity`."""

    def __init__(self, capacity: int = 1 << 20) -> None:
        self._capacity = capacity
        self.forget()
        # Loading the kernel would hold up the first scan.
        self.fresh(np.zeros((0, 3)), 1.0)

    def fresh(self, points: Array, cell: float) -> Array:
        points = np.ascontiguousarray(points[: self._capacity], float)
        if self._count + len(points) > self._capacity:
            self.forget()
        points = points[_claim_cells(self._table, points, cell)]
        self._count += len(points)
        return points

    def forget(self) -> None:
        # New zeros take no memory until they are used.
        self._table, self._count = np.zeros(2 * self._capacity, np.int32), 0


def steady_cell(cell: float) -> float:
    """A scan's spacing changes a little with each scan, and cells must stay to be recognised."""
    return float(2.0 ** math.floor(math.log2(cell)))


class Overview:
    """The whole run, with one point for each `cell` metres. The cells grow when it is full."""

    def __init__(self, capacity: int = _OVERVIEW_POINTS) -> None:
        self._cells, self._points = RecentCells(capacity), np.empty((capacity, 3), np.float32)
        self._count, self.cell = 0, 0.0

    @property
    def points(self) -> Array:
        return self._points[: self._count]

    def add(self, points: Array, cell: float) -> None:
        if len(points) == 0:
            return
        self.cell, room = self.cell or cell, len(self._points)
        for piece in self._pieces(points):
            while self._count + len(piece) > room:
                held, self._count, self.cell = self.points, 0, self.cell * _COARSENING
                self._cells.forget()
                for part in self._pieces(held):
                    self._append(part)
            self._append(piece)

    def fill(self, points: Array, cell: float) -> None:
        """These, which are already thinned, take the place of all that it holds."""
        points = points[: len(self._points)]
        self._cells.forget()
        for piece in self._pieces(points):
            self._cells.fresh(piece, cell or 1.0)
        self._count, self.cell = len(points), cell
        self._points[: self._count] = points

    def _pieces(self, points: Array) -> list[Array]:
        size = len(self._points) // 16
        return [points[start : start + size] for start in range(0, len(points), size)]

    def _append(self, points: Array) -> None:
        fresh = self._cells.fresh(points, self.cell)
        self._points[self._count : self._count + len(fresh)] = fresh
        self._count += len(fresh)
