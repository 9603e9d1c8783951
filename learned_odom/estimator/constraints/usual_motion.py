"""The robot's usual motion: a running Gaussian of the base's velocity in its own frame.

It learns that a car does not slide sideways and that a floor robot does not climb, and acts only
along degenerate directions. Before it has learned anything, it knows that robots climb slowly.
"""

import math
from dataclasses import replace

import numpy as np

from learned_odom.arrays import Array
from learned_odom.estimator.constraints.source import Query
from learned_odom.estimator.filter.constraint import Constraint, measured
from learned_odom.estimator.filter.kalman import condition
from learned_odom.estimator.filter.state import RATE, ROTATION, VELOCITY, WHEEL_ERRORS, State
from learned_odom.estimator.step import Level, Step
from learned_odom.estimator.tuning import FILTER, USUAL
from learned_odom.geometry.se3 import inverse
from learned_odom.geometry.so3 import hat

_EYE, _BLOCKS = np.eye(3), (ROTATION, VELOCITY, RATE)


class UsualMotion:
    """`_moments` (4, 4) are those of the velocity and a 1, summed over the time."""

    def __init__(self) -> None:
        self._moments, self._T_sensor_base = np.diag([0, 0, 0, 1e-6]), np.eye(4)

    def measure(self, query: Query) -> list[Constraint]:
        directions = query.degenerate[: 0 if query.scene_moves else 6, :3]
        return self._constraints(query.prediction.state, directions, query.prediction.interval)

    def corrected(self, state: State, seconds: float) -> State:
        """A state that nothing else has held for so long."""
        constraints = self._constraints(state, _EYE, seconds)
        error, covariance, _ = condition(state.covariance, constraints, state.pose[:3, :3])
        return replace(state.boxplus(error), covariance=covariance)

    def observe(self, step: Step) -> None:
        self._T_sensor_base = inverse(step.T_base_sensor)
        if step.health.level is Level.OK:
            self.learn(step.state)

    def learn(self, state: State) -> None:
        rotation, _, velocity = self._base(state)
        velocity = velocity @ rotation
        # Standing still says nothing of how it moves.
        seconds = state.noise.interval * min(velocity @ velocity / USUAL.climb**2, 1.0)
        own = np.outer(np.append(velocity, 1.0), np.append(velocity, 1.0))
        self._moments = math.exp(-seconds / USUAL.memory) * self._moments + seconds * own

    def _base(self, state: State) -> tuple[Array, Array, Array]:
        """Its rotation, its lever from the sensor and its velocity, in the odom frame."""
        placed = state.pose[:3, :3] @ self._T_sensor_base[:3]
        return placed[:, :3], placed[:, 3], state.velocity + hat(state.rate) @ placed[:, 3]

    def _constraints(self, state: State, directions: Array, seconds: float) -> list[Constraint]:
        """One for each principal axis that lies among the orthonormal `directions` (K, 3)."""
        if not len(directions):
            return []
        rotation, lever, velocity = self._base(state)
        up = rotation[:, 2] if state.gravity is None else state.gravity
        # The moment is taken about zero, since a robot may always stop.
        moved_s, moments = self._moments[3, 3], rotation @ self._moments[:3] / self._moments[3, 3]
        learned = np.linalg.inv(
            moments[:, :3] @ rotation.T + (USUAL.learning / moved_s) ** 2 * _EYE
        )
        information = learned + np.outer(up, up) / (up @ up * USUAL.climb**2)
        mean = np.linalg.solve(information, learned @ moments[:, 3])
        (sizes, axes), share = np.linalg.eigh(information), seconds / FILTER.correlation_time
        rows, misses = axes.T @ np.hstack([hat(velocity), _EYE, -hat(lever)]), mean - velocity
        more = {"considered": (WHEEL_ERRORS,), "share": min(share, 1.0), "is_vouched": False}
        return [
            measured(f"usual {k}", _BLOCKS, rows[[k]], axes.T[[k]] @ misses, 1 / sizes[k], **more)
            for k in np.flatnonzero(np.square(directions @ axes).sum(axis=0) > 1 / 3)
        ]
