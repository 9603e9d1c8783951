"""The calibration corrects a group before its step, and learns from the step afterwards."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from learned_odom.arrays import Array
from learned_odom.calibration.camera import CameraCalibration
from learned_odom.calibration.imu import ImuCalibration
from learned_odom.calibration.lidar import LidarCalibration
from learned_odom.calibration.pairs import fits_scans
from learned_odom.calibration.tuning import CALIBRATION
from learned_odom.calibration.wheels import WheelCalibration
from learned_odom.config import Config
from learned_odom.estimator.filter.prediction import predict
from learned_odom.estimator.step import Step
from learned_odom.features.prepared import Group, PreparedGroup
from learned_odom.geometry.so3 import so3_log
from learned_odom.sensors.inertial import gyro_turn, mean_rates
from learned_odom.sensors.measurements import ImuWindow
from learned_odom.support.background import Background
from learned_odom.support.notes import Notes

# A turn that was seen within this share of the gyro's bears it out. One below this share of it
# shows a gyro in degrees.
_AGREEING_SHARE, _DEGREES_SHARE = 0.4, 0.15
# A glitch can make one claim too large, and a wrong unit makes them all so.
_DEGREES_VOTES = 3
_IMAGE_TRIALS = 7


class Changes(NamedTuple):
    """Whether a sensor now reads so differently that what was learned from it is void."""

    imu: bool = False
    lidar: bool = False


class Calibration:
    """A gyro is on trial until a clear turn that it claims has been seen by another sensor."""

    def __init__(self, config: Config, notes: Notes, background: Background) -> None:
        self.imu, self.camera = ImuCalibration(config, notes), CameraCalibration(notes)
        self.lidar = LidarCalibration(config, notes, background)
        self._wheels = WheelCalibration(notes)
        self._scan: PreparedGroup
        self.notes, self._trials_left = notes, CALIBRATION.max_trials
        self._degrees_votes, self._has_no_lidar = 0, not config.uses("lidar")
        self._raw: ImuWindow | None = None
        self._claimed: Array | None = None
        self._last_pose: Array | None = None
        self._image_trials: list[Array] = []

    def restart(self, pose: Array | None) -> None:
        self.imu.restart()
        self.lidar.restart()
        self._last_pose = pose

    def corrected(self, last: Step | None, group: Group) -> Group:
        """`last` is the step that this one follows with no gap, if there is one."""
        if not isinstance(group, PreparedGroup):
            imu = self.imu.findings.corrected(group.imu)
            return replace(group, imu=imu, trusts_camera=self.camera.is_trusted)
        self._scan, self._raw, self._claimed = group, group.imu if last else None, None
        group = self.camera.corrected(self.lidar.corrected(group))
        self.imu.stamp.see(group, self.lidar.doubts_times(self._scan))
        imu = self.imu.findings.corrected(group.imu)
        if last and imu is not None and self._trials_left:
            interval = last.seconds_to(group)
            rate = mean_rates(imu, last.group.stamp_ns, np.array([0.0, interval]))
            if np.linalg.norm(rate) > CALIBRATION.telling_rate:
                self._claimed = rate * interval
                imu = imu if fits_scans(last, group.with_imu(imu), interval) else None
        return group.with_imu(imu)

    def learn(self, last: Step, step: Step) -> tuple[Step, Changes]:
        """If a finding of the LiDAR's changes, the step's scan is corrected anew."""
        if not isinstance(step.group, PreparedGroup):
            return step, Changes(imu=self._has_no_lidar and self._learn_from_image(last, step))
        self._wheels.observe(step, last.seconds_to(step.group))
        if step.view is not None:
            self.camera.observe(step.view, step.group.imu is not None)
        changes = Changes(self._learn_imu(last, step), self.lidar.observe(self._scan, step))
        if not changes.lidar:
            return step, changes
        group = self.lidar.corrected(self._scan.with_imu(step.group.imu))
        sweep = predict(step.state, group.imu, group.stamp_ns, group.times)
        return replace(step, group=group, points=sweep.deskew(group.points, group.times)), changes

    def _learn_from_image(self, last: Step, step: Step) -> bool:
        before, group = self.imu.findings, step.group
        claimed = gyro_turn(group.imu, last.group.stamp_ns, group.stamp_ns)
        if step.image_motion and claimed is not None and len(self._image_trials) < _IMAGE_TRIALS:
            seen = so3_log(step.image_motion().rotation)
            self.observe_flow(seen, so3_log(claimed.copy()), last.seconds_to(group))
        return self.imu.findings.reads_otherwise_than(before)

    def _learn_imu(self, last: Step, step: Step) -> bool:
        before, turn = self.imu.findings, None
        stamp_ns, measured_pose = step.state.stamp_ns, step.measured_pose
        if measured_pose is not None and self._last_pose is not None:
            turn = so3_log(self._last_pose[:3, :3].T @ measured_pose[:3, :3])
        if turn is not None and self._raw is not None and self._scan.is_flat:
            # A 2D LiDAR shows only the rotation in its plane, so it cannot speak against a tilt.
            imu, interval = (
                before.with_signs(before.in_radians(self._raw)),
                last.seconds_to(step.group),
            )
            turn[:2] = (
                interval * mean_rates(imu, last.group.stamp_ns, np.array([0.0, interval]))[:2]
            )
        if self._claimed is not None:
            self._trials_left -= 1
            if turn is not None:
                self._judge_claim(turn, self._claimed)
        self.imu.observe_pose(stamp_ns, measured_pose, last.T_base_sensor)
        self.imu.observe(self._raw, last.group.stamp_ns, stamp_ns, turn)
        self._last_pose, now = measured_pose, self.imu.findings
        return now.reads_otherwise_than(before)

    def _judge_claim(self, seen: Array, claimed: Array) -> None:
        size = np.linalg.norm(claimed)
        if np.linalg.norm(seen - claimed) < _AGREEING_SHARE * size:
            self._trials_left = 0
        elif np.linalg.norm(seen) < _DEGREES_SHARE * size:
            self._degrees_votes += 1
            if self._degrees_votes == _DEGREES_VOTES:
                self.imu.found_degrees()

    def observe_flow(self, seen: Array, claimed: Array, interval: float) -> None:
        """Rotation vectors by the images and by the gyro. Images are noisier, so several vote."""
        size, claimed_size = np.linalg.norm(seen), np.linalg.norm(claimed)
        is_telling = claimed_size > 0 and size > CALIBRATION.telling_rate / 2 * interval
        if not is_telling or len(self._image_trials) == _IMAGE_TRIALS:
            return
        self._image_trials.append(np.array([size, claimed @ seen / size]) / claimed_size)
        if len(self._image_trials) < _IMAGE_TRIALS:
            return
        share, cosine = np.median(self._image_trials, axis=0)
        if share < _DEGREES_SHARE / 2:
            self.imu.found_degrees()
        elif cosine < 0.5:
            self.notes.warn(
                "camera mounting",
                "The images and the gyro disagree about the axis of turning. Check the IMU's "
                "TF, and that the camera's is that of its optical frame.",
            )
