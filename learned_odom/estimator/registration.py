"""Finding the poses at which a scan fits the map, for one prediction."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from learned_odom.arrays import Array
from learned_odom.estimator.constraints.scan_to_map import ScanToMap
from learned_odom.estimator.filter.constraint import Constraint
from learned_odom.estimator.filter.kalman import iterate
from learned_odom.estimator.filter.state import POSE
from learned_odom.estimator.search import Search
from learned_odom.estimator.tuning import BASIN, SEARCH
from learned_odom.features.surfaces import Surfaces
from learned_odom.features.warp import Guess
from learned_odom.geometry.se3 import boxminus, boxplus, lengths


@dataclass(frozen=True)
class Match:
    """The scan has converged at an `error` of the prediction. `source` is as it was left there."""

    error: Array
    pose: Array
    constraint: Constraint
    source: "Registration"

    def fit(self) -> float:
        return self.source.inlier_ratio


class Registration(ScanToMap):
    """Making one needs no network, so it can be done while that runs."""

    def converge(self, pose: Array, sigmas: Array) -> Match:
        """From a pose that may be `sigmas` (m, rad) off."""
        at, constraint = iterate(self.prediction, self.linearise, pose, sigmas)
        pose = boxplus(self.prediction.state.pose, at.error[POSE])
        return Match(at.error, pose, constraint, copy(self))

    def approach(self, start: Guess) -> Guess:
        """A start that lies within the basin of where the scan converges from this one."""
        sigmas = start.sigmas[::3]
        return Guess(self.converge(start.motion, sigmas).pose, *np.minimum(sigmas, BASIN / 2))

    def search(self, pose: Array, weights: Array | float = 1.0) -> Search:
        """About a pose, as far as the prediction may be off."""
        guess = Guess(pose, *np.maximum(self.prediction.sigmas(), BASIN))
        scan, cell = Surfaces(self.points, self.picks.normals, weights), self.picks.group.cell
        return Search(self._map.surfaces(pose[:3, 3], cell), scan, guess, cell)

    @cached_property
    def own_search(self) -> Search:
        return self.search(self.prediction.state.pose)

    def matches(self, start: Guess, others: Sequence[Array], least_ratio: float) -> list[Match]:
        """Distinct ones: from a `start`, and from a search if the prediction is vague.

        With an inlier ratio below the least, also from the `others` poses, since the search's grid
        is coarse and holds no sudden stop.
        """
        first = self.converge(start.motion, start.sigmas[::3])
        is_poor, sigmas = first.source.inlier_ratio < least_ratio, self.prediction.sigmas()
        # No search can settle a direction that the scene leaves degenerate.
        if not (is_poor or np.any(self.prediction.sigmas(first.constraint.degenerate) > BASIN)):
            return [first]
        found, peaks = [first], self.own_search.best(first.pose)
        for pose in others if is_poor else ():
            found.append(self.converge(pose, np.clip(sigmas, BASIN, 5 * BASIN)))
            if lengths(boxminus(pose, start.motion))[0] > SEARCH.max_reach[0] / 2:
                peaks += self.search(pose).best()
        found += [self.converge(peak.pose, BASIN / 2) for peak in peaks]
        # Registration from afar may come to rest a little short of the best fit.
        found.append(self.converge(max(found, key=Match.fit).pose, BASIN / 10))
        kept: list[Match] = []
        for match in found:
            near = [all(lengths(boxminus(match.pose, other.pose)) < BASIN) for other in kept]
            if any(near):
                kept[near.index(True)] = max(kept[near.index(True)], match, key=Match.fit)
            else:
                kept.append(match)
        return kept
