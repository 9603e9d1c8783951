"""`network` mode for a LiDAR model: each scan against the one before."""

from dataclasses import replace

import numpy as np

from learned_odom.arrays import Array
from learned_odom.estimator.step import Health, Level, Step
from learned_odom.estimator.tuning import NETWORK
from learned_odom.features.prepared import PreparedGroup
from learned_odom.features.warp import Guess, blind_guess
from learned_odom.geometry.deskew import deskew, knot_times
from learned_odom.geometry.se3 import (
    boxminus,
    boxplus,
    inverse,
    onto_axes,
    se3_exp,
    se3_log,
    transform,
)
from learned_odom.inference.motion import LearnedMotion, MotionModel
from learned_odom.pipeline.chain import Chain
from learned_odom.sensors.inertial import gyro_turn

# With less of the scan facing an axis, no match along it means anything.
_LEAST_FACING = 0.00125
# m, rad: a chain that has moved less since a scan goes on matching to that one.
_AT_REST = (0.02, 0.002)
# A step is degenerate where its sigma is above this share of it, plus so many m or rad.
_VAGUE_SHARE, _VAGUE_SIGMAS = 0.1, (0.03, 0.01)


def _restamped(group: PreparedGroup, like: PreparedGroup) -> PreparedGroup:
    image = group.image and like.image and replace(group.image, stamp_ns=like.image.stamp_ns)
    range_image = replace(group.range_image, stamp_ns=like.stamp_ns)
    return replace(group, range_image=range_image, image=image)


def _doubted(learned: LearnedMotion, group: PreparedGroup, sigma: float) -> LearnedMotion:
    """With this sigma along an axis that nothing faces, where noise can make the network sure."""
    normals = group.range_image.normals
    axes = np.linalg.eigh(normals.T @ normals)[1].T
    bare = axes[group.range_image.facing(axes) <= _LEAST_FACING] @ learned.motion[:3, :3].T
    covariance = learned.covariance.copy()
    covariance[:3, :3] += sigma**2 * bare.T @ bare
    return replace(learned, covariance=covariance)


def _health(learned: LearnedMotion, R_odom_last: Array) -> Health:
    """A direction is degenerate where the step's sigma is large beside the step."""
    lengths = np.linalg.norm(se3_log(learned.motion).reshape(2, 3), axis=1)
    units = np.repeat(_VAGUE_SHARE * lengths + _VAGUE_SIGMAS, 3)
    variances, directions = np.linalg.eigh(learned.covariance / np.outer(units, units))
    vague = np.linalg.qr(onto_axes(R_odom_last) * units @ directions[:, variances > 1])[0].T
    return Health(Level.DEGENERATE if len(vague) else Level.OK, vague)


class ScanChain(Chain[PreparedGroup]):
    """At rest it keeps to one earlier scan, since the errors of many steps would add up."""

    def __init__(self, model: MotionModel) -> None:
        super().__init__()
        self._model = model
        self._held: tuple[PreparedGroup, Array] | None = None

    def start(self, group: PreparedGroup, pose: Array, covariance: Array) -> Step:
        self._held = None
        return super().start(group, pose, covariance)

    def step(self, last: Step, group: PreparedGroup) -> Step:
        blind = blind_guess(None, last.seconds_to(group))
        learned = _doubted(self._infer(last, group), group, float(blind.sigmas[0]))
        health = _health(learned, last.state.pose[:3, :3])
        measured = last.state.pose @ learned.motion if health.holds_rotation else None
        result = self._chained(last, group, learned, health)
        knots = knot_times(float(group.times.min()), float(group.times.max()))
        sweep = se3_exp(result.state.body_twist, knots)
        points = deskew(group.points, group.times, knots, sweep)
        return replace(result, points=points, measured_pose=measured)

    def recalibrated(self, step: Step, imu: bool, lidar: bool) -> Step:
        self._held = None if lidar else self._held
        return step

    def _infer(self, last: Step, group: PreparedGroup) -> LearnedMotion:
        assert isinstance(last.group, PreparedGroup)
        reference, T_reference_last = self._held or (last.group, np.eye(4))
        guess, rounds = self._guess(last, group)
        guess = replace(guess, motion=T_reference_last @ guess.motion)
        learned = self._model.infer(reference, group, guess, rounds)
        if last.learned is None:
            # From no guess the network may stop short, and be sure. So it also starts beyond.
            beyond = replace(
                guess, motion=transform(learned.motion[:3, :3], 2 * learned.motion[:3, 3])
            )
            apart = boxminus(
                self._model.infer(reference, group, beyond, rounds).motion, learned.motion
            )
            motion, covariance = boxplus(learned.motion, apart / 2), learned.covariance
            learned = replace(
                learned, motion=motion, covariance=covariance + np.outer(apart, apart)
            )
        lengths = np.linalg.norm(se3_log(learned.motion).reshape(2, 3), axis=1)
        is_at_rest = np.all(lengths < _AT_REST)
        self._held = (_restamped(reference, group), learned.motion) if is_at_rest else None
        return replace(learned, motion=inverse(T_reference_last) @ learned.motion)

    def _guess(self, last: Step, group: PreparedGroup) -> tuple[Guess, int]:
        """With the number of passes that it takes from there."""
        interval = last.seconds_to(group)
        turn = gyro_turn(group.imu, last.group.stamp_ns, group.stamp_ns)
        blind = blind_guess(turn, interval)
        if last.learned is None:
            return blind, NETWORK.blind_rounds
        motion = se3_exp(last.state.body_twist, np.array([interval]))[0]
        sigmas = np.hypot(self._acceleration * interval**2, last.learned.sigmas)
        shift, angle = np.minimum(np.add(sigmas, [0.02, 0.0]), blind.sigmas[::3])
        if turn is not None:
            motion[:3, :3], angle = turn, 0.01 * interval
        rounds = NETWORK.rounds + int(10 * interval)
        return Guess(motion, float(shift), float(angle)), rounds
