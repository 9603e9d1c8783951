"""A point's residual to the map: its distance from a Gaussian along one axis, with its variance.

The axis is the normal of the voxel's plane. Where there is none, as in a bush or on a pole, it is
the scan's own normal. A distance along the surface would only show where the rays happened to fall.
"""

import math

import numpy as np

from learned_odom.arrays import Array, kernel
from learned_odom.estimator.mapping import voxels as grid
from learned_odom.estimator.mapping.voxels import COUNT, FACING, MEAN, NORMAL, RAY, SCATTER, TILT
from learned_odom.estimator.tuning import MapTuning
from learned_odom.features.map_view import (
    AGE,
    DISTANCE,
    FULLNESS,
    ON_PLANE,
    TILT_VARIANCE,
    VARIANCE,
)
from learned_odom.geometry.eigen import thinnest_axis

_NO_PLANE = np.inf


@kernel
def fit_plane(voxels: Array, slot: int, size: float, tuning: MapTuning) -> None:
    """Bring a voxel's normal, and the variances of its thickness and tilt, up to date.

    One ring of a scan, round a corner or through a bush, is a perfect plane that holds the rays
    and moves with the sensor. So a plane must face the sensor, and be wide in two directions.
    """
    count = float(voxels[slot, COUNT])
    voxels[slot, TILT] = _NO_PLANE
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
        voxels[slot, grid.THICKNESS], voxels[slot, TILT] = least * (1.0 + 6.0 * share), tilt


@kernel
def _variance_along(voxels: Array, slot: int, x: float, y: float, z: float) -> float:
    total = x * x * voxels[slot, SCATTER] + y * y * voxels[slot, SCATTER + 3]
    total += z * z * voxels[slot, SCATTER + 5] + 2.0 * y * z * voxels[slot, SCATTER + 4]
    total += 2.0 * x * (y * voxels[slot, SCATTER + 1] + z * voxels[slot, SCATTER + 2])
    return float(total / voxels[slot, COUNT])


@kernel
def _nearest_mean(
    keys: Array, voxels: Array, x: float, y: float, z: float, level: int, oldest: int
) -> tuple[int, float, float, float]:
    """Of the eight voxels round a point: a slot or -1, and the point as seen from its mean."""
    size, best, least = grid.voxel_size(level), (-1, 0.0, 0.0, 0.0), np.inf
    for corner in range(8):
        a, b = size * ((corner & 1) - 0.5), size * ((corner >> 1 & 1) - 0.5)
        c = size * ((corner >> 2) - 0.5)
        key, dx, dy, dz = grid.locate(x + a, y + b, z + c, level)
        slot = grid.find(keys, key, oldest)
        if slot >= 0:
            dx, dy = dx - a - voxels[slot, MEAN], dy - b - voxels[slot, MEAN + 1]
            dz -= c + voxels[slot, MEAN + 2]
            if dx * dx + dy * dy + dz * dz < least:
                best, least = (slot, dx, dy, dz), dx * dx + dy * dy + dz * dz
    return best


@kernel
def residuals(
    table: grid.Table,
    points: Array,
    normals: Array,
    origin: Array,
    finest: int,
    tick: int,
    oldest: int,
    tuning: MapTuning,
) -> Array:
    """For points (N, 3) with their scan's own normals: an axis and the other columns (N, 9).

    The finest plane with a steady normal serves, or else the steadiest. Where there is none, the
    nearest Gaussian does, at the finest level that is well filled. With neither, the axis is zero.
    """
    keys, voxels = table
    rows = np.zeros((len(points), AGE + 1))
    for n in range(len(points)):
        first = grid.finest_for(points, n, origin, finest, tuning.reach)
        tilt, filled = _NO_PLANE, first + grid.LEVELS - 1
        for level in range(first, first + grid.LEVELS):
            key, x, y, z = grid.locate(points[n, 0], points[n, 1], points[n, 2], level)
            slot = grid.find(keys, key, oldest)
            if slot < 0:
                continue
            if level == first:
                rows[n, FULLNESS] = min(voxels[slot, COUNT] / tuning.full, 1.0)
                rows[n, AGE] = 1 + (tick - int(voxels[slot, grid.BORN_AT]) & grid.TICKS)
            if voxels[slot, TILT] == grid.UNFITTED:
                fit_plane(voxels, slot, grid.voxel_size(level), tuning)
            if voxels[slot, COUNT] >= tuning.scatter_points:
                filled = min(filled, level)
            if voxels[slot, TILT] >= tilt:
                continue
            x, y, z = x - voxels[slot, MEAN], y - voxels[slot, MEAN + 1], z - voxels[slot, MEAN + 2]
            a, b, c = voxels[slot, NORMAL], voxels[slot, NORMAL + 1], voxels[slot, NORMAL + 2]
            rows[n, 0], rows[n, 1], rows[n, 2], rows[n, DISTANCE] = a, b, c, a * x + b * y + c * z
            sampling = tuning.sampling_sigma * grid.voxel_size(level) / voxels[slot, COUNT]
            rows[n, VARIANCE], rows[n, ON_PLANE] = voxels[slot, grid.THICKNESS] + sampling**2, 1.0
            rows[n, TILT_VARIANCE] = tilt = voxels[slot, TILT]
            if tilt < tuning.steady_tilt**2:
                break
        a, b, c = normals[n, 0], normals[n, 1], normals[n, 2]
        if tilt < _NO_PLANE or a == b == c == 0:
            continue
        slot, x, y, z = _nearest_mean(
            keys, voxels, points[n, 0], points[n, 1], points[n, 2], filled, oldest
        )
        if slot < 0:
            continue
        # A floor that comes into view must not be drawn up to the lowest that was seen of a wall.
        d, e, f = voxels[slot, FACING], voxels[slot, FACING + 1], voxels[slot, FACING + 2]
        if a * d + b * e + c * f < tuning.min_facing * math.sqrt(d * d + e * e + f * f):
            continue
        sampling = tuning.sampling_sigma / voxels[slot, COUNT]
        unseen = grid.voxel_size(filled) ** 2 * (tuning.scatter_sigma**2 + sampling**2)
        rows[n, 0], rows[n, 1], rows[n, 2], rows[n, DISTANCE] = a, b, c, a * x + b * y + c * z
        rows[n, VARIANCE] = _variance_along(voxels, slot, a, b, c) + unseen
    return rows
