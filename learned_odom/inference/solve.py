"""The weighted point-to-plane solve. `networks.solve` is its differentiable twin."""

import numpy as np

from learned_odom.arrays import Array, kernel


@kernel
def _normal_equations(jacobians: Array, weights: Array, residuals: Array) -> tuple[Array, Array]:
    """J' W J and J' W r, in double precision."""
    information, gradient = np.zeros((6, 6)), np.zeros(6)
    for n in range(len(jacobians)):
        for i in range(6):
            weighted = np.float64(weights[n]) * jacobians[n, i]
            gradient[i] += weighted * residuals[n]
            for j in range(6):
                information[i, j] += weighted * jacobians[n, j]
    return information, gradient


def solve_step(
    outputs: dict[str, Array], residuals: Array, jacobians: Array, sigmas: Array
) -> tuple[Array, Array]:
    """The step (6,) from the guess to the motion, and its variance (6,)."""
    information, gradient = _normal_equations(jacobians, outputs["weight"], residuals)
    covariance = np.linalg.inv(information + np.diag(sigmas**-2.0))
    step = covariance @ (outputs["pose"] / sigmas - gradient)
    lengths = step.reshape(2, 3) ** 2
    travelled = (lengths + 0.1 * lengths.sum(axis=1, keepdims=True)).reshape(6)
    scale, share = np.exp(np.clip(2.0 * outputs["log_variance"], -12.0, 12.0)).reshape(2, 6)
    return step, scale * np.diag(covariance) + 0.1 * share * travelled
