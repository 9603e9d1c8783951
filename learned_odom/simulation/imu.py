"""A simulated IMU with white noise and wandering biases."""

from dataclasses import dataclass

import numpy as np

from learned_odom.arrays import Array
from learned_odom.sensors.measurements import STANDARD_GRAVITY
from learned_odom.simulation.motion import Motion

_DIFFERENCE_S = 0.002


@dataclass(frozen=True)
class ImuModel:
    """Pairs are (accelerometer, gyro) in SI units. The defaults are those of a cheap MEMS part."""

    rate_hz: float = 200.0
    noise_density: tuple[float, float] = (2e-3, 2e-4)
    bias: tuple[float, float] = (0.05, 0.003)
    bias_walk: tuple[float, float] = (5e-4, 2e-5)


def true_readings(motion: Motion, T_base_imu: Array, times: Array) -> Array:
    """Specific force and angular velocity (N, 6) in the IMU's frame."""
    before, now, after = (
        motion.poses(times + shift) @ T_base_imu for shift in (-_DIFFERENCE_S, 0.0, _DIFFERENCE_S)
    )
    acceleration = (before - 2 * now + after)[:, :3, 3] / _DIFFERENCE_S**2
    force = np.einsum(
        "nji,nj->ni", now[:, :3, :3], acceleration + np.array([0, 0, STANDARD_GRAVITY])
    )
    turn = np.swapaxes(before[:, :3, :3], 1, 2) @ after[:, :3, :3]
    skew = (turn - np.swapaxes(turn, 1, 2)) / (4 * _DIFFERENCE_S)
    return np.column_stack([force, skew[:, 2, 1], skew[:, 0, 2], skew[:, 1, 0]])


def measure_imu(
    rng: np.random.Generator, model: ImuModel, motion: Motion, T_base_imu: Array
) -> tuple[Array, Array]:
    """Times (N,) and readings (N, 6) over the whole motion."""
    times = np.arange(motion.times[0], motion.times[-1], 1 / model.rate_hz)
    shape, root_rate = (len(times), 6), np.sqrt(model.rate_hz)
    walk = np.cumsum(rng.standard_normal(shape), axis=0) * np.repeat(model.bias_walk, 3) / root_rate
    bias = rng.standard_normal(6) * np.repeat(model.bias, 3) + walk
    noise = rng.standard_normal(shape) * np.repeat(model.noise_density, 3) * root_rate
    return times, true_readings(motion, T_base_imu, times) + bias + noise
