"""The process noise, which the filter learns from its own corrections."""

from dataclasses import dataclass, field, replace

import numpy as np

from learned_odom.arrays import Array
from learned_odom.estimator.tuning import NOISE

_START = np.square([NOISE.start, NOISE.inertial_start])


@dataclass(frozen=True)
class ProcessNoise:
    """No data sheet is asked for: vibration, clock jitter and poor extrinsics count as noise.

    The rows of `densities` (2, 2) hold at a constant twist and with an IMU, and its columns are
    linear and angular. `twist_innovation` (6,) is the mean square of recent corrections to the
    body twist. `interval` is the length of the last step.
    """

    densities: Array = field(default_factory=_START.copy)
    twist_innovation: Array = field(default_factory=lambda: np.repeat(_START[0], 3) / 100)
    interval: float = np.inf

    def over(self, interval: float) -> "ProcessNoise":
        """For the next step. A robot that was steady from scan to scan may turn in a pause."""
        doubt = -np.expm1(-max(interval - self.interval, 0.0))
        densities = np.maximum(self.densities, doubt**2 * _START)
        return replace(self, densities=densities, interval=interval)

    def without_imu(self) -> "ProcessNoise":
        return replace(self, densities=np.array([self.densities[0], _START[1]]))

    def scaled(self, inertial: bool, factors: Array) -> "ProcessNoise":
        """With one row's densities multiplied by `factors` (2,), within their limits."""
        densities = self.densities.copy()
        limits = np.square([NOISE.least, NOISE.inertial_most if inertial else NOISE.most])
        densities[int(inertial)] = np.clip(densities[int(inertial)] * factors, *limits)
        return replace(self, densities=densities)

    def learned(
        self, inertial: bool, nis: Array, correction: Array, speed: float, degenerate: int
    ) -> "ProcessNoise":
        """After a step with a linear and an angular `nis` and a `correction` (6,) of the twist.

        Its constraints left so many directions `degenerate`. Those say nothing of the noise, and
        with no IMU the bumps along them go unseen.
        """
        rate = NOISE.learning_rate
        factors = 1.0 + rate * (degenerate < 3) * (nis - 1.0)
        densities = self.scaled(inertial, factors).densities
        braking = min(NOISE.braking_per_speed * speed, NOISE.start[0])
        least = np.maximum([braking, 0.0], np.multiply(NOISE.start, 0.5 * (degenerate > 0)))
        densities[0] = np.maximum(densities[0], least**2)
        # One jump may raise the mean square only so far.
        squares = np.minimum(correction**2, 25 * self.twist_innovation + 1e-4)
        innovation = (1 - rate) * self.twist_innovation + rate * squares
        return replace(self, densities=densities, twist_innovation=innovation)
