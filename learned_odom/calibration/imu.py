"""Checking the IMU against the LiDAR's motion: its unit, clock, signs and extrinsics."""

import math
from collections import deque
from dataclasses import asdict, dataclass, replace

import numpy as np

from learned_odom.arrays import Array
from learned_odom.calibration.forces import Forces, compared_forces
from learned_odom.calibration.mounting import RotationFit, fit_rotation, remedy
from learned_odom.calibration.rates import Rates, rms
from learned_odom.calibration.signs import SignEvidence, negation
from learned_odom.calibration.stamp import StampCalibration
from learned_odom.calibration.tuning import CALIBRATION
from learned_odom.config import IMU_CHANNELS, Config
from learned_odom.geometry.so3 import rotation_angle
from learned_odom.sensors.measurements import NS_PER_S, ImuWindow, joined
from learned_odom.support.notes import Notes

_HISTORY, _MIN_HISTORY, _CHECK_EVERY = 80, 10, 5
_MOUNTING_EVERY = 4
_NEAR_OFFSETS = np.linspace(-0.12, 0.12, 25)
_FAR_OFFSETS = np.linspace(-1.2, 1.2, 49)
_MIN_OFFSET_CHANGE_S = 0.002
_STEADY_SHARE = 0.05


@dataclass(frozen=True)
class ImuFindings:
    """`time_offset_s` is added to the IMU's stamps. Each figure is None until motion shows it."""

    trusted: bool = True
    gyro_in_degrees: bool = False
    time_offset_s: float | None = None
    extrinsic_error_deg: float | None = None
    negated: tuple[str, ...] = ()

    def reads_otherwise_than(self, other: "ImuFindings") -> bool:
        """If so, what the filter has learned of the biases and of gravity is void."""
        names = ("trusted", "gyro_in_degrees", "negated")
        return any(getattr(self, name) != getattr(other, name) for name in names)

    def with_signs(self, imu: ImuWindow) -> ImuWindow:
        if not self.negated:
            return imu
        signs = np.where(np.isin(IMU_CHANNELS, self.negated), -1, 1).reshape(2, 3)
        halves = zip(np.hsplit(imu.readings, 2), signs, strict=True)
        return replace(imu, readings=np.hstack([v @ negation(s, imu.axes) for v, s in halves]))

    def in_radians(self, imu: ImuWindow) -> ImuWindow:
        if not self.gyro_in_degrees:
            return imu
        return replace(imu, readings=imu.readings * np.repeat([1.0, math.pi / 180], 3))

    def corrected(self, imu: ImuWindow | None) -> ImuWindow | None:
        """The readings as they should have been, or None if they are not to be trusted."""
        if imu is None or not self.trusted:
            return None
        if self.time_offset_s:
            imu = replace(imu, stamps_ns=imu.stamps_ns + round(self.time_offset_s * NS_PER_S))
        return self.with_signs(self.in_radians(imu))


class ImuCalibration:
    def __init__(self, config: Config, notes: Notes) -> None:
        self.findings = ImuFindings()
        self._config, self._notes = config, notes
        self._turns: deque[tuple[int, int, Array]] = deque(maxlen=_HISTORY)
        self._windows: deque[ImuWindow] = deque(maxlen=_HISTORY + 15)
        self._poses: deque[tuple[int, Array]] = deque(maxlen=_HISTORY)
        self._signs, self._T_base_lidar = SignEvidence(), np.eye(4)
        self._observed = 0
        self.stamp = StampCalibration(config, notes)

    def found_degrees(self) -> None:
        if self._config.gyro_unit == "auto":
            self.findings = replace(self.findings, gyro_in_degrees=True)
            self._notes.warn(
                "gyro unit", "The gyro reports degrees a second. It is converted (gyro_unit)."
            )

    def restart(self) -> None:
        self._turns.clear()
        self._windows.clear()
        self._poses.clear()

    def observe_pose(self, stamp_ns: int, pose: Array | None, T_base_lidar: Array) -> None:
        """The LiDAR's pose as its scan shows it, which is what the accelerometer is held to."""
        self._T_base_lidar = T_base_lidar
        if pose is not None:
            self._poses.append((stamp_ns, pose))

    def observe(
        self, imu: ImuWindow | None, start_ns: int, end_ns: int, turn: Array | None
    ) -> None:
        """`imu` is uncorrected. `turn` is the LiDAR's rotation vector over the span, if seen."""
        if imu is None:
            self.restart()
            return
        self._windows.append(imu)
        # Where the scans seldom show the rotation, a turn may outlast the readings of its time.
        while self._turns and self._turns[0][0] < self._windows[0].stamps_ns[0]:
            self._turns.popleft()
        if turn is not None:
            self._turns.append((start_ns, end_ns, turn))
            self._observed += 1
            if len(self._turns) >= _MIN_HISTORY and self._observed % _CHECK_EVERY == 0:
                history = self.findings.in_radians(joined(self._windows))
                self._judge_signs(history)
                self._judge(self.findings.with_signs(history))
        self._notes.imu = asdict(self.findings)

    def _forces(self, imu: ImuWindow) -> Forces | None:
        poses = [entry for entry in self._poses if entry[0] >= imu.stamps_ns[0]]
        return compared_forces(imu, self.findings.time_offset_s or 0.0, poses)

    def _fit(self, imu: ImuWindow) -> RotationFit:
        rates = Rates(self._turns, imu)
        gyro = rates.gyro(np.array([self.findings.time_offset_s or 0.0]))[0]
        return fit_rotation(rates, gyro, self._forces(imu))

    def _judge_signs(self, history: ImuWindow) -> None:
        if self._config.imu_negated:
            return
        offset_s = self.findings.time_offset_s or 0.0
        self._signs.weigh(
            Rates(self._turns, history),
            offset_s,
            history,
            self._forces(history),
            self._T_base_lidar[2, :3],
        )
        cause, signs = self._signs.fault() or ("", np.ones(6))
        negated = tuple(name for name, sign in zip(IMU_CHANNELS, signs, strict=True) if sign < 0)
        if negated == self.findings.negated:
            return
        # An IMU that is turned by a right angle can look more mirrored than sound.
        if negated:
            signed = replace(self.findings, negated=negated).with_signs(history)
            if self._fit(signed).unturned > CALIBRATION.clear_gain * self._fit(history).left:
                return
        # What the wrong signs were taken for no longer holds.
        for kind in ("imu signs", "imu rotation", "imu extrinsic", "imu disagrees"):
            self._notes.warnings.pop(kind, None)
        self.findings = replace(self.findings, negated=negated, trusted=True)
        if negated:
            self._notes.warn(
                "imu signs",
                f"{cause}: the motion shows readings with the wrong sign. They are corrected from "
                f"here on. Fix the driver, or set imu_negated to {','.join(negated)}.",
            )

    def _judge(self, imu: ImuWindow) -> None:
        rates = Rates(self._turns, imu)
        if self._config.estimate_time_offset:
            self._follow_clock(rates)
            self._report_clock()
        gyro = rates.gyro(np.array([self.findings.time_offset_s or 0.0]))[0]
        residual, signal, noise = rates.residual(gyro), rms(rates.seen), CALIBRATION.rate_noise
        rotation = rates.fitted_rotation(gyro)
        # Of a small fitted turn, only the part that moves these rates is known.
        angle = 2 * math.asin(min(rms(gyro @ rotation.T - gyro) / (2 * rms(gyro) + 1e-12), 1.0))
        if angle > CALIBRATION.max_extrinsic_error:
            angle = float(rotation_angle(rotation))
        is_fit = signal > 5 * noise and rates.residual(gyro @ rotation.T) < 0.3 * signal
        if is_fit and "imu extrinsic" not in self._notes.warnings:
            self.findings = replace(self.findings, extrinsic_error_deg=math.degrees(angle))
        is_off = residual > 2 * noise + 0.05 * signal
        is_turned = is_off and float(rotation_angle(rotation)) > CALIBRATION.max_extrinsic_error
        is_turned = is_turned and rates.residual(gyro @ rotation.T) < 0.4 * residual
        if self._judge_mounting(imu, is_turned):
            self.findings = replace(self.findings, trusted=False)
        elif is_off and (fault := self._fault(rates, gyro, imu)):
            self._notes.warn(*fault)
            self.findings = replace(self.findings, trusted=False)
        elif residual < noise + 0.15 * signal and signal > 5 * noise:
            if not self.findings.trusted:
                self._notes.warn(
                    "imu back", "The IMU agrees with the LiDAR again, and is used again."
                )
            self.findings = replace(self.findings, trusted=True)

    def _judge_mounting(self, imu: ImuWindow, is_turned: bool) -> bool:
        """Whether it is wrong. `is_turned` is by the gyro, which misses a yaw on level ground."""
        is_known = "imu extrinsic" in self._notes.warnings
        if not is_turned and self._observed % (_CHECK_EVERY * _MOUNTING_EVERY):
            return is_known and not self.findings.trusted
        fit = self._fit(imu)
        if fit.sigma > CALIBRATION.rotation_sigma:
            if is_turned and not is_known:
                self._notes.warn(
                    "imu rotation",
                    "The gyro and the LiDAR turn about different axes, so the IMU is left out. "
                    "Check the TF of both. More turning and accelerating will show what fits.",
                )
            return is_turned or (is_known and not self.findings.trusted)
        is_clear = fit.unturned > CALIBRATION.clear_gain * fit.left
        if not (is_turned or (is_clear and fit.angle > CALIBRATION.clear_rotation)):
            return False
        poses = [pose for _, pose in self._poses]
        mirror = " This motion cannot tell that from a mirrored IMU (imu_negated)."
        self.findings = replace(self.findings, extrinsic_error_deg=math.degrees(fit.angle))
        self._notes.warnings.pop("imu rotation", None)
        self._notes.warn(
            "imu extrinsic",
            f"The IMU fits the LiDAR only when turned by {math.degrees(fit.angle):.0f} degrees, so "
            f"it is left out. {remedy(fit.rotation, imu, poses, self._T_base_lidar)}"
            f"{mirror * self._signs.allows_mirror}",
        )
        return True

    def _follow_clock(self, rates: Rates) -> None:
        fitted, offset = rates.best_offset(_NEAR_OFFSETS), self.findings.time_offset_s or 0.0
        if fitted is None or abs(fitted) > CALIBRATION.max_time_offset:
            return
        before, after = map(rates.residual, rates.gyro(np.array([offset, fitted])))
        # A first finding must be clear. Its scans were deskewed amiss, so later fits refine it.
        share = 1.0 if offset else 0.75
        if abs(fitted - offset) > _MIN_OFFSET_CHANGE_S and after < share * before:
            offset = fitted
        self.findings = replace(self.findings, time_offset_s=offset)

    def _report_clock(self) -> None:
        if not (offset := self.findings.time_offset_s):
            return
        if self.stamp.explains(offset):
            self._notes.warnings.pop("imu offset", None)
            return
        total = 1000 * (offset + self._config.imu_time_offset)
        text = f"The IMU's clock is off: {total:+.0f} ms is added to its stamps (imu_time_offset)."
        (self._notes.warn if abs(offset) > 0.01 else self._notes.guess)("imu offset", text)

    def _fault(self, rates: Rates, gyro: Array, imu: ImuWindow) -> tuple[str, str] | None:
        far = rates.best_offset(_FAR_OFFSETS)
        if far is not None and abs(far) > CALIBRATION.max_time_offset:
            return "imu clock", (
                f"The IMU's clock is {abs(far):.2f} s off the LiDAR's, so the IMU is left out. Put "
                "both on one clock, or set imu_time_offset to "
                f"{far + self._config.imu_time_offset:.2f}."
            )
        if rates.lasting_residual(gyro) > 5 * CALIBRATION.rate_noise + 0.5 * rms(rates.seen):
            # Another unit was only the likeliest cause of readings that are too large.
            self._notes.warnings.pop("gyro unit", None)
            sizes = np.linalg.norm(imu.readings[:, 3:], axis=1)
            advice = "Check its extrinsic, clock and unit."
            if sizes.std() < _STEADY_SHARE * sizes.mean():
                advice = "Its readings keep one size, as a magnetometer's do. Check their source."
            return "imu disagrees", (
                f"The gyro and the LiDAR disagree about rotation by {rates.residual(gyro):.2f} "
                f"rad/s, so the IMU is left out. {advice}"
            )
        return None
