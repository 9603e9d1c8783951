"""The two signs that the scene may move. Each spawns a hypothesis, and the weighing decides."""

from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from learned_odom.arrays import Array
from learned_odom.estimator.filter.constraint import Iterate
from learned_odom.estimator.filter.kalman import degenerate_directions, gate
from learned_odom.estimator.filter.prediction import predict
from learned_odom.estimator.filter.state import VELOCITY, State
from learned_odom.estimator.hypotheses import Hypothesis, Posterior
from learned_odom.estimator.tuning import FILTER, HYPOTHESES
from learned_odom.sensors.measurements import ImuWindow


class _Copy(NamedTuple):
    """Errors of the IMU's scale and extrinsics grow with the `change` from its first `reading`."""

    state: State
    start: State
    reading: Array
    change: float = 0.0


class DeadReckoning:
    """A scene that speeds up bends the filter a little at each step, and no innovation shows it.

    Their sum does: it is the filter's velocity less that of a copy which ran on the IMU alone.
    """

    def __init__(self) -> None:
        self._copies: list[_Copy] = []

    def advance(self, imu: ImuWindow | None, stamp_ns: int) -> None:
        """The copies need nothing of the scan, so this can be done beside the network."""
        if imu is None:
            return
        for k, each in enumerate(self._copies):
            ahead = predict(each.state, imu, stamp_ns, np.zeros(1))
            change = float(np.linalg.norm(imu.readings.mean(axis=0) - each.reading))
            self._copies[k] = each._replace(
                state=ahead.state, change=each.change + ahead.interval * change
            )

    def spawned(self, state: State, imu: ImuWindow | None) -> list[Hypothesis]:
        """That the IMU alone is right, if the state after a step lies beyond a copy's gate."""
        copies, self._copies, age = self._copies, [], np.inf
        if imu is None or state.gravity is None:
            return []
        for each in copies:
            spread = (state.covariance + each.state.covariance)[VELOCITY, VELOCITY]
            spread += (HYPOTHESES.imu_error * each.change) ** 2 * np.eye(3)
            apart = state.velocity - each.state.velocity
            if apart @ np.linalg.solve(spread, apart) > gate(3):
                # Neither a fault nor traffic is likely to cancel a true push, so the calmer leads.
                pushes = [state.velocity, each.state.velocity] - each.start.velocity
                ours, its = np.square(pushes).sum(axis=1)
                odds = HYPOTHESES.calm_odds * (ours - its) / (ours + its) - HYPOTHESES.spawn_cost
                self._copies = []
                return [Hypothesis(each.state.with_block(VELOCITY, spread), odds, apart)]
            age = (state.stamp_ns - each.start.stamp_ns) / 1e9
            if age < HYPOTHESES.memory:
                self._copies.append(each)
        if age > HYPOTHESES.memory / 2:
            self._copies.append(_Copy(state, state, imu.readings.mean(axis=0)))
        return []


class SteadyTraffic:
    """Among lorries that keep pace a motorway looks like a car park, and no IMU feels the speed.

    So a standstill that was lately learned is doubted, unless something else holds it than what
    lies in the robot's lanes. False planes do so now and then, and a static scene without a break.
    """

    def __init__(self) -> None:
        self._known_s, self._held_s, self._axis = 0.0, 0.0, np.zeros(3)

    def revised(self, posteriors: list[Posterior]) -> list[Posterior]:
        best, source = posteriors[0], copy(posteriors[0].match.source)
        others = [p for p in posteriors if p is best or p.scene_motion is not self._axis]
        self._known_s = (self._known_s + source.prediction.interval) * best.parent.state.knows_speed
        is_doubted = len(others) < len(posteriors)
        if not (best.state.knows_speed and (is_doubted or self._known_s < HYPOTHESES.memory)):
            return posteriors
        level = np.linalg.svd((best.state.pose[:3, :3] @ source.picks.up)[None])[2][1:]
        # Traffic runs along the walls, in the direction that the fewest surfaces face.
        normals = source.picks.normals @ (level @ best.state.pose[:3, :3]).T
        axis = np.linalg.eigh(normals.T @ normals)[1][:, 0] @ level
        source.weights = Hypothesis(best.state, 0.0, axis).static(source.picks)
        rest = [source.linearise(Iterate(best.match.error, 0.0, 0.0)), *best.update.used[1:]]
        is_held = np.square(degenerate_directions(rest)[:, :3] @ axis).sum() < 0.5
        self._held_s = (self._held_s + source.prediction.interval) * is_held
        cost = HYPOTHESES.spawn_cost + (axis @ best.state.velocity / HYPOTHESES.slow) ** 2
        if is_doubted or is_held or -cost < HYPOTHESES.least_log_weight:
            if not (is_doubted and self._held_s > HYPOTHESES.memory / 4):
                return posteriors
            self._known_s = self._held_s
            return others
        unknown, self._axis = best.state.covariance.copy(), axis
        unknown[VELOCITY, VELOCITY] += FILTER.unknown_twist[0] ** 2 * np.outer(axis, axis)
        state = replace(best.state, covariance=unknown)
        return [*posteriors, replace(best, state=state, log_weight=-cost, scene_motion=axis)]
