"""Estimates at the IMU's rate: the last step's, carried forward by the samples since."""

from collections import deque
from dataclasses import replace

import numpy as np

from learned_odom.estimator.filter.prediction import predict, propagate
from learned_odom.estimator.filter.state import POSE, TWIST, State
from learned_odom.estimator.step import Level
from learned_odom.geometry.se3 import carried
from learned_odom.pipeline.estimate import Estimate
from learned_odom.pipeline.result import StepResult
from learned_odom.sensors.measurements import NS_PER_S, ImuWindow, joined

_MAX_SAMPLES = 2000
# The filter carries the covariance on so often. To do that for each sample would cost too much.
_STRIDE_NS = NS_PER_S // 4


class Extrapolator:
    """From a step that knows no gravity, the twist is held instead.

    It goes on for `max_outage` seconds. An IMU alone drifts by metres in that time.
    """

    def __init__(self, max_outage: float) -> None:
        self._max_ahead_ns = round(max_outage * NS_PER_S)
        self._samples: deque[ImuWindow] = deque(maxlen=_MAX_SAMPLES)
        self._anchor: StepResult | None = None
        # The last result that the filter carried on, and the state at the last sample.
        self._carried: StepResult
        self._state: State
        self._given_ns = 0

    def anchor(self, result: StepResult) -> None:
        if self._anchor is not None and result.state.stamp_ns < self._anchor.state.stamp_ns:
            self._samples.clear()
            self._given_ns = 0
        self._anchor, self._carried, self._state = result, result, result.state

    def add(self, sample: ImuWindow) -> Estimate | None:
        """`sample` is one reading along the LiDAR's axes. Estimates never go back in time."""
        anchor = self._anchor
        corrected = sample if anchor is None else anchor.imu.corrected(sample)
        if corrected is None:
            return None
        self._samples.append(corrected)
        if anchor is None or anchor.health.level is Level.STARTING:
            return None
        start_ns, stamp_ns = anchor.state.stamp_ns, int(corrected.stamps_ns[0])
        if not max(start_ns, self._given_ns) < stamp_ns < start_ns + self._max_ahead_ns:
            return None
        while len(self._samples) > 2 and self._samples[1].stamps_ns[0] <= start_ns:
            self._samples.popleft()
        if stamp_ns - self._carried.state.stamp_ns > _STRIDE_NS:
            self._carried = self._carried_to(anchor, stamp_ns)
            self._state = self._carried.state
        else:
            is_fresh = self._state is anchor.state
            imu = joined(self._samples if is_fresh else [self._samples[-2], corrected])
            self._state = propagate(self._state, imu, stamp_ns, np.zeros(0))[0]
        self._given_ns, last = stamp_ns, self._carried
        added = ((stamp_ns - last.state.stamp_ns) / NS_PER_S) ** 2 * last.twist_covariance
        return replace(
            last, state=self._state, pose_covariance=last.pose_covariance + added
        ).estimate

    def _carried_to(self, anchor: StepResult, stamp_ns: int) -> StepResult:
        before = self._carried.state
        imu = None if before.gravity is None else joined(self._samples)
        state = predict(before, imu, stamp_ns, np.zeros(1)).state
        gained = state.covariance - anchor.state.covariance
        lever = carried(state.pose[:3, 3] - anchor.state.pose[:3, 3])
        seconds = (stamp_ns - anchor.state.stamp_ns) / NS_PER_S
        # The filter's own covariance is relative to its map, and the anchor's holds all the rest.
        pose = lever @ anchor.pose_covariance @ lever.T + state.covariance[POSE, POSE]
        pose += seconds**2 * anchor.twist_covariance
        twist = anchor.twist_covariance + np.diag(np.abs(np.diag(gained)[TWIST]))
        return replace(anchor, state=state, pose_covariance=pose, twist_covariance=twist)
