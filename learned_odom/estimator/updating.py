"""The update of one hypothesis, by the scan and by every other source."""

from dataclasses import replace

import numpy as np

from learned_odom.arrays import Array
from learned_odom.estimator.constraints.source import Query, Source
from learned_odom.estimator.filter.kalman import degenerate_directions, gate, loosened, update
from learned_odom.estimator.filter.state import LAST_POSE, POSITION, ROTATION, State
from learned_odom.estimator.hypotheses import Hypothesis, Posterior, innovation_cost
from learned_odom.estimator.registration import Match, Registration
from learned_odom.estimator.step import Step
from learned_odom.estimator.tuning import BASIN, HYPOTHESES, SCAN
from learned_odom.features.warp import Guess
from learned_odom.geometry.se3 import boxminus


def prediction_cost(predicted: State, child: Posterior, is_spawned: bool) -> float:
    step, covariance = boxminus(child.state.pose, predicted.pose), loosened(predicted, 0.5)
    costs = (innovation_cost(step[part], covariance[part, part]) for part in (POSITION, ROTATION))
    return sum(costs) + is_spawned * HYPOTHESES.spawn_cost


class Updater:
    """For the step after the `last`. An inlier ratio below the `poor_ratio` calls for a search."""

    def __init__(self, last: Step, sources: list[Source], poor_ratio: float) -> None:
        self._last, self._sources, self._poor_ratio = last, sources, poor_ratio

    def children(
        self, parent: Hypothesis, scan: Registration, start: Guess, *more: Array
    ) -> list[Posterior]:
        """One for each pose at which the scan fits. If it fits poorly, `more` poses are tried."""
        scan.weights = parent.static(scan.picks, with_flanks=parent.log_weight >= 0)
        if parent.scene_moves:
            sigmas = np.minimum(start.sigmas[::3], BASIN)
            return [self.update(parent, scan.converge(start.motion, sigmas))]
        predicted = scan.prediction.state
        matches = scan.matches(start, [predicted.pose, parent.state.pose, *more], self._poor_ratio)
        found = [self.update(parent, match) for match in matches]
        return [each.less(prediction_cost(predicted, each, k > 0)) for k, each in enumerate(found)]

    def update(self, parent: Hypothesis, match: Match, with_scan: bool = True) -> Posterior:
        """Its weight loses what the innovation of each sensor's own step costs."""
        prediction, group = match.source.prediction, match.source.picks.group
        # Where all of the scene moves, as in a lift, the scan may be the outlier.
        scan = [replace(match.constraint, is_gated=parent.scene_moves and parent.log_weight < 0)]
        scan *= with_scan and match.source.inlier_ratio >= SCAN.min_inlier_ratio
        last, degenerate = replace(self._last, state=parent.state), degenerate_directions(scan)
        query = Query(last, group, prediction, match.error, degenerate, parent.scene_moves)
        others = [constraint for source in self._sources for constraint in source.measure(query)]
        found = update(prediction, scan + others)
        steps = (each.name for each in others if each.is_vouched and LAST_POSE in each.blocks)
        cost = sum(min(found.nis[name], 1.0) for name in steps) * gate(1) / 2
        fields = found.state, parent.log_weight - cost, parent.scene_motion
        return Posterior(*fields, parent=parent, match=match, update=found)
