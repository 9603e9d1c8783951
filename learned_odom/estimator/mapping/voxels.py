"""A fixed-size hash table of voxels, each a Gaussian.

A voxel's level sets its size, 2 ** level metres. A full bucket gives up its stalest voxel, so
memory is constant and nothing is ever deleted. Look-ups wait for memory more than they compute.
They are therefore made in batches and with no branches, which lets the processor overlap the waits.
"""

import math
from typing import NamedTuple

import numpy as np

from learned_odom.arrays import Array, kernel, prefetch
from learned_odom.estimator.tuning import MapTuning
from learned_odom.geometry.eigen import thinnest_axis

LEVELS = 3
_SLOTS, _BUCKET = 1 << 18, 4
_COORDINATE_BITS = 19
_STAGGER = 0.37
# Columns of a voxel's row. The mean is from the voxel's corner, which keeps float32 exact enough.
COUNT, MEAN, NORMAL, THICKNESS, TILT, BORN_AT, GROWN_AT, SCATTER = 0, 1, 4, 7, 8, 9, 10, 11
# The sums of the rays that saw its points, and of their scans' own normals.
RAY, FACING, _COLUMNS = 17, 20, 24
TICKS = 0xFFFFFF
# The slot of every voxel that is not there. It has no points, no plane and a mean far away.
ABSENT = _SLOTS


class Table(NamedTuple):
    """For each slot: `keys` and the tick of its last use (S, 2), and a row of `voxels` (S, 24)."""

    keys: Array
    voxels: Array


def empty_table() -> Table:
    # Unlike `zeros`, `full` takes its pages now, and not in the first step.
    voxels = np.full((_SLOTS + 1, _COLUMNS), 0, np.float32)
    voxels[ABSENT, [MEAN, TILT]] = 1e9, np.inf
    return Table(np.full((_SLOTS, 2), 0, np.int64), voxels)


@kernel
def voxel_size(level: int) -> float:
    return (1 << (level + 8)) / 256.0


@kernel
def locate(x: float, y: float, z: float, level: int) -> tuple[int, float, float, float]:
    """The key of the voxel that holds a point, and the point as seen from its corner."""
    size, scale = voxel_size(level), voxel_size(-level)
    # Levels are staggered, so that a surface on one level's border is inside a voxel of the next.
    shift = _STAGGER * level
    x, y, z = x * scale + shift, y * scale + shift, z * scale + shift
    i, j, k = np.floor(x), np.floor(y), np.floor(z)
    mask = (1 << _COORDINATE_BITS) - 1
    key = ((level + 9) << _COORDINATE_BITS | int(i) & mask) << _COORDINATE_BITS | int(j) & mask
    return key << _COORDINATE_BITS | int(k) & mask, (x - i) * size, (y - j) * size, (z - k) * size


@kernel
def _bucket(key: int) -> int:
    return ((key ^ (key >> 29)) * 0x2545F4914F6CDD1D >> 40) & (_SLOTS - _BUCKET)


@kernel
def find(table: Table, wanted: Array, oldest: int) -> Array:
    """Each key's slot (N,): ABSENT if it has none, or was last used before the tick `oldest`."""
    keys, slots = table.keys, np.empty(len(wanted), np.uint32)
    for n in range(len(wanted)):
        prefetch(keys, _bucket(wanted[min(n + 16, len(wanted) - 1)]) + 1)
        first = slot = _bucket(wanted[n])
        for other in range(1, _BUCKET):
            slot += other * (keys[first + other, 0] == wanted[n])
        is_found = (keys[slot, 0] == wanted[n]) & (keys[slot, 1] >= oldest)
        slots[n] = ABSENT + is_found * (slot - ABSENT)
        prefetch(table.voxels, slots[n])
    return slots


@kernel
def addressed(offsets: Array, origin: Array, finest: int, reach: float) -> tuple[Array, Array]:
    """For points at offsets (N, 3): their finest levels (N,), and their keys (N * LEVELS,).

    That level is the first at which the point's range is at most `reach` voxels, or that of 1 m.
    """
    levels, keys = np.empty(len(offsets), np.int64), np.empty(LEVELS * len(offsets), np.int64)
    for n in range(len(offsets)):
        x, y, z, first = offsets[n, 0], offsets[n, 1], offsets[n, 2], finest
        for level in range(finest, 0):
            first += x * x + y * y + z * z > (reach * voxel_size(level)) ** 2
        levels[n], x, y, z = first, x + origin[0], y + origin[1], z + origin[2]
        for above in range(LEVELS):
            keys[LEVELS * n + above] = locate(x, y, z, first + above)[0]
    return levels, keys


@kernel
def _claim(table: Table, key: int, tick: int, oldest: int) -> int:
    """The slot of a voxel, which is begun if it is not there."""
    keys, voxels = table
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
        keys[slot, 0], voxels[slot, BORN_AT] = key, tick & TICKS
    return slot


@kernel
def _fit_plane(voxels: Array, slot: int, size: float, tuning: MapTuning) -> None:
    """Brings a voxel's normal, and the variances of its thickness and tilt, up to date.

    One ring of a scan, round a corner or through a bush, is a perfect plane that holds the rays
    and moves with the sensor. So a plane must face the sensor, and be wide in two directions.
    """
    count = float(voxels[slot, COUNT])
    voxels[slot, TILT] = np.inf
    if count < tuning.plane_points:
        return
    share = 1.0 / count
    least, middle, x, y, z = thinnest_axis(
        share * voxels[slot, SCATTER], share * voxels[slot, SCATTER + 1],
        share * voxels[slot, SCATTER + 2], share * voxels[slot, SCATTER + 3],
        share * voxels[slot, SCATTER + 4], share * voxels[slot, SCATTER + 5],
    )  # fmt: skip
    # Fitting a plane takes three degrees of freedom out of the scatter.
    least *= count / (count - 3.0)
    width = tuning.plane_width * size + tuning.range_sigma
    if middle < max(width**2, tuning.flatness**2 * least):
        return
    tilt = least / (middle * (count - 3.0))
    a, b, c = voxels[slot, RAY], voxels[slot, RAY + 1], voxels[slot, RAY + 2]
    incidence = abs(x * a + y * b + z * c) / math.sqrt(a * a + b * b + c * c)
    if incidence > tuning.min_incidence + 2.0 * math.sqrt(tilt) and tilt < tuning.max_tilt**2:
        voxels[slot, NORMAL], voxels[slot, NORMAL + 1], voxels[slot, NORMAL + 2] = x, y, z
        voxels[slot, THICKNESS], voxels[slot, TILT] = least * (1.0 + 6.0 * share), tilt


@kernel
def insert(
    table: Table,
    offsets: Array,
    normals: Array,
    origin: Array,
    finest: int,
    tick: int,
    oldest: int,
    tuning: MapTuning,
) -> None:
    """Adds points at offsets from the sensor's `origin` and their normals (N, 3) to each level."""
    (keys, voxels), (levels, wanted) = table, addressed(offsets, origin, finest, tuning.reach)
    slots, grown, count = find(table, wanted, oldest), np.empty(len(wanted), np.int64), 0
    for k in range(len(wanted)):
        n, slot = k // LEVELS, int(slots[k])
        prefetch(keys, min(slots[min(k + 16, len(wanted) - 1)], _SLOTS - 1))
        if slot == ABSENT or keys[slot, 0] != wanted[k]:
            slot = _claim(table, wanted[k], tick, oldest)
        keys[slot, 1] = tick
        if voxels[slot, GROWN_AT] != tick & TICKS:
            if voxels[slot, COUNT] + 1.0 > tuning.full:
                continue
            voxels[slot, GROWN_AT], grown[count], count = tick & TICKS, slot, count + 1
        x, y, z = offsets[n, 0], offsets[n, 1], offsets[n, 2]
        _, x, y, z = locate(x + origin[0], y + origin[1], z + origin[2], levels[n] + k % LEVELS)
        x, y, z = x - voxels[slot, MEAN], y - voxels[slot, MEAN + 1], z - voxels[slot, MEAN + 2]
        voxels[slot, COUNT] += 1.0
        share = 1.0 / voxels[slot, COUNT]
        for i, value in enumerate((x, y, z)):
            voxels[slot, RAY + i] += offsets[n, i]
            voxels[slot, FACING + i] += normals[n, i]
            voxels[slot, MEAN + i] += share * value
        for i, product in enumerate((x * x, x * y, x * z, y * y, y * z, z * z)):
            voxels[slot, SCATTER + i] += (1.0 - share) * product
    for slot in grown[:count]:
        _fit_plane(voxels, slot, voxel_size((keys[slot, 0] >> 3 * _COORDINATE_BITS) - 9), tuning)


@kernel
def surfaces(
    table: Table, levels: tuple[int, int], oldest: int, around: Array
) -> tuple[Array, Array]:
    """The means and the sums of the normals (N, 3) of the voxels from one level to another.

    Keys wrap, so they are read as near `around`.
    """
    keys, voxels = table
    slots, count = np.empty(len(keys), np.uint32), 0
    for slot in range(len(keys)):
        level, slots[np.uint32(count)] = (keys[slot, 0] >> 3 * _COORDINATE_BITS) - 9, slot
        count += (level >= levels[0]) & (level <= levels[1]) & (keys[slot, 1] >= oldest)
    means, normals, span = np.empty((count, 3)), np.empty((count, 3)), 1 << _COORDINATE_BITS
    for n in range(count):
        slot, ahead = slots[n], slots[min(n + 16, count - 1)]
        prefetch(keys, ahead)
        prefetch(voxels, ahead)
        prefetch(voxels, ahead + 1)
        level = (keys[slot, 0] >> 3 * _COORDINATE_BITS) - 9
        for i in range(3):
            middle = int(around[i] * voxel_size(-level)) - span // 2
            cell = middle + ((keys[slot, 0] >> _COORDINATE_BITS * (2 - i)) - middle & span - 1)
            means[n, i] = (cell - _STAGGER * level) * voxel_size(level) + voxels[slot, MEAN + i]
            normals[n, i] = voxels[slot, FACING + i]
    return means, normals
