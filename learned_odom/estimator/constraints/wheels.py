"""The wheels as a source of two constraints: the distance and the rotation.

Each is gated by itself, since many a base knows its speed well and its rotation hardly at all.
"""

import math

import numpy as np

from learned_odom.arrays import Array
from learned_odom.estimator.constraints.source import Source, StepQuery
from learned_odom.estimator.filter.constraint import Constraint, measured
from learned_odom.estimator.filter.state import LAST_POSE, POSE, WHEEL_ERRORS, State
from learned_odom.estimator.tuning import WHEELS
from learned_odom.features.prepared import Group
from learned_odom.geometry.se3 import boxminus, carried, inverse, onto_axes
from learned_odom.sensors.measurements import Odometer

_BLOCKS = (POSE, LAST_POSE, WHEEL_ERRORS)
# Among x, y and yaw.
_ROWS = {"wheel distance": [0, 1], "wheel rotation": [2]}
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


class WheelSource(Source):
    def measure(self, query: StepQuery[Group]) -> list[Constraint]:
        last, prediction = query.last, query.prediction
        before, now = last.group.situation.odometer, query.group.situation.odometer
        if before is None or now is None or before.stretch != now.stretch:
            return []
        counted, innovation, jacobian = _linearised(last.state, prediction.state, before, now)
        sizes = np.array([math.hypot(*counted[:2]), abs(counted[2])]) * WHEELS.noise_share
        # A wheel scuffs in a turn, by about as many metres as it errs in radians.
        variances = np.square(WHEELS.noise) * prediction.interval + [sizes @ sizes, sizes[1] ** 2]
        # With nothing else to show the motion, the motion prior would shrink the wheels' scale.
        is_observable = prediction.inertial or np.square(query.degenerate[:, _PLANAR]).sum() < 0.5
        considered = () if is_observable else (WHEEL_ERRORS,)
        return [
            measured(name, _BLOCKS, jacobian[rows], innovation[rows], each, considered=considered)
            for (name, rows), each in zip(_ROWS.items(), variances, strict=True)
        ]
