"""How well the scale is known, and what that does to the published covariance and status."""

import math

import numpy as np

from learned_odom.arrays import Array
from learned_odom.estimator.filter.state import CLONES, POSITION, TWIST, State
from learned_odom.estimator.step import Level
from learned_odom.estimator.tuning import VISUAL
from learned_odom.estimator.visual.clones import size_jacobian
from learned_odom.geometry.se3 import carried
from learned_odom.inference.motion import LearnedMotion


def _unproven_sigma(state: State, learned: LearnedMotion | None, is_measured: bool) -> float:
    """The share by which the window's size may be off, beyond what the filter believes.

    Noise in the IMU and in the tracks looks like acceleration. That alone seems to give the scale
    to some percent, even at a steady speed, so this much information is taken out again.
    What a model knows is not in doubt, unless it only guesses.
    """
    scaling = size_jacobian(state.clones)
    variance = scaling @ state.covariance[CLONES, CLONES] @ scaling
    proven = is_measured / max(variance, 1e-12) - VISUAL.false_scale_sigma**-2
    by_model = (
        0.0 if learned is None else np.square(learned.motion[:3, 3]).sum() / learned.sigmas[0] ** 2
    )
    return math.sqrt(max(1 / max(proven, by_model - VISUAL.guess_sigma**-2, 1.0) - variance, 0.0))


class ScaleUncertainty:
    """`_start` is the covariance that the pose began with, carried along."""

    def __init__(self, start: Array) -> None:
        self._start = start
        self._withheld, self._unproven, self._unknown, self._travelled = np.zeros((4, 3))

    def withhold(self, correction: Array) -> None:
        """Of the position. The odom frame does not jump, so this stays as an error."""
        self._withheld = self._withheld + correction

    @property
    def gathered(self) -> Array:
        """The covariance (3, 3) of the position that the filter's own lacks."""
        lens = VISUAL.lens_error**2 * (self._travelled @ self._travelled) * np.eye(3)
        errors = np.array([self._withheld, self._unproven, self._unknown])
        return np.asarray(lens + errors.T @ errors)

    def stepped(
        self,
        last: State,
        state: State,
        learned: LearnedMotion | None,
        is_measured: bool,
        inverse_depth: float | None,
    ) -> tuple[Array, Array, Level]:
        """The covariances of the pose and the twist, and whether the speed is known.

        `inverse_depth` is the scene's, and None at rest. Until the scale is known, the scene may
        lie as far away as any does.
        """
        step = state.pose[:3, 3] - last.pose[:3, 3]
        sigma = _unproven_sigma(state, learned, is_measured)
        has_scale = inverse_depth is None or sigma < 0.5
        farther = 0.0 if has_scale else (inverse_depth or 0.0) * VISUAL.depths[2] / 3
        self._start = carried(step) @ self._start @ carried(step).T
        self._unproven, self._travelled = self._unproven + sigma * step, self._travelled + step
        self._unknown = (self._unknown + farther * step) * (sigma >= 0.5)
        pose, twist = self._start + state.pose_covariance, state.covariance[TWIST, TWIST].copy()
        pose[POSITION, POSITION] += self.gathered
        twist[:3, :3] += (sigma**2 + farther**2) * np.outer(state.velocity, state.velocity)
        limit = VISUAL.known_share * math.hypot(*state.velocity) + VISUAL.known_velocity
        is_known = has_scale and np.linalg.eigvalsh(twist[:3, :3])[-1] < limit**2
        return pose, twist, Level.OK if is_known else Level.DEGENERATE
