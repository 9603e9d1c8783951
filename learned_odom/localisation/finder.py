"""Searching the whole map for the last few seconds of scans."""

import math
from collections import deque
from typing import NamedTuple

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


class Found(NamedTuple):
    """The `matches` that are not ruled out, best first.

    Unless it `is_complete`, places that were not tried may be as good as the first.
    """

    matches: list[Match]
    is_complete: bool


def _fit(match: Match) -> float:
    return match.fit


class Finder:
    """A search tries the last one's places again, but keeps no weights. So in a place that repeats,
    small leads never add up.
    """

    def __init__(self, prior: PriorMap, window: Window) -> None:
        self._prior, self._window = prior, window
        self._scans: deque[TrackedScan] = deque(maxlen=FINDING.scans)
        self._undecided: list[Array] = []
        # Compiling this in the first search would hold up the odometry.
        upright_counts(np.zeros((0, 3)), 1)

    def forget(self) -> None:
        """The next scan may lie anywhere, as seen from these."""
        self._scans.clear()
        self._undecided = []

    def add(self, scan: TrackedScan) -> None:
        last_ns = self._scans[-1].stamp_ns if self._scans else -math.inf
        if abs(scan.stamp_ns - last_ns) >= FINDING.scan_period * NS_PER_S:
            self._scans.append(scan)

    def find(self, scan: TrackedScan, cell: float, expected: Belief | None) -> Found:
        cloud, up = self._cloud(scan, voxel_of(cell))
        T_level_lidar = transform(levelling(up), np.zeros(3))
        level = apply(T_level_lidar, cloud.points).astype(np.float32)
        if not len(upright := level[cloud.uprightness(up) > 0]):
            return Found([], False)
        prior, window, sample = self._prior, self._window, Sample(cloud, up, cell, density=2)
        pixel = pixel_for(prior, upright)

        def registered(start: Array) -> Match:
            return window.register(sample, Belief(start, _FREE), start, BASIN)

        def matches_at(peak: Peak, sigmas: Array) -> list[Match]:
            starts = [pose @ T_level_lidar for pose in poses_at(prior, level, pixel, peak)]
            if np.any(sigmas > 2 * BASIN):
                starts += [
                    p for start in starts for p in window.search(sample, Guess(start, *sigmas))
                ]
            return list(map(registered, starts))

        # Each match with its correlation. `unseen` is the best of the peaks that were not tried.
        scores: dict[Match, float] = {}
        least, most, unseen = *FINDING.peaks, 0.0
        for rank, peak in enumerate(peaks(prior, upright, pixel)):
            leader = scores[max(scores, key=_fit)] if scores else 0.0
            if rank == most or (rank >= least and peak.score < FINDING.twin_share * leader):
                unseen = peak.score
                break
            scores |= dict.fromkeys(matches_at(peak, np.array([pixel / 3, BASIN[1]])), peak.score)
        matches = [*scores, *(registered(T_map_odom @ scan.pose) for T_map_odom in self._undecided)]
        if expected is not None:
            pose, spread = expected.pose @ inverse(T_level_lidar), expected.covariance
            # At a given height: an unknown one lies along the file's z axis, which may be tilted.
            sigmas = np.sqrt(np.abs(np.diag(spread) - spread[2] ** 2 / spread[2, 2]))
            peak = Peak(0.0, pose[:2, 3], math.atan2(pose[1, 0], pose[0, 0]))
            matches += matches_at(peak, np.array([sigmas[:2].max(), sigmas[5]]))
        # A twin must not lose only because its registration came to rest short of the best fit.
        for match in sorted(matches, key=_fit)[-FINDING.refined :]:
            guess = Guess(match.posterior.pose, BASIN[0], 2 * BASIN[1])
            matches += map(registered, [guess.motion, *window.search(sample, guess)[:1]])
        kept = contenders(matches, FINDING.lead)
        likely = [match for match in kept[:least] if match.fit >= FINDING.min_fit]
        self._undecided = [match.posterior.pose @ inverse(scan.pose) for match in likely]
        leader = max(
            (score for match, score in scores.items() if match.is_at(kept[0])), default=0.0
        )
        return Found(kept, unseen < FINDING.twin_share * leader)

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
