"""Kernels of the local map: a fixed-size hash table of voxels, each a Gaussian with its plane.

A voxel's level sets its size, 2 ** level metres. A full bucket gives up its stalest voxel, so
memory is constant and nothing is ever deleted.
"""

import math
from typing import NamedTuple

import numpy as np

from learned_odom.arrays import Array, kernel

LEVELS = 3
_SLOT_BITS = 18
_BUCKET = 4
_COORDINATE_BITS = 19
_STAGGER = 0.37
_RANGE_IN_VOXELS = 50.0
# Columns of a voxel's row. The mean is from the voxel's corner, which keeps float32 exact enough.
COUNT, MEAN, NORMAL, THICKNESS, TILT, SCATTER, RAY, GROWN_AT = 0, 1, 4, 7, 8, 9, 15, 18
_COLUMNS = 19
NO_PLANE, _UNFITTED = -1.0, -2.0
# A full voxel takes no more scans. The map then follows the robot's errors less, and a parked
# robot does not creep.
_FULL = 40.0
_MIN_POINTS = 6.0
_MIN_WIDTH = 0.1
_MIN_FLATNESS = 3.0
_MIN_INCIDENCE = 0.02
_RANGE_NOISE_M = 0.02
_STEADY_TILT, _MAX_TILT = 0.03, 0.15


class Table(NamedTuple):
    """For each slot: `keys` and the tick of its last use (S, 2), and a row of `voxels` (S, 19)."""

    keys: Array
    voxels: Array


def empty_table() -> Table:
    slots = 1 << _SLOT_BITS
    return Table(np.zeros((slots, 2), np.int64), np.zeros((slots, _COLUMNS), np.float32))


@kernel
def locate(x: float, y: float, z: float, level: int) -> tuple[int, float, float, float]:
    """The key of the voxel that holds a point, and the point as seen from its corner."""
    size = (1 << (level + 8)) / 256.0
    # Levels are staggered, so that a surface on one level's border is inside a voxel of the next.
    shift, scale = _STAGGER * level, 1.0 / size
    x, y, z = x * scale + shift, y * scale + shift, z * scale + shift
    i, j, k = math.floor(x), math.floor(y), math.floor(z)
    mask = (1 << _COORDINATE_BITS) - 1
    key = ((((level + 9) << _COORDINATE_BITS) | (i & mask)) << _COORDINATE_BITS) | (j & mask)
    return (key << _COORDINATE_BITS) | (k & mask), (x - i) * size, (y - j) * size, (z - k) * size


@kernel
def _finest_for(points: Array, n: int, origin: Array, finest: int) -> int:
    """Far points lie too far apart to fill small voxels."""
    x, y, z = points[n, 0] - origin[0], points[n, 1] - origin[1], points[n, 2] - origin[2]
    reach, level = _RANGE_IN_VOXELS * (1 << (finest + 8)) / 256.0, finest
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
def insert(table: Table, points: Array, origin: Array, finest: int, tick: int, oldest: int) -> None:
    """Add points (N, 3), seen from `origin`, to the voxels of LEVELS levels."""
    keys, voxels = table
    for above in range(LEVELS):
        for n in range(len(points)):
            level = _finest_for(points, n, origin, finest) + above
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
            keys[slot, 0], keys[slot, 1] = key, tick
            count = voxels[slot, COUNT] + 1.0
            if count > _FULL and voxels[slot, GROWN_AT] != tick & 0xFFFFFF:
                continue
            voxels[slot, GROWN_AT] = tick & 0xFFFFFF
            x, y, z = x - voxels[slot, MEAN], y - voxels[slot, MEAN + 1], z - voxels[slot, MEAN + 2]
            share = 1.0 / count
            voxels[slot, COUNT], voxels[slot, THICKNESS] = count, _UNFITTED
            for i in range(3):
                voxels[slot, RAY + i] += points[n, i] - origin[i]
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
def thinnest_axis(
    xx: float, xy: float, xz: float, yy: float, yz: float, zz: float
) -> tuple[float, float, float, float, float]:
    """A covariance's two smallest eigenvalues, and the unit eigenvector of the smallest."""
    trace = xx + yy + zz
    minors = xx * yy + xx * zz + yy * zz - xy * xy - xz * xz - yz * yz
    determinant = xx * (yy * zz - yz * yz) - xy * (xy * zz - yz * xz) + xz * (xy * yz - yy * xz)
    least = 0.0
    # From below, Newton's method climbs straight to the cubic's smallest root.
    for _ in range(5):
        slope = max((3.0 * least - 2.0 * trace) * least + minors, 1e-30)
        least -= (((least - trace) * least + minors) * least - determinant) / slope
    half = (trace - least) / 2
    middle = half - math.sqrt(max(half * half - minors + 2.0 * half * least, 0.0))
    a, b, c = xx - least, yy - least, zz - least
    along_x, along_y, along_z = b * c - yz * yz, a * c - xz * xz, a * b - xy * xy
    if along_x >= along_y and along_x >= along_z:
        x, y, z = along_x, xz * yz - xy * c, xy * yz - xz * b
    elif along_y >= along_z:
        x, y, z = xz * yz - xy * c, along_y, xy * xz - yz * a
    else:
        x, y, z = xy * yz - xz * b, xy * xz - yz * a, along_z
    scale = 1.0 / math.sqrt(x * x + y * y + z * z + 1e-60)
    return max(least, 0.0), middle, x * scale, y * scale, z * scale


@kernel
def fit_plane(voxels: Array, slot: int, level: int) -> None:
    """Bring a voxel's normal and thickness (a variance) up to date.

    One ring of a scan, round a corner or through a bush, is a perfect plane that holds the rays
    and moves with the sensor. So a plane must face the sensor, and be wide in two directions.
    """
    count = float(voxels[slot, COUNT])
    voxels[slot, THICKNESS] = NO_PLANE
    if count < _MIN_POINTS:
        return
    share = 1.0 / count
    least, middle, x, y, z = thinnest_axis(
        share * voxels[slot, SCATTER], share * voxels[slot, SCATTER + 1],
        share * voxels[slot, SCATTER + 2], share * voxels[slot, SCATTER + 3],
        share * voxels[slot, SCATTER + 4], share * voxels[slot, SCATTER + 5],
    )  # fmt: skip
    # Fitting a plane takes three degrees of freedom out of the scatter.
    least *= count / (count - 3.0)
    width = _MIN_WIDTH * (1 << (level + 8)) / 256.0 + _RANGE_NOISE_M
    if middle < width * width or middle < _MIN_FLATNESS**2 * least:
        return
    tilt = least / (middle * (count - 3.0))
    rx, ry, rz = voxels[slot, RAY], voxels[slot, RAY + 1], voxels[slot, RAY + 2]
    incidence = abs(x * rx + y * ry + z * rz) / math.sqrt(rx * rx + ry * ry + rz * rz)
    if incidence > _MIN_INCIDENCE + 2.0 * math.sqrt(tilt):
        voxels[slot, NORMAL], voxels[slot, NORMAL + 1], voxels[slot, NORMAL + 2] = x, y, z
        voxels[slot, THICKNESS], voxels[slot, TILT] = least, tilt


@kernel
def nearest_planes(table: Table, points: Array, origin: Array, finest: int, oldest: int) -> Array:
    """For points (N, 3), rows (N, 6): normal, distance, and the variances of distance and normal.

    The finest plane with a steady normal serves, or else the steadiest. Where there is none, the
    distance's variance is NO_PLANE.
    """
    keys, voxels = table
    planes = np.zeros((len(points), 6))
    for n in range(len(points)):
        planes[n, 4], planes[n, 5] = NO_PLANE, _MAX_TILT**2
        first = _finest_for(points, n, origin, finest)
        for level in range(first, first + LEVELS):
            key, x, y, z = locate(points[n, 0], points[n, 1], points[n, 2], level)
            slot = find(keys, key, oldest)
            if slot < 0:
                continue
            if voxels[slot, THICKNESS] == _UNFITTED:
                fit_plane(voxels, slot, level)
            if voxels[slot, THICKNESS] < 0 or voxels[slot, TILT] > planes[n, 5]:
                continue
            x, y, z = x - voxels[slot, MEAN], y - voxels[slot, MEAN + 1], z - voxels[slot, MEAN + 2]
            nx, ny, nz = voxels[slot, NORMAL], voxels[slot, NORMAL + 1], voxels[slot, NORMAL + 2]
            planes[n, 0], planes[n, 1], planes[n, 2] = nx, ny, nz
            planes[n, 3] = nx * x + ny * y + nz * z
            planes[n, 4] = voxels[slot, THICKNESS] * (1.0 + 6.0 / voxels[slot, COUNT])
            planes[n, 5] = voxels[slot, TILT]
            if planes[n, 5] < _STEADY_TILT**2:
                break
    return planes


def means(table: Table, level: int, oldest: int, around: Array) -> Array:
    """The means (N, 3) of one level's voxels. Keys wrap, so they are read as near `around`."""
    keys, ticks = table.keys.T
    used = (keys >> 3 * _COORDINATE_BITS == level + 9) & (ticks >= oldest)
    span, size = 1 << _COORDINATE_BITS, 2.0**level
    cells = keys[used, None] >> _COORDINATE_BITS * np.array([2, 1, 0]) & span - 1
    cells = cells + span * np.round((around / size - cells) / span)
    return np.asarray((cells - _STAGGER * level) * size + table.voxels[used, MEAN : MEAN + 3])
