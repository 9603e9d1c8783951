"""Estimates at the IMU's rate: the last scan's, carried forward by the samples since."""

from collections import deque
from dataclasses import replace

import numpy as np

from learned_odom.arrays import Array
from learned_odom.estimator.estimate import Estimate, carried, onto_axes
from learned_odom.estimator.state import State
from learned_odom.geometry.se3 import se3_exp, transform
from learned_odom.geometry.so3 import hat, so3_exp
from learned_odom.sensors.measurements import NS_PER_S, ImuWindow

# Without scans, an IMU alone soon drifts further than a user would want to be told.
_MAX_AHEAD_NS = NS_PER_S
_MAX_SAMPLES = 1000


class Extrapolator:
    def __init__(self) -> None:
        self._samples: deque[ImuWindow] = deque(maxlen=_MAX_SAMPLES)
        self._estimate: Estimate | None = None
        self._state: State | None = None
        self._T_imu_base: Array = np.eye(4)
        self._pose: Array = np.eye(4)
        self._velocity = self._reading = np.zeros(3)
        self._at_ns: int | None = None
        self._given_ns = 0

    def anchor(self, estimate: Estimate, state: State | None) -> None:
        """With no `state`, or one that knows no gravity, the twist is held instead."""
        if self._estimate is not None and estimate.stamp_ns < self._estimate.stamp_ns:
            self._samples.clear()
            self._given_ns = 0
        self._estimate, self._at_ns = estimate, None
        self._state = state if state is not None and state.gravity is not None else None

    def add(self, sample: ImuWindow) -> Estimate | None:
        """`sample` is one reading along the LiDAR's axes. Estimates never go back in time."""
        estimate, state, stamp_ns = self._estimate, self._state, int(sample.stamps_ns[0])
        self._samples.append(sample)
        if estimate is None or estimate.status == "starting":
            return None
        if (
            not max(estimate.stamp_ns, self._given_ns)
            < stamp_ns
            < estimate.stamp_ns + _MAX_AHEAD_NS
        ):
            return None
        self._given_ns, ahead = stamp_ns, (stamp_ns - estimate.stamp_ns) / NS_PER_S
        if state is None:
            pose = estimate.pose @ se3_exp(estimate.twist, np.array([ahead]))[0]
            twist = estimate.twist
        else:
            pose, twist = self._integrate(estimate, state, sample)
        axes = onto_axes(pose[:3, :3])
        covariance = estimate.pose_covariance + ahead**2 * axes @ estimate.twist_covariance @ axes.T
        return replace(
            estimate, stamp_ns=stamp_ns, pose=pose, twist=twist, pose_covariance=covariance
        )

    def _integrate(
        self, estimate: Estimate, state: State, sample: ImuWindow
    ) -> tuple[Array, Array]:
        pending = [sample]
        if self._at_ns is None:
            while self._samples[0].stamps_ns[0] <= estimate.stamp_ns:
                self._samples.popleft()
            pending = [s for s in self._samples if s.stamps_ns[0] <= sample.stamps_ns[0]]
            self._pose = state.pose @ transform(np.eye(3), sample.position)
            self._T_imu_base = np.linalg.solve(self._pose, estimate.pose)
            self._velocity = state.velocity + hat(state.rate) @ state.pose[:3, :3] @ sample.position
            self._at_ns, self._reading = estimate.stamp_ns, pending[0].readings[0]
        bias = np.append(state.acceleration_bias, state.gyro_bias)
        for entry in pending:
            stamp_ns = max(int(entry.stamps_ns[0]), self._at_ns)
            dt = (stamp_ns - self._at_ns) / NS_PER_S
            mean = (self._reading + entry.readings[0]) / 2 - bias
            half_turn = so3_exp(mean[3:] * dt / 2)
            halfway = self._pose[:3, :3] @ half_turn
            gained = (halfway @ mean[:3] + state.gravity) * dt
            self._pose = transform(
                halfway @ half_turn, self._pose[:3, 3] + (self._velocity + gained / 2) * dt
            )
            self._velocity = self._velocity + gained
            self._at_ns = stamp_ns
            self._reading = entry.readings[0]
        twist = np.append(self._velocity @ self._pose[:3, :3], self._reading[3:] - state.gyro_bias)
        to_base = onto_axes(self._T_imu_base[:3, :3].T) @ carried(self._T_imu_base[:3, 3])
        return self._pose @ self._T_imu_base, to_base @ twist
