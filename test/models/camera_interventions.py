"""A simulated drive as the camera models take it, and their errors on it under interventions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from learned_odom import Config, Rig
from learned_odom.arrays import Array
from learned_odom.geometry.se3 import inverse
from learned_odom.geometry.so3 import rotation_angle
from learned_odom.geometry.trajectory import Trajectory
from learned_odom.inference.camera_motion import WindowedNetwork
from learned_odom.inference.metadata import Preprocessing
from learned_odom.inference.session import Session
from learned_odom.recordings.degradations import Degrader, parse_degradations
from learned_odom.sensors.measurements import CameraImage, Measurement
from learned_odom.simulation.camera import CameraModel
from learned_odom.simulation.drive import simulate
from learned_odom.simulation.scenario import plain_scenario
from learned_odom.support.notes import Notes
from learned_odom.training.camera_examples import camera_examples
from learned_odom.training.examples import Example

_CAMERA = CameraModel(width=384, height=192, focal=240, least_contrast=0.03)


@dataclass(frozen=True)
class Drive:
    rig: Rig
    truth: Trajectory
    measurements: list[Measurement]

    @property
    def stamps(self) -> list[int]:
        return [m.stamp_ns for m in self.measurements if isinstance(m, CameraImage)]

    def degrader(self, faults: Sequence[str]) -> Degrader:
        return Degrader(parse_degradations(faults), 0)

    def examples(self, shapes: Preprocessing, faults: Sequence[str] = ()) -> list[Example]:
        def pose_at(stamp_ns: int) -> Array:
            return self.truth.at(np.array([stamp_ns]))[0] @ self.rig.T_base_camera

        spoilt = self.degrader(faults).stream(self.measurements)
        return list(camera_examples(spoilt, self.rig, pose_at, shapes, Config()))


def filmed() -> Drive:
    street = plain_scenario("street", "car", duration=8.0, seed=600)
    recording = simulate(street.with_camera(_CAMERA))
    return Drive(recording.rig, recording.truth, list(recording.measurements(["imu", "camera"])))


def shipped(name: str) -> WindowedNetwork:
    return WindowedNetwork(Session(name, "cpu", 1, Notes(None)))


def step_errors(model: WindowedNetwork, examples: Sequence[Example]) -> Array:
    """(N, 4): each step's error in cm and in degrees, and the two shares of features kept."""
    model.restart()
    rows = []
    for example in examples:
        left = inverse(example["motion"]) @ model.infer(example).motion
        errors = 100 * np.linalg.norm(left[:3, 3]), np.degrees(rotation_angle(left[:3, :3]))
        rows.append([*errors, *model.outputs.get("kept", np.ones(2))])
    return np.array(rows)


def mean_errors(model: WindowedNetwork, examples: Sequence[Example]) -> Array:
    return step_errors(model, examples)[:, :2].mean(axis=0)


def with_shuffled_imu(examples: Sequence[Example]) -> list[Example]:
    order = np.random.default_rng(0).permutation(len(examples))
    return [each | {"imu": examples[k]["imu"]} for each, k in zip(examples, order, strict=True)]


def kept_shares(model: WindowedNetwork, drive: Drive, kind: str) -> Array:
    """The visual and the inertial share, over the steps that a fault hits."""
    faults = [f"{kind}:0.5"] * (kind != "none")
    degrader = drive.degrader(faults)
    spoilt = np.array([not faults or degrader.holds(kind, stamp) for stamp in drive.stamps])
    errors = step_errors(model, drive.examples(model.preprocessing, faults))
    return errors[spoilt[:-1] & spoilt[1:], 2:].mean(axis=0)
