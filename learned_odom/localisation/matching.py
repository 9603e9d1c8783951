"""Registering points to the part of the saved map about them, with the estimator's own parts."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from learned_odom.arrays import Array
from learned_odom.estimator.constraints.degeneracy import remove_false_information
from learned_odom.estimator.constraints.scan_to_map import linearised, normal_equations
from learned_odom.estimator.filter.state import POSE
from learned_odom.estimator.hypotheses import log_odds
from learned_odom.estimator.mapping.local_map import LocalMap, finest_level
from learned_odom.estimator.search import Search
from learned_odom.estimator.tuning import BASIN, DEGENERACY, FILTER, HYPOTHESES, SCAN, Pair
from learned_odom.estimator.uncertainty import jackknife
from learned_odom.features.map_view import FULLNESS, ON_PLANE
from learned_odom.features.sampling import even_picks, one_per_cell
from learned_odom.features.surfaces import REGIONS, Surfaces
from learned_odom.features.warp import Guess
from learned_odom.geometry.se3 import boxminus, boxplus, lengths, transform
from learned_odom.localisation.belief import Belief, isotropic
from learned_odom.localisation.prior_map import PriorMap, levelling
from learned_odom.localisation.tuning import PRIOR_VOXELS, TRACKING
from learned_odom.support.background import Background

_DIRECTIONS = np.array([f(np.linspace(0, np.pi, 12, endpoint=False)) for f in (np.cos, np.sin)])


def voxel_of(cell: float) -> float:
    return float(2.0 ** finest_level(cell))


class Sample:
    """The points (N, 3) that are registered, about `cell` apart or more. The upright come first."""

    def __init__(self, scan: Surfaces, up: Array, cell: float, density: int = 1) -> None:
        kept = one_per_cell(scan.points, 2 * cell)
        reach = (TRACKING.radius - TRACKING.margin) * voxel_of(cell)
        kept = kept[np.square(scan.points[kept]).sum(axis=1) < reach**2]
        is_upright = Surfaces(scan.points[kept], scan.normals[kept]).uprightness(up) > 0
        upright, level = (
            rows if len(rows) <= density * most else even_picks(rows, density * most)
            for rows, most in (
                (kept[is_upright], TRACKING.upright_points),
                (kept[~is_upright], TRACKING.level_points),
            )
        )
        kept = np.append(upright, level)
        self.points, self.normals = (each[kept].astype(float) for each in scan[:2])
        self.up, self.cell, self.upright = up, cell, slice(len(upright))
        order = np.argsort(np.arctan2(self.points[:, 1], self.points[:, 0]))
        self.regions = np.argsort(order) * REGIONS // max(len(order), 1)


@dataclass(frozen=True, eq=False)
class Match:
    """`fits` (N,) is how well each of the sample's points lies on the map, from 0 to 1.

    `equations` are each region's Hessian and gradient at the `posterior`.
    """

    sample: Sample
    posterior: Belief
    fits: Array
    equations: tuple[Array, Array]

    @cached_property
    def fit(self) -> float:
        """The share of the upright points that fit, of those that face the worst direction.

        The ground fits anywhere, and a corridor's walls fit anywhere along it. Where next to
        nothing faces a direction, that share tends to the share of them all.
        """
        sample = self.sample
        normals = sample.normals[sample.upright] @ levelling(sample.up)[:2].T
        weights = (normals @ _DIRECTIONS) ** 2 + DEGENERACY.noise_cosine**2
        return float(np.min(self.fits[sample.upright] @ weights / (weights.sum(axis=0) + 1)))

    def is_at(self, other: "Match") -> bool:
        apart = lengths(boxminus(self.posterior.pose, other.posterior.pose))
        return bool(np.all(apart < np.maximum(BASIN, [2 * self.sample.cell, 0])))

    def rules_out(self, other: "Match", lead: Pair) -> bool:
        """By shares of its fit and of the rest, which more than one part of the view bears out."""
        if self.fit - other.fit <= max(np.multiply(lead, [self.fit, 1 - self.fit])):
            return False
        rows = self.sample.upright
        odds = log_odds(self.fits[rows] - other.fits[rows], self.sample.regions[rows])
        return odds > -HYPOTHESES.tie_log_weight

    @cached_property
    def uncertain(self) -> Belief:
        """With what the filter cannot know: that points err together, and that the map errs."""
        pose, covariance = self.posterior
        own = isotropic(np.multiply(TRACKING.map_sigma, [self.sample.cell, 1]))
        return Belief(pose, covariance + own + jackknife(*self.equations, isotropic(BASIN)))


def contenders(matches: list[Match], lead: Pair) -> list[Match]:
    """The distinct ones that the best does not rule out, best first."""
    kept: list[Match] = []
    for match in sorted(matches, key=lambda each: -each.fit):
        if not (any(map(match.is_at, kept)) or (kept and kept[0].rules_out(match, lead))):
            kept.append(match)
    return kept


def allowed(matches: list[Match], expected: Belief | None) -> list[Match]:
    return [match for match in matches if expected and expected.allows(match.uncertain)]


class Window:
    """The estimator's voxel map, filled with the part of the saved one that is in view."""

    def __init__(self, prior: PriorMap) -> None:
        self._prior, self._voxels = prior, LocalMap(Background(), PRIOR_VOXELS)
        self._centre, self._cell = np.full(3, np.inf), 1.0
        self._targets: Surfaces | None = None

    def _cover(self, position: Array, cell: float) -> None:
        voxel = voxel_of(self._cell)
        # A scan's cell wavers, so it must leave the voxels' size well behind.
        is_alike = 0.3 < cell / voxel < 0.85
        if is_alike and math.dist(position, self._centre) < TRACKING.margin * voxel:
            return
        self._centre, self._cell, self._targets = position.copy(), cell, None
        reach = TRACKING.radius * voxel_of(cell)
        points = self._prior.within(position[:2] - reach, position[:2] + reach, voxel_of(cell) / 2)
        points = points - position
        points = points.compress(np.einsum("ij,ij->i", points, points) < reach**2, axis=0)
        self._voxels.clear()
        self._voxels.insert(points, np.zeros_like(points), transform(np.eye(3), position), cell)

    def search(self, sample: Sample, guess: Guess) -> list[Array]:
        """The best few poses about the guess."""
        if not len(sample.points):
            return []
        self._cover(guess.motion[:3, 3], sample.cell)
        if self._targets is None:
            means = self._voxels.surfaces(self._centre, self._cell).points
            rows = self._voxels.residuals(means - self._centre, 0 * means, self._centre, self._cell)
            # A saved map has no normals. What is no plane, as a pole or a bush, counts as upright.
            normals = np.where(rows[:, [ON_PLANE]] > 0, rows[:, :3], [1.0, 0, 0])
            self._targets = Surfaces(means, normals)
        search = Search(self._targets, Surfaces(sample.points, sample.normals), guess, self._cell)
        return [peak.pose for peak in search.best()]

    def register(self, sample: Sample, prior: Belief, start: Array, sigmas: Array) -> Match:
        """The iterated update of a prior, from a `start` that may be `sigmas` (m, rad) off."""
        self._cover(start[:3, 3], sample.cell)
        error, (shift, turn), covariance = boxminus(start, prior.pose), sigmas, prior.covariance
        ones, times = np.ones(len(sample.points)), np.zeros(len(sample.points), np.float32)
        settled = TRACKING.settled * sample.cell
        for _ in range(FILTER.max_iterations):
            pose = boxplus(prior.pose, error)
            offsets, normals = sample.points @ pose[:3, :3].T, sample.normals @ pose[:3, :3].T
            rows = self._voxels.residuals(offsets, normals, pose[:3, 3], self._cell)
            unmoved = rows, offsets, offsets, np.zeros(3), ones
            jacobian, distances, robust, weights = linearised(*unmoved, shift, turn, SCAN)
            remove_false_information(jacobian, offsets, normals, robust, weights, rows, covariance)
            hessians, gradients = normal_equations(
                jacobian, times, SCAN.share * weights, distances, sample.regions
            )
            equations = hessians[:, POSE, POSE], gradients[:, POSE]
            information, gradient = (parts.sum(axis=0) for parts in equations)
            posterior = np.linalg.solve(np.eye(6) + covariance @ information, covariance)
            step = posterior @ (information @ error - gradient) - error
            error, (moved, turned) = error + step, lengths(step)
            width, change = shift + FILTER.lever * turn, moved + FILTER.lever * turned
            if width < settled and change < settled / 3:
                break
            shift = max(FILTER.annealing * shift, min(moved, shift))
            turn = max(FILTER.annealing * turn, min(turned, turn))
        fits = linearised(*unmoved, SCAN.fit_sigma, 0.0, SCAN)[2]
        # A coarse voxel's plane reaches far beyond the points that made it.
        fits *= rows[:, FULLNESS] > 0
        found = Belief(boxplus(prior.pose, error), (posterior + posterior.T) / 2)
        return Match(sample, found, fits, equations)
