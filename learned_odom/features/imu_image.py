"""The IMU signal image (TransFusionOdom eq. 3), and rotation by the gyro alone."""

from functools import cache

import numpy as np

from learned_odom.arrays import Array, kernel
from learned_odom.geometry.so3 import so3_exp
from learned_odom.sensors.measurements import NS_PER_S, STANDARD_GRAVITY, ImuWindow

# The signal is filtered on this many even samples, so that every IMU rate gives the same image.
_SAMPLES = 41
_FILTER_WINDOW = 9
_FILTER_ORDER = 2
_FULL_SCALE = np.array([STANDARD_GRAVITY] * 3 + [1.0] * 3)
_GYRO_STEP_S = 0.0025
_MAX_GYRO_STEPS = 2000


@cache
def savitzky_golay_matrix(samples: int, window: int, order: int) -> Array:
    """The filter as a (samples, samples) matrix, with the end windows' fits used at the ends."""
    powers = np.vander(np.arange(window), order + 1)
    fit = powers @ np.linalg.pinv(powers)
    matrix = np.zeros((samples, samples))
    for row in range(samples):
        start = min(max(row - window // 2, 0), samples - window)
        matrix[row, start : start + window] = fit[row - start]
    return matrix


@cache
def _resize_matrix(source: int, target: int) -> Array:
    positions = np.linspace(0, source - 1, target)
    return np.maximum(0.0, 1.0 - np.abs(positions[:, None] - np.arange(source)))


def imu_signal_image(
    imu: ImuWindow | None, start_ns: int, end_ns: int, shape: tuple[int, int]
) -> Array:
    """(3, H, W): x, y and z as channels, time downwards, acceleration left and rotation right.

    Acceleration is in g and angular velocity in rad/s. With no IMU the image is zero.
    """
    if imu is None:
        return np.zeros((3, *shape), np.float32)
    seconds = np.linspace(0.0, (end_ns - start_ns) / NS_PER_S, _SAMPLES)
    smoothing = savitzky_golay_matrix(_SAMPLES, _FILTER_WINDOW, _FILTER_ORDER)
    signal = smoothing @ imu.resampled(start_ns, seconds) / _FULL_SCALE
    planes = signal.reshape(_SAMPLES, 2, 3).transpose(2, 0, 1)
    image = _resize_matrix(_SAMPLES, shape[0]) @ planes @ _resize_matrix(2, shape[1]).T
    return image.astype(np.float32)


@kernel
def _integrate_rates(rates: Array, seconds: Array) -> Array:
    rotations = np.zeros((len(seconds), 3, 3))
    rotations[0, 0, 0] = rotations[0, 1, 1] = rotations[0, 2, 2] = 1.0
    turn = np.empty(3)
    for k in range(1, len(seconds)):
        for i in range(3):
            turn[i] = 0.5 * (rates[k - 1, i] + rates[k, i]) * (seconds[k] - seconds[k - 1])
        step = so3_exp(turn)
        for i in range(3):
            for j in range(3):
                for m in range(3):
                    rotations[k, i, j] += rotations[k - 1, i, m] * step[m, j]
    return rotations


def gyro_rotations(imu: ImuWindow, stamp_ns: int, seconds: Array) -> Array:
    """Orientations (K, 3, 3) at times (K,) from a stamp, relative to that at the stamp."""
    first, last = min(seconds.min(), 0.0), max(seconds.max(), 0.0)
    steps = min(int((last - first) / _GYRO_STEP_S) + 2, _MAX_GYRO_STEPS)
    grid = np.unique(np.concatenate([np.linspace(first, last, steps), seconds, [0.0]]))
    rotations = _integrate_rates(imu.resampled(stamp_ns, grid)[:, 3:].copy(), grid)
    return rotations[np.searchsorted(grid, 0.0)].T @ rotations[np.searchsorted(grid, seconds)]


def gyro_turn(imu: ImuWindow | None, start_ns: int, end_ns: int) -> Array | None:
    """The rotation (3, 3) between two stamps, if there is a gyro."""
    if imu is None:
        return None
    return np.asarray(gyro_rotations(imu, start_ns, np.array([(end_ns - start_ns) / NS_PER_S]))[0])
