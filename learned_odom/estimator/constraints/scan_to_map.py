"""The scan against the local map: a constraint on the pose, and on the twist that deskewed it."""

import math

import numpy as np

from learned_odom.arrays import Array, kernel
from learned_odom.estimator.constraints.degeneracy import remove_false_information
from learned_odom.estimator.filter.constraint import Constraint, Iterate
from learned_odom.estimator.filter.prediction import Prediction
from learned_odom.estimator.filter.state import MOTION, POSE, TWIST
from learned_odom.estimator.mapping.local_map import LocalMap
from learned_odom.estimator.tuning import SCAN, ScanTuning
from learned_odom.features.map_view import DISTANCE, FULLNESS, VARIANCE
from learned_odom.features.surfaces import REGIONS, Picks
from learned_odom.geometry.deskew import swept_offsets
from learned_odom.geometry.se3 import boxplus


class ScanToMap:
    """`points` (N, 3) are deskewed by the prediction. Their `weights` (N,) may be set at any time.

    An error of the twist along the `skewed` directions (K, 6) has skewed the map alike, so the scan
    cannot show it. `equations` are each region's at the last linearisation.
    """

    def __init__(
        self, picks: Picks, prediction: Prediction, local_map: LocalMap, skewed: Array
    ) -> None:
        self.picks, self.prediction, self._map = picks, prediction, local_map
        self.points, self.weights = prediction.deskew(picks.points, picks.times), picks.static
        self._shown = np.eye(12)
        self._shown[TWIST, TWIST] -= skewed.T @ skewed
        self._reach = float(np.abs(self.points[::16]).sum(axis=1).mean())
        self._associate(np.zeros(12))

    def linearise(self, at: Iterate) -> Constraint:
        offsets, jacobian, distances, robust, weights = self._weighed(at, self.weights)
        weights *= self.picks.weights
        self.inlier_ratio = float(robust.sum() / max(self.weights.sum(), 1e-9))
        self._solved, prior = weights, self.prediction.state.covariance[POSE, POSE]
        degenerate = remove_false_information(
            jacobian, offsets, self._normals, robust, weights, self._residuals, prior
        )
        hessians, gradients = normal_equations(
            jacobian, self.picks.times, SCAN.share * weights, distances, self.picks.regions
        )
        self.equations = self._shown @ hessians @ self._shown, gradients @ self._shown
        information, gradient = (parts.sum(axis=0) for parts in self.equations)
        vector = information @ at.error[MOTION] - gradient
        return Constraint("scan", (MOTION,), information, vector, degenerate)

    def fits(self, error: Array, unmapped: float) -> Array:
        """How well each point (N,) lies on the map, from 0 to 1, whether it is static or not."""
        robust = self._weighed(Iterate(error, SCAN.fit_sigma, 0.0), np.ones(len(self.points)))[3]
        return np.where(self._residuals[:, VARIANCE] > 0, robust, unmapped)

    @property
    def novelty(self) -> float:
        """The share of the scan that meets a map which is still being built."""
        return 1.0 - float(np.average(self._residuals[:, FULLNESS], weights=self._solved + 1e-9))

    def _placed(self, error: Array) -> tuple[Array, Array]:
        pose, twist = boxplus(self.prediction.state.pose, error[POSE]), self._shown[TWIST]
        return pose, swept_offsets(self.points, self.picks.times, pose, twist @ error[MOTION])

    def _associate(self, error: Array) -> None:
        (pose, offsets), self._associated = self._placed(error), error
        self._normals, self._anchors = self.picks.normals @ pose[:3, :3].T, offsets + error[:3]
        cell = self.picks.group.cell
        self._residuals = self._map.residuals(offsets, self._normals, pose[:3, 3], cell)

    def _weighed(self, at: Iterate, weights: Array) -> tuple[Array, ...]:
        """The points' offsets, Jacobian, distances, robust weights and weights in the solve."""
        step = at.error[POSE] - self._associated[POSE]
        moved = math.hypot(*step[:3]) + self._reach * math.hypot(*step[3:6])
        if moved >= SCAN.association_reach * self.picks.group.cell:
            self._associate(at.error)
        offsets = self._placed(at.error)[1]
        shifted = offsets, self._anchors, at.error[:3]
        return offsets, *linearised(self._residuals, *shifted, weights, *at[1:], SCAN)


@kernel
def linearised(
    residuals: Array,
    offsets: Array,
    anchors: Array,
    shift: Array,
    static_weights: Array,
    position_sigma: float,
    rotation_sigma: float,
    tuning: ScanTuning,
) -> tuple[Array, Array, Array, Array]:
    """The Jacobian (N, 6), and the distances, Geman-McClure weights and weights in the solve (N,).

    The residuals were looked up at `anchors`. The points now lie at `offsets` from a sensor that
    has made this `shift`. The kernel is widened by how far the pose's sigmas may move the point.
    """
    jacobian = np.empty((len(offsets), 6))
    distances, robust, weights = np.empty((3, len(offsets)))
    for n in range(len(offsets)):
        x, y, z = offsets[n, 0], offsets[n, 1], offsets[n, 2]
        a, b, c = residuals[n, 0], residuals[n, 1], residuals[n, 2]
        jacobian[n, 0], jacobian[n, 1], jacobian[n, 2] = a, b, c
        jacobian[n, 3], jacobian[n, 4], jacobian[n, 5] = y * c - z * b, z * a - x * c, x * b - y * a
        distance = residuals[n, DISTANCE]
        for i in range(3):
            distance += residuals[n, i] * (offsets[n, i] + shift[i] - anchors[n, i])
        widening = position_sigma**2 + rotation_sigma**2 * (x * x + y * y + z * z)
        variance = residuals[n, VARIANCE] + tuning.point_sigma**2
        width = tuning.kernel_width**2 * (variance + widening)
        static = static_weights[n] * (residuals[n, VARIANCE] > 0)
        distances[n], robust[n] = distance, static * (width / (width + distance**2)) ** 2
        weights[n] = robust[n] / (variance + 0.1 * widening)
    return jacobian, distances, robust, weights


@kernel
def normal_equations(
    jacobian: Array, times: Array, weights: Array, residuals: Array, regions: Array
) -> tuple[Array, Array]:
    """Each region's J' W J (R, 12, 12) and J' W r (R, 12). J is the pose's, then that by time."""
    hessians, gradients = np.zeros((REGIONS, 12, 12)), np.zeros((REGIONS, 12))
    row = np.empty(12)
    for n in range(len(jacobian)):
        if weights[n] == 0:
            continue
        region = regions[n]
        for i in range(6):
            row[i], row[6 + i] = jacobian[n, i], times[n] * jacobian[n, i]
        for i in range(12):
            weighted = weights[n] * row[i]
            gradients[region, i] += weighted * residuals[n]
            for j in range(i + 1):
                hessians[region, i, j] += weighted * row[j]
    for hessian in hessians:
        for i in range(12):
            for j in range(i):
                hessian[j, i] = hessian[i, j]
    return hessians, gradients
