"""A recording frozen into a file, so that every method gets the same input at no cost."""

import pickle
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from learned_odom import Recording, Rig
from learned_odom.geometry.trajectory import Trajectory
from learned_odom.sensors.measurements import Measurement


@dataclass(frozen=True)
class Tape:
    path: Path
    rig: Rig
    truth: Trajectory

    def measurements(self) -> Iterator[Measurement]:
        with self.path.open("rb") as file:
            pickle.load(file)
            while file.peek(1):
                yield pickle.load(file)


def record(recording: Recording, path: Path, sensors: Iterable[str] = ("lidar", "imu")) -> None:
    unfinished = path.with_suffix(".partial")
    with unfinished.open("wb") as file:
        pickle.dump((recording.rig, recording.truth), file)
        for measurement in recording.measurements(sensors):
            pickle.dump(measurement, file)
    unfinished.replace(path)


def load(path: Path) -> Tape:
    with path.open("rb") as file:
        return Tape(path, *pickle.load(file))
