"""Carrying the state to the next scan: by the IMU, or else at a constant twist."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from learned_odom.arrays import Array
from learned_odom.estimator.filter import state as blocks
from learned_odom.estimator.filter.process_noise import ProcessNoise
from learned_odom.estimator.filter.state import POSITION, RATE, ROTATION, SIZE, VELOCITY, State
from learned_odom.estimator.tuning import BASIN, NOISE, WHEELS
from learned_odom.geometry.deskew import deskew, knot_times
from learned_odom.geometry.se3 import inverse, lengths, se3_exp
from learned_odom.geometry.so3 import hat, so3_exp
from learned_odom.sensors.inertial import preintegrate
from learned_odom.sensors.measurements import NS_PER_S, ImuWindow

_HALF_SWEEP_S, _LONGEST_PART_S, _LEAST_ACCELERATION = 0.05, 0.25, 0.02
_EYE = np.eye(3)
_CLONE = np.eye(SIZE)
_CLONE[blocks.LAST_POSE] = _CLONE[blocks.POSE]
# The variances that a second adds to what changes slowly. A drifting map tilts gravity with it.
_WALKS = np.zeros(SIZE)
_WALKS[blocks.ACCELERATION_BIAS], _WALKS[blocks.GYRO_BIAS] = np.square(NOISE.bias_walk)
_WALKS[blocks.GRAVITY], _WALKS[blocks.WHEEL_ERRORS] = NOISE.bias_walk[0] ** 2, WHEELS.error_walk**2


@dataclass(frozen=True)
class Prediction:
    """The state at the scan.

    `noise_shapes` (2, SIZE, SIZE) is the process noise for unit linear and angular densities.
    `sweep` (K, 4, 4) is the LiDAR's pose at the `knots` (K,), relative to that at the stamp.
    """

    state: State
    noise_shapes: Array
    knots: Array
    sweep: Array
    inertial: bool
    interval: float

    def covariance_with(self, noise: ProcessNoise) -> Array:
        """As it would have been under another process noise."""
        linear, angular = (noise.densities - self.state.noise.densities)[int(self.inertial)]
        added = linear * self.noise_shapes[0] + angular * self.noise_shapes[1]
        covariance = self.state.covariance.copy()
        covariance[: len(added), : len(added)] += added
        return covariance

    def sigmas(self, ignored: Array | None = None) -> Array:
        """How far off the pose may be (m, rad), but for the `ignored` directions (K, 6)."""
        kept = np.eye(6) if ignored is None else np.eye(6) - ignored.T @ ignored
        variances = np.diag(kept @ self.state.covariance[blocks.POSE, blocks.POSE] @ kept)
        return np.asarray(lengths(np.sqrt(np.abs(variances))) + BASIN / 100)

    def deskew(self, points: Array, times: Array) -> Array:
        return deskew(points, times, self.knots, self.sweep)


def predict(
    state: State,
    imu: ImuWindow | None,
    stamp_ns: int,
    times: Array,
    on_the_way: Callable[[State, float], State] | None = None,
) -> Prediction:
    """`times` are those of the scan's points. `imu` is along the LiDAR's axes.

    A long step on the IMU is made in parts, and `on_the_way` corrects the state between them.
    """
    knots = knot_times(min(float(times.min()), -1e-3), max(float(times.max()), 1e-3))
    if imu is not None and state.gravity is None:
        state = with_gravity(state, imu)
    interval = (stamp_ns - state.stamp_ns) / NS_PER_S
    noise, shapes = state.noise.over(interval), np.zeros((2, SIZE, SIZE))
    linear, angular = noise.densities[int(imu is not None)]
    parts = 1 if imu is None else max(round(interval / _LONGEST_PART_S), 1)
    ahead = replace(state, covariance=_carried(state.covariance, _CLONE), noise=noise)
    for left in reversed(range(parts)):
        before, end_ns = ahead, stamp_ns - (stamp_ns - state.stamp_ns) * left // parts
        ahead, sweep = propagate(before, imu, end_ns, knots)
        jacobian, added = _imu_model(before, ahead, imu) if imu else _twist_model(before, ahead)
        covariance, walked = _carried(before.covariance, jacobian), interval / parts * _WALKS
        covariance[:SIZE, :SIZE] += np.diag(walked) + linear * added[0] + angular * added[1]
        ahead = replace(ahead, covariance=covariance)
        shapes = jacobian @ shapes @ jacobian.T + added
        if left and on_the_way:
            ahead = on_the_way(ahead, interval / parts)
    return Prediction(ahead, shapes, knots, sweep, imu is not None, interval)


def _carried(covariance: Array, jacobian: Array) -> Array:
    """What follows the first SIZE errors stays as it is."""
    carried = covariance.copy()
    carried[:SIZE] = jacobian @ carried[:SIZE]
    carried[:, :SIZE] = carried[:, :SIZE] @ jacobian.T
    return carried


def after_gap(state: State, motion: Array | None, stamp_ns: int, times: Array) -> Prediction:
    """No twist lasts that long. The robot moves in any way, near the end of a counted `motion`."""
    interval = (stamp_ns - state.stamp_ns) / NS_PER_S
    speeds = np.maximum(lengths(state.twist), NOISE.unseen_twist)
    pose = state.pose if motion is None else state.pose @ motion
    resting = replace(state, stamp_ns=stamp_ns, pose=pose).moving_at(np.zeros(6))
    prediction = predict(resting, None, stamp_ns, times)
    ahead, sigmas = prediction.state, np.minimum(interval * speeds, [np.inf, np.pi])
    for block, spread in ((blocks.POSE, sigmas), (blocks.TWIST, speeds)):
        ahead = ahead.with_block(block, np.diag(np.repeat(spread, 3) ** 2))
    return replace(prediction, state=ahead, interval=interval)


def propagate(
    state: State, imu: ImuWindow | None, stamp_ns: int, knots: Array
) -> tuple[State, Array]:
    """The mean at a stamp, and the poses (K, 4, 4) at `knots` seconds from it, relative to it."""
    interval, rotation = (stamp_ns - state.stamp_ns) / NS_PER_S, state.pose[:3, :3]
    if imu is None or state.gravity is None:
        poses = se3_exp(state.body_twist, np.append(knots, interval))
        velocity = so3_exp(state.rate * interval) @ state.velocity
        ahead = replace(state, stamp_ns=stamp_ns, pose=state.pose @ poses[-1], velocity=velocity)
        return ahead, poses[:-1]
    seconds = np.append(knots, 0.0) + interval
    bias = np.concatenate([state.acceleration_bias, state.gyro_bias])
    poses, gained = preintegrate(imu, state.stamp_ns, seconds, bias)
    poses, lever = state.pose @ poses, rotation @ imu.position
    levers = poses[:, :3, :3] @ imu.position
    velocity = state.velocity + hat(state.rate) @ lever
    poses[:, :3, 3] += lever - levers + np.outer(seconds, velocity)
    poses[:, :3, 3] += np.outer(seconds**2 / 2, state.gravity)
    rate = poses[-1, :3, :3] @ (imu.resampled(stamp_ns, np.zeros(1))[0, 3:] - state.gyro_bias)
    velocity += rotation @ gained[-1] + interval * state.gravity - hat(rate) @ levers[-1]
    ahead = replace(state, stamp_ns=stamp_ns, pose=poses[-1], velocity=velocity, rate=rate)
    return ahead, inverse(poses[-1]) @ poses[:-1]


def with_gravity(state: State, imu: ImuWindow) -> State:
    """Gravity's size is left free, which also serves an IMU that has removed it."""
    seconds = np.linspace(-_HALF_SWEEP_S, _HALF_SWEEP_S, 41)
    forces = imu.resampled(state.stamp_ns, seconds)[:, :3]
    gravity = -state.pose[:3, :3] @ forces.mean(axis=0)
    state = replace(state, gravity=gravity, gyro_bias=np.zeros(3), acceleration_bias=np.zeros(3))
    # The readings give gravity up to the bias and the robot's acceleration, which is nil at rest.
    agitation = np.linalg.norm(state.velocity) + 2.0 * np.linalg.norm(state.rate)
    sigma = min(agitation + forces.std(axis=0).max() + _LEAST_ACCELERATION, NOISE.acceleration)
    state = (
        state.with_block(blocks.GRAVITY, sigma**2 * _EYE)
        .with_block(blocks.ACCELERATION_BIAS, NOISE.bias_sigma[0] ** 2 * _EYE)
        .with_block(blocks.GYRO_BIAS, NOISE.bias_sigma[1] ** 2 * _EYE)
    )
    jacobian = np.eye(SIZE)
    jacobian[blocks.GRAVITY, blocks.ACCELERATION_BIAS] = state.pose[:3, :3]
    return replace(state, covariance=_carried(state.covariance, jacobian))


def _add_integrated_noise(shape: Array, value: slice, rate: slice, interval: float) -> None:
    shape[value, value] = interval**3 / 3 * _EYE
    shape[value, rate] = shape[rate, value] = interval**2 / 2 * _EYE
    shape[rate, rate] = interval * _EYE


def _twist_model(state: State, ahead: State) -> tuple[Array, Array]:
    """The error's Jacobian, and the noise's shapes."""
    interval = (ahead.stamp_ns - state.stamp_ns) / NS_PER_S
    turn, jacobian = so3_exp(state.rate * interval), np.eye(SIZE)
    jacobian[POSITION, VELOCITY] = interval / 2 * (_EYE + turn)
    jacobian[POSITION, RATE] = -(interval**2) / 2 * hat(ahead.velocity)
    jacobian[ROTATION, RATE] = interval * _EYE
    jacobian[VELOCITY, VELOCITY], jacobian[VELOCITY, RATE] = turn, -interval * hat(ahead.velocity)
    shapes = np.zeros((2, SIZE, SIZE))
    _add_integrated_noise(shapes[0], POSITION, VELOCITY, interval)
    _add_integrated_noise(shapes[1], ROTATION, RATE, interval)
    return jacobian, shapes


def _lever_jacobian(lever: Array) -> Array:
    """From errors at one point of a rigid body to those at another, `lever` away."""
    jacobian = np.eye(SIZE)
    jacobian[POSITION, ROTATION] = jacobian[VELOCITY, RATE] = -hat(lever)
    return jacobian


def _imu_model(state: State, ahead: State, imu: ImuWindow) -> tuple[Array, Array]:
    """The same with an IMU. Errors grow at its place, and not at the LiDAR's."""
    assert state.gravity is not None
    interval = (ahead.stamp_ns - state.stamp_ns) / NS_PER_S
    levers = [end.pose[:3, :3] @ imu.position for end in (state, ahead)]
    start = state.velocity + hat(state.rate) @ levers[0]
    # What the specific force added to the IMU's velocity and to its position.
    gained = ahead.velocity + hat(ahead.rate) @ levers[1] - start - interval * state.gravity
    pushed = ahead.pose[:3, 3] + levers[1] - state.pose[:3, 3] - levers[0]
    pushed -= interval * (start + interval / 2 * state.gravity)
    swept = interval / 2 * (state.pose[:3, :3] + ahead.pose[:3, :3])
    jacobian, back = np.eye(SIZE), _lever_jacobian(-levers[1])
    jacobian[POSITION, VELOCITY], jacobian[POSITION, ROTATION] = interval * _EYE, -hat(pushed)
    jacobian[POSITION, blocks.ACCELERATION_BIAS] = -interval / 2 * swept
    jacobian[POSITION, blocks.GRAVITY] = interval**2 / 2 * _EYE
    jacobian[ROTATION, blocks.GYRO_BIAS] = jacobian[VELOCITY, blocks.ACCELERATION_BIAS] = -swept
    jacobian[VELOCITY, ROTATION] = -hat(gained)
    jacobian[VELOCITY, blocks.GYRO_BIAS] = hat(gained) @ swept / 2
    jacobian[VELOCITY, blocks.GRAVITY] = interval * _EYE
    jacobian[RATE, RATE], jacobian[RATE, blocks.GYRO_BIAS] = 0.0, -ahead.pose[:3, :3]
    shapes = np.zeros((2, SIZE, SIZE))
    _add_integrated_noise(shapes[0], POSITION, VELOCITY, interval)
    shapes[0, blocks.GRAVITY, blocks.GRAVITY] = NOISE.gravity_share * interval * _EYE
    shapes[1, ROTATION, ROTATION], shapes[1, RATE, RATE] = interval * _EYE, _EYE / _HALF_SWEEP_S
    shapes[1] = back @ shapes[1] @ back.T
    return back @ jacobian @ _lever_jacobian(levers[0]), shapes
