"""How the inputs and the solve of design 1 (release 0.1.0) differ from today's."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from learned_odom.arrays import Array
from learned_odom.features.imu_image import imu_signal_image, smoothed
from learned_odom.features.normals import normal_map
from learned_odom.features.range_image import RangeImage
from learned_odom.features.warp import Guess, WarpedPair, warp_pair
from learned_odom.inference.solve import Solution, linearisation_noise, normal_equations
from learned_odom.sensors.measurements import STANDARD_GRAVITY, ImuWindow


def _surfaces(image: RangeImage, twist: Array) -> tuple[Array, Array]:
    vertices = image.deskewed(twist)
    return vertices, normal_map(vertices, image.grid).reshape(-1, 4)


def _warp_pair(previous: RangeImage, current: RangeImage, guess: Guess) -> WarpedPair:
    """With no ring normals, matches within 3 x 3 pixels, and no residual along the surface."""
    ones, pixels = np.ones(2, np.int64), current.times.size
    warped = warp_pair(previous, current, guess, _surfaces, lambda *_: (ones, ones))
    # Channel 7 was the cosine between matched normals. Channel 8 is 0.01 / (1.01 - cosine), or 0.
    normal = warped.normal_features
    normal[7] = np.where(normal[8] > 0, 1.01 - 0.01 / np.maximum(normal[8], 1e-6), 0.0)
    return replace(warped, residuals=warped.residuals[:pixels], jacobians=warped.jacobians[:pixels])


def _imu_signal(imu: ImuWindow, start_ns: int, end_ns: int) -> Array:
    """In g and rad/s, smoothed after it is resampled."""
    readings = smoothed(imu, start_ns, end_ns, samples=41, window=9)
    return readings / np.repeat([STANDARD_GRAVITY, 1.0], 3)


def _imu_samples(imu: ImuWindow, start_ns: int, interval: float, count: int) -> Array:
    return imu.resampled(start_ns, np.linspace(0, interval, count))


def _solve_step(
    outputs: dict[str, Array], residuals: Array, jacobians: Array, sigmas: Array
) -> Solution:
    """The prior is the guess's own, and every direction is trusted."""
    information, gradient = normal_equations(jacobians, outputs["weight"], residuals)
    logs, prior = 2.0 * outputs["log_variance"].astype(float), sigmas**2
    scale, share = np.exp(np.clip(logs, -12.0, 12.0)).reshape(2, 6)
    covariance = np.linalg.inv(information + np.diag(1 / prior))
    step = covariance @ (outputs["pose"] * sigmas / prior - gradient)
    noise = np.diag(scale * np.diag(covariance)) + linearisation_noise(step, share)
    return Solution(step, np.zeros((6, 6)), np.diag(prior), noise)


DIFFERENCES: dict[str, Any] = {
    "warp_pair": _warp_pair,
    "imu_signal_image": partial(imu_signal_image, signal=_imu_signal),
    "warp_imu_image": lambda image, *_: image,
    "imu_samples": _imu_samples,
    "solve_step": _solve_step,
    "residuals_per_pixel": 1,
    "variance_outputs": 12,
}
