"""The filter's state with the camera's errors and its cloned poses."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from learned_odom.arrays import Array
from learned_odom.estimator.filter import state as blocks
from learned_odom.estimator.filter.prediction import Prediction, propagate
from learned_odom.estimator.filter.state import CLONES, POSE, POSITION, ROTATION, SIZE, State
from learned_odom.estimator.tuning import VISUAL
from learned_odom.geometry.se3 import carried, transform
from learned_odom.geometry.so3 import hat, so3_exp
from learned_odom.sensors.inertial import mean_rates
from learned_odom.sensors.measurements import NS_PER_S, MeasurementGroup

_SPAN = np.array([-2.0, 2.0])


def with_camera(state: State) -> State:
    sigmas = [*[VISUAL.mounting_sigma] * 3, VISUAL.delay_sigma, 1.0]
    covariance = block_diag(state.covariance, np.diag(np.square(sigmas)))
    return replace(state, camera=np.zeros(len(sigmas)), covariance=covariance)


def without_camera(state: State) -> State:
    covariance = state.covariance[:SIZE, :SIZE]
    return replace(state, camera=np.zeros(0), clones=state.clones[:0], covariance=covariance)


def cloned(state: State, group: MeasurementGroup) -> tuple[State, Array]:
    """With the camera's pose when it took the image. Also the Jacobian of the longer error."""
    assert group.image is not None
    rotation, delay = state.camera[:3], state.camera[blocks.CAMERA_DELAY - SIZE]
    then = propagate(state, group.imu, state.stamp_ns + round(delay * NS_PER_S), np.zeros(0))[0]
    camera = then.pose @ group.image.T_sensor_camera @ transform(so3_exp(rotation), np.zeros(3))
    rows = np.zeros((6, len(state.covariance)))
    rows[:, POSE] = carried(camera[:3, 3] - state.pose[:3, 3])
    rows[POSITION, blocks.VELOCITY] = delay * np.eye(3)
    rows[ROTATION, blocks.CAMERA_ROTATION] = camera[:3, :3]
    twist = then.twist
    if group.imu is not None:
        # A hand trembles, so the rate is the mean over the times that the image may be from.
        span = delay + np.sqrt(state.covariance[blocks.CAMERA_DELAY, blocks.CAMERA_DELAY]) * _SPAN
        twist[3:] = then.pose[:3, :3] @ (
            mean_rates(group.imu, state.stamp_ns, span) - state.gyro_bias
        )
    rows[:, blocks.CAMERA_DELAY] = carried(camera[:3, 3] - then.pose[:3, 3]) @ twist
    jacobian, clones = (
        np.vstack([np.eye(rows.shape[1]), rows]),
        np.append(state.clones, [camera], 0),
    )
    covariance = jacobian @ state.covariance @ jacobian.T
    return replace(state, clones=clones, covariance=covariance), jacobian


def with_clone(prediction: Prediction, group: MeasurementGroup) -> Prediction:
    state, jacobian = cloned(prediction.state, group)
    shapes = jacobian[:, :SIZE] @ prediction.noise_shapes @ jacobian[:, :SIZE].T
    return replace(prediction, state=state, noise_shapes=shapes)


def keeping(state: State, views: Sequence[int]) -> State:
    """The other clones are marginalised."""
    indices = np.arange(len(state.covariance))
    rows = np.append(indices[: CLONES.start], indices[CLONES].reshape(-1, 6)[list(views)])
    covariance = state.covariance[rows[:, None], rows]
    return replace(state, covariance=covariance, clones=state.clones[list(views)])


def clone_reset(steps: Array) -> Array:
    """The Jacobian from the clones' errors before a correction by `steps` (6 W,) to those after.

    A rotation of the whole world moves the corrected positions otherwise than the old ones.
    Without this reset, the filter would learn a heading that no sensor shows.
    """
    jacobian = np.eye(len(steps))
    for start in range(0, len(steps), 6):
        jacobian[start : start + 3, start + 3 : start + 6] = -hat(steps[start : start + 3])
    return jacobian


def reset(state: State, error: Array, steps: Array) -> State:
    """The same for a whole state, whose clones were linearised at `steps`."""
    jacobian = np.eye(len(error))
    jacobian[CLONES, CLONES] = clone_reset(steps)
    for block in (POSITION, blocks.VELOCITY, blocks.GRAVITY):
        jacobian[block, ROTATION] = -hat(error[block])
    return replace(state, covariance=jacobian @ state.covariance @ jacobian.T)


def size_jacobian(clones: Array) -> Array:
    """(6 W,): the share by which a step of each clone makes their path larger."""
    levers = clones[:, :3, 3] - clones[:, :3, 3].mean(axis=0)
    return np.pad(levers, ((0, 0), (0, 3))).ravel() / (np.square(levers).sum() + 1e-12)


def shifted(state: State, shift: Array) -> State:
    moved = transform(np.eye(3), shift)
    return replace(state, pose=moved @ state.pose, clones=moved @ state.clones)
