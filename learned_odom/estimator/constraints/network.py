"""The network as a source of constraints, along a direction that the scan leaves degenerate.

It sees the same points as the map does, so along any other it would count them twice. Where it sees
too little it gives back its guess, and claims to be sure. So it starts on both sides, and is
believed if the ends meet.
"""

import numpy as np

from learned_odom.arrays import Array
from learned_odom.estimator.filter.constraint import (
    STEP_BLOCKS,
    Constraint,
    complement,
    step_jacobian,
)
from learned_odom.estimator.filter.prediction import Prediction
from learned_odom.estimator.filter.state import TWIST
from learned_odom.estimator.registration import Match
from learned_odom.estimator.step import Step
from learned_odom.estimator.tuning import NETWORK
from learned_odom.features.prepared import PreparedGroup
from learned_odom.features.warp import Guess
from learned_odom.geometry.se3 import boxminus, boxplus, inverse
from learned_odom.inference.motion import MotionModel


def faced(directions: Array, group: PreparedGroup, pose: Array, share: float) -> Array:
    """Whether (K,) more than a share of the scan's pixels face the shift of each direction."""
    leans = np.abs(directions[:, :3] @ pose[:3, :3] @ group.range_image.normals.T)
    return np.asarray(np.mean(leans > NETWORK.facing_lean, axis=1) > share)


class NetworkSource:
    def __init__(self, model: MotionModel) -> None:
        self._model = model

    def measure(
        self, last: Step, group: PreparedGroup, prediction: Prediction, match: Match
    ) -> Constraint | None:
        directions, pose = match.degenerate, match.state.pose
        if not (len(directions) and match.constraint.credible):
            return None
        interval = last.seconds_to(group)
        covariance = prediction.state.covariance[TWIST, TWIST]
        sigmas = interval * np.sqrt(np.sum(directions @ covariance * directions, axis=1))
        is_faced = faced(directions, group, pose, NETWORK.facing_share)
        directions = directions[is_faced & (sigmas > NETWORK.known_step)]
        if not len(directions):
            return None
        for _ in range(NETWORK.offset_tries if sigmas.max() > NETWORK.offset else 1):
            middle, gaps, variance = self._ends(last, group, pose, directions)
            left = gaps / (2 * NETWORK.offset)
            # Each end has come only part of the way from its start, and so has their middle.
            pose = boxplus(pose, middle / (1 - np.minimum(left, 0.5)) @ directions)
            if (meets := left < NETWORK.max_gap_left).any():
                innovation = directions[meets] @ boxminus(pose, prediction.state.pose)
                variances = NETWORK.least_sigma**2 + (gaps[meets] / 2) ** 2 + 4 * variance
                jacobian = step_jacobian(directions[meets])
                weighted = jacobian.T / variances
                others = complement(directions[meets])
                return Constraint(
                    "network", STEP_BLOCKS, weighted @ jacobian, weighted @ innovation, others
                )
            if np.abs(middle).max() < NETWORK.max_gap_left * NETWORK.offset:
                break
        return None

    def observe(self, result: Step) -> None:
        """It remembers nothing."""

    def _ends(
        self, last: Step, group: PreparedGroup, pose: Array, directions: Array
    ) -> tuple[Array, Array, float]:
        """The middle of both ends and the gap between them (K,), and the variance it states."""
        assert isinstance(last.group, PreparedGroup)
        ends, variance, origin = [], 0.0, last.state.pose
        for side in (-NETWORK.offset, NETWORK.offset):
            start = inverse(origin) @ boxplus(pose, side * directions.sum(axis=0))
            guess = Guess(start, *NETWORK.offset_sigmas)
            learned = self._model.infer(last.group, group, guess, NETWORK.offset_rounds)
            ends.append(directions @ boxminus(origin @ learned.motion, pose))
            variance += np.trace(learned.covariance[:3, :3]) / 2
        return np.mean(ends, axis=0), np.abs(ends[1] - ends[0]), variance
