"""The gyro's mean rates between scans, beside those that the scans show."""

import math
from collections.abc import Sequence

import numpy as np

from learned_odom.arrays import Array
from learned_odom.calibration.tuning import CALIBRATION
from learned_odom.sensors.inertial import mean_rates
from learned_odom.sensors.measurements import NS_PER_S, ImuWindow

_MIN_SPANS = 7


class Rates:
    """Each of the `turns` is a start, an end, and the rotation vector that was `seen` between."""

    def __init__(self, turns: Sequence[tuple[int, int, Array]], imu: ImuWindow) -> None:
        self._origin_ns, self._imu = turns[0][0], imu
        self._spans = (np.array([turn[:2] for turn in turns]) - self._origin_ns) / NS_PER_S
        self.seen = np.array([turn for *_, turn in turns]) / np.diff(self._spans)

    def gyro(self, offsets: Array) -> Array:
        """(K, N, 3) for clock offsets (K,)."""
        return mean_rates(self._imu, self._origin_ns, self._spans - offsets[:, None, None])

    def best_offset(self, offsets: Array) -> float | None:
        """None unless one offset stands out, which takes a rate that changes."""
        first, last = self._imu.seconds_from(self._origin_ns)[[0, -1]]
        covered = (self._spans[:, 0] > first + offsets[-1]) & (
            self._spans[:, 1] < last + offsets[0]
        )
        if covered.sum() < _MIN_SPANS:
            return None
        costs = (self.gyro(offsets) - self.seen)[:, covered].var(axis=1).sum(axis=1)
        best = int(np.argmin(costs))
        others = min(costs[0], costs[-1], self.seen[covered].var(axis=0).sum())
        if not 4 * costs[best] < others:
            return None
        before, at, after = costs[best - 1 : best + 2]
        shift = (before - after) / (2 * (before - 2 * at + after) + 1e-30)
        return float(offsets[best] + shift * (offsets[1] - offsets[0]))

    def residual(self, gyro: Array) -> float:
        """What a plausible bias does not explain (rad/s)."""
        return rms(self._differences(gyro))

    def lasting_residual(self, gyro: Array) -> float:
        """Without the scans' own noise, which one span adds and the next takes back."""
        differences = self._differences(gyro)
        taken_back = min((differences[1:] * differences[:-1]).sum(axis=1).mean(), 0.0)
        return math.sqrt(max(rms(differences) ** 2 + 2 * taken_back, 0.0))

    def _differences(self, gyro: Array) -> Array:
        differences, limit = gyro - self.seen, CALIBRATION.max_gyro_bias
        return np.asarray(differences - np.clip(differences.mean(axis=0), -limit, limit))

    def fitted_rotation(self, gyro: Array) -> Array:
        """The rotation that takes the gyro's rates to those seen, and no further than they show."""
        moments = self.seen.T @ gyro / len(gyro) + CALIBRATION.rate_noise**2 * np.eye(3)
        left, _, right = np.linalg.svd(moments)
        return np.asarray(left * [1.0, 1.0, np.linalg.det(left @ right)] @ right)


def rms(rates: Array) -> float:
    return math.sqrt(np.square(rates).sum(axis=1).mean())
