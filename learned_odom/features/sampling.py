"""Thinning a scan to points that are evenly spread in space, at a spacing fitted to the scene."""

import numpy as np

from learned_odom.arrays import Array, kernel

# More points than this add time and no accuracy.
_MAX_CANDIDATES = 40_000
_TABLE_BITS = 17
_DENSE_CELLS = 80.0
_CELLS_PER_RANGE = 45.0
_CELL_LIMITS_M = (0.05, 0.5)
_GOLDEN = 0.6180339887498949


def scattered(steps: Array) -> Array:
    """Fractions that spread evenly over 0 to 1, for consecutive `steps`.

    Unlike a fixed stride, such picks cannot lock on to some beams of an organised cloud.
    """
    turns = steps * _GOLDEN
    return np.asarray(turns - np.floor(turns))


def even_picks(points: Array, count: int) -> Array:
    return points.take((scattered(np.arange(count)) * len(points)).astype(np.intp), axis=0)


def fitted_cell(points: Array) -> float:
    """A spacing in metres: about 0.3 in a street, and 0.06 in a room."""
    picks = even_picks(points, 1024)
    cell = float(np.linalg.norm(picks, axis=1).mean()) / _CELLS_PER_RANGE
    return min(max(cell, _CELL_LIMITS_M[0]), _CELL_LIMITS_M[1])


@kernel
def _candidates(points: Array, dense_range: float) -> Array:
    """A share of the points, in which those beyond `dense_range` count three times."""
    kept, total = np.empty(len(points), np.uint32), 0
    near = min(_MAX_CANDIDATES / max(len(points), 1), 1.0)
    flat, is_picked = points.reshape(-1), np.empty(len(points), np.uint8)
    # Apart from the loop that gathers them, this one can be vectorised.
    for n in range(len(points)):
        far = flat[3 * n] ** 2 + flat[3 * n + 1] ** 2 + flat[3 * n + 2] ** 2 > dense_range**2
        pick = np.int32(n) * _GOLDEN
        is_picked[n] = pick - np.floor(pick) < (3.0 * near if far else near)
    for n in range(len(points)):
        kept[total] = n
        total += is_picked[n]
    return kept[:total]


@kernel
def one_per_cell(points: Array, cell: float) -> Array:
    """Indices of the first of the points (N, 3) in each cubic cell."""
    # A collision only lets a second point of a cell through, so the table needs no probing.
    table = np.zeros(1 << _TABLE_BITS, np.uint16)
    scale, kept, total = np.float32(1.0 / cell), _candidates(points, _DENSE_CELLS * cell), 0
    for k in range(len(kept)):
        n = kept[k]
        # Numba's `math.floor` of a float32 is a call, and NumPy's one instruction.
        x, y = int(np.floor(points[n, 0] * scale)), int(np.floor(points[n, 1] * scale))
        key = (x << 42) + (y << 21) + int(np.floor(points[n, 2] * scale))
        mixed = (key ^ ((key >> 29) & 0x7FFFFFFFF)) * 0x2545F4914F6CDD1D
        slot, tag = (mixed >> 44) & ((1 << _TABLE_BITS) - 1), ((mixed >> 24) & 0xFFFF) | 1
        kept[total] = n
        total += table[slot] != tag
        table[slot] = tag
    return kept[:total]
