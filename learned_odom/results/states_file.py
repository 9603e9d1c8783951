"""`states.csv`: each estimate as one row."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from learned_odom.arrays import Array
from learned_odom.geometry.se3 import transform
from learned_odom.geometry.so3 import from_quaternion_xyzw
from learned_odom.pipeline.estimate import AXES, Estimate
from learned_odom.recordings.pose_files import position_and_quaternion
from learned_odom.sensors.measurements import NS_PER_S

_POSE, _TWIST = ("x", "y", "z", "qx", "qy", "qz", "qw"), ("vx", "vy", "vz", "wx", "wy", "wz")
_NUMBERS = (*_POSE, *_TWIST, *(f"var_{name}" for name in AXES + _TWIST))
STATES_HEADER = ",".join(("stamp_ns", *_NUMBERS, "status")) + "\n"


def states_line(estimate: Estimate) -> str:
    numbers = position_and_quaternion(estimate.pose) + estimate.twist.tolist()
    for covariance in (estimate.pose_covariance, estimate.twist_covariance):
        numbers += np.diag(covariance).tolist()
    return ",".join([str(estimate.stamp_ns), *map(repr, numbers), estimate.status]) + "\n"


def elapsed_seconds(stamps_ns: Array) -> Array:
    """From the first stamp. Where time goes back, as in a looped bag, it counts one usual step."""
    steps = np.diff(stamps_ns) / NS_PER_S
    usual = np.median(steps[steps > 0]) if (steps > 0).any() else 0.0
    return np.append(0.0, np.cumsum(np.where(steps > 0, steps, usual)))


@dataclass(frozen=True)
class States:
    """In the file's order: stamps (N,), poses (N, 4, 4), twists and the poses' variances (N, 6)."""

    stamps_ns: Array
    poses: Array
    twists: Array
    variances: Array


def read_states(path: Path) -> States:
    layout = np.dtype([("stamp", np.int64), ("numbers", float, len(_NUMBERS))])
    columns = range(1 + len(_NUMBERS))
    rows = np.loadtxt(path, layout, delimiter=",", skiprows=1, usecols=columns, ndmin=1)
    positions, quaternions, twists, variances, _ = np.split(rows["numbers"], [3, 7, 13, 19], axis=1)
    poses = transform(from_quaternion_xyzw(quaternions), positions)
    return States(rows["stamp"], poses, twists, variances)
