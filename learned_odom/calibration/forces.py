"""The accelerometer's readings beside the accelerations that the LiDAR's poses show."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from learned_odom.arrays import Array
from learned_odom.geometry.se3 import apply
from learned_odom.geometry.so3 import so3_exp, so3_log
from learned_odom.sensors.inertial import mean_readings
from learned_odom.sensors.measurements import NS_PER_S, ImuWindow

# m/s²: the accelerations that the poses show are no better, over half a second each way.
ACCELERATION_NOISE, _REACH_S = 0.03, 0.5
_MIN_ACCELERATIONS = 8


@dataclass(frozen=True)
class Forces:
    """Accelerations (M, 3) in the odom frame, less their mean, which takes gravity out.

    `measured` (M, 3, 3, 4) is what the readings give for each entry of a 3x4 correction, which is
    a linear map and a bias. Neighbours within `reach` rows share their errors.
    """

    seen: Array
    measured: Array
    reach: int

    def residuals(self, linear: Array, bias: Array | None = None) -> Array:
        correction = np.column_stack([linear, np.zeros(3) if bias is None else bias])
        return self.seen - np.tensordot(self.measured, correction)


def compared_forces(
    imu: ImuWindow, offset_s: float, poses: Sequence[tuple[int, Array]]
) -> Forces | None:
    """`poses` are the LiDAR's, with stamps. None if they are too few."""
    seconds = np.array([stamp_ns - poses[0][0] for stamp_ns, _ in poses]) / NS_PER_S
    reach = max(round(_REACH_S / np.median(np.diff(seconds))), 1) if len(poses) > 1 else 1
    if len(poses) < 2 * reach + _MIN_ACCELERATIONS:
        return None
    spans, steps = np.column_stack([seconds[:-1], seconds[1:]]), np.diff(seconds)[:, None]
    forces = mean_readings(imu, poses[0][0], spans - offset_s)[:, :3]
    rotations = [pose[:3, :3] for _, pose in poses]
    halfway = np.array([a @ so3_exp(so3_log(a.T @ b) / 2) for a, b in pairwise(rotations)])
    impulses = np.column_stack([forces, np.ones(len(forces))]) * steps
    gains = (halfway[..., None] * impulses[:, None, None]).reshape(len(steps), -1)
    velocities = np.cumsum(gains, axis=0) - gains / 2
    distances = np.cumsum([np.zeros(gains.shape[1]), *velocities * steps], axis=0)
    places = np.array([apply(pose, imu.position) for _, pose in poses])
    seen, measured = (_accelerations(each, seconds, reach) for each in (places, distances))
    return Forces(seen, measured.reshape(-1, 3, 3, 4), reach)


def _accelerations(values: Array, seconds: Array, reach: int) -> Array:
    slopes = (values[reach:] - values[:-reach]) / (seconds[reach:] - seconds[:-reach])[:, None]
    lengths = seconds[2 * reach :] - seconds[: -2 * reach]
    found = 2 * (slopes[reach:] - slopes[:-reach]) / lengths[:, None]
    return found - found.mean(axis=0)
