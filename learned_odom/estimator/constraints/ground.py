"""The ground's texture as a source of constraints, along the degenerate directions that lie in it.

A short step cannot be told from the sensor's own pattern. So both of its ends are matched to a
keyframe further back, which also shows that the robot has stopped.
"""

from collections import deque

import numpy as np

from learned_odom.estimator.constraints.source import Query
from learned_odom.estimator.filter.constraint import Constraint, complement, measured
from learned_odom.estimator.filter.state import LAST_POSE, POSE
from learned_odom.estimator.step import Level, Step
from learned_odom.estimator.tuning import BASIN, FILTER, HYPOTHESES
from learned_odom.features.ground import Grounds
from learned_odom.features.ground_matching import BASELINE_M, GroundSearch, ground_axes
from learned_odom.geometry.se3 import carried

_BOTH = np.r_[POSE, LAST_POSE]
# The whole of a match's peak then lies beyond the least baseline.
_APART_M = 1.5 * BASELINE_M


class GroundSource:
    def __init__(self) -> None:
        self._grounds, self._renewed_ns = Grounds(), 0
        self._keyframes: deque[Step] = deque(maxlen=2)

    def measure(self, query: Query) -> list[Constraint]:
        last, up = query.last, query.last.T_base_sensor[2, :3]
        if not len(query.degenerate) or (before := self._grounds.of(last.group, up)) is None:
            return []
        axes, state = ground_axes(before, last.state.pose), query.prediction.state
        _, cosines, basis = np.linalg.svd(query.degenerate @ axes.T, full_matrices=False)
        basis, now = basis[cosines**2 > 0.5], self._grounds.of(query.group, up)
        if now is None or not len(basis):
            return []
        state, onto, keyframe = state.boxplus(query.error), basis.T @ basis, self._keyframes[0]
        shift, ends = state.pose[:3, 3] - last.state.pose[:3, 3], (last.state.pose, state.pose)
        rows = onto @ axes @ np.hstack([np.eye(6), -carried(shift)])
        prior = rows @ state.covariance[np.ix_(_BOTH, _BOTH)] @ rows.T
        search, found = GroundSearch(state.body_twist, FILTER.false_alarm), None
        if np.linalg.norm(shift) + np.sqrt(np.trace(prior)) > _APART_M:
            found = search.direct((before, now), ends, prior)
        # At an unknown speed, the keyframe may lie anywhere.
        is_needed = not found and keyframe.group is not last.group and state.knows_speed
        if is_needed and (old := self._grounds.of(keyframe.group, up)):
            drift = onto * (BASIN[[0, 0, 1]] / [1, 1, 3]) ** 2 @ onto
            found = search.by_way_of((old, before, now), (keyframe.state.pose, *ends), drift)
        if found is None:
            return []
        whitening = np.linalg.inv(np.linalg.cholesky(basis @ found.covariance @ basis.T)) @ basis
        innovation = whitening @ (found.error + rows @ query.error[_BOTH])
        # With no IMU, a surprise shows that the twist changed, as one in the scan does.
        more = {"degenerate": complement(basis @ axes), "is_gated": query.prediction.inertial}
        return [measured("ground", (POSE, LAST_POSE), whitening @ rows, innovation, 1.0, **more)]

    def observe(self, step: Step) -> None:
        if step.health.level is Level.STARTING:
            self._keyframes.clear()
        ends = [each.state.pose[:3, 3] for each in (step, *self._keyframes)]
        stamp_ns = step.state.stamp_ns
        self._renewed_ns = stamp_ns if "ground" in step.health.sources else self._renewed_ns
        is_stale = stamp_ns - self._renewed_ns > HYPOTHESES.memory * 1e9
        if len(ends) == 1 or is_stale or np.linalg.norm(ends[0] - ends[-1]) > _APART_M:
            self._keyframes.append(step)
            self._renewed_ns = stamp_ns
