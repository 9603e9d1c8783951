"""What the localiser takes from each step of the odometry."""

from dataclasses import dataclass

import numpy as np

from learned_odom.arrays import Array
from learned_odom.estimator.step import Level
from learned_odom.estimator.tuning import SCAN
from learned_odom.features.prepared import PreparedGroup
from learned_odom.inference.motion import static_chances
from learned_odom.pipeline.result import StepResult


@dataclass(frozen=True)
class TrackedScan:
    """Static, deskewed `points` with their `normals` (N, 3), in the LiDAR's frame.

    `pose` and `covariance` are the LiDAR's, in the estimator's own frame.
    """

    stamp_ns: int
    pose: Array
    covariance: Array
    points: Array
    normals: Array
    cell: float
    level: Level
    is_origin: bool
    T_base_lidar: Array

    @property
    def is_usable(self) -> bool:
        """A first scan is not deskewed, and a lost one may be anything."""
        return self.level not in (Level.STARTING, Level.LOST) and len(self.points) > 0

    @staticmethod
    def of(result: StepResult) -> "TrackedScan":
        group = result.group
        assert isinstance(group, PreparedGroup)
        is_static = static_chances(result.learned, group.pixels) > SCAN.min_static
        points, normals = (
            each.compress(is_static, 0).astype(np.float32)
            for each in (result.points, group.normals)
        )
        return TrackedScan(
            result.estimate.stamp_ns, result.state.pose, result.pose_covariance, points, normals,
            group.cell, result.health.level, result.is_origin, result.T_base_sensor,
        )  # fmt: skip
