"""Integrating the IMU, for the filter, the networks' inputs and the calibration alike."""

import numpy as np

from learned_odom.arrays import Array, kernel
from learned_odom.geometry.so3 import so3_exp
from learned_odom.sensors.measurements import NS_PER_S, ImuWindow


@kernel
def _integrate(seconds: Array, known: Array, samples: Array) -> tuple[Array, Array]:
    """The midpoint rule, from rest at the origin: poses (M, 4, 4) and velocities (M, 3).

    The `samples` (K, 6) are interpolated from their `known` times to the sorted `seconds` (M,).
    """
    poses, velocities = np.zeros((len(seconds), 4, 4)), np.zeros((len(seconds), 3))
    readings, turn, later = np.empty((len(seconds), 6)), np.empty(3), 0
    for k, second in enumerate(seconds):
        while later < len(known) and known[later] <= second:
            later += 1
        a, b = max(later - 1, 0), min(later, len(known) - 1)
        share = (second - known[a]) / (known[b] - known[a]) if a < b else 0.0
        for i in range(6):
            readings[k, i] = samples[a, i] + share * (samples[b, i] - samples[a, i])
    for i in range(4):
        poses[0, i, i] = 1.0
    for k in range(1, len(seconds)):
        dt = seconds[k] - seconds[k - 1]
        for i in range(3):
            turn[i] = 0.5 * dt * (readings[k - 1, 3 + i] + readings[k, 3 + i])
        step = so3_exp(turn)
        for i in range(3):
            before = after = 0.0
            for j in range(3):
                for m in range(3):
                    poses[k, i, j] += poses[k - 1, i, m] * step[m, j]
                before += poses[k - 1, i, j] * readings[k - 1, j]
                after += poses[k, i, j] * readings[k, j]
            velocities[k, i] = velocities[k - 1, i] + 0.5 * dt * (before + after)
            travel = velocities[k - 1, i] + dt * (before / 3 + after / 6)
            poses[k, i, 3] = poses[k - 1, i, 3] + dt * travel
        poses[k, 3, 3] = 1.0
    return poses, velocities


def preintegrate(
    imu: ImuWindow, stamp_ns: int, seconds: Array, bias: Array | float = 0.0
) -> tuple[Array, Array]:
    """Poses (K, 4, 4) and velocities (K, 3) at times (K,) before or after a stamp.

    They are those of an IMU that is at rest at the origin at the stamp, and feels no gravity.
    """
    wanted, known = np.concatenate([seconds, [0.0]]), imu.seconds_from(stamp_ns)
    first, last = known.searchsorted([wanted.min(), wanted.max()])
    grid = np.sort(np.concatenate([wanted, known[first:last]]))
    samples = np.subtract(imu.readings, bias, order="C", dtype=float)
    at = grid.searchsorted(wanted)
    poses, velocities = (each.take(at, 0) for each in _integrate(grid, known, samples))
    rotation = poses[-1, :3, :3].copy()
    poses[:, :3, 3] -= poses[-1, :3, 3] + wanted[:, None] * velocities[-1]
    poses[:, :3] = rotation.T @ poses[:, :3]
    return poses[:-1], (velocities[:-1] - velocities[-1]) @ rotation


def gyro_rotations(imu: ImuWindow, stamp_ns: int, seconds: Array) -> Array:
    """Orientations (K, 3, 3) at times (K,) from a stamp, relative to that at the stamp."""
    return preintegrate(imu, stamp_ns, seconds)[0][:, :3, :3]


def gyro_turn(imu: ImuWindow | None, start_ns: int, end_ns: int) -> Array | None:
    """The rotation (3, 3) between two stamps, if there is a gyro."""
    if imu is None:
        return None
    return np.asarray(gyro_rotations(imu, start_ns, np.array([(end_ns - start_ns) / NS_PER_S]))[0])


def mean_readings(imu: ImuWindow, stamp_ns: int, spans: Array) -> Array:
    """The means (..., 6) over spans (..., 2) of seconds from a stamp."""
    grid = np.sort(np.append(imu.seconds_from(stamp_ns), [spans.min(), spans.max()]))
    readings = imu.resampled(stamp_ns, grid)
    steps = (readings[1:] + readings[:-1]) / 2 * np.diff(grid)[:, None]
    sums = np.cumsum(np.vstack([np.zeros(6), steps]), axis=0)
    ends = np.stack([np.interp(spans, grid, axis) for axis in sums.T], axis=-1)
    return np.asarray((ends[..., 1, :] - ends[..., 0, :]) / np.diff(spans))


def mean_rates(imu: ImuWindow, stamp_ns: int, spans: Array) -> Array:
    """The gyro's part (..., 3) of those."""
    return mean_readings(imu, stamp_ns, spans)[..., 3:]
