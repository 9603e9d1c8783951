"""The motions that fit what was seen, each a filter state with a weight. Mostly there is one."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from learned_odom.arrays import Array
from learned_odom.estimator.filter.kalman import Update, gate
from learned_odom.estimator.filter.state import POSE, VELOCITY, State
from learned_odom.estimator.registration import Match
from learned_odom.estimator.tuning import BASIN, DEGENERACY, FILTER, HYPOTHESES
from learned_odom.features.surfaces import Picks
from learned_odom.geometry.se3 import boxminus, lengths


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """With a `scene_motion` (3,), it holds that what lies in the robot's lanes moves that way.

    `lead_s` is for how long such a one has been the best.
    """

    state: State
    log_weight: float = 0.0
    scene_motion: Array | None = None
    lead_s: float = 0.0

    @property
    def scene_moves(self) -> bool:
        return self.scene_motion is not None

    def static(self, picks: Picks, with_flanks: bool = True) -> Array:
        """Each point's chance (N,) to show the robot's own motion."""
        if self.scene_motion is None:
            return picks.static
        axis = self.scene_motion @ self.state.pose[:3, :3] / np.linalg.norm(self.scene_motion)
        aside, cosines = np.abs([picks.points @ np.cross(axis, picks.up), picks.normals @ axis])
        is_aside = aside > min(HYPOTHESES.lanes, np.quantile(aside, 0.995) / 2)
        is_along = (cosines > 0) & (cosines < DEGENERACY.noise_cosine)
        return np.asarray(picks.static * (is_along | is_aside & with_flanks))


@dataclass(frozen=True, eq=False, kw_only=True)
class Posterior(Hypothesis):
    """A `parent` after its update from one match."""

    parent: Hypothesis
    match: Match
    update: Update

    @property
    def uses_scan(self) -> bool:
        return any(constraint.name == "scan" for constraint in self.update.used)

    @cached_property
    def fits(self) -> Array:
        """Of the match's points, but at the prediction along what it cannot correct."""
        error, degenerate = self.match.error.copy(), self.match.constraint.degenerate
        updated = self.state.minus(self.match.source.prediction.state)
        error[POSE] -= degenerate.T @ degenerate @ (error[POSE] - updated[POSE])
        return self.match.source.fits(error, HYPOTHESES.unmapped_fit)

    def less(self, cost: float) -> "Posterior":
        return replace(self, log_weight=self.log_weight - cost)


def innovation_cost(innovation: Array, covariance: Array) -> float:
    """Its negative log-likelihood under Student's t, whose tails hold a jolt or a sudden stop."""
    nis = innovation @ np.linalg.solve(covariance, innovation)
    return float(gate(1) / 2 * np.log1p(nis / gate(1)))


def log_odds(gains: Array, regions: Array, heeds_regions: bool = True) -> float:
    """For the pose at which each point fits better by its gain (N,), by a sign test.

    A region may be one thing that moves, so regions that disagree say less than their points.
    """
    sums = np.bincount(regions, gains)
    variance = max(gains @ gains, heeds_regions * len(sums) * sums.var()) + 1.0
    return float(sums.sum() * abs(sums.sum()) / (2 * variance))


def _scan_log_odds(first: Posterior, second: Posterior) -> float:
    """For the first, over the points that both take to be static.

    At an unknown speed the points must decide even if the regions disagree, and the ground's rings
    favour a standstill.
    """
    picks, is_tracking = first.match.source.picks, first.parent.state.knows_speed
    static = np.minimum(first.static(picks), second.static(picks))
    gains = static * (picks.is_upright | is_tracking) * (first.fits - second.fits)
    return log_odds(gains, picks.regions, is_tracking)


def weighed(posteriors: list[Posterior]) -> list[Posterior]:
    """Those that are not ruled out, best first. Each loses the odds of its clearest defeat."""
    moves, priors = np.transpose([(each.scene_moves, each.log_weight) for each in posteriors])
    is_placed = np.array([each.uses_scan and each.state.knows_speed for each in posteriors])
    is_compared, odds = is_placed | (moves == moves.min()), np.zeros((len(posteriors),) * 2)
    for i, j in combinations(np.flatnonzero(is_compared).tolist(), 2):
        odds[i, j] = _scan_log_odds(posteriors[i], posteriors[j])
    logs = np.where(is_compared, priors + (odds - odds.T).min(axis=1), -np.inf)
    # No scan can rule out that all of it moves.
    floors = np.minimum(priors - priors[is_compared].max(), -HYPOTHESES.spawn_cost)
    logs = np.maximum(logs - logs.max(), np.where(moves, floors, -np.inf))
    kept = [k for k in np.argsort(-logs, kind="stable") if logs[k] > HYPOTHESES.least_log_weight]
    return [replace(posteriors[k], log_weight=float(logs[k])) for k in kept]


def _agrees(best: Posterior, other: Posterior) -> bool:
    """Whether the other has nothing more to tell."""
    if not (best.scene_moves or other.scene_moves):
        step, degenerate = boxminus(other.state.pose, best.state.pose), best.update.degenerate
        return bool(np.all(lengths(step - degenerate.T @ degenerate @ step) < BASIN))
    ours, theirs = (each.state.covariance[VELOCITY, VELOCITY] for each in (best, other))
    apart = other.state.velocity - best.state.velocity
    is_near = apart @ np.linalg.solve(ours + theirs, apart) < gate(3) / 4
    return bool(is_near and np.trace(theirs - 2 * ours) < FILTER.known_speed**2)


def merged(found: list[Posterior], ends_ties: bool) -> tuple[list[Posterior], list[Posterior]]:
    """Those that go on, and those that end undecided, in a place of their own."""
    kept, undecided = [found[0]], []
    for other in found[1:]:
        is_tie = not (other.scene_moves or kept[0].scene_moves)
        into = next((each for each in kept if _agrees(each, other)), None)
        if into is None and not (is_tie and ends_ties) and len(kept) < HYPOTHESES.most:
            kept.append(other)
        elif not (is_tie and into):
            apart = lengths(boxminus(other.state.pose, (into or kept[0]).state.pose))
            sigmas = lengths(np.sqrt(np.diag(other.state.pose_covariance)))
            undecided += [other] if np.any(apart > BASIN / 3 + sigmas) else []
    return kept, undecided


def aged(posteriors: list[Posterior], seconds: float) -> list[Hypothesis]:
    """The next step's hypotheses. Doubts fade while the best holds, faster as things pass by."""
    best, *tail = posteriors
    lead_s = (best.parent.lead_s + seconds) * best.scene_moves
    rate = best.state.velocity @ best.state.velocity / HYPOTHESES.slow**2 + 1 / HYPOTHESES.patience
    rest, degenerate = [], best.update.degenerate[:, :3]
    for each in tail:
        axis = each.scene_motion
        is_tested = axis is not None and np.square(degenerate @ axis).sum() < axis @ axis / 2
        rest.append(Hypothesis(each.state, each.log_weight - rate * seconds * is_tested, axis))
    if lead_s < HYPOTHESES.longest_lead:
        return [Hypothesis(best.state, 0.0, best.scene_motion, lead_s), *rest]
    # What moved has gone its way by now, and its points are outliers.
    return [Hypothesis(best.state), *(each for each in rest if each.scene_moves)]
