"""Spreading the estimator's corrections over time, so that `odom` is continuous (REP-105)."""

from dataclasses import replace

import numpy as np

from learned_odom.arrays import Array
from learned_odom.estimator.step import Level
from learned_odom.geometry.se3 import boxminus, boxplus, lengths, se3_exp
from learned_odom.pipeline.estimate import Estimate
from learned_odom.sensors.measurements import NS_PER_S

# m, rad: the largest correction in one estimate. Those of sound tracking are smaller.
MAX_CORRECTION = np.array([0.05, 0.02])
# m/s, rad/s: how fast a larger one is let in.
CORRECTION_RATE = np.array([0.5, 0.2])
# m/s³, rad/s³: the twists at an interval's ends miss true motion that grows with its cube.
_UNSEEN_MOTION = np.array([2.0, 5.0])


def _excess(step: Array, limits: Array) -> Array:
    """What is left of a step (6,) when each half is shortened by its limit."""
    return np.asarray(step * np.repeat(np.maximum(1 - limits / (lengths(step) + 1e-15), 0), 3))


def _jump(last: Estimate, estimate: Estimate, seconds: float) -> Array:
    """The part (6,) of the step between two poses that their twists cannot account for."""
    twists = [each.twist for each in (last, estimate) if each.status != Level.STARTING.value]
    motion = se3_exp(np.mean(twists or [last.twist], axis=0), np.array([seconds]))[0]
    return _excess(boxminus(estimate.pose, last.pose @ motion), _UNSEEN_MOTION * seconds**3)


class Continuity:
    """For one stream of estimates. What is still to be let in is added to the covariance."""

    def __init__(self) -> None:
        self._last: Estimate | None = None
        self._offset, self._allowance = np.zeros(6), MAX_CORRECTION

    def smoothed(self, estimate: Estimate) -> Estimate:
        last, self._last = self._last, estimate
        # Across a restart of the clock, no one knows how far the robot may have moved.
        if last is not None and (seconds := (estimate.stamp_ns - last.stamp_ns) / NS_PER_S) > 0:
            held = boxplus(boxplus(estimate.pose, -_jump(last, estimate, seconds)), self._offset)
            pending = boxminus(held, estimate.pose)
            allowance = np.minimum(self._allowance + CORRECTION_RATE * seconds, MAX_CORRECTION)
            self._offset = _excess(pending, allowance)
            self._allowance = allowance - lengths(pending - self._offset)
        if not self._offset.any():
            return estimate
        return replace(
            estimate,
            pose=boxplus(estimate.pose, self._offset),
            pose_covariance=estimate.pose_covariance + np.outer(self._offset, self._offset),
        )
