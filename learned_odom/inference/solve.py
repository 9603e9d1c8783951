"""The weighted solve for a step of the motion. `networks.solve` is its differentiable twin.

Noise in the matches makes a degenerate direction look constrained. So the network says how much
information is such noise, and the step is taken only along the directions that have more.
"""

from dataclasses import dataclass

import numpy as np

from learned_odom.arrays import Array, kernel

# Where an untrained network starts: the log of the share of information that is noise.
LOG_FALSE_SHARE = -6.0


@dataclass(frozen=True)
class Solution:
    """The `step` (6,) from the guess to the motion.

    It leaves `kept` (6, 6) times the guess's error, whose covariance is taken to be `prior`, and
    adds an error whose covariance is `noise`.
    """

    step: Array
    kept: Array
    prior: Array
    noise: Array


@kernel
def normal_equations(jacobians: Array, weights: Array, residuals: Array) -> tuple[Array, Array]:
    """J' W J and J' W r, in double precision."""
    information, gradient = np.zeros((6, 6)), np.zeros(6)
    for n in range(len(jacobians)):
        if residuals[n] == 0:
            continue
        for i in range(6):
            weighted = np.float64(weights[n]) * jacobians[n, i]
            gradient[i] += weighted * residuals[n]
            for j in range(6):
                information[i, j] += weighted * jacobians[n, j]
    return information, gradient


def _trusted(information: Array, log_false_shares: Array) -> Array:
    """(6, 6): a soft projection on to the directions whose information is above its noise."""
    means = np.diag(information).reshape(2, 3).mean(axis=1) + 1e-6
    roots = np.repeat(np.sqrt(means * np.exp(log_false_shares)), 3)
    squared = np.linalg.matrix_power(information / np.outer(roots, roots), 2)
    return np.asarray(np.eye(6) - np.linalg.inv(squared + np.eye(6)) * roots / roots[:, None])


def linearisation_noise(step: Array, shares: Array) -> Array:
    """(6, 6): a long step is linearised badly."""
    lengths = step.reshape(2, 3) ** 2
    return np.diag(0.1 * shares * (lengths + 0.1 * lengths.sum(axis=1, keepdims=True)).ravel())


def solve_step(
    outputs: dict[str, Array], residuals: Array, jacobians: Array, sigmas: Array
) -> Solution:
    """`networks.solve` describes the outputs."""
    information, gradient = normal_equations(jacobians, outputs["weight"], residuals)
    logs = 2.0 * outputs["log_variance"].astype(float)
    scale, share = np.exp(np.clip(logs[:12], -12.0, 12.0)).reshape(2, 6)
    mean = outputs["pose"] * sigmas
    prior = sigmas**2 * np.repeat(np.exp(np.clip(logs[12:14], -9.0, 4.0)), 3)
    trusted = _trusted(information, np.clip(logs[14:] + LOG_FALSE_SHARE, -10.0, 4.0))
    covariance = np.linalg.inv(information + np.diag(1 / prior))
    # Where the scans show nothing, the gyro still gives a turn. A shift would be mere habit.
    fallback = mean * [0, 0, 0, 1, 1, 1]
    step = fallback + trusted @ (covariance @ (mean / prior - gradient) - fallback)
    gain = trusted @ covariance
    noise = gain @ information @ gain.T * np.sqrt(np.outer(scale, scale))
    noise += linearisation_noise(step, share)
    return Solution(step, np.eye(6) - gain @ information, np.diag(prior), noise)
