"""Dead reckoning: the last step's estimate, carried forward by the IMU and the wheels."""

from dataclasses import replace

import numpy as np

from learned_odom.arrays import Array
from learned_odom.estimator.filter.prediction import predict, propagate
from learned_odom.estimator.filter.state import POSE, RATE, TWIST, VELOCITY, WHEEL_ERRORS, State
from learned_odom.estimator.step import Level
from learned_odom.geometry.se3 import carried, inverse
from learned_odom.geometry.so3 import hat
from learned_odom.pipeline.motion_log import MotionLog
from learned_odom.pipeline.result import StepResult
from learned_odom.sensors.measurements import NS_PER_S, ImuWindow
from learned_odom.sync.odometer import MAX_WHEEL_GAP_NS
from learned_odom.sync.outages import MotionSamples

# The filter carries the covariance on so often. To do that for each sample would cost too much.
_STRIDE_NS = NS_PER_S // 4
_MAX_IMU_GAP_NS = 150_000_000
# The wheels are used until they have failed the filter's gate in so many steps in a row.
_MAX_REJECTIONS = 10
_DISTANCE, _ROTATION = "wheel distance", "wheel rotation"
# m/s, rad/s: one reading's noise, with what the wheels do not see of a bump or a skid.
_WHEEL_SIGMAS = (0.05, 0.03)
# Shares of the distance and of the rotation: how far the ground may change the wheels' scales.
_SCALE_SIGMAS = (0.01, 0.05)


class Extrapolator:
    """The IMU gives the motion, and after a quarter of a second the wheels give the translation.

    With no IMU the wheels give all of it, and with neither the twist is held. Without wheels it
    goes on for `max_outage` seconds, in which an IMU alone drifts by metres.
    """

    def __init__(self, max_outage: float) -> None:
        self._max_ahead_ns = round(max_outage * NS_PER_S)
        self._imu, self._wheels = MotionLog(6, _MAX_IMU_GAP_NS), MotionLog(3, MAX_WHEEL_GAP_NS)
        self._imu_place: ImuWindow
        self._rejections = dict.fromkeys((_DISTANCE, _ROTATION), _MAX_REJECTIONS)
        self._has_new_wheels = False
        self._anchor: StepResult | None = None

    def anchor(self, result: StepResult) -> None:
        """A start knows no velocity, so the last anchor serves on if it is in the same frame."""
        for name in self._rejections:
            if name in result.health.sources:
                self._rejections[name] = 0
            elif name in result.health.nis or self._has_new_wheels:
                self._rejections[name] += 1
        self._has_new_wheels = False
        if result.health.level is not Level.STARTING:
            # The result at the last stride's end, and the state at the last stamp.
            self._anchor, self._carried, self._state = result, result, result.state
            self._aided_ns, self._unaided_s, self._counted_turn = result.state.stamp_ns, 0.0, 0.0
        elif self._anchor and (
            result.is_origin or result.state.stamp_ns < self._anchor.state.stamp_ns
        ):
            self._anchor = None

    def add(self, samples: MotionSamples) -> list[int]:
        """Returns the new stamps: the IMU's, and where it is silent the wheels'."""
        anchor, stamps_ns = self._anchor, []
        if imu := samples.imu if anchor is None else anchor.imu.corrected(samples.imu):
            self._imu_place = imu
            stamps_ns = self._imu.add(imu.stamps_ns, imu.readings)
        if samples.wheels:
            self._has_new_wheels = True
            counted_ns = self._wheels.add(
                np.array([sample.stamp_ns for sample in samples.wheels], np.int64),
                np.array([(s.forward, s.left, s.turn_rate) for s in samples.wheels]),
            )
            if self._trusts(_DISTANCE):
                stamps_ns += [ns for ns in counted_ns if self._imu.over(ns, ns) is None]
        return sorted(stamps_ns)

    @property
    def latest(self) -> StepResult | None:
        """At the last stamp that was asked for."""
        if self._anchor is None:
            return None
        last, state = self._carried, self._state
        added = ((state.stamp_ns - last.state.stamp_ns) / NS_PER_S) ** 2 * last.twist_covariance
        return replace(last, state=state, pose_covariance=last.pose_covariance + added)

    def at(self, stamp_ns: int) -> StepResult | None:
        """None for a stamp that is no later than the last, or too far ahead."""
        if self._anchor is None or stamp_ns <= self._state.stamp_ns:
            return None
        if stamp_ns > self._aided_ns + self._max_ahead_ns and (
            stamp_ns > self._state.stamp_ns + self._max_ahead_ns
            or self._wheel_speeds(stamp_ns, stamp_ns) is None
        ):
            return None
        while (end_ns := self._carried.state.stamp_ns + _STRIDE_NS) < stamp_ns:
            self._advance(self._anchor, end_ns)
            self._end_stride(self._anchor)
        self._advance(self._anchor, stamp_ns)
        return self.latest

    def _trusts(self, name: str) -> bool:
        return self._rejections[name] < _MAX_REJECTIONS

    def _imu_window(self, state: State, end_ns: int) -> ImuWindow | None:
        found = None if state.gravity is None else self._imu.over(state.stamp_ns, end_ns)
        return found and replace(self._imu_place, stamps_ns=found[0], readings=found[1])

    def _wheel_speeds(self, start_ns: int, end_ns: int) -> Array | None:
        """Their mean (3,) over a span, corrected by what the filter has learned of their errors."""
        if not self._trusts(_DISTANCE) or (found := self._wheels.over(start_ns, end_ns)) is None:
            return None
        offsets, known = (np.arange(8) + 0.5) / 8 * (end_ns - start_ns), found[0] - start_ns
        forward, left, turn = (np.interp(offsets, known, each).mean() for each in found[1].T)
        by_errors = np.array([[forward, -left, 0], [left, forward, 0], [0, 0, turn]])
        return np.asarray([forward, left, turn] + by_errors @ self._state.wheel_errors)

    def _wheels_pose(self, state: State) -> Array:
        odometer = self._carried.group.situation.odometer
        assert odometer is not None
        return np.asarray(state.pose @ inverse(odometer.T_wheels_lead))

    def _rolling(self, state: State, speeds: Array, has_gyro: bool) -> State:
        """With the wheels' velocity, and with their rate of turn unless there is a gyro's."""
        wheels = self._wheels_pose(state)
        rate = state.rate if has_gyro else wheels[:3, 2] * speeds[2] * self._trusts(_ROTATION)
        velocity = wheels[:3, :2] @ speeds[:2] + hat(rate) @ (state.pose[:3, 3] - wheels[:3, 3])
        return replace(state, velocity=velocity, rate=rate)

    def _rolled(self, before: State, state: State, distances: Array) -> State:
        """At the place to which the wheels' distances (2,), forward and left, lead from `before`.

        Nothing holds the tilt in an outage, so by the accelerometer a parked robot would creep.
        """
        start, end, pose = self._wheels_pose(before), self._wheels_pose(state), state.pose.copy()
        pose[:3, 3] += start[:3, 3] + (start + end)[:3, :2] / 2 @ distances - end[:3, 3]
        return replace(state, pose=pose)

    def _advance(self, anchor: StepResult, end_ns: int) -> None:
        before, seconds = self._state, (end_ns - self._state.stamp_ns) / NS_PER_S
        imu = self._imu_window(before, end_ns)
        needs_wheels = imu is None or self._carried is not anchor
        speeds = self._wheel_speeds(before.stamp_ns, end_ns) if needs_wheels else None
        if speeds is not None and imu is None:
            self._counted_turn += speeds[2] * seconds
            before = self._rolling(before, speeds, has_gyro=False)
        self._state = propagate(before, imu, end_ns, np.zeros(0))[0]
        if speeds is not None and imu is not None:
            rolled = self._rolled(before, self._state, speeds[:2] * seconds)
            self._state = self._rolling(rolled, speeds, has_gyro=True)

    def _end_stride(self, anchor: StepResult) -> None:
        before, state = self._carried.state, self._state
        imu = self._imu_window(before, state.stamp_ns)
        predicted = predict(before, imu, state.stamp_ns, np.zeros(1)).state
        state = replace(state, covariance=predicted.covariance, noise=predicted.noise)
        if (speeds := self._wheel_speeds(state.stamp_ns, state.stamp_ns)) is None:
            self._unaided_s += _STRIDE_NS / NS_PER_S
        else:
            self._aided_ns, state = state.stamp_ns, self._rolling(state, speeds, imu is not None)
            state = state.with_block(VELOCITY, _WHEEL_SIGMAS[0] ** 2 * np.eye(3))
            if imu is None and self._trusts(_ROTATION):
                state = state.with_block(RATE, _WHEEL_SIGMAS[1] ** 2 * np.eye(3))
        gained = np.abs(np.diag(state.covariance - anchor.state.covariance)[TWIST])
        self._state, self._carried = (
            state,
            replace(
                anchor,
                state=state,
                pose_covariance=self._pose_covariance(anchor, state),
                twist_covariance=anchor.twist_covariance + np.diag(gained),
            ),
        )

    def _pose_covariance(self, anchor: StepResult, state: State) -> Array:
        """The filter's own is relative to its map, and the anchor's holds all the rest."""
        moved, start = state.pose[:3, 3] - anchor.state.pose[:3, 3], anchor.pose_covariance
        if self._aided_ns > anchor.state.stamp_ns:
            scale, skew, turn = np.diag(state.covariance)[WHEEL_ERRORS]
            shares = np.array([scale + skew, turn]) + np.square(_SCALE_SIGMAS)
            start = start + np.diag(np.repeat(shares * [moved @ moved, self._counted_turn**2], 3))
        own = state.covariance[POSE, POSE] + self._unaided_s**2 * anchor.twist_covariance
        return np.asarray(carried(moved) @ start @ carried(moved).T + own)
