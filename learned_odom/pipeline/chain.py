"""`network` mode and the camera-led models: a network's motions, chained, with no map."""

import math
from dataclasses import replace
from typing import Generic, TypeVar

import numpy as np

from learned_odom.arrays import Array
from learned_odom.calibration.calibration import Calibration
from learned_odom.estimator.step import Health, Level, Step, starting_step
from learned_odom.features import camera_inputs as layout
from learned_odom.features.prepared import PreparedGroup
from learned_odom.geometry.se3 import carried, onto_axes, se3_log
from learned_odom.inference.camera_motion import CameraMotionModel
from learned_odom.inference.feeds import camera_feed
from learned_odom.inference.motion import LearnedMotion
from learned_odom.sensors.measurements import MeasurementGroup
from learned_odom.support.notes import Notes

_Group = TypeVar("_Group", PreparedGroup, MeasurementGroup)
# m/s², rad/s²: how fast the twist is first taken to change.
_ACCELERATION = (2.0, 0.5)
# m, rad: what a gap adds to the pose's sigma.
_GAP_SIGMAS = (10.0, 1.0)
# s: a network errs alike in scenes that are alike, so its errors add up faster than noise would.
_BIAS_MEMORY_S = 10.0
# A camera model's step has no scale if its sigma is above this share of it, plus this speed (m/s).
_VAGUE_SHARE, _VAGUE_SPEED = 0.2, 0.02


def has_scale(learned: LearnedMotion, interval: float) -> bool:
    return learned.knows_length(_VAGUE_SHARE, _VAGUE_SPEED * interval)


class Chain(Generic[_Group]):
    """`_with_bias` is the covariance of the pose's error with a unit bias of the steps."""

    def __init__(self) -> None:
        self._acceleration, self._with_bias = np.array(_ACCELERATION), np.zeros((6, 6))

    def start(self, group: _Group, pose: Array, covariance: Array) -> Step:
        self._acceleration, self._with_bias = np.array(_ACCELERATION), np.zeros((6, 6))
        return starting_step(group, pose, covariance)

    def resume(self, last: Step, group: _Group) -> Step:
        return self.start(
            group, last.state.pose, last.pose_covariance + np.diag(np.repeat(_GAP_SIGMAS, 3) ** 2)
        )

    def recalibrated(self, step: Step, imu: bool, lidar: bool) -> Step:
        return step

    def _chained(self, last: Step, group: _Group, learned: LearnedMotion, health: Health) -> Step:
        interval = last.seconds_to(group)
        state = replace(last.state, stamp_ns=group.stamp_ns, pose=last.state.pose @ learned.motion)
        state = state.moving_at(se3_log(learned.motion) / interval)
        axes = onto_axes(last.state.pose[:3, :3])
        added = axes @ learned.covariance @ axes.T
        moved = carried(state.pose[:3, 3] - last.state.pose[:3, 3])
        # The twist is the mean since the last step, which is half an interval old.
        lag = np.diag(np.repeat(self._acceleration * interval / 2, 3) ** 2 / 3)
        if last.health.is_tracking:
            change = np.linalg.norm((state.twist - last.state.twist).reshape(2, 3), axis=1)
            self._acceleration = np.sqrt(
                0.8 * self._acceleration**2 + 0.2 * (change / interval) ** 2
            )
        # A robot at rest gathers no bias.
        length = math.hypot(*learned.motion[:3, 3])
        bias = axes * np.sqrt(np.diag(learned.covariance)) * length / (length + learned.sigmas[0])
        with_bias = math.exp(-interval / _BIAS_MEMORY_S) * moved @ self._with_bias
        self._with_bias, shared = with_bias + bias, with_bias @ bias.T
        pose = moved @ last.pose_covariance @ moved.T + added + bias @ bias.T + shared + shared.T
        return Step(group, state, pose, added / interval**2 + lag, health, learned)


class ImageChain(Chain[MeasurementGroup]):
    def __init__(self, model: CameraMotionModel, calibration: Calibration, notes: Notes) -> None:
        super().__init__()
        self._calibration, self._notes = calibration, notes
        self._model = model

    def start(self, group: MeasurementGroup, pose: Array, covariance: Array) -> Step:
        self._model.restart()
        has_ground = group.image is not None and group.image.ground.any()
        if self._model.preprocessing.front_end == "flow" and not has_ground:
            self._notes.warn(
                "camera height",
                "The camera's height is unknown, so distances are only the network's guess until "
                "the IMU shows the scale. On a ground vehicle, set camera_height.",
            )
        return super().start(group, pose, covariance)

    def step(self, last: Step, group: MeasurementGroup) -> Step:
        assert last.group.image is not None
        interval = last.seconds_to(group)
        inputs = camera_feed(last.group.image, group, self._model.preprocessing)
        if "cues" in inputs:
            seen, claimed = (
                inputs["measured"][part] for part in (layout.FLOW_TURN, layout.GYRO_TURN)
            )
            self._calibration.observe_flow(seen, claimed, interval)
        learned = self._model.infer(inputs)
        health = Health(Level.OK if has_scale(learned, interval) else Level.DEGENERATE)
        return self._chained(last, group, learned, health)
