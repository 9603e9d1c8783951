"""Rigid transforms as 4x4 matrices. A twist or a step is (translation, rotation)."""

import math

import numpy as np

from learned_odom.arrays import Array, kernel
from learned_odom.geometry.so3 import hat, so3_exp, so3_log


def transform(rotation: Array, translation: Array) -> Array:
    """Transforms (..., 4, 4) from rotations (..., 3, 3) and translations (..., 3)."""
    T = np.zeros((*np.shape(rotation)[:-2], 4, 4))
    T[..., :3, :3], T[..., :3, 3], T[..., 3, 3] = rotation, translation, 1.0
    return T


def inverse(T: Array) -> Array:
    """Inverse of transforms (..., 4, 4)."""
    rotation = np.swapaxes(T[..., :3, :3], -1, -2)
    return transform(rotation, -(rotation @ T[..., :3, 3:])[..., 0])


def apply(T: Array, points: Array) -> Array:
    """Points (..., 3) moved by one transform."""
    return points @ T[:3, :3].T + T[:3, 3]


@kernel
def transformed(T: Array, points: Array) -> Array:
    """The same for float32 points (N, 3), several times faster."""
    moved = np.empty_like(points)
    source, target = points.reshape(-1), moved.reshape(-1)
    (a, b, c, d), (e, f, g, h), (i, j, k, m) = T[0], T[1], T[2]
    for n in range(len(points)):
        x, y, z = source[3 * n], source[3 * n + 1], source[3 * n + 2]
        target[3 * n], target[3 * n + 1] = a * x + b * y + c * z + d, e * x + f * y + g * z + h
        target[3 * n + 2] = i * x + j * y + k * z + m
    return moved


def boxplus(T: Array, step: Array) -> Array:
    """Shift a pose and turn it about its own origin, both along the target frame's axes."""
    return transform(so3_exp(step[3:]) @ T[:3, :3], T[:3, 3] + step[:3])


def boxminus(end: Array, start: Array) -> Array:
    """The step for which `boxplus(start, step) == end`."""
    return np.concatenate([end[:3, 3] - start[:3, 3], so3_log(end[:3, :3] @ start[:3, :3].T)])


def lengths(step: Array) -> Array:
    """Of a six-vector's two halves."""
    return np.asarray(np.linalg.norm(step.reshape(2, 3), axis=1))


def carried(lever: Array) -> Array:
    """(6, 6): a small step or a twist at one point of a rigid body, as seen `lever` away."""
    jacobian = np.eye(6)
    jacobian[:3, 3:] = -hat(lever)
    return jacobian


def onto_axes(rotation: Array) -> Array:
    """(6, 6): rotates both halves of a six-vector."""
    both = np.zeros((6, 6))
    both[:3, :3] = both[3:, 3:] = rotation
    return both


@kernel
def _left_jacobian(vector: Array) -> Array:
    squared = vector[0] ** 2 + vector[1] ** 2 + vector[2] ** 2
    angle = math.sqrt(squared)
    first, second = 0.5, 1.0 / 6.0
    if angle > 1e-4:
        first = (1.0 - math.cos(angle)) / squared
        second = (angle - math.sin(angle)) / (squared * angle)
    jacobian = hat(vector)
    for i in range(3):
        for j in range(3):
            jacobian[i, j] = first * jacobian[i, j] + second * vector[i] * vector[j]
        jacobian[i, i] += 1.0 - second * squared
    return jacobian


@kernel
def se3_exp(twist: Array, durations: Array) -> Array:
    """Poses (K, 4, 4) reached by holding a body twist (6,) for each of K durations."""
    poses = np.zeros((len(durations), 4, 4))
    turn = np.empty(3)
    for k in range(len(durations)):
        for i in range(3):
            turn[i] = twist[3 + i] * durations[k]
        rotation, jacobian = so3_exp(turn), _left_jacobian(turn)
        for i in range(3):
            for j in range(3):
                poses[k, i, j] = rotation[i, j]
                poses[k, i, 3] += jacobian[i, j] * twist[j] * durations[k]
        poses[k, 3, 3] = 1.0
    return poses


def se3_log(T: Array) -> Array:
    """The body twist that reaches `T` in unit time."""
    turn = so3_log(np.ascontiguousarray(T[:3, :3]))
    return np.concatenate([np.linalg.solve(_left_jacobian(turn), T[:3, 3]), turn])


def levelled(pose: Array) -> Array:
    """With no height, roll or pitch."""
    yaw = np.arctan2(pose[1, 0], pose[0, 0])
    return transform(so3_exp(np.array([0.0, 0.0, yaw])), pose[:3, 3] * [1, 1, 0])
