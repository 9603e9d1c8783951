"""From the filter's covariance, which is relative to its own map, to what a user should believe."""

import numpy as np

from learned_odom.arrays import Array
from learned_odom.estimator.estimate import carried, onto_axes
from learned_odom.estimator.state import (
    MAP_SHIFT,
    POSE,
    POSITION,
    TWIST,
    UNKNOWN_RATE,
    UNKNOWN_SPEED,
    State,
)
from learned_odom.geometry.so3 import rotation_angle
from learned_odom.sensors.measurements import ImuWindow

# The map drifts as it is renewed: variances of position and angle for each metre and radian. Over
# 100 to 800 m they add up to 0.3 to 0.5 % of the way, as LiDAR odometry drifts on real roads.
_DRIFT_PER_METRE = np.repeat([0.02**2, 0.0003**2], 3)
_DRIFT_PER_RADIAN = np.repeat([0.002**2, 0.0003**2], 3)
# With no IMU the twist is a sweep's mean, and the robot sways about that mean unseen.
_UNSEEN_SWAY = np.repeat([0.02, 0.12], 3)
# What a long gap in the data adds to the pose's covariance.
UNSEEN_MOTION = np.diag(np.repeat([10.0, 1.0], 3) ** 2)
UNKNOWN_TWIST = np.diag(np.repeat([UNKNOWN_SPEED, UNKNOWN_RATE], 3) ** 2)


def filter_uncertainty(
    before: State, after: State, imu: ImuWindow | None, sway: Array
) -> tuple[Array, Array, Array]:
    """The twist's covariance, the step's drift and the pose's jitter, as `Track` takes them."""
    distance = np.linalg.norm(after.pose[:3, 3] - before.pose[:3, 3])
    angle = rotation_angle(before.pose[:3, :3].T @ after.pose[:3, :3])
    drift = np.diag(distance * _DRIFT_PER_METRE + angle * _DRIFT_PER_RADIAN)
    total = np.eye(len(after.covariance))[POSE]
    total[POSITION, MAP_SHIFT] = np.eye(3)
    twist = after.covariance[TWIST, TWIST].copy()
    if imu is None:
        axes = onto_axes(after.pose[:3, :3])
        twist += axes * (_UNSEEN_SWAY * sway) @ axes.T
    elif len(imu.readings) > 4:
        # The rate is one reading of the gyro, whose white noise shows in its third differences.
        white = np.square(np.diff(imu.readings[:, 3:], 3, axis=0)).mean() / 20
        from_rate = carried(-after.pose[:3, :3] @ imu.position)[:, 3:]
        twist += white * from_rate @ from_rate.T
    return twist, drift, total @ after.covariance @ total.T
