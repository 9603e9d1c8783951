"""Simulated drives as the camera models take them, and a model's errors on those."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from learned_odom import Config, Rig
from learned_odom.arrays import Array
from learned_odom.geometry.se3 import inverse
from learned_odom.geometry.so3 import rotation_angle
from learned_odom.geometry.trajectory import Trajectory
from learned_odom.inference.camera_motion import WindowedNetwork
from learned_odom.inference.metadata import Preprocessing
from learned_odom.recordings.degradations import Degrader, parse_degradations
from learned_odom.sensors.measurements import CameraImage, Measurement
from learned_odom.simulation.camera import CameraModel
from learned_odom.simulation.drive import simulate
from learned_odom.simulation.scenario import Scenario, plain_scenario
from learned_odom.training.camera_examples import camera_examples
from learned_odom.training.examples import Example

_PLACES = (
    ("street", "car"), ("motorway", "car"), ("woodland", "car"), ("street", "robot"),
    ("corridor", "robot"), ("room", "robot"),
)  # fmt: skip
_DURATION_S, _FIRST_SEED = 8.0, 600
_CAMERA = CameraModel(width=384, height=192, focal=240, least_contrast=0.03)


@dataclass(frozen=True)
class Drive:
    rig: Rig
    truth: Trajectory
    measurements: list[Measurement]
    seed: int

    @property
    def stamps(self) -> list[int]:
        return [m.stamp_ns for m in self.measurements if isinstance(m, CameraImage)]

    def degrader(self, faults: Sequence[str]) -> Degrader:
        return Degrader(parse_degradations(faults), self.seed)

    def examples(
        self, shapes: Preprocessing, faults: Sequence[str] = (), with_imu: bool = True
    ) -> list[Example]:
        rig = self.rig if with_imu else replace(self.rig, T_base_imu=None)

        def pose_at(stamp_ns: int) -> Array:
            return self.truth.at(np.array([stamp_ns]))[0] @ self.rig.T_base_camera

        spoilt = self.degrader(faults).stream(self.measurements)
        return list(camera_examples(spoilt, rig, pose_at, shapes, Config()))


def filmed(scenario: Scenario, seed: int) -> Drive:
    """`seed` is that of its faults."""
    recording = simulate(scenario)
    assert recording.truth is not None
    measurements = list(recording.measurements(["imu", "camera"]))
    return Drive(recording.rig, recording.truth, measurements, seed)


def drives(count: int) -> Iterator[Drive]:
    for number in range(count):
        world, platform = _PLACES[number % len(_PLACES)]
        scenario = plain_scenario(world, platform, duration=_DURATION_S, seed=_FIRST_SEED + number)
        yield filmed(scenario.with_camera(_CAMERA), number)


def step_errors(model: WindowedNetwork, examples: Sequence[Example]) -> Array:
    """(N, 4): each step's error in cm and in degrees, and the two shares of features kept."""
    model.restart()
    rows = []
    for example in examples:
        left = inverse(example["motion"]) @ model.infer(example).motion
        errors = 100 * np.linalg.norm(left[:3, 3]), np.degrees(rotation_angle(left[:3, :3]))
        rows.append([*errors, *model.outputs.get("kept", np.ones(2))])
    return np.array(rows)


def mean_errors(model: WindowedNetwork, runs: Sequence[Sequence[Example]]) -> Array:
    return np.asarray(np.vstack([step_errors(model, run) for run in runs])[:, :2].mean(axis=0))
