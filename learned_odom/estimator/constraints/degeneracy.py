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
    if robust.sum() < DEGENERACY.min_support[0]:
        jacobian[:] = 0.0
        return np.eye(6)
    moved, *parts, hessian = moments(jacobian, offsets, normals, robust, weights, residuals)
    whitening = np.linalg.inv(np.linalg.cholesky(moved)).swapaxes(1, 2)
    axes = whitening @ np.linalg.eigh(whitening.swapaxes(1, 2) @ hessian @ whitening)[1]
    lost = []
    scatter, planes = np.sum(axes * (np.array(parts) @ axes), axis=2)
    for block, index in np.argwhere(planes < DEGENERACY.weak_cosine):
        has_scatter = bool(scatter[block, index] > DEGENERACY.weak_cosine)
        direction, dual = np.zeros((2, 2, 3))
        direction[block], dual[block] = axes[block, :, index], moved[block] @ axes[block, :, index]
        sigma = math.sqrt(abs(dual.ravel() @ prior @ dual.ravel()))
        needed = float(np.interp(sigma, (0.0, SEARCH.basin[0]), DEGENERACY.min_support))
        columns = (jacobian, offsets, normals, robust, residuals)
        if not _keep_support(
            *columns, direction.ravel(), dual.ravel(), has_scatter, needed, DEGENERACY
        ):
            lost.append(direction.ravel())
    return np.linalg.qr(np.transpose(lost))[0].T if lost else np.zeros((0, 6))
