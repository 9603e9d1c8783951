"""What the odometry gives for each scan."""

from dataclasses import dataclass

import numpy as np

from learned_odom.arrays import Array
from learned_odom.estimator.step import Health, Level
from learned_odom.estimator.tuning import FILTER
from learned_odom.geometry.se3 import onto_axes

AXES = ("x", "y", "z", "roll", "pitch", "yaw")


@dataclass(frozen=True)
class Estimate:
    """The base at `stamp_ns`. Six-vectors and 6x6 covariances are linear first, then angular.

    `pose` is T_odom_base, and its covariance is along the odom frame's axes. `twist` and its
    covariance are in the base frame. `status` is `ok`, `starting`, `lost`, `ambiguous` where the
    data allow a second motion, or `degenerate:` and the base's axes that are unobservable, such
    as `degenerate:x+yaw`. `step_ms` is the time that it took to compute.
    """

    stamp_ns: int
    pose: Array
    twist: Array
    pose_covariance: Array
    twist_covariance: Array
    status: str
    step_ms: float = 0.0


def status_of(health: Health, R_odom_base: Array) -> str:
    """The printed form, which names the base's axes."""
    if health.level is not Level.DEGENERATE:
        return health.level.value
    # In units of their limits, rotations and translations can be compared.
    directions = health.degenerate @ onto_axes(R_odom_base) / np.repeat(FILTER.degenerate_sigma, 3)
    shares = np.square(np.linalg.qr(directions.T)[0]).sum(axis=1)
    named = np.compress((shares > 0.3) | (shares == shares.max()), AXES)
    return f"{health.level.value}:{'+'.join(named if len(directions) else ['scale'])}"
