"""Finding where a scan fits the map: the start from which the filter's update converges."""

import math
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from learned_odom.arrays import Array
from learned_odom.estimator.constraints.scan_to_map import Cloud, ScanToMap
from learned_odom.estimator.filter.constraint import Constraint, Iterate
from learned_odom.estimator.filter.kalman import degenerate_directions, iterate, starting_at
from learned_odom.estimator.filter.prediction import Prediction, propagate
from learned_odom.estimator.filter.state import MOTION, POSE, POSITION, SIZE, State
from learned_odom.estimator.health import Rival
from learned_odom.estimator.mapping.local_map import LocalMap
from learned_odom.estimator.search import Search, Surfaces
from learned_odom.estimator.step import Step
from learned_odom.estimator.tuning import FILTER, SCAN, SEARCH, WITNESS
from learned_odom.features.prepared import PreparedGroup
from learned_odom.features.sampling import even_picks, one_per_cell
from learned_odom.features.warp import Guess
from learned_odom.geometry.se3 import boxminus, inverse
from learned_odom.inference.motion import LearnedMotion


@dataclass(frozen=True)
class Match:
    """The scan alone has converged `at` an iterate, with this `constraint` and this `state`.

    `source` is as it was left there. The `rivals` are other poses at which it fits as well.
    """

    at: Iterate
    constraint: Constraint
    state: State
    source: ScanToMap
    rivals: tuple[Rival, ...] = ()

    @cached_property
    def degenerate(self) -> Array:
        return degenerate_directions([self.constraint])

    def apart_from(self, other: "Match") -> Array:
        """How far (m, rad), along the directions that this one holds."""
        step = boxminus(other.state.pose, self.state.pose)
        held = step - self.degenerate.T @ self.degenerate @ step
        return np.asarray(np.linalg.norm(held.reshape(2, 3), axis=1))

    def has_only_slid_from(self, other: "Match") -> bool:
        """Whether all that parts them is a shift along what this one leaves degenerate."""
        turn = np.linalg.norm(boxminus(other.state.pose, self.state.pose)[3:])
        is_near = turn < SEARCH.basin[1] and np.all(self.apart_from(other) < SEARCH.basin)
        return bool(len(self.degenerate) and is_near)

    def weighed(self, weights: Array, slack: float = 0.0) -> tuple[Constraint, Array]:
        """What the points say under other weights (N,), and how well each fits within a slack."""
        source = copy(self.source)
        source.static_weights = weights.astype(float)
        return source.linearise(Iterate(self.at.error, slack, 0.0)), source.fits


def guess_of(prediction: Prediction, last: State, ignored: Array | None = None) -> Guess:
    """The predicted motion T_last_current. Its sigmas leave out the `ignored` directions (K, 6)."""
    kept = np.eye(6) if ignored is None else np.eye(6) - ignored.T @ ignored
    variances = np.diag(kept @ prediction.state.covariance[POSE, POSE] @ kept)
    shift, turn = np.sqrt(np.abs(variances).reshape(2, 3).sum(axis=1))
    motion = inverse(last.pose) @ prediction.state.pose
    return Guess(motion, float(shift) + 0.003, float(turn) + 0.0003)


def remoteness(ranges: Array) -> Array:
    """From 0 to 1, for a scan's ranges (N,). Whatever travels with the robot is near it."""
    return np.asarray(np.minimum(ranges / min(SEARCH.remote, ranges.max() / 2), 1.0) ** 2)


def is_vague(guess: Guess) -> bool:
    return bool(np.any(guess.sigmas[::3] > SEARCH.basin))


def _picks(points: Array, group: PreparedGroup) -> Array:
    """The indices of the points that are registered."""
    picks = one_per_cell(points, SCAN.spacing * group.cell)
    if len(picks) < SCAN.min_points:
        return one_per_cell(points, len(picks) / SCAN.min_points * SCAN.spacing * group.cell)
    scan = Surfaces(points.take(picks, axis=0), group.normals.take(picks, axis=0))
    is_upright = scan.uprightness(scan.up()) > 0
    if np.count_nonzero(~is_upright) <= SCAN.max_level_points:
        return picks
    return np.union1d(picks[is_upright], even_picks(picks[~is_upright], SCAN.max_level_points))


class Registration:
    """Of one scan. `points` (N, 3) are all of the group's, deskewed by the prediction.

    Making one needs no network, so it can be done while that runs.
    """

    def __init__(
        self,
        group: PreparedGroup,
        prediction: Prediction,
        local_map: LocalMap,
        fits_twist: bool = True,
    ) -> None:
        self._group, self._prediction, self._map = group, prediction, local_map
        self.points = prediction.deskew(group.points, group.times)
        picks = _picks(self.points, group)
        self._pixels = group.pixels.take(picks)
        points, normals = self.points.take(picks, axis=0), group.normals.take(picks, axis=0)
        self._cloud = Cloud(points, group.times.take(picks) * fits_twist, normals, group.cell)
        self._source = ScanToMap(self._cloud, local_map, prediction.state)
        self._source.associate(np.zeros(SIZE))

    def weigh(self, static: Array | None) -> None:
        """By each pixel's chance (H * W,) to be static."""
        if static is not None:
            self._source.static_weights = static.take(self._pixels).astype(float)

    def distrust(self, direction: Array) -> None:
        """Leaves out the near points that would move with traffic along a direction (3,)."""
        leans = np.abs(self._cloud.normals @ (direction @ self._prediction.state.pose[:3, :3]))
        is_level = (leans > 0) & (leans < WITNESS.suspect_lean)
        self._source.static_weights *= is_level | self._is_remote

    @property
    def _is_remote(self) -> Array:
        return np.asarray(remoteness(np.linalg.norm(self._cloud.points, axis=1)) == 1)

    def remote_lead(self, match: Match, shift: Array) -> float:
        """By how many sigmas the remote points prefer a match to one that lies a `shift` away."""
        scan = match.weighed(self._is_remote)[0]
        gradient = (scan.information @ match.at.error[MOTION] - scan.vector)[POSITION]
        cost = shift @ (scan.information[POSITION, POSITION] @ shift + 2 * gradient)
        return math.sqrt(max(cost, 0.0))

    def converge(self, pose: Array, sigmas: Array) -> Match:
        """From a pose that may be `sigmas` (m, rad) off."""
        prediction, start = self._prediction, starting_at(self._prediction, pose, sigmas)
        at, (constraint,) = iterate(prediction, [self._source], start)
        return Match(at, constraint, prediction.state.boxplus(at.error), copy(self._source))

    def match(
        self,
        last: Step,
        learned: LearnedMotion | None,
        usual_inliers: float,
        begun: Search | None = None,
    ) -> Match:
        """From the network's motion or the predicted one. If that may not do, from a search too.

        That may have been `begun` already.
        """
        guess = guess_of(self._prediction, last.state)
        motion, sigmas = guess.motion, guess.sigmas[::3]
        if learned is not None and learned.sigmas @ [1, 10] < sigmas @ [1, 10]:
            motion, sigmas = learned.motion, np.minimum(2 * learned.sigmas, sigmas)
        first = self.converge(last.state.pose @ motion, sigmas)
        # No search can settle a direction that the scene leaves degenerate.
        settled = guess_of(self._prediction, last.state, first.constraint.degenerate)
        is_poor = first.constraint.inlier_ratio < SEARCH.poor_share * usual_inliers
        if not (is_poor or is_vague(settled)):
            return first
        basin = np.array(SEARCH.basin)
        sigmas = np.maximum(guess.sigmas[::3], basin)
        search = begun or self.search(self._prediction.state.pose, sigmas)
        rivals = search.best(first.state.pose)
        others = [self.converge(rival.pose, basin / 2) for rival in rivals]
        if is_poor:
            # The grid is coarse, and holds no sudden stop.
            poses = self._prediction.state.pose, last.state.pose
            others += [self.converge(pose, sigmas) for pose in poses]

        def score(match: Match) -> float:
            distance = np.square(match.at.error[POSE] / np.repeat(sigmas, 3)).sum()
            return match.constraint.inlier_ratio * (1.0 - 0.01 * math.log1p(distance))

        # Where nothing holds a shift, the beams' own pattern fits best at a standstill.
        best = max([first, *(m for m in others if not m.has_only_slid_from(first))], key=score)
        # Registration from afar may come to rest a little short of the best fit.
        best = max(best, self.converge(best.state.pose, basin / 10), key=score)
        return self._with_rivals(best, [first, *others], sigmas)

    def relocalise(self, last: State, usual_inliers: float) -> Match | None:
        """The one pose at which the scan fits, about the last pose or the way on from it."""
        basin, prediction = np.array(SEARCH.basin), self._prediction
        sigmas = guess_of(prediction, last).sigmas[::3]
        about = [prediction.state.pose]
        if not prediction.inertial:
            about += [propagate(last, None, prediction.state.stamp_ns, np.zeros(0))[0].pose]
        sigmas = np.maximum(sigmas, basin)
        found = [each.pose for pose in about for each in self.search(pose, sigmas).best()]
        matches = [self.converge(pose, 2 * basin) for pose in (about[0], *found)]
        uprightness = self._uprightness
        scores = [self._fits(match).sum() / max(uprightness.sum(), 1e-9) for match in matches]
        best = matches[int(np.argmax(scores))]
        # A 2D LiDAR never sees what lies out of its plane.
        is_open = len(best.degenerate) > 3 * self._group.is_flat and not prediction.inertial
        is_tied = bool(self._with_rivals(best, matches, sigmas).rivals)
        if is_tied or is_open or max(scores) < SEARCH.found_share * usual_inliers:
            return None
        return self.converge(best.state.pose, basin / 10)

    def _with_rivals(self, best: Match, matches: list[Match], sigmas: Array) -> Match:
        """Those that lie apart from the best, and that neither points nor prediction rule out."""
        rivals = []
        for match in matches:
            apart = best.apart_from(match)
            if np.all(apart < SEARCH.basin):
                continue
            # Poses far apart meet parts of the map that are unequally well known.
            slack = min(float(SEARCH.slack_share * apart @ [1.0, FILTER.lever]), SEARCH.basin[0])
            # A sign test: most points fit both poses or neither, and say nothing.
            gains = self._fits(best, slack) - self._fits(match, slack)
            lead = gains.sum() / math.sqrt(gains @ gains + 1.0)
            theirs, ours = (m.at.error[POSE] / np.repeat(sigmas, 3) for m in (match, best))
            if lead * abs(lead) + theirs @ theirs - ours @ ours < SEARCH.clear_sigmas**2:
                step = boxminus(match.state.pose, best.state.pose)
                rivals.append(Rival(step, match.state.twist - best.state.twist))
        return replace(best, rivals=tuple(rivals))

    def surfaces(self) -> Surfaces:
        return Surfaces(self._cloud.points, self._cloud.normals, self._source.static_weights)

    def search(self, pose: Array, sigmas: Array) -> Search:
        """About a pose. It takes no weights, so it can be done while the network runs."""
        cloud, guess = self._cloud, Guess(pose, *np.maximum(sigmas, SEARCH.basin))
        targets = self._map.surfaces(pose[:3, 3], cloud.cell)
        return Search(targets, Surfaces(cloud.points, cloud.normals), guess, cloud.cell)

    @cached_property
    def _uprightness(self) -> Array:
        scan = self.surfaces()
        return scan.uprightness(scan.up())

    def _fits(self, match: Match, slack: float = 0.0) -> Array:
        """How well each point (N,) fits, but for the ground, which fits anywhere."""
        return match.weighed(self._uprightness, slack)[1]
