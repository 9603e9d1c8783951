"""A recording frozen into a file, so that every method gets the same input at no cost."""

import hashlib
import pickle
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import NamedTemporaryFile

import numpy as np

from learned_odom import ImuSample, Recording, Rig, Scan
from learned_odom.geometry.trajectory import Trajectory
from learned_odom.sensors.measurements import Measurement


@dataclass(frozen=True)
class Tape:
    path: Path
    rig: Rig
    truth: Trajectory

    def measurements(self) -> Iterator[Measurement]:
        with self.path.open("rb") as file:
            while file.peek(1):
                yield pickle.load(file)

    def scans(self) -> Iterator[Scan]:
        return (m for m in self.measurements() if isinstance(m, Scan))

    def digest(self, with_imu: bool) -> str:
        """Of the values that a peer gets. A pickle's bytes would change with the classes."""
        digest = hashlib.sha256(np.asarray(self.rig.T_base_lidar, float).tobytes())
        if with_imu:
            digest.update(np.asarray(self.rig.T_base_imu, float).tobytes())
        for m in self.measurements():
            if isinstance(m, Scan):
                digest.update(f"{m.stamp_ns} {len(m.points)}".encode())
                for values in (m.points, () if m.times is None else m.times):
                    digest.update(np.asarray(values, np.float32).tobytes())
            elif with_imu and isinstance(m, ImuSample):
                readings = np.asarray([m.acceleration, m.angular_velocity], np.float32)
                digest.update(str(m.stamp_ns).encode() + readings.tobytes())
        return digest.hexdigest()[:16]


@contextmanager
def taped(recording: Recording, sensors: Iterable[str] = ("lidar", "imu")) -> Iterator[Tape]:
    assert recording.truth is not None
    with NamedTemporaryFile() as file:
        for measurement in recording.measurements(sensors):
            pickle.dump(measurement, file)
        file.flush()
        yield Tape(Path(file.name), recording.rig, recording.truth)
