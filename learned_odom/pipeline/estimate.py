"""What the odometry gives for each scan."""

from dataclasses import dataclass

from learned_odom.arrays import Array


@dataclass(frozen=True)
class Estimate:
    """The base at `stamp_ns`. Six-vectors and 6x6 covariances are linear first, then angular.

    `pose` is T_odom_base, and its covariance is along the odom frame's axes. `twist` and its
    covariance are in the base frame. `status` is `ok`, `starting`, `lost`, `ambiguous` where the
    data allow a second motion, or `degenerate:` and the base's axes that the scan leaves open, such
    as `degenerate:x+yaw`. `step_ms` is the time that it took to compute.
    """

    stamp_ns: int
    pose: Array
    twist: Array
    pose_covariance: Array
    twist_covariance: Array
    status: str
    step_ms: float = 0.0
