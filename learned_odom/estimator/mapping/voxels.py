"""A fixed-size hash table of voxels, each a Gaussian.

A voxel's level sets its size, 2 ** level metres. A full bucket gives up its stalest voxel, so
memory is constant and nothing is ever deleted.
"""

import math
from typing import NamedTuple

import numpy as np

from learned_odom.arrays import Array, kernel
from learned_odom.estimator.tuning import MapTuning

LEVELS = 3
_SLOT_BITS = 18
_BUCKET = 4
_COORDINATE_BITS = 19
_STAGGER = 0.37
# Columns of a voxel's row. The mean is from the voxel's corner, which keeps float32 exact enough.
COUNT, MEAN, NORMAL, THICKNESS, TILT, SCATTER = 0, 1, 4, 7, 8, 9
# The sums of the rays that saw its points and of their scans' own normals, and two ticks.
RAY, FACING, GROWN_AT, BORN_AT, _COLUMNS = 15, 18, 21, 22, 23
TICKS = 0xFFFFFF
UNFITTED = -1.0


class Table(NamedTuple):
    """For each slot: `keys` and the tick of its last use (S, 2), and a row of `voxels` (S, 23)."""

    keys: Array
    voxels: Array


def empty_table() -> Table:
    slots = 1 << _SLOT_BITS
    # Unlike `zeros`, `full` takes its pages now, and not in the first step.
    return Table(np.full((slots, 2), 0, np.int64), np.full((slots, _COLUMNS), 0, np.float32))


@kernel
def voxel_size(level: int) -> float:
    return (1 << (level + 8)) / 256.0


@kernel
def locate(x: float, y: float, z: float, level: int) -> tuple[int, float, float, float]:
    """The key of the voxel that holds a point, and the point as seen from its corner."""
    size = voxel_size(level)
    # Levels are staggered, so that a surface on one level's border is inside a voxel of the next.
    shift, scale = _STAGGER * level, 1.0 / size
    x, y, z = x * scale + shift, y * scale + shift, z * scale + shift
    i, j, k = math.floor(x), math.floor(y), math.floor(z)
    mask = (1 << _COORDINATE_BITS) - 1
    key = ((((level + 9) << _COORDINATE_BITS) | (i & mask)) << _COORDINATE_BITS) | (j & mask)
    return (key << _COORDINATE_BITS) | (k & mask), (x - i) * size, (y - j) * size, (z - k) * size


@kernel
def finest_for(points: Array, n: int, origin: Array, finest: int, voxels: float) -> int:
    """The finest level for a point: one whose range is at most so many `voxels`, or 1 m."""
    x, y, z = points[n, 0] - origin[0], points[n, 1] - origin[1], points[n, 2] - origin[2]
    reach, level = voxels * voxel_size(finest), finest
    while x * x + y * y + z * z > reach * reach and level < 0:
        reach, level = 2.0 * reach, level + 1
    return level


@kernel
def _bucket(key: int) -> int:
    mixed = (key ^ (key >> 29)) * 0x2545F4914F6CDD1D
    return (mixed >> 40) & ((1 << _SLOT_BITS) - _BUCKET)


@kernel
def find(keys: Array, key: int, oldest: int) -> int:
    """The voxel's slot, or -1 if it is absent or was last used before the tick `oldest`."""
    first = _bucket(key)
    for slot in range(first, first + _BUCKET):
        if keys[slot, 0] == key:
            return slot if keys[slot, 1] >= oldest else -1
    return -1


@kernel
def insert(
    table: Table,
    points: Array,
    normals: Array,
    origin: Array,
    finest: int,
    tick: int,
    oldest: int,
    tuning: MapTuning,
) -> None:
    """Add points and their normals (N, 3), seen from `origin`, to the voxels of LEVELS levels."""
    keys, voxels = table
    for above in range(LEVELS):
        for n in range(len(points)):
            level = finest_for(points, n, origin, finest, tuning.reach) + above
            key, x, y, z = locate(points[n, 0], points[n, 1], points[n, 2], level)
            first = slot = _bucket(key)
            for other in range(first, first + _BUCKET):
                if keys[other, 0] == key:
                    slot = other
                    break
                if keys[other, 1] < keys[slot, 1]:
                    slot = other
            if keys[slot, 0] != key or keys[slot, 1] < oldest:
                for column in range(_COLUMNS):
                    voxels[slot, column] = 0.0
                voxels[slot, BORN_AT] = tick & TICKS
            keys[slot, 0], keys[slot, 1] = key, tick
            count = voxels[slot, COUNT] + 1.0
            if count > tuning.full and voxels[slot, GROWN_AT] != tick & TICKS:
                continue
            voxels[slot, GROWN_AT] = tick & TICKS
            x, y, z = x - voxels[slot, MEAN], y - voxels[slot, MEAN + 1], z - voxels[slot, MEAN + 2]
            share = 1.0 / count
            voxels[slot, COUNT], voxels[slot, TILT] = count, UNFITTED
            for i in range(3):
                voxels[slot, RAY + i] += points[n, i] - origin[i]
                voxels[slot, FACING + i] += normals[n, i]
            voxels[slot, MEAN] += share * x
            voxels[slot, MEAN + 1] += share * y
            voxels[slot, MEAN + 2] += share * z
            rest = 1.0 - share
            voxels[slot, SCATTER] += rest * x * x
            voxels[slot, SCATTER + 1] += rest * x * y
            voxels[slot, SCATTER + 2] += rest * x * z
            voxels[slot, SCATTER + 3] += rest * y * y
            voxels[slot, SCATTER + 4] += rest * y * z
            voxels[slot, SCATTER + 5] += rest * z * z


@kernel
def surfaces(
    table: Table, levels: tuple[int, int], oldest: int, around: Array, rotation: Array
) -> tuple[Array, Array]:
    """The means and the sums of the normals (N, 3) of the voxels from one level to another.

    Keys wrap, so they are read as near `around`. Both are given times a `rotation` (3, 3).
    """
    keys, voxels = table
    slots, count = np.empty(len(keys), np.int32), 0
    for slot in range(len(keys)):
        level, slots[count] = (keys[slot, 0] >> 3 * _COORDINATE_BITS) - 9, slot
        count += (level >= levels[0]) & (level <= levels[1]) & (keys[slot, 1] >= oldest)
    means, normals, span = np.zeros((count, 3)), np.zeros((count, 3)), 1 << _COORDINATE_BITS
    for n in range(count):
        slot = slots[n]
        level = (keys[slot, 0] >> 3 * _COORDINATE_BITS) - 9
        size = voxel_size(level)
        for i in range(3):
            cell = keys[slot, 0] >> _COORDINATE_BITS * (2 - i) & span - 1
            cell += span * math.floor((around[i] / size - cell) / span + 0.5)
            mean = (cell - _STAGGER * level) * size + voxels[slot, MEAN + i]
            for j in range(3):
                means[n, j] += mean * rotation[i, j]
                normals[n, j] += voxels[slot, FACING + i] * rotation[i, j]
    return means, normals
