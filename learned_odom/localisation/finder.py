"""Searching the whole map for the last few seconds of scans."""

import math
from collections import deque

import numpy as np

from learned_odom.arrays import Array
from learned_odom.estimator.tuning import BASIN
from learned_odom.features.surfaces import Surfaces
from learned_odom.features.warp import Guess
from learned_odom.geometry.se3 import apply, inverse, transform
from learned_odom.localisation.belief import Belief, isotropic, step_belief
from learned_odom.localisation.matching import Match, Sample, Window, contenders, voxel_of
from learned_odom.localisation.places import Peak, peaks, pixel_for, poses_at, upright_counts
from learned_odom.localisation.prior_map import PriorMap, levelling, vertical
from learned_odom.localisation.scans import TrackedScan
from learned_odom.localisation.tuning import FINDING
from learned_odom.sensors.measurements import NS_PER_S

# m, rad: a prior that leaves registration free.
_FREE = isotropic(np.array([3.0, 0.3]))


class Finder:
    """Each search stands alone, so a place that repeats never wins by small leads that add up."""

    def __init__(self, prior: PriorMap, window: Window) -> None:
        self._prior, self._window = prior, window
        self._scans: deque[TrackedScan] = deque(maxlen=FINDING.scans)
        # Compiling this in the first search would hold up the odometry.
        upright_counts(np.zeros((0, 3)), 1)

    def forget(self) -> None:
        """The next scan may lie anywhere, as seen from these."""
        self._scans.clear()

    def add(self, scan: TrackedScan) -> None:
        last_ns = self._scans[-1].stamp_ns if self._scans else -math.inf
        if abs(scan.stamp_ns - last_ns) >= FINDING.scan_period * NS_PER_S:
            self._scans.append(scan)

    def find(self, scan: TrackedScan, cell: float, expected: Belief | None) -> list[Match]:
        """The poses of this scan that are not ruled out, best first."""
        cloud, up = self._cloud(scan, voxel_of(cell))
        T_level_lidar = transform(levelling(up), np.zeros(3))
        level = apply(T_level_lidar, cloud.points).astype(np.float32)
        if not len(upright := level[cloud.uprightness(up) > 0]):
            return []
        prior, window, sample = self._prior, self._window, Sample(cloud, up, cell, density=2)
        pixel, matches = pixel_for(prior, upright), []
        found = [
            (peak, np.array([pixel / 3, BASIN[1] / 2])) for peak in peaks(prior, upright, pixel)
        ]
        if expected is not None:
            pose = expected.pose @ inverse(T_level_lidar)
            sigmas = np.sqrt(np.diag(expected.covariance))
            peak = Peak(0.0, pose[:2, 3], math.atan2(pose[1, 0], pose[0, 0]))
            found.append((peak, np.array([sigmas[:2].max(), sigmas[5]])))
        for peak, sigmas in found:
            for pose in poses_at(prior, level, pixel, peak):
                starts = [pose @ T_level_lidar]
                if np.any(sigmas > 2 * BASIN):
                    starts += window.search(sample, Guess(starts[0], *sigmas))
                matches += [window.register(sample, Belief(s, _FREE), s, BASIN) for s in starts]
        return contenders(matches, FINDING.lead)

    def _cloud(self, scan: TrackedScan, voxel: float) -> tuple[Surfaces, Array]:
        """The scans that the odometry places to within a voxel, as the last sees them, and up."""
        placed = [(np.eye(4), scan)]
        for each in (each for each in reversed(self._scans) if each is not scan):
            T = inverse(scan.pose) @ each.pose
            if (
                math.hypot(*T[:3, 3]) > FINDING.travel * voxel
                or step_belief(each, scan).sigmas[0] > voxel
            ):
                break
            placed.append((T, each))
        points = np.concatenate([apply(T, each.points) for T, each in placed]).astype(np.float32)
        normals = np.concatenate([each.normals @ T[:3, :3].T for T, each in placed])
        # However the base is swung about, on the whole it is upright.
        rough = np.sum([T[:3, :3] @ each.T_base_lidar[2, :3] for T, each in placed], axis=0)
        up = vertical(normals[:: 1 + len(normals) // 10_000], rough / np.linalg.norm(rough))
        return Surfaces(points, normals), up
