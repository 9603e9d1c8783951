"""The filter's state. Errors of the pose and the twist lie along the odom frame's axes."""

from dataclasses import dataclass, field, replace

import numpy as np

from learned_odom.arrays import Array
from learned_odom.estimator.filter.process_noise import ProcessNoise
from learned_odom.estimator.tuning import FILTER, WHEELS
from learned_odom.geometry.se3 import boxminus, boxplus

POSITION, ROTATION, VELOCITY, RATE, GYRO_BIAS, ACCELERATION_BIAS, GRAVITY, MAP_SHIFT = (
    slice(start, start + 3) for start in range(0, 24, 3)
)
POSE, TWIST, MOTION = slice(0, 6), slice(6, 12), slice(0, 12)
# A clone of the last step's pose, so that a source can measure the motion since then.
LAST_POSE = slice(24, 30)
# The wheels' errors of scale, of skew and of the rotation's scale. Where the scans show no motion,
# only the IMU can tell them, so they are the filter's and no calibration's.
WHEEL_ERRORS, SIZE = slice(30, 33), 33
# With no scans, the state goes on: the errors of its mounting and of its clock, the
# model's bias in sigmas, and the cloned poses of the camera.
CAMERA_ROTATION, CAMERA_DELAY, MODEL_BIAS = slice(33, 36), 36, 37
CAMERA, CLONES = slice(33, 38), slice(38, None)
_ZERO = np.zeros(3)


@dataclass(frozen=True)
class State:
    """Of the sensor that leads. Biases are in its frame, and the other vectors in the odom frame.

    The covariance of the position is relative to the local map. How far the map itself may have
    slid is kept under MAP_SHIFT, which is never corrected. `gravity` is None until an IMU is seen.
    `camera` and `clones` are empty while there are scans.
    """

    stamp_ns: int
    pose: Array
    covariance: Array
    velocity: Array = field(default_factory=_ZERO.copy)
    rate: Array = field(default_factory=_ZERO.copy)
    gyro_bias: Array = field(default_factory=_ZERO.copy)
    acceleration_bias: Array = field(default_factory=_ZERO.copy)
    gravity: Array | None = None
    noise: ProcessNoise = field(default_factory=ProcessNoise)
    wheel_errors: Array = field(default_factory=_ZERO.copy)
    camera: Array = field(default_factory=lambda: np.zeros(0))
    clones: Array = field(default_factory=lambda: np.zeros((0, 4, 4)))

    @property
    def twist(self) -> Array:
        return np.append(self.velocity, self.rate)

    @property
    def body_twist(self) -> Array:
        return (np.stack([self.velocity, self.rate]) @ self.pose[:3, :3]).reshape(6)

    @property
    def pose_covariance(self) -> Array:
        """Of the pose in the map and the map's shift together."""
        total = np.eye(6, len(self.covariance))
        total[POSITION, MAP_SHIFT] = np.eye(3)
        return np.asarray(total @ self.covariance @ total.T)

    @property
    def knows_speed(self) -> bool:
        return bool(np.trace(self.covariance[VELOCITY, VELOCITY]) < FILTER.known_speed**2)

    def boxplus(self, error: Array) -> "State":
        """Corrected by an error. The covariance stays."""
        clones = map(boxplus, self.clones, error[CLONES].reshape(-1, 6))
        return replace(
            self,
            pose=boxplus(self.pose, error[POSE]),
            velocity=self.velocity + error[VELOCITY],
            rate=self.rate + error[RATE],
            gyro_bias=self.gyro_bias + error[GYRO_BIAS],
            acceleration_bias=self.acceleration_bias + error[ACCELERATION_BIAS],
            gravity=None if self.gravity is None else self.gravity + error[GRAVITY],
            wheel_errors=self.wheel_errors + error[WHEEL_ERRORS],
            camera=self.camera + error[CAMERA],
            clones=np.reshape(list(clones), (-1, 4, 4)),
        )

    def minus(self, other: "State") -> Array:
        """The error (12,) of the other's pose and twist that leads to this one's."""
        return np.concatenate([boxminus(self.pose, other.pose), self.twist - other.twist])

    def with_block(self, block: slice, covariance: Array) -> "State":
        """With this covariance for one block, which is then independent of the rest."""
        whole = self.covariance.copy()
        whole[block, :] = whole[:, block] = 0.0
        whole[block, block] = covariance
        return replace(self, covariance=whole)

    def moving_at(self, body_twist: Array) -> "State":
        velocity, rate = body_twist.reshape(2, 3) @ self.pose[:3, :3].T
        return replace(self, velocity=velocity, rate=rate)

    def without_imu(self) -> "State":
        """With all that was learned of the IMU forgotten."""
        return replace(self, gravity=None, noise=self.noise.without_imu())


def starting_state(stamp_ns: int, pose: Array) -> State:
    """The map is about to be built at this pose, so only the twist is unknown."""
    state = State(stamp_ns, pose, 1e-10 * np.eye(SIZE))
    state = state.with_block(WHEEL_ERRORS, np.diag(np.square(WHEELS.error_sigmas)))
    return state.with_block(TWIST, np.diag(np.repeat(FILTER.unknown_twist, 3) ** 2))
