"""What holds the scale and the tilt beside the accelerometer: the model, and gravity's size."""

import math
from dataclasses import replace

import numpy as np

from learned_odom.arrays import Array
from learned_odom.estimator.filter.constraint import Constraint, measured
from learned_odom.estimator.filter.prediction import Prediction
from learned_odom.estimator.filter.state import (
    CLONES,
    GRAVITY,
    LAST_POSE,
    MODEL_BIAS,
    POSITION,
    SIZE,
    VELOCITY,
    State,
)
from learned_odom.estimator.tuning import FILTER, NOISE, VISUAL
from learned_odom.estimator.visual.clones import size_jacobian
from learned_odom.estimator.visual.window import Window
from learned_odom.geometry.multiview import inverse_depths
from learned_odom.geometry.se3 import transform
from learned_odom.geometry.so3 import hat
from learned_odom.inference.motion import LearnedMotion
from learned_odom.sensors.measurements import STANDARD_GRAVITY


def faded(state: State, seconds: float) -> State:
    """The model errs alike in scenes that are alike, so its bias is a Gauss-Markov process."""
    factors = np.ones(len(state.covariance))
    factors[MODEL_BIAS] = math.exp(-seconds / VISUAL.model_memory[1])
    covariance = state.covariance * np.outer(factors, factors) + np.diag(1 - factors**2)
    camera = state.camera * factors[SIZE : MODEL_BIAS + 1]
    return replace(state, covariance=covariance, camera=camera)


def model_step(last: State, state: State, learned: LearnedMotion, seconds: float) -> Constraint:
    """Of its translation. The tracks and the gyro give the rotation better."""
    rotation = last.pose[:3, :3]
    step = rotation @ learned.motion[:3, 3]
    covariance = rotation @ learned.covariance[:3, :3] @ rotation.T
    along = step / (np.linalg.norm(step) + 1e-9)
    bias = along * math.sqrt(along @ covariance @ along)
    jacobian = np.column_stack([np.eye(3), -np.eye(3), hat(step), bias])
    moved = state.pose[:3, 3] - last.pose[:3, 3] + bias * state.camera[MODEL_BIAS - SIZE]
    whitening = np.linalg.inv(np.linalg.cholesky(covariance))
    blocks = POSITION, LAST_POSE, slice(MODEL_BIAS, MODEL_BIAS + 1)
    share = min(seconds / VISUAL.model_memory[0], 1.0)
    rows = whitening @ jacobian, whitening @ (step - moved)
    return measured("model", blocks, *rows, 1.0, share=share)


def gravity_size(state: State, seconds: float) -> list[Constraint]:
    """None for an IMU that has removed it. An unknown tilt bends the sphere away from its plane."""
    if state.gravity is None or (size := math.hypot(*state.gravity)) < STANDARD_GRAVITY / 2:
        return []
    down, covariance = state.gravity / size, state.covariance[GRAVITY, GRAVITY]
    bend = (np.trace(covariance) - down @ covariance @ down) / size
    rows = down[None], np.array([STANDARD_GRAVITY - size]), NOISE.bias_sigma[0] ** 2 / 9 + bend**2
    return [measured("gravity", (GRAVITY,), *rows, share=min(seconds / FILTER.correlation_time, 1))]


def held_scale(state: State) -> Constraint:
    """Where nothing measures the scale, the motion prior would shrink it. So it stays as it is."""
    scaling = size_jacobian(state.clones[:-1])
    block, sigma = slice(CLONES.start, CLONES.start + len(scaling)), VISUAL.slip[0]
    rows = scaling[None], np.zeros(1), sigma**2
    return measured("held scale", (block,), *rows, is_gated=False)


def first_step(
    prediction: Prediction, window: Window, learned: LearnedMotion | None
) -> tuple[Array, list[Constraint]]:
    """Where the direction of travel is unknown: an error to start from, and a prior on the speed.

    With no model to give the speed, the scene is taken to lie at its usual depth.
    """
    state, has_gyro = prediction.state, prediction.inertial
    (before, now), places = state.clones[-2:], window.places[:, -2:]
    fit = window.last_motion(before[:3, :3].T @ now[:3, :3] if has_gyro else None)
    along = before[:3, :3] @ fit.direction
    learned = learned if learned and learned.knows_length(2 * VISUAL.depth_sigma) else None
    if learned:
        length = math.hypot(*learned.motion[:3, 3]) * window.ages[-2] / prediction.interval
    else:
        depths = inverse_depths(transform(fit.rotation, fit.direction), places)
        length = np.median(depths) / window.usual
    rows = np.zeros((3, len(state.covariance)))
    rows[:, -12:-9], rows[:, -6:-3] = -np.eye(3), np.eye(3)
    miss, cross = before[:3, 3] + length * along - now[:3, 3], state.covariance @ rows.T
    error = cross @ np.linalg.solve(rows @ cross, miss)
    variance = (VISUAL.depth_sigma * length / window.ages[-2]) ** 2 + VISUAL.known_velocity**2
    speed = along[None], along[None] @ error[VELOCITY], variance
    return error, [] if learned else [measured("depth", (VELOCITY,), *speed, is_gated=False)]
