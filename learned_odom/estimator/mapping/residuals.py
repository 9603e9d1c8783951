"""A point's residual to the map: its distance from a Gaussian along one axis, with its variance.

The axis is the normal of the voxel's plane. Where there is none, as in a bush or on a pole, it is
the scan's own normal. A distance along the surface would only show where the rays happened to fall.
"""

import math
from itertools import product

import numpy as np

from learned_odom.arrays import Array, kernel
from learned_odom.estimator.mapping import voxels as grid
from learned_odom.estimator.mapping.voxels import (
    BORN_AT,
    COUNT,
    FACING,
    MEAN,
    NORMAL,
    SCATTER,
    TILT,
)
from learned_odom.estimator.tuning import MapTuning
from learned_odom.features.map_view import (
    AGE,
    DISTANCE,
    FULLNESS,
    ON_PLANE,
    TILT_VARIANCE,
    VARIANCE,
)

_CORNERS = tuple(product((-1.0, 1.0), repeat=3))


@kernel
def _variance_along(voxels: Array, slot: int, x: float, y: float, z: float) -> float:
    total = x * x * voxels[slot, SCATTER] + y * y * voxels[slot, SCATTER + 3]
    total += z * z * voxels[slot, SCATTER + 5] + 2.0 * y * z * voxels[slot, SCATTER + 4]
    total += 2.0 * x * (y * voxels[slot, SCATTER + 1] + z * voxels[slot, SCATTER + 2])
    return float(total / voxels[slot, COUNT])


@kernel
def _to_scatter(
    table: grid.Table, points: Array, normals: Array, levels: Array, oldest: int, tuning: MapTuning
) -> Array:
    """Distances and variances (N, 2) along the normals, to the nearest of eight voxels' means."""
    voxels, found = table.voxels, np.zeros((len(points), 2))
    wanted, inside = np.empty(8 * len(points), np.int64), np.empty((8 * len(points), 3), np.float32)
    for n in range(len(points)):
        x, y, z, half = points[n, 0], points[n, 1], points[n, 2], grid.voxel_size(levels[n]) / 2
        for k, (a, b, c) in enumerate(_CORNERS, 8 * n):
            wanted[k], d, e, f = grid.locate(x + a * half, y + b * half, z + c * half, levels[n])
            inside[k, 0], inside[k, 1], inside[k, 2] = d - a * half, e - b * half, f - c * half
    slots = grid.find(table, wanted, oldest)
    for n in range(len(points)):
        nearest, least = 8 * n, np.inf
        for k in range(8 * n, 8 * n + 8):
            squared = 0.0
            for i in range(3):
                inside[k, i] -= voxels[slots[k], MEAN + i]
                squared += inside[k, i] ** 2
            nearest, least = nearest + (k - nearest) * (squared < least), min(squared, least)
        slot, a, b, c = slots[nearest], normals[n, 0], normals[n, 1], normals[n, 2]
        d, e, f = voxels[slot, FACING], voxels[slot, FACING + 1], voxels[slot, FACING + 2]
        # A floor that comes into view must not be drawn up to the lowest that was seen of a wall.
        faces = a * d + b * e + c * f >= tuning.min_facing * math.sqrt(d * d + e * e + f * f)
        if faces and slot != grid.ABSENT:
            sampling = tuning.sampling_sigma / voxels[slot, COUNT]
            unseen = grid.voxel_size(levels[n]) ** 2 * (tuning.scatter_sigma**2 + sampling**2)
            found[n, 0] = a * inside[nearest, 0] + b * inside[nearest, 1] + c * inside[nearest, 2]
            found[n, 1] = _variance_along(voxels, slot, a, b, c) + unseen
    return found


@kernel
def residuals(
    table: grid.Table,
    offsets: Array,
    normals: Array,
    origin: Array,
    finest: int,
    tick: int,
    oldest: int,
    tuning: MapTuning,
) -> Array:
    """For points at offsets (N, 3) with their scan's own normals: an axis and the rest (N, 9).

    The finest plane with a steady normal serves, or else the steadiest. Where there is none, the
    nearest Gaussian does, at the finest level that is well filled. With neither, the axis is zero.
    """
    voxels, (levels, wanted) = table.voxels, grid.addressed(offsets, origin, finest, tuning.reach)
    slots, rows = grid.find(table, wanted, oldest), np.zeros((len(offsets), AGE + 1))
    # Those with no plane are gathered at the start of these, for one more batch of look-ups.
    rest, points, own = np.empty(len(offsets), np.int64), offsets.copy(), normals.copy()
    count = 0
    for n in range(len(offsets)):
        first, best, filled, tilt = grid.LEVELS * n, 0, grid.LEVELS - 1, np.inf
        for above in range(grid.LEVELS):
            slot = slots[first + above]
            is_better = (voxels[slot, TILT] < tilt) & (tilt >= tuning.steady_tilt**2)
            best, tilt = (above, voxels[slot, TILT]) if is_better else (best, tilt)
            filled = min(
                filled, above + grid.LEVELS * (voxels[slot, COUNT] < tuning.scatter_points)
            )
        slot, level = slots[first], levels[n] + best
        rows[n, FULLNESS] = min(voxels[slot, COUNT] / tuning.full, 1.0)
        rows[n, AGE] = (slot != grid.ABSENT) * (
            1 + (tick - int(voxels[slot, BORN_AT]) & grid.TICKS)
        )
        x, y, z = offsets[n, 0] + origin[0], offsets[n, 1] + origin[1], offsets[n, 2] + origin[2]
        if tilt == np.inf:
            a, b, c = normals[n, 0], normals[n, 1], normals[n, 2]
            points[count, 0], points[count, 1], points[count, 2], rest[count] = x, y, z, n
            own[count, 0], own[count, 1], own[count, 2], levels[count] = a, b, c, levels[n] + filled
            count += (a != 0) | (b != 0) | (c != 0)
            continue
        slot = slots[first + best]
        for i, inside in enumerate(grid.locate(x, y, z, level)[1:]):
            rows[n, i] = voxels[slot, NORMAL + i]
            rows[n, DISTANCE] += rows[n, i] * (inside - voxels[slot, MEAN + i])
        sampling = tuning.sampling_sigma * grid.voxel_size(level) / voxels[slot, COUNT]
        rows[n, VARIANCE], rows[n, ON_PLANE] = voxels[slot, grid.THICKNESS] + sampling**2, 1.0
        rows[n, TILT_VARIANCE] = tilt
    found = _to_scatter(table, points[:count], own, levels, oldest, tuning)
    for k, n in enumerate(rest[:count]):
        rows[n, DISTANCE], rows[n, VARIANCE] = found[k, 0], found[k, 1]
        for i in range(3):
            rows[n, i] = own[k, i] * (found[k, 1] > 0)
    return rows
