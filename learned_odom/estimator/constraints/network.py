"""The network as a source of constraints, along a direction that the scan leaves degenerate.

It sees the same points as the map does, so along any other it would count them twice. It keeps a
share of its guess's error, and claims to be sure all the same. So that share is measured, from two
guesses, and sets the variance.
"""

from dataclasses import replace

import numpy as np

from learned_odom.estimator.constraints.source import Query, Source
from learned_odom.estimator.filter.constraint import Constraint, measured_step
from learned_odom.estimator.filter.state import POSE, TWIST
from learned_odom.estimator.tuning import FILTER, NETWORK
from learned_odom.features.prepared import PreparedGroup
from learned_odom.features.warp import Guess
from learned_odom.geometry.se3 import boxminus, boxplus, inverse
from learned_odom.inference.motion import MotionModel


class NetworkSource(Source):
    def __init__(self, model: MotionModel) -> None:
        self._model = model

    def measure(self, query: Query) -> list[Constraint]:
        last, group, predicted = query.last, query.group, query.prediction.state
        directions, pose = query.degenerate, boxplus(predicted.pose, query.error[POSE])
        variances = np.sum(directions @ predicted.covariance[TWIST, TWIST] * directions, axis=1)
        is_vague = variances * query.prediction.interval**2 > (NETWORK.sigma / 3) ** 2
        if len(directions) == 6 or query.scene_moves or not is_vague.any():
            return []
        facing = group.range_image.facing(directions[:, :3] @ pose[:3, :3])
        if not len(directions := directions[is_vague & (facing > NETWORK.facing_share)]):
            return []
        assert isinstance(last.group, PreparedGroup)
        ends = []
        for side in (-NETWORK.offset, NETWORK.offset):
            start = inverse(last.state.pose) @ boxplus(pose, side * directions.sum(axis=0))
            guess = Guess(start, *NETWORK.offset_sigmas)
            learned = self._model.infer(last.group, group, guess, NETWORK.rounds - 1)
            ends.append(directions @ boxminus(last.state.pose @ learned.motion, pose))
        kept = np.abs(ends[1] - ends[0]) / (2 * NETWORK.offset)
        if not (is_seen := kept < 0.5).any():
            return []
        directions, kept, middle = directions[is_seen], kept[is_seen], np.mean(ends, 0)[is_seen]
        innovation = directions @ query.error[POSE] + middle / (1 - kept)
        variances = NETWORK.sigma**2 + (NETWORK.offset * kept) ** 2 + 4 * learned.sigmas[0] ** 2
        step = measured_step("network", directions, innovation, np.diag(variances))
        share = min(query.prediction.interval / FILTER.correlation_time, 1.0)
        return [replace(step, share=share, is_vouched=False)]
