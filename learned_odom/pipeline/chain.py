"""`network` mode and the camera-led models: a network's motions, chained, with no map."""

import math
from dataclasses import replace
from typing import Generic, TypeVar

import numpy as np

from learned_odom.arrays import Array
from learned_odom.calibration.calibration import Calibration
from learned_odom.estimator.health import Health, Level
from learned_odom.estimator.step import Step, starting_step
from learned_odom.estimator.tuning import NETWORK
from learned_odom.estimator.uncertainty import after_gap
from learned_odom.features import camera_inputs as layout
from learned_odom.features.prepared import PreparedGroup
from learned_odom.geometry.se3 import carried, onto_axes, se3_log
from learned_odom.inference.camera_motion import CameraMotionModel
from learned_odom.inference.feeds import camera_feed
from learned_odom.inference.motion import LearnedMotion
from learned_odom.sensors.measurements import MeasurementGroup
from learned_odom.support.notes import Notes

_Group = TypeVar("_Group", PreparedGroup, MeasurementGroup)


class Chain(Generic[_Group]):
    def __init__(self) -> None:
        self._acceleration = np.array(NETWORK.acceleration)

    def start(self, group: _Group, pose: Array, covariance: Array) -> Step:
        self._acceleration = np.array(NETWORK.acceleration)
        return starting_step(group, pose, covariance)

    def resume(self, last: Step, group: _Group) -> Step:
        return self.start(group, last.state.pose, after_gap(last.pose_covariance))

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
        covariances = moved @ last.pose_covariance @ moved.T + added, added / interval**2 + lag
        return Step(group, state, *covariances, health, learned)


class ImageChain(Chain[MeasurementGroup]):
    """One camera shows no scale. An error of the network's lasts, and adds up along the way."""

    def __init__(self, model: CameraMotionModel, calibration: Calibration, notes: Notes) -> None:
        super().__init__()
        self._calibration, self._notes = calibration, notes
        self._model, self._scale_error = model, np.zeros(3)

    def start(self, group: MeasurementGroup, pose: Array, covariance: Array) -> Step:
        self._model.restart()
        self._scale_error = np.zeros(3)
        has_ground = group.image is not None and group.image.ground.any()
        if self._model.preprocessing.front_end == "flow" and not has_ground:
            self._notes.warn(
                "camera height",
                "The camera's height is unknown, so distances are only the network's guess. On "
                "a ground vehicle, set camera_height.",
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
        length, sigma = math.hypot(*learned.motion[:3, 3]), float(learned.sigmas[0])
        is_vague = sigma > NETWORK.vague_share * length + NETWORK.vague_sigma
        health = Health(Level.DEGENERATE if is_vague else Level.OK)
        result = self._chained(last, group, learned, health)
        way = result.state.pose[:3, 3] - last.state.pose[:3, 3]
        own = way * sigma / (length + sigma)
        self._scale_error *= math.exp(-interval / NETWORK.scale_memory)
        # A turn about keeps what was gained: a covariance must stay positive.
        shared, covariance = max(own @ self._scale_error, 0.0), result.pose_covariance.copy()
        covariance[:3, :3] += 2 * shared * np.outer(way, way) / (length**2 + 1e-12)
        self._scale_error += own
        return replace(result, pose_covariance=covariance)
