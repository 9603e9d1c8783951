"""The turn and the direction of travel that a flow field implies, by robust least squares."""

import math
from dataclasses import dataclass

import numpy as np

from learned_odom.arrays import Array, kernel
from learned_odom.geometry.so3 import so3_exp

_DIRECTIONS = 32
_SEARCH_RAYS = 160
# Flow is good to about this angle (rad): a quarter of a pixel at the working size.
_NOISE = 0.001
_STILL_PARALLAX = 0.0004
_GYRO_SLACK, _BORNE_OUT = 3e-5, 0.9


@dataclass(frozen=True)
class EpipolarFit:
    """The rotation and the unit translation of T_previous_current.

    `inliers` is the share of the weight that agrees, and `parallax` (rad) the median flow that no
    rotation explains.
    """

    rotation: Array
    direction: Array
    inliers: float
    parallax: float


def _half_sphere(count: int) -> Array:
    z, angles = 1 - np.arange(count) / count, 2.399963 * np.arange(count)
    return np.column_stack(
        [np.sqrt(1 - z**2) * np.cos(angles), np.sqrt(1 - z**2) * np.sin(angles), z]
    )


@kernel
def _normal_equations(
    pairs: Array, turn: Array, direction: Array, width: float, rows: Array
) -> tuple[Array, Array, float]:
    """For the turn and the direction (6,), of each source's angle from its epipolar plane.

    `pairs` (7, N) holds rays, sources and weights, and `rows` (7, N) is scratch space. Laid out
    so, the loops are vectorised.
    """
    tx, ty, tz = direction[0], direction[1], direction[2]
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = so3_exp(turn)
    fit = 0.0
    for n in range(pairs.shape[1]):
        a, b, c = pairs[0, n], pairs[1, n], pairs[2, n]
        x, y, z = xx * a + xy * b + xz * c, yx * a + yy * b + yz * c, zx * a + zy * b + zz * c
        u, v, w = pairs[3, n], pairs[4, n], pairs[5, n]
        mx, my, mz = v * tz - w * ty, w * tx - u * tz, u * ty - v * tx
        scale = 1.0 / math.sqrt(mx * mx + my * my + mz * mz + 1e-3)
        error, along = (x * mx + y * my + z * mz) * scale, (u * tx + v * ty + w * tz) * scale
        agreement = 1.0 / (1.0 + (error / width) ** 2)
        fit += pairs[6, n] * agreement
        root = math.sqrt(pairs[6, n]) * agreement / width
        gain = root * scale
        rows[0, n], rows[1, n] = gain * (y * mz - z * my), gain * (z * mx - x * mz)
        rows[2, n] = gain * (x * my - y * mx)
        rows[3, n] = gain * (y * w - z * v + error * along * u)
        rows[4, n] = gain * (z * u - x * w + error * along * v)
        rows[5, n] = gain * (x * v - y * u + error * along * w)
        rows[6, n] = root * error
    products = np.empty((7, 7))
    for i in range(7):
        for j in range(i + 1):
            total = 0.0
            for n in range(pairs.shape[1]):
                total += rows[i, n] * rows[j, n]
            products[i, j] = products[j, i] = total
    return products[:6, :6], products[6, :6], fit


@kernel
def _eliminate(matrix: Array, vector: Array) -> None:
    """Solves a positive definite system in place, which leaves the solution in `vector`."""
    for i in range(len(vector)):
        for j in range(len(vector)):
            if j != i:
                factor = matrix[j, i] / matrix[i, i]
                vector[j] -= factor * vector[i]
                for k in range(i, len(vector)):
                    matrix[j, k] -= factor * matrix[i, k]
    for i in range(len(vector)):
        vector[i] /= matrix[i, i]


@kernel
def _refine(pairs: Array, turns: Array, directions: Array, slack: float, widths: Array) -> Array:
    """Several starts (K, 3) in place, and their fits (K,). A turn is held within about `slack`."""
    fits, rows = np.zeros(len(turns)), np.empty_like(pairs)
    for k in range(len(turns)):
        turn, direction = turns[k], directions[k]
        for width in widths:
            information, step, fits[k] = _normal_equations(pairs, turn, direction, width, rows)
            for i in range(3):
                information[i, i] += slack**-2
                information[3 + i, 3 + i] += 4.0
                step[i] += turn[i] / slack**2
                # A direction keeps its length.
                for j in range(3):
                    information[3 + i, 3 + j] += 1e9 * direction[i] * direction[j]
            _eliminate(information, step)
            for i in range(3):
                turn[i] -= step[i]
                direction[i] -= step[3 + i]
            norm = math.sqrt(direction[0] ** 2 + direction[1] ** 2 + direction[2] ** 2)
            for i in range(3):
                direction[i] /= norm
    return fits


def pure_rotation(rays: Array, sources: Array, weights: Array) -> tuple[Array, float]:
    trust = weights
    for _ in range(5):
        left, _, right = np.linalg.svd((trust[:, None] * sources).T @ rays + 1e-9 * np.eye(3))
        rotation = left @ np.diag([1.0, 1.0, np.linalg.det(left @ right)]) @ right
        errors = np.linalg.norm(rays @ rotation.T - sources, axis=1)
        parallax = weighted_median(errors, weights)
        trust = weights / (1 + (errors / (parallax + 1e-5)) ** 2)
    return rotation, parallax


def weighted_median(values: Array, weights: Array) -> float:
    order = np.argsort(values)
    totals = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(totals, totals[-1] / 2)]])


def _fit_near(
    rotation: Array, slack: float, pairs: tuple[Array, Array, Array], parallax: float
) -> EpipolarFit:
    rays, sources, weights = pairs[0] @ rotation.T, pairs[1], pairs[2]
    totals = np.cumsum(weights)
    few = np.searchsorted(totals, totals[-1] * (np.arange(_SEARCH_RAYS) + 0.5) / _SEARCH_RAYS)
    widths = np.maximum(parallax * np.array([1.0, 0.4, 0.15, 0.06]), _NOISE)
    columns = np.ascontiguousarray(np.vstack([rays.T, sources.T, weights]))
    sample = columns.take(few, axis=1)
    sample[6] = 1.0
    turns, directions = np.zeros((_DIRECTIONS, 3)), _half_sphere(_DIRECTIONS)
    best = np.argsort(-_refine(sample, turns, directions, slack, widths))[:3]
    turns, directions = turns[best], directions[best]
    fits = _refine(columns, turns, directions, slack, _NOISE * np.array([2, 1.5, 1, 1, 1, 1]))
    turn, direction = so3_exp(turns[np.argmax(fits)]), directions[np.argmax(fits)]
    towards = (sources - rays @ turn.T) @ direction
    sign = 1.0 if np.sum(weights * np.tanh(towards / _NOISE)) >= 0 else -1.0
    return EpipolarFit(turn @ rotation, sign * direction, float(fits.max() / totals[-1]), parallax)


def fit_epipolar(
    rays: Array, sources: Array, weights: Array, gyro_turn: Array | None
) -> EpipolarFit:
    """From unit rays (N, 3) of the current image, and where they lay in the previous one.

    A turn and a shift sideways look alike. The gyro settles that, if the flow bears it out.
    Otherwise a flow with no parallax is taken for a turn alone.
    """
    pairs = rays, sources, weights
    rotation, parallax = pure_rotation(*pairs)
    free = _fit_near(rotation, 0.3 * parallax + 100 * parallax**2 + 1e-6, pairs, parallax)
    if gyro_turn is None or parallax < _STILL_PARALLAX:
        return free
    held = _fit_near(gyro_turn, _GYRO_SLACK, pairs, parallax)
    return held if held.inliers > _BORNE_OUT * free.inliers else free
