"""Where the LiDAR is thought to be in the map, and how the odometry carries that along."""

from typing import NamedTuple

import numpy as np

from learned_odom.arrays import Array
from learned_odom.estimator.filter.kalman import gate
from learned_odom.geometry.se3 import boxminus, carried, inverse, lengths, onto_axes
from learned_odom.localisation.scans import TrackedScan
from learned_odom.localisation.tuning import FINDING, TRACKING
from learned_odom.sensors.measurements import NS_PER_S


def isotropic(sigmas: Array) -> Array:
    """A covariance (6, 6) from a pair of sigmas (m, rad)."""
    return np.diag(np.repeat(np.square(sigmas), 3))


class Belief(NamedTuple):
    """A pose, with its covariance along the map's axes."""

    pose: Array
    covariance: Array

    @property
    def sigmas(self) -> Array:
        """The largest (m, rad)."""
        blocks = np.array([self.covariance[:3, :3], self.covariance[3:, 3:]])
        return np.sqrt(np.abs(np.linalg.eigvalsh(blocks)[:, -1]))

    def allows(self, other: "Belief") -> bool:
        apart = boxminus(other.pose, self.pose)
        return bool(apart @ np.linalg.solve(self.covariance + other.covariance, apart) < gate(3))

    def at(self, T_here_there: Array) -> "Belief":
        """Of another frame on the same rigid body."""
        jacobian = carried(self.pose[:3, :3] @ T_here_there[:3, 3])
        return Belief(self.pose @ T_here_there, jacobian @ self.covariance @ jacobian.T)

    def moved(self, T_new_old: Array) -> "Belief":
        axes = onto_axes(T_new_old[:3, :3])
        return Belief(T_new_old @ self.pose, axes @ self.covariance @ axes.T)

    def predicted(self, last: TrackedScan, scan: TrackedScan, slip: Array) -> "Belief":
        """It grows as uncertain as the odometry did in that step, as in a tunnel or a gap.

        `slip` (m, rad) is by how much the odometry's last steps have turned out wrong.
        """
        if scan.is_origin:
            return Belief(self.pose, self.covariance + isotropic(np.array(FINDING.rough)))
        ahead = self.at(inverse(last.pose) @ scan.pose)
        drift = step_belief(last, scan).moved(ahead.pose @ inverse(scan.pose)).covariance
        seconds = abs(scan.stamp_ns - last.stamp_ns) / NS_PER_S
        walk = np.sqrt(seconds) * np.array(TRACKING.walk)
        walk += TRACKING.walk_share * lengths(boxminus(scan.pose, last.pose))
        return Belief(ahead.pose, ahead.covariance + drift + isotropic(np.maximum(walk, slip)))


def step_belief(last: TrackedScan, scan: TrackedScan) -> Belief:
    """The scan's pose in the odometry's frame, with only the uncertainty added since the last."""
    before = Belief(last.pose, last.covariance).at(inverse(last.pose) @ scan.pose)
    growths, axes = np.linalg.eigh(scan.covariance - before.covariance)
    return Belief(scan.pose, axes * np.maximum(growths, 0) @ axes.T)
