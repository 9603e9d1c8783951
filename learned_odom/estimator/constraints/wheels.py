"""The wheels as sources of constraints: one for the way, and one for the turn.

Each is gated by itself, since many a base knows its speed well and its turn hardly at all.
"""

import math
from dataclasses import replace

import numpy as np

from learned_odom.arrays import Array
from learned_odom.estimator.filter.constraint import Constraint
from learned_odom.estimator.filter.kalman import condition
from learned_odom.estimator.filter.prediction import Prediction
from learned_odom.estimator.filter.state import LAST_POSE, POSE, WHEEL_ERRORS, State
from learned_odom.estimator.registration import Match
from learned_odom.estimator.step import Step
from learned_odom.estimator.tuning import WHEELS
from learned_odom.features.prepared import PreparedGroup
from learned_odom.geometry.se3 import boxminus, carried, inverse, onto_axes
from learned_odom.sensors.measurements import Odometer
from learned_odom.support.notes import Notes

_BLOCKS = (POSE, LAST_POSE, WHEEL_ERRORS)
# Among x, y and yaw.
_ROWS = {"way": [0, 1], "turn": [2]}
_PLANAR = [0, 1, 5]


def _linearised(
    last: State, state: State, before: Odometer, now: Odometer
) -> tuple[Array, Array, Array]:
    """In the wheels' last frame: their step (3,), what the state lacks of it, and its Jacobian."""
    counted = boxminus(inverse(before.pose) @ now.pose, np.eye(4))[_PLANAR]
    start, end = last.pose @ inverse(before.T_wheels_lead), state.pose @ inverse(now.T_wheels_lead)
    x, y, yaw = counted
    by_errors = np.array([[x, -y, 0], [y, x, 0], [0, 0, yaw]])
    predicted = boxminus(inverse(start) @ end, np.eye(4))[_PLANAR]
    axes = onto_axes(start[:3, :3].T)[_PLANAR]
    by_pose, by_last = (axes @ carried(end[:3, 3] - s.pose[:3, 3]) for s in (state, last))
    innovation = counted + by_errors @ state.wheel_errors - predicted
    return counted, innovation, np.hstack([by_pose, -by_last, -by_errors])


def _variances(counted: Array, interval: float) -> Array:
    way, turn = math.hypot(*counted[:2]), abs(counted[2])
    squares = np.square(WHEELS.noise) * interval + np.square(
        WHEELS.noise_share * np.array([way, turn])
    )
    return np.repeat(squares + np.array([(WHEELS.scuffing * turn) ** 2, 0.0]), [2, 1])


class WheelSource:
    """`part` is `way` or `turn`."""

    def __init__(self, part: str, notes: Notes) -> None:
        self._part, self._notes = part, notes
        self._paused_s = self._slipped_s = 0.0

    def measure(
        self, last: Step, group: PreparedGroup, prediction: Prediction, match: Match
    ) -> Constraint | None:
        before, now, state = (
            last.group.situation.odometer,
            group.situation.odometer,
            prediction.state,
        )
        if before is None or now is None or before.stretch != now.stretch:
            return None
        counted, innovation, jacobian = _linearised(last.state, state, before, now)
        rows, name = _ROWS[self._part], f"wheel {self._part}"
        weighted = jacobian[rows].T / _variances(counted, prediction.interval)[rows]
        constraint = Constraint(
            name, _BLOCKS, weighted @ jacobian[rows], weighted @ innovation[rows]
        )
        # With no witness to the motion, a smaller scale would always seem the smoother story.
        is_seen = match.constraint.credible and np.square(match.degenerate[:, _PLANAR]).sum() < 0.5
        if not (is_seen or prediction.inertial):
            constraint = replace(constraint, considered=(WHEEL_ERRORS,))
        others = [match.constraint] * match.constraint.credible
        nis = condition(state.covariance, [*others, constraint], state.pose[:3, :3])[2][name]
        return None if self._slips(nis, prediction.interval) else constraint

    def _slips(self, nis: float, interval: float) -> bool:
        self._paused_s = WHEELS.slip_pause if nis > WHEELS.slip_gate else self._paused_s - interval
        self._slipped_s = (self._slipped_s + interval) * (self._paused_s > 0)
        if self._slipped_s > WHEELS.longest_slip:
            self._notes.warn(
                f"wheel {self._part}",
                f"For seconds on end the wheels told of another {self._part} than the other "
                "sensors, and were left out. Check their sign, unit and frame, and for slip.",
            )
        return self._paused_s > 0

    def observe(self, result: Step) -> None:
        if self._part == "way" and "wheel way" in result.health.nis:
            scale, sigma = (
                1 + result.state.wheel_errors[0],
                math.sqrt(result.state.covariance[WHEEL_ERRORS, WHEEL_ERRORS][0, 0]),
            )
            self._notes.wheels = {"scale": float(scale), "scale_sigma": sigma}
