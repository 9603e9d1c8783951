"""The rotation between the IMU and the LiDAR by their motion, and whose TF is wrong about it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from learned_odom.arrays import Array
from learned_odom.calibration.forces import ACCELERATION_NOISE, Forces
from learned_odom.calibration.rates import Rates, rms
from learned_odom.calibration.tuning import CALIBRATION
from learned_odom.geometry.se3 import inverse, transform
from learned_odom.geometry.so3 import rotation_angle, so3_exp
from learned_odom.sensors.extrinsics import pose_setting
from learned_odom.sensors.measurements import STANDARD_GRAVITY, ImuWindow

_ITERATIONS = 6
# For each axis, the matrix that crosses a vector with it.
_GENERATORS = -np.cross(np.eye(3)[:, None], np.eye(3))
# rad/s and m/s²: the sigmas of the gyro's bias and the accelerometer's.
_BIAS_SIGMAS = (0.01, 0.1)
# m: a shorter way shows no direction of travel.
_MIN_TRAVEL = 1.0
# One sensor is at fault if the other's TF leaves the base so many times nearer to its usual pose.
_CLEAR_RATIO = 3.0


@dataclass(frozen=True)
class RotationFit:
    """`rotation` takes the IMU's readings to what the LiDAR sees, with this largest `sigma` (rad).

    The residuals have the size `left` with it, and `unturned` without it.
    """

    rotation: Array
    sigma: float
    left: float
    unturned: float

    @property
    def angle(self) -> float:
        return float(rotation_angle(self.rotation))


def fit_rotation(rates: Rates, gyro: Array, forces: Forces | None) -> RotationFit:
    """On level ground the gyro gives only the vertical. The accelerations give the heading."""
    start, axis = rates.fitted_rotation(gyro), np.linalg.svd(rates.seen, False)[2][0]
    measured = np.einsum("ab,nc->nabc", np.eye(3), np.column_stack([gyro, np.ones(len(gyro))]))
    terms = [(rates.seen, measured, CALIBRATION.rate_noise, 1)]
    if forces is not None:
        terms.append((forces.seen, forces.measured, ACCELERATION_NOISE, forces.reach))
    solutions = [_solved(terms, so3_exp(axis * k * math.pi / 2) @ start) for k in range(4)]
    cost, rotation, sigma = min(solutions, key=lambda solution: solution[0])
    # Two headings that fit alike leave the rotation unknown, however sharp each of them is.
    for other_cost, other, _ in solutions:
        if other_cost < 2 * cost:
            sigma = max(sigma, float(rotation_angle(other.T @ rotation)))
    return RotationFit(
        rotation, sigma, math.sqrt(cost), math.sqrt(_solved(terms, np.eye(3), False)[0])
    )


def _solved(
    terms: Sequence[tuple[Array, Array, float, int]], rotation: Array, may_turn: bool = True
) -> tuple[float, Array, float]:
    """Gauss-Newton on the rotation and each sensor's bias: the cost, the rotation and its sigma.

    A term is what is seen, what is measured as `Forces` has it, its noise and its reach. The cost
    is the product of the terms' variances, since the poses' own noise is not known.
    """
    biases = np.zeros((len(terms), 3))
    prior = np.repeat([math.pi if may_turn else 1e-9, *_BIAS_SIGMAS[: len(terms)]], 3) ** -2.0
    for _ in range(_ITERATIONS):
        hessian, gradient, cost = np.diag(prior), -prior * np.append(np.zeros(3), biases), 1.0
        for n, (seen, measured, noise, reach) in enumerate(terms):
            residuals = seen - np.tensordot(measured, np.column_stack([rotation, biases[n]]))
            jacobian = np.zeros((residuals.size, len(prior)))
            by_rotation = np.tensordot(measured[..., :3], _GENERATORS @ rotation, ([2, 3], [1, 2]))
            jacobian[:, :3] = by_rotation.reshape(-1, 3)
            jacobian[:, 3 * n + 3 : 3 * n + 6] = measured[..., 3].reshape(-1, 3)
            variance = (rms(residuals) ** 2 + noise**2) / 3
            hessian += jacobian.T @ jacobian / (variance * reach)
            gradient += jacobian.T @ residuals.reshape(-1) / (variance * reach)
            cost *= variance
        covariance = np.linalg.inv(hessian)
        step = covariance @ gradient
        rotation, biases = so3_exp(step[:3]) @ rotation, biases + step[3:].reshape(-1, 3)
    return cost, rotation, math.sqrt(np.linalg.eigvalsh(covariance[:3, :3])[-1])


def remedy(rotation: Array, imu: ImuWindow, poses: Sequence[Array], T_base_lidar: Array) -> str:
    """Either TF can be turned to fit. A base mostly stands upright and travels along its x axis."""
    T_base_imu = T_base_lidar @ transform(imu.axes, imu.position)
    R_base_lidar = T_base_lidar[:3, :3]
    imu_pose = transform(R_base_lidar @ rotation @ imu.axes, T_base_imu[:3, 3])
    lidar_pose = transform(R_base_lidar @ rotation.T, T_base_lidar[:3, 3])
    of_imu = f"set imu_pose to {pose_setting(imu_pose)}"
    # An IMU that TF places only by way of the LiDAR would turn with it.
    of_lidar = (
        f"set lidar_pose to {pose_setting(lidar_pose)} and imu_pose to {pose_setting(T_base_imu)}"
    )
    up, travel = rotation @ imu.readings[:, :3].mean(axis=0), np.zeros(3)
    if len(poses) > 1:
        travel = (inverse(np.array(poses[:-1])) @ np.array(poses[1:]))[:, :3, 3].sum(axis=0)
    by_lidar, by_imu = (_oddness(pose[:3, :3], up, travel) for pose in (T_base_lidar, lidar_pose))
    if abs(by_lidar - by_imu) > CALIBRATION.max_extrinsic_error:
        by = "going by gravity and the direction of travel"
        if by_imu > _CLEAR_RATIO * by_lidar:
            return (
                f"The IMU's extrinsic rotation is wrong, {by}. Correct its TF, or "
                f"{of_imu} (m and rad)."
            )
        if by_lidar > _CLEAR_RATIO * by_imu:
            return (
                f"The LiDAR's extrinsic rotation is wrong, {by}: either its TF is, or its points "
                f"are not along their frame's axes. Correct that, or {of_lidar} (m and rad)."
            )
    return (
        "The IMU's TF and the LiDAR's disagree, and the motion does not show which is wrong. If it "
        f"is the IMU's, {of_imu} (m and rad). If it is the LiDAR's, {of_lidar}."
    )


def _oddness(R_base_lidar: Array, up: Array, travel: Array) -> float:
    """The base's tilt, plus the angle between its x axis and its travel, where those are known."""
    evidence = ((up, 2, STANDARD_GRAVITY / 2), (travel, 0, _MIN_TRAVEL))
    return sum(
        math.acos(np.clip(R_base_lidar[axis] @ vector / size, -1, 1))
        for vector, axis, least in evidence
        if (size := np.linalg.norm(vector)) > least
    )
