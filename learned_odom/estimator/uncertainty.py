"""From the filter's covariance, which is relative to its own map, to what a user should believe."""

import numpy as np

from learned_odom.arrays import Array
from learned_odom.estimator.filter.kalman import loosened
from learned_odom.estimator.filter.state import MOTION, POSE, POSITION, ROTATION, TWIST, State
from learned_odom.estimator.hypotheses import Posterior
from learned_odom.estimator.tuning import DRIFT
from learned_odom.geometry.se3 import carried, onto_axes
from learned_odom.sensors.measurements import ImuWindow


def jackknife(hessians: Array, gradients: Array, prior: Array) -> Array:
    """A covariance (D, D), from each region's Hessian and gradient at the optimum.

    A Hessian takes each point's error for noise, but real points err together. Leaving out one
    region after another shows by how much. `prior` (D, D) holds the solution where no region does.
    """
    total = hessians.sum(axis=0)
    # The prior holds the solution a little off the scan's own optimum.
    gradients = gradients - hessians @ np.linalg.lstsq(total, gradients.sum(axis=0), 1e-10)[0]
    others = np.eye(len(prior)) + prior @ (total - hessians)
    moves = np.linalg.solve(others, (gradients @ prior)[..., None])[..., 0]
    return np.asarray(moves.T @ moves)


def _spread(best: State, other: Posterior) -> Array:
    """(12, 12), of the pose and the twist: its share of the mixture, but at least to three sigmas.

    The IMU alone starts late, when the filter has taken part of the scene's motion for a bias.
    """
    share = 1 / 2 if other.scene_moves else max(1 / (1 + np.exp(-other.log_weight)), 1 / 9)
    return np.asarray(share * np.outer(other.state.minus(best), other.state.minus(best)))


class Uncertainty:
    """`drift` is the covariance (6, 6) that is built into the map."""

    def __init__(self, drift: Array) -> None:
        self.drift = drift

    def carry(self, before: State, after: State) -> None:
        jacobian = carried(after.pose[:3, 3] - before.pose[:3, 3])
        self.drift = jacobian @ self.drift @ jacobian.T

    def stepped(self, kept: list[Posterior], undecided: list[Posterior]) -> tuple[Array, Array]:
        """The covariances of the best one's pose and twist. The undecided stay in it for good."""
        state, source, own = kept[0].state, kept[0].match.source, np.zeros((6, 6))
        regional = jackknife(*source.equations, loosened(source.prediction.state)[MOTION, MOTION])
        for block in (POSITION, ROTATION):
            # So few regions tell a covariance's size better than its shape.
            part = regional[block, block]
            own[block, block] = part + DRIFT.evenness * (np.trace(part) / 3 * np.eye(3) - part)
        self.drift += DRIFT.lasting**2 * source.novelty * own
        self.drift += sum(_spread(state, each)[POSE, POSE] for each in undecided)
        pose, twist = self.drift + own, own / source.prediction.interval**2
        for each in kept:
            pose += _spread(state, each)[POSE, POSE] + each.state.pose_covariance
            twist += _spread(state, each)[TWIST, TWIST] + each.state.covariance[TWIST, TWIST]
        return pose, twist + _within_sweep(state, source.picks.group.imu)


def _within_sweep(state: State, imu: ImuWindow | None) -> Array:
    """What the filter does not know of the twist: it is a sweep's mean, or one noisy reading."""
    if imu is None:
        axes = onto_axes(state.pose[:3, :3])
        return axes * np.repeat(DRIFT.sweep_share, 3) * state.noise.twist_innovation @ axes.T
    from_rate = carried(-state.pose[:3, :3] @ imu.position)[:, 3:]
    return np.asarray(imu.gyro_variance * from_rate @ from_rate.T)
