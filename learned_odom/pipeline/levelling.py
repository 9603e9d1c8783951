"""Keeping the odom frame's z axis up, by the filter's gravity."""

import math
from dataclasses import replace

import numpy as np

from learned_odom.arrays import Array
from learned_odom.estimator.filter.state import GRAVITY
from learned_odom.geometry.se3 import apply, carried, inverse, onto_axes, transform
from learned_odom.geometry.so3 import from_roll_pitch_yaw, hat, roll_pitch_yaw, so3_exp
from learned_odom.pipeline.result import StepResult
from learned_odom.sensors.measurements import STANDARD_GRAVITY
from learned_odom.support.notes import Notes

_UP = np.array([0.0, 0.0, 1.0])
# rad: what a robot's acceleration may hide in a first reading of gravity.
_FIRST_TILT = 0.1
# rad: how far the map may tilt in a step that nothing levels.
_TILT_WALK = 5e-4
_LEVEL = np.diag([1.0, 1.0, 0.0])


def _is_gravity(vector: Array) -> bool:
    return math.isclose(math.hypot(*vector), STANDARD_GRAVITY, rel_tol=0.3)


def _raising(up: Array) -> Array:
    """The least rotation that takes a vector to the z axis."""
    axis = np.cross(up, _UP)
    size = math.hypot(*axis)
    return so3_exp((axis / size if size else np.array([1.0, 0, 0])) * math.atan2(size, up[2]))


class Levelling:
    """Each correction turns the frame about the base, so the position never jumps."""

    def __init__(self, notes: Notes) -> None:
        self._notes, self._T_odom_map = notes, np.eye(4)
        self._tilt: Array | None = None
        self._origin: Array | None = None

    def levelled(self, result: StepResult) -> StepResult:
        state, imu = result.state, result.group.imu
        base = state.pose @ inverse(result.T_base_sensor)
        self._origin = base[:3, 3] if self._origin is None else self._origin
        up, tilt = None, _FIRST_TILT**2 * _LEVEL
        if state.gravity is not None:
            across = hat(_UP) @ self._T_odom_map[:3, :3] / STANDARD_GRAVITY
            up, tilt = -state.gravity, across @ state.covariance[GRAVITY, GRAVITY] @ across.T
        elif imu is not None and self._tilt is None:
            up = state.pose[:3, :3] @ imu.readings[:, :3].mean(axis=0)
        # A filter that has begun anew knows less of gravity than the frame does, for a while.
        is_better = self._tilt is None or tilt.trace() < 2 * self._tilt.trace()
        if up is not None and _is_gravity(up) and is_better:
            self._turn(up, base)
            self._tilt = tilt
        elif self._tilt is not None:
            self._tilt = self._tilt + _TILT_WALK**2 * _LEVEL
        else:
            self._notes.warn("level", "No IMU shows gravity so far, so odom is not level.")
            return result
        to_map = onto_axes(self._T_odom_map[:3, :3].T)[:, 3:]
        spread = carried(state.pose[:3, 3] - self._origin) @ to_map
        tilted = spread @ self._tilt @ spread.T
        return replace(result, T_odom_map=self._T_odom_map, levelling_covariance=tilted)

    def _turn(self, up: Array, base: Array) -> None:
        before, position = self._T_odom_map[:3, :3], apply(self._T_odom_map, base[:3, 3])
        rotation = _raising(before @ up) @ before
        if self._tilt is None:
            lost_yaw = roll_pitch_yaw(base)[2] - roll_pitch_yaw(rotation @ base[:3, :3])[2]
            rotation = from_roll_pitch_yaw(lost_yaw * _UP) @ rotation
        self._T_odom_map = transform(rotation, position - rotation @ base[:3, 3])
