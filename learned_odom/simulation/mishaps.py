"""What may befall a recording: a faulty IMU, a time with no scans, a ride in a lift."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from learned_odom.arrays import Array
from learned_odom.geometry.trajectory import Trajectory
from learned_odom.recordings.recording import Recording
from learned_odom.sensors.measurements import NS_PER_S, ImuSample, Measurement, Scan
from learned_odom.simulation.drive import EPOCH_NS

# From times (N,) and readings (N, 6), as ax ay az wx wy wz, to other readings.
ImuFault = Callable[[Array, Array], Array]


def _seconds(stamps_ns: Array | int) -> Array:
    return np.asarray((stamps_ns - EPOCH_NS) / NS_PER_S)


def with_imu_fault(recording: Recording, fault: ImuFault) -> Recording:
    def stream(sensors: frozenset[str]) -> Iterator[Measurement]:
        samples = [m for m in recording.measurements(["imu"]) if isinstance(m, ImuSample)]
        readings = np.array([[*s.acceleration, *s.angular_velocity] for s in samples])
        faulty = iter(fault(_seconds(np.array([s.stamp_ns for s in samples])), readings))
        for each in recording.stream(sensors):
            is_sample = isinstance(each, ImuSample)
            yield ImuSample(each.stamp_ns, *np.split(next(faulty), 2)) if is_sample else each

    return replace(recording, stream=stream)


def burst(start_s: float, values: Array, channels: list[int]) -> ImuFault:
    """The `values` (K, C) take the place of K samples' readings. One is a spike."""

    def fault(times: Array, readings: Array) -> Array:
        first = int(np.searchsorted(times, start_s))
        readings[first : first + len(values), channels] = values
        return readings

    return fault


def frozen(start_s: float, end_s: float) -> ImuFault:
    """The driver goes on publishing its last reading."""

    def fault(times: Array, readings: Array) -> Array:
        first, last = np.searchsorted(times, [start_s, end_s])
        readings[first:last] = readings[first]
        return readings

    return fault


def clipped(share: float, channel: int) -> ImuFault:
    """The channel's range is this share of its greatest reading."""

    def fault(times: Array, readings: Array) -> Array:
        limit = share * np.abs(readings[:, channel]).max()
        readings[:, channel] = np.clip(readings[:, channel], -limit, limit)
        return readings

    return fault


def without_scans(recording: Recording, start_s: float, end_s: float) -> Recording:
    def stream(sensors: frozenset[str]) -> Iterator[Measurement]:
        for each in recording.stream(sensors):
            if not (isinstance(each, Scan) and start_s < _seconds(each.stamp_ns) < end_s):
                yield each

    return replace(recording, stream=stream, scan_count=None)


def in_a_lift(recording: Recording, start_s: float, end_s: float, height: float) -> Recording:
    """The whole scene rises with the base, so only the IMU feels it."""
    truth, T_base_imu, span = recording.truth, recording.rig.T_base_imu, end_s - start_s
    assert truth is not None and T_base_imu is not None

    def phase(times: Array) -> Array:
        return np.asarray(2 * np.pi * np.clip((times - start_s) / span, 0.0, 1.0))

    def measured(times: Array, readings: Array) -> Array:
        up = (truth.at(EPOCH_NS + (times * NS_PER_S).astype(np.int64)) @ T_base_imu)[:, 2, :3]
        readings[:, :3] += up * (2 * np.pi * height / span**2 * np.sin(phase(times)))[:, None]
        return readings

    poses, angles = truth.poses.copy(), phase(_seconds(truth.stamps_ns))
    poses[:, 2, 3] += height * (angles - np.sin(angles)) / (2 * np.pi)
    return replace(with_imu_fault(recording, measured), truth=Trajectory(truth.stamps_ns, poses))
