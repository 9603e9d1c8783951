"""The IMU signal image (TransFusionOdom eq. 3)."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from learned_odom.arrays import Array
from learned_odom.models.preprocessing import Preprocessing
from learned_odom.sensors.measurements import NS_PER_S, STANDARD_GRAVITY, ImuWindow

_FILTER_ORDER = 2
# m/s² and rad/s: those of ordinary motion, which so fills the image's range.
_ACCELERATION_SCALE, _RATE_SCALE = 2.0, 0.5
# rad: the least unit of a turn's error. In a smaller one, the rate's changes would drown it.
LEAST_TURN_UNIT = 0.02
_LIMIT = 8.0


@lru_cache(maxsize=32)
def _smoothing_matrix(samples: int, window: int) -> Array:
    """Savitzky-Golay's. Importing SciPy's would cost each node a second and 40 MB."""
    powers = np.vander(np.linspace(-1, 1, window), _FILTER_ORDER + 1)
    fit, matrix = powers @ np.linalg.pinv(powers), np.zeros((samples, samples))
    for row in range(samples):
        start = min(max(row - window // 2, 0), samples - window)
        matrix[row, start : start + window] = fit[row - start]
    return matrix


@lru_cache(maxsize=32)
def _resize_matrix(source: int, target: int) -> Array:
    positions = np.linspace(0, source - 1, target)
    return np.maximum(0.0, 1.0 - np.abs(positions[:, None] - np.arange(source)))


def smoothed(imu: ImuWindow, start_ns: int, end_ns: int, samples: int, window: int) -> Array:
    seconds = np.linspace(0.0, (end_ns - start_ns) / NS_PER_S, samples)
    return np.asarray(_smoothing_matrix(samples, window) @ imu.resampled(start_ns, seconds))


def _signal(imu: ImuWindow, start_ns: int, end_ns: int) -> Array:
    # It is filtered at the IMU's own rate: after upsampling, its noise would look like signal.
    samples = max(int(np.sum((imu.stamps_ns >= start_ns) & (imu.stamps_ns <= end_ns))), 3)
    forces, rates = np.hsplit(smoothed(imu, start_ns, end_ns, samples, samples * 2 // 3 | 1), 2)
    mean = forces.mean(axis=0)
    forces = mean / STANDARD_GRAVITY + (forces - mean) / _ACCELERATION_SCALE
    return np.hstack([forces, rates / _RATE_SCALE])


def imu_signal_image(
    imu: ImuWindow | None,
    start_ns: int | None,
    end_ns: int,
    shapes: Preprocessing,
    signal: Callable[[ImuWindow, int, int], Array] = _signal,
) -> Array:
    """(3, H, W): x, y and z as channels, time downwards, acceleration left and rotation right.

    The mean acceleration, which is mostly gravity, is in g. With no IMU the image is zero.
    """
    rows, columns = shapes.imu_shape
    if imu is None or start_ns is None:
        return np.zeros((3, rows, columns), np.float32)
    planes = signal(imu, start_ns, end_ns).reshape(-1, 2, 3).transpose(2, 0, 1)
    image = _resize_matrix(planes.shape[1], rows) @ planes @ _resize_matrix(2, columns).T
    return image.astype(np.float32)


def warp_imu_image(image: Array, turn: Array, sigma: float, interval: float) -> Array:
    """With only the rotation that a guessed `turn` (3,) leaves, in units of the guess's sigma."""
    if not image.any():
        return image
    left = (image[..., -1] * _RATE_SCALE * interval - turn[:, None]) / max(sigma, LEAST_TURN_UNIT)
    planes = np.clip(np.stack([image[..., 0], left], axis=2), -_LIMIT, _LIMIT)
    return np.asarray(planes @ _resize_matrix(2, image.shape[2]).T, np.float32)
