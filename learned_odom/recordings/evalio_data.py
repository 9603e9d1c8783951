"""The data sets of evalio, read by its own loaders."""

import difflib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from learned_odom.geometry.se3 import inverse
from learned_odom.geometry.trajectory import Trajectory
from learned_odom.recordings.recording import Recording, Source, imu_samples, interleaved
from learned_odom.recordings.stamps import parse_stamps
from learned_odom.sensors.measurements import ImuSample, Measurement, Rig, Scan
from learned_odom.support.errors import InputError, needing_extra
from learned_odom.support.notes import Notes
from learned_odom.support.textfiles import read_rows


def scan_of(cloud: Any) -> Scan:
    """From a `LidarMeasurement`, in which a ray with no return is a point at the origin."""
    points = np.array(cloud.to_vec_positions(), np.float32).reshape(-1, 3)
    returned = points.any(axis=1)
    times = np.array(cloud.to_vec_stamps(), np.float32)[returned]
    is_timed = len(times) > 0 and np.ptp(times) > 0
    return Scan(cloud.stamp.to_nsec(), points[returned], times if is_timed else None)


def imu_sample_of(sample: Any) -> ImuSample:
    return ImuSample(sample.stamp.to_nsec(), np.array(sample.accel), np.array(sample.gyro))


def _sequence(name: str) -> Any:
    with needing_extra("evalio"):
        from evalio import datasets
    known = datasets.all_sequences()
    if name not in known:
        nearest = difflib.get_close_matches(name, known, 1, 0.0)[0]
        raise InputError(
            f"evalio has no sequence '{name}'. Did you mean '{nearest}'? `evalio ls datasets` "
            "lists them."
        )
    if not known[name].is_downloaded():
        raise InputError(
            f"{name} is not in {known[name].folder}. Run `evalio dl {name}`, or set EVALIO_DATA."
        )
    return known[name]


def files_of(name: str) -> list[Path]:
    sequence = _sequence(name)
    return [sequence.folder / f if isinstance(f, str) else f for f in sequence.files()]


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    # Each data set has a loader of its own, and their errors have no common base.
    except Exception as error:
        raise InputError(
            f"evalio cannot read {name} ({type(error).__name__}: {error}). Download it again."
        ) from error


def _truth(sequence: Any) -> Trajectory | None:
    """Of the LiDAR. evalio's is of the IMU."""
    truth = sequence.ground_truth()
    if truth is None or not truth.stamps:
        return None
    stamps_ns, kept = np.unique([stamp.to_nsec() for stamp in truth.stamps], return_index=True)
    poses = np.array([pose.to_mat() for pose in truth.poses])[kept]
    return Trajectory(stamps_ns, poses @ sequence.imu_T_lidar().to_mat())


def _helipr_imu(sequence: Any) -> Iterator[ImuSample]:
    """A row holds a stamp, a quaternion, Euler angles, the gyro, accelerometer and magnetometer."""
    path = sequence.folder / "xsens_imu.csv"
    rows = read_rows(path, [0, 11, 12, 13, 8, 9, 10])
    readings = np.array([row[1:] for row in rows], float)
    return imu_samples(parse_stamps([row[0] for row in rows], path), readings)


def open_evalio(name: str, notes: Notes) -> Recording:
    sequence = _sequence(name)

    def read(items: Callable[[], Any], convert: Callable[[Any], Any]) -> Iterator[Measurement]:
        with _reading(name):
            yield from map(convert, items())

    imu: Source = partial(read, sequence.imu, imu_sample_of)
    if sequence.dataset_name() == "helipr":
        imu = partial(_helipr_imu, sequence)
        notes.guess(
            "helipr",
            "evalio 0.6.1 gives HeLiPR's magnetometer as its gyro, so the IMU is read from "
            "xsens_imu.csv instead.",
        )
    with _reading(name):
        return Recording(
            name=name,
            rig=Rig(T_base_imu=inverse(np.array(sequence.imu_T_lidar().to_mat(), order="C"))),
            sensors=frozenset({"lidar", "imu"}),
            stream=interleaved(lidar=lambda: read(sequence.lidar, scan_of), imu=imu),
            scan_count=len(sequence),
            truth=_truth(sequence),
        )
