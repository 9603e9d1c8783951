"""Checking the gyro against the rotation that the LiDAR sees: its unit, clock and mounting."""

import math
from collections import deque
from dataclasses import asdict, dataclass, replace

import numpy as np

from learned_odom.arrays import Array
from learned_odom.config import Config
from learned_odom.geometry.so3 import roll_pitch_yaw, rotation_angle
from learned_odom.notes import Notes
from learned_odom.sensors.measurements import NS_PER_S, ImuWindow

MAX_OFFSET_S = 0.1
_HISTORY = 80
_MIN_HISTORY = 10
_CHECK_EVERY = 5
_NEAR_OFFSETS = np.linspace(-0.12, 0.12, 25)
_FAR_OFFSETS = np.linspace(-1.2, 1.2, 49)
_MIN_OFFSET_CHANGE_S = 0.002
# Rates that differ by less than this (rad/s) agree: the LiDAR's own are no better.
_RATE_NOISE = 0.004
_MAX_BIAS = 0.03
_MIN_WRONG_ANGLE = math.radians(8.0)


@dataclass(frozen=True)
class ImuFindings:
    """`time_offset_s` is added to the IMU's stamps. Each figure is None until motion shows it."""

    trusted: bool = True
    gyro_in_degrees: bool = False
    time_offset_s: float | None = None
    extrinsic_error_deg: float | None = None


class ImuCheck:
    def __init__(self, config: Config, notes: Notes) -> None:
        self.findings = ImuFindings()
        self._config, self._notes = config, notes
        self._turns: deque[tuple[int, int, Array]] = deque(maxlen=_HISTORY)
        self._gyro: deque[tuple[Array, Array]] = deque(maxlen=_HISTORY + 15)
        self._observed = 0

    def corrected(self, imu: ImuWindow | None) -> ImuWindow | None:
        """The readings as they should have been, or None if they are not to be trusted."""
        if imu is None or not self.findings.trusted:
            return None
        if self.findings.gyro_in_degrees:
            imu = replace(imu, readings=imu.readings * np.repeat([1.0, math.pi / 180], 3))
        if self.findings.time_offset_s:
            imu = replace(
                imu, stamps_ns=imu.stamps_ns + round(self.findings.time_offset_s * NS_PER_S)
            )
        return imu

    def found_degrees(self) -> None:
        self.findings = replace(self.findings, gyro_in_degrees=True)
        self._notes.warn(
            "gyro unit", "The gyro reports degrees a second. It is converted (gyro_unit)."
        )

    def restart(self) -> None:
        self._turns.clear()
        self._gyro.clear()

    def observe(
        self, imu: ImuWindow | None, start_ns: int, end_ns: int, turn: Array | None
    ) -> None:
        """`imu` is uncorrected. `turn` is the LiDAR's rotation vector over the span, if seen."""
        if imu is None:
            self.restart()
            return
        new = imu.stamps_ns > (self._gyro[-1][0][-1] if self._gyro else -1 << 62)
        if new.any():
            self._gyro.append((imu.stamps_ns[new], imu.readings[new, 3:]))
        if turn is not None:
            self._turns.append((start_ns, end_ns, turn))
            self._observed += 1
            if len(self._turns) >= _MIN_HISTORY and self._observed % _CHECK_EVERY == 0:
                self._judge(_Comparison(self._turns, self._gyro, self.findings.gyro_in_degrees))
        self._notes.imu = asdict(self.findings)

    def _judge(self, rates: "_Comparison") -> None:
        offset = self.findings.time_offset_s or 0.0
        if self._config.estimate_time_offset:
            fitted = rates.best_offset(_NEAR_OFFSETS)
            if fitted is not None and abs(fitted) <= MAX_OFFSET_S:
                offset = self._adopt_offset(fitted, rates)
        gyro, lidar = rates.gyro(np.array([offset]))[0], rates.lidar
        misfit, signal = _misfit(gyro, lidar), _rms(lidar)
        rotation = _fitted_rotation(gyro, lidar)
        # Of a small fitted turn, only the part that moves these rates is known.
        angle = 2 * math.asin(min(_rms(gyro @ rotation.T - gyro) / (2 * _rms(gyro) + 1e-12), 1.0))
        if angle > _MIN_WRONG_ANGLE:
            angle = float(rotation_angle(rotation))
        if signal > 5 * _RATE_NOISE and _misfit(gyro @ rotation.T, lidar) < 0.3 * signal:
            self.findings = replace(self.findings, extrinsic_error_deg=math.degrees(angle))
        fault = None
        if misfit > 2 * _RATE_NOISE + 0.05 * signal:
            fault = self._fault(rates, gyro, rotation, offset, misfit)
        if fault:
            self._notes.warn(*fault)
        if fault or (misfit < _RATE_NOISE + 0.15 * signal and signal > 5 * _RATE_NOISE):
            self.findings = replace(self.findings, trusted=not fault)

    def _adopt_offset(self, fitted: float, rates: "_Comparison") -> float:
        current = self.findings.time_offset_s or 0.0
        before, after = (
            _misfit(gyro, rates.lidar) for gyro in rates.gyro(np.array([current, fitted]))
        )
        if abs(fitted - current) > _MIN_OFFSET_CHANGE_S and after < 0.75 * before:
            current = fitted
            total = 1000 * (fitted + self._config.imu_time_offset)
            text = (
                f"The IMU's clock is off: {total:+.0f} ms is added to its stamps (imu_time_offset)."
            )
            (self._notes.warn if abs(fitted) > 0.01 else self._notes.guess)("imu offset", text)
        self.findings = replace(self.findings, time_offset_s=current)
        return current

    def _fault(
        self, rates: "_Comparison", gyro: Array, rotation: Array, offset: float, misfit: float
    ) -> tuple[str, str] | None:
        lidar = rates.lidar
        if (
            rotation_angle(rotation) > _MIN_WRONG_ANGLE
            and _misfit(gyro @ rotation.T, lidar) < 0.4 * misfit
        ):
            angles = " ".join(
                f"{angle:.0f}" for angle in np.degrees(roll_pitch_yaw(rotation)) + 0.0
            )
            return "imu extrinsic", (
                "The IMU's extrinsic rotation is wrong, so the IMU is left out. The gyro fits the "
                f"LiDAR when turned by roll, pitch and yaw of {angles} degrees about the LiDAR's "
                "axes. Correct the TF, or set imu_pose."
            )
        far = rates.best_offset(_FAR_OFFSETS)
        if far is not None and abs(far) > MAX_OFFSET_S:
            return "imu clock", (
                f"The IMU's clock is {abs(far):.2f} s off the LiDAR's, so the IMU is left out. Put "
                "both on one clock, or set imu_time_offset to "
                f"{far + self._config.imu_time_offset:.2f}."
            )
        if misfit > 5 * _RATE_NOISE + 0.5 * _rms(lidar):
            return "imu disagrees", (
                f"The gyro and the LiDAR disagree about rotation by {math.degrees(misfit):.0f} "
                "degrees a second, so the IMU is left out. Check its extrinsic, clock and unit."
            )
        return None


class _Comparison:
    """Mean rates (N, 3) between scans, by the LiDAR and by the gyro at any clock offset."""

    def __init__(
        self, turns: deque[tuple[int, int, Array]], gyro: deque[tuple[Array, Array]], degrees: bool
    ) -> None:
        origin = turns[0][0]
        self._spans = (
            np.array([(start - origin, end - origin) for start, end, _ in turns]) / NS_PER_S
        )
        self._lengths = np.diff(self._spans)
        self.lidar = np.array([turn for *_, turn in turns]) / self._lengths
        self._times = (np.concatenate([stamps for stamps, _ in gyro]) - origin) / NS_PER_S
        rates = np.concatenate([rates for _, rates in gyro]) * (math.pi / 180 if degrees else 1.0)
        # Ends that hold their rate let a shifted span reach beyond the samples.
        self._times = np.concatenate([self._times[:1] - 2, self._times, self._times[-1:] + 2])
        rates = np.concatenate([rates[:1], rates, rates[-1:]])
        steps = (rates[1:] + rates[:-1]) / 2 * np.diff(self._times)[:, None]
        self._angles = np.concatenate([np.zeros((1, 3)), np.cumsum(steps, axis=0)])

    def gyro(self, offsets: Array) -> Array:
        """(K, N, 3) for offsets (K,)."""
        times = self._spans - offsets[:, None, None]
        angles = np.stack([np.interp(times, self._times, axis) for axis in self._angles.T], axis=-1)
        return np.asarray((angles[:, :, 1] - angles[:, :, 0]) / self._lengths)

    def best_offset(self, offsets: Array) -> float | None:
        """None unless one offset stands out, which takes a rate that changes."""
        covered = (self._spans[:, 0] > self._times[1] + offsets[-1]) & (
            self._spans[:, 1] < self._times[-2] + offsets[0]
        )
        if covered.sum() < _MIN_HISTORY - 3:
            return None
        differences = (self.gyro(offsets) - self.lidar)[:, covered]
        costs = differences.var(axis=1).sum(axis=1)
        best = int(np.argmin(costs))
        if not 0 < best < len(offsets) - 1:
            return None
        if (
            min(costs[0], costs[-1]) < 4 * costs[best]
            or costs[best] > 0.25 * self.lidar[covered].var(axis=0).sum()
        ):
            return None
        before, at, after = costs[best - 1 : best + 2]
        shift = (before - after) / (2 * (before - 2 * at + after) + 1e-30)
        return float(offsets[best] + shift * (offsets[1] - offsets[0]))


def _rms(rates: Array) -> float:
    return math.sqrt(np.square(rates).sum(axis=1).mean())


def _misfit(gyro: Array, lidar: Array) -> float:
    """What a plausible bias does not explain."""
    difference = gyro - lidar
    return _rms(difference - np.clip(difference.mean(axis=0), -_MAX_BIAS, _MAX_BIAS))


def _fitted_rotation(gyro: Array, lidar: Array) -> Array:
    """The rotation that takes the gyro's rates to the LiDAR's, and no further than they show."""
    left, _, right = np.linalg.svd(lidar.T @ gyro / len(gyro) + _RATE_NOISE**2 * np.eye(3))
    return np.asarray(left * [1.0, 1.0, np.linalg.det(left @ right)] @ right)
