"""The iterated update of the error-state Kalman filter, its gate and its degenerate directions."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.special import chdtri

from learned_odom.arrays import Array
from learned_odom.estimator.filter import state as blocks
from learned_odom.estimator.filter.constraint import Constraint, Iterate
from learned_odom.estimator.filter.prediction import Prediction
from learned_odom.estimator.filter.state import MAP_SHIFT, MOTION, POSE, POSITION, SIZE, State
from learned_odom.estimator.tuning import FILTER
from learned_odom.geometry.se3 import boxminus


@dataclass(frozen=True)
class Update:
    """The `state`, corrected by an `error`, and the `correction` (6,) that its body twist got.

    `nis` is each constraint's normalised innovation squared, as a share of the gate. None of those
    that were `used` holds the `degenerate` directions (K, 6).
    """

    state: State
    error: Array
    correction: Array
    nis: dict[str, float]
    used: list[Constraint]
    degenerate: Array


@cache
def gate(dimensions: int) -> float:
    """The normalised innovation squared beyond which a measurement is an outlier."""
    return float(chdtri(max(dimensions, 1), FILTER.false_alarm))


def update(prediction: Prediction, constraints: Sequence[Constraint]) -> Update:
    """A correction beyond the gate shows that the process noise was too low, and is redone."""
    noise, inertial = prediction.state.noise, prediction.inertial
    watched = (blocks.VELOCITY, blocks.ROTATION if inertial else blocks.RATE)
    for _ in range(4):
        prior = prediction.covariance_with(noise)
        error, posterior, nis = condition(prior, constraints, prediction.state.pose[:3, :3])
        explained = np.diag(prior - posterior)
        ratios = np.array([error[b] @ error[b] / (explained[b].sum() + 1e-18) for b in watched])
        if all(each.is_gated for each in constraints) or np.all(ratios <= gate(1)):
            break
        noise = noise.scaled(inertial, np.where(ratios > gate(1), ratios / 2, 1.0))
    used = [each for each in constraints if not each.is_gated or nis[each.name] < 1]
    state, has_map = prediction.state.boxplus(error), not len(prediction.state.camera)
    degenerate = degenerate_directions(used) if has_map else np.zeros((0, 6))
    correction = (error[blocks.TWIST].reshape(2, 3) @ state.pose[:3, :3]).reshape(6)
    ratios, speed = np.minimum(ratios, gate(1)), math.hypot(*state.velocity)
    noise = noise.learned(inertial, ratios, correction, speed, len(degenerate))
    posterior = _anchored(posterior) if has_map else posterior
    return Update(
        replace(state, covariance=posterior, noise=noise), error, correction, nis, used, degenerate
    )


def iterate(
    prediction: Prediction, linearise: Callable[[Iterate], Constraint], pose: Array, sigmas: Array
) -> tuple[Iterate, Constraint]:
    """Gauss-Newton from a pose that may be `sigmas` (m, rad) off, while robust kernels narrow."""
    covariance, shrink = loosened(prediction.state), FILTER.annealing
    step = np.linalg.solve(covariance[POSE, POSE], boxminus(pose, prediction.state.pose))
    at = Iterate(covariance[:, POSE] @ step, float(sigmas[0]), float(sigmas[1]))
    for _ in range(FILTER.max_iterations):
        constraint = linearise(at)
        cross = covariance[:, (rows := constraint.indices)]
        spread = np.eye(len(rows)) + constraint.information @ cross[rows]
        error = cross @ np.linalg.solve(spread, constraint.vector)
        step, (shift, turn) = error - at.error, at[1:]
        moved, turned = math.hypot(*step[:3]), math.hypot(*step[3:6])
        at = Iterate(
            error, max(shrink * shift, min(moved, shift)), max(shrink * turn, min(turned, turn))
        )
        width, change = shift + FILTER.lever * turn, moved + FILTER.lever * turned
        if width < FILTER.settled and change < FILTER.settled / 5:
            break
    return at, constraint


def loosened(predicted: State, share: float = 1.0) -> Array:
    covariance = predicted.covariance.copy()
    covariance[MOTION, MOTION] += np.diag(share * np.repeat(FILTER.prior_inflation, 3)) ** 2
    return covariance


def _summed(constraints: Sequence[Constraint]) -> tuple[Array, Array]:
    size = max([SIZE, *(block.stop for each in constraints for block in each.blocks)])
    information, vector = np.zeros((size, size)), np.zeros(size)
    for constraint in constraints:
        rows = constraint.indices
        information[rows[:, None], rows] += constraint.information
        vector[rows] += constraint.vector
    return information, vector


def condition(
    covariance: Array, constraints: Sequence[Constraint], rotation: Array
) -> tuple[Array, Array, dict[str, float]]:
    """The error and its covariance given each constraint in turn, and their NIS over the gate."""
    error, nis = np.zeros(len(covariance)), {}
    for constraint in constraints:
        rows, information, share = constraint.indices, constraint.information, constraint.share
        cross, eye = covariance[:, rows], np.eye(len(rows))
        weighted = constraint.vector - information @ error[rows]
        spread = information @ cross[rows]
        innovation, _, rank, _ = np.linalg.lstsq(information, weighted, rcond=1e-12)
        nis[constraint.name] = innovation @ np.linalg.solve(eye + spread, weighted) / gate(rank)
        if constraint.is_gated and nis[constraint.name] >= 1:
            continue
        gain = cross @ np.linalg.inv(eye / share + spread)
        step, gained = gain @ weighted, gain @ information @ cross.T
        considered = _considered(constraint.degenerate, rotation)
        for block in constraint.considered:
            considered[block, block] = np.eye(block.stop - block.start)
        step[:SIZE] -= considered @ step[:SIZE]
        gained[:SIZE, :SIZE] -= considered @ gained[:SIZE, :SIZE] @ considered
        error = error + step
        covariance = covariance - (gained + gained.T) / 2
    return error, covariance, nis


def _considered(degenerate: Array, rotation: Array) -> Array:
    """The projection on to what a Schmidt update leaves uncorrected.

    A degenerate direction is found a little differently in each scan. That would pass for
    knowledge of the speed along it, and of whatever else moves the sensor that way.
    """
    both, projection = degenerate.T @ degenerate, np.zeros((SIZE, SIZE))
    for block in (POSE, blocks.TWIST, blocks.LAST_POSE):
        projection[block, block] = both
    shift, turn = both[:3, :3], both[3:, 3:]
    projection[blocks.GRAVITY, blocks.GRAVITY], projection[MAP_SHIFT, MAP_SHIFT] = shift, np.eye(3)
    projection[blocks.ACCELERATION_BIAS, blocks.ACCELERATION_BIAS] = rotation.T @ shift @ rotation
    projection[blocks.GYRO_BIAS, blocks.GYRO_BIAS] = rotation.T @ turn @ rotation
    projection[blocks.WHEEL_ERRORS, blocks.WHEEL_ERRORS] = np.eye(3) * bool(len(degenerate))
    return projection


def degenerate_directions(constraints: Sequence[Constraint]) -> Array:
    """Orthonormal translations and rotations (K, 6), of which the vouched ones know too little."""
    information, directions = _summed([c for c in constraints if c.is_vouched])[0], np.zeros((6, 6))
    sizes, axes = np.linalg.eigh([information[b, b] for b in (POSITION, blocks.ROTATION)])
    directions[:3, :3], directions[3:, 3:] = axes.swapaxes(1, 2)
    return np.asarray(directions[sizes.ravel() * np.repeat(FILTER.degenerate_sigma, 3) ** 2 < 1])


def _anchored(covariance: Array) -> Array:
    """The map is built where the robot thinks it is, so a large position error is the map's.

    Along such a direction the map is smeared by the velocity's error. So the first scan that holds
    it again shows where the robot is in the map, and only the next shows the speed.
    """
    variances, axes = np.linalg.eigh(covariance[POSITION, POSITION])
    axes = axes[:, variances > FILTER.map_sigma**2]
    if not axes.size:
        return covariance
    along, jacobian, smeared = axes @ axes.T, np.eye(SIZE), np.zeros((SIZE, 3))
    jacobian[POSITION, POSITION], jacobian[MAP_SHIFT, POSITION] = np.eye(3) - along, along
    smeared[POSITION], smeared[MAP_SHIFT] = along, -along
    smear = FILTER.smear**2 * covariance[blocks.VELOCITY, blocks.VELOCITY]
    smear += FILTER.map_sigma**2 * np.eye(3)
    return np.asarray(jacobian @ covariance @ jacobian.T + smeared @ smear @ smeared.T)
