"""The plane that a ground robot drives in, or that a 2D LiDAR scans.

It holds only what the scan leaves degenerate, so a ramp that the scan sees is still followed.
"""

import numpy as np

from learned_odom.arrays import Array
from learned_odom.estimator.filter.constraint import Constraint, complement
from learned_odom.estimator.filter.prediction import Prediction
from learned_odom.estimator.filter.state import POSE
from learned_odom.estimator.registration import Match
from learned_odom.estimator.step import Step
from learned_odom.estimator.tuning import PLANE
from learned_odom.features.prepared import PreparedGroup
from learned_odom.geometry.se3 import boxminus, inverse, levelled, onto_axes

# Height, roll and pitch.
_OUT_OF_PLANE = [2, 3, 4]
_MIN_COSINE = 0.7


class PlaneSource:
    def __init__(self, is_planar: bool) -> None:
        self._is_planar = is_planar
        # The last pose that the scan held by itself, through which the plane goes.
        self._anchor: Array | None = None

    def measure(
        self, last: Step, group: PreparedGroup, prediction: Prediction, match: Match
    ) -> Constraint | None:
        if not (len(match.degenerate) and (self._is_planar or group.is_flat)):
            return None
        # A 2D LiDAR stays in its own plane, and any other in that of its base.
        T_base_sensor = np.eye(4) if group.is_flat else last.T_base_sensor
        anchor = last.state.pose if self._anchor is None else self._anchor
        T_odom_plane = anchor @ inverse(T_base_sensor)
        across = onto_axes(T_odom_plane[:3, :3]).T[_OUT_OF_PLANE]
        mixes, cosines, _ = np.linalg.svd(across @ match.degenerate.T, full_matrices=False)
        held = mixes.T[cosines > _MIN_COSINE] @ across
        if not len(held):
            return None
        kept = held.T @ held
        information = kept / np.repeat(PLANE.sigma, 3) ** 2 @ kept
        T_plane_base = inverse(T_odom_plane) @ prediction.state.pose @ inverse(T_base_sensor)
        level = T_odom_plane @ levelled(T_plane_base) @ T_base_sensor
        vector = information @ boxminus(level, prediction.state.pose)
        return Constraint("plane", (POSE,), information, vector, complement(held))

    def observe(self, result: Step) -> None:
        if "plane" not in result.health.nis:
            self._anchor = result.state.pose
