"""Taking out of a scan's Jacobian what only noise and the scan's own pattern put there.

Along a direction that no plane faces, noisy normals still add up to information. So where the
planes are weak, one counts only if it faces that way clear of its noise, and the scan's own normal
agrees. What is left is their support. Scatter may be rings, which move with the sensor, so it
counts only if it is strong by itself. With neither, the scan says nothing along that direction.
"""

import math

import numpy as np

from learned_odom.arrays import Array, kernel
from learned_odom.estimator.tuning import DEGENERACY, SEARCH, DegeneracyTuning
from learned_odom.features.map_view import ON_PLANE, TILT_VARIANCE
from learned_odom.geometry.eigen import form, generalised_axes


@kernel
def moments(
    jacobian: Array, offsets: Array, normals: Array, robust: Array, weights: Array, residuals: Array
) -> Array:
    """Four pairs (4, 2, 3, 3) of quadratic forms, for translation and for rotation.

    They give the points' mean squared movement, the part of it along the normals of scatter and
    of planes, and the Hessian. The parts multiply the map's normal by the scan's own, since the
    errors of the two are unrelated.
    """
    sums, total, own = np.zeros((4, 2, 3, 3)), robust.sum(), np.empty(6)
    for n in range(len(offsets)):
        if robust[n] == 0:
            continue
        share, cosine, kind = robust[n] / total, 0.0, 1 + int(residuals[n, ON_PLANE])
        for i in range(3):
            cosine += normals[n, i] * jacobian[n, i]
        for i in range(3):
            own[i] = cosine * normals[n, i] if cosine else jacobian[n, i]
        for i in range(3):
            j, k = (i + 1) % 3, (i + 2) % 3
            own[3 + i] = offsets[n, j] * own[k] - offsets[n, k] * own[j]
        for i in range(3):
            for j in range(3):
                sums[0, 1, i, j] -= share * offsets[n, i] * offsets[n, j]
                sums[kind, 0, i, j] += share * jacobian[n, i] * own[j]
                sums[kind, 1, i, j] += share * jacobian[n, 3 + i] * own[3 + j]
                sums[3, 0, i, j] += weights[n] * jacobian[n, i] * jacobian[n, j]
                sums[3, 1, i, j] += weights[n] * jacobian[n, 3 + i] * jacobian[n, 3 + j]
    squared_range = 1e-4 - (sums[0, 1, 0, 0] + sums[0, 1, 1, 1] + sums[0, 1, 2, 2])
    for i in range(3):
        sums[0, 0, i, i] = 1.0
        sums[0, 1, i, i] += squared_range
    return sums


@kernel
def _keep_support(
    jacobian: Array,
    offsets: Array,
    normals: Array,
    robust: Array,
    residuals: Array,
    direction: Array,
    dual: Array,
    has_scatter: bool,
    needed: float,
    tuning: DegeneracyTuning,
) -> bool:
    """Clean the Jacobian along one direction (6,). Returns whether anything is left."""
    changes, is_kept = np.zeros(len(jacobian)), np.zeros(len(jacobian), np.bool_)
    support = 0.0
    for n in range(len(jacobian)):
        x = direction[0] + direction[4] * offsets[n, 2] - direction[5] * offsets[n, 1]
        y = direction[1] + direction[5] * offsets[n, 0] - direction[3] * offsets[n, 2]
        z = direction[2] + direction[3] * offsets[n, 1] - direction[4] * offsets[n, 0]
        per_moved = 1.0 / (x * x + y * y + z * z + 1e-12)
        for i in range(6):
            changes[n] += jacobian[n, i] * direction[i]
        squared_cosine = changes[n] ** 2 * per_moved
        own = (normals[n, 0] * x + normals[n, 1] * y + normals[n, 2] * z) ** 2 * per_moved
        own = own if own > 0 else squared_cosine
        noise = tuning.noise_cosine**2 + tuning.noise_sigmas**2 * residuals[n, TILT_VARIANCE]
        is_kept[n] = (
            residuals[n, ON_PLANE] > 0 and squared_cosine > noise and own > tuning.noise_cosine**2
        )
        support += (
            robust[n] * squared_cosine * own * (is_kept[n] and own > tuning.confirming_cosine**2)
        )
    is_held = has_scatter or support > needed
    for n in range(len(jacobian)):
        if not (is_kept[n] and is_held if residuals[n, ON_PLANE] else has_scatter):
            for i in range(6):
                jacobian[n, i] -= changes[n] * dual[i]
    return is_held


@kernel
def _lost_directions(
    jacobian: Array,
    offsets: Array,
    normals: Array,
    robust: Array,
    weights: Array,
    residuals: Array,
    prior: Array,
    tuning: DegeneracyTuning,
) -> Array:
    """As `remove_false_information`, with `prior` in basins and directions of any length."""
    (least, most), lost, count = tuning.min_support, np.zeros((6, 6)), 0
    if robust.sum() < least:
        jacobian[:] = 0.0
        return np.eye(6)
    sums = moments(jacobian, offsets, normals, robust, weights, residuals)
    for block in range(2):
        for axis in generalised_axes(sums[3, block], sums[0, block]):
            if form(sums[2, block], axis, axis) >= tuning.weak_cosine:
                continue
            has_scatter = form(sums[1, block], axis, axis) > tuning.weak_cosine
            direction, dual, first = np.zeros(6), np.zeros(6), 3 * block
            for i in range(3):
                direction[first + i] = axis[i]
                for j in range(3):
                    dual[first + i] += sums[0, block, i, j] * axis[j]
            sigma = math.sqrt(abs(form(prior, dual, dual)))
            needed = least + (most - least) * min(sigma, 1.0)
            columns = (jacobian, offsets, normals, robust, residuals)
            if not _keep_support(*columns, direction, dual, has_scatter, needed, tuning):
                for i in range(3):
                    lost[count, first + i] = axis[i]
                count += 1
    return lost[:count]


def remove_false_information(
    jacobian: Array,
    offsets: Array,
    normals: Array,
    robust: Array,
    weights: Array,
    residuals: Array,
    prior: Array,
) -> Array:
    """Cleans the Jacobian (N, 6) in place. Returns the orthonormal directions (K, 6) it lost.

    For each of the map's `residuals`: its point's offset from the sensor, the scan's own normal
    there or zero, its robust weight, and its weight in the solve. `prior` (6, 6) is the predicted
    pose's covariance.
    """
    columns = jacobian, offsets, normals, robust, weights, residuals
    lost = _lost_directions(*columns, prior / SEARCH.basin[0] ** 2, DEGENERACY)
    return np.linalg.qr(lost.T)[0].T if len(lost) else lost
