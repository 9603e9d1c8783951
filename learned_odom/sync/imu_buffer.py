"""Recent IMU samples in order of time and in SI units, whatever order and units they came in."""

import math
from bisect import bisect_left, bisect_right

import numpy as np

from learned_odom.arrays import Array
from learned_odom.config import IMU_CHANNELS, Config
from learned_odom.sensors.measurements import NS_PER_S, STANDARD_GRAVITY, ImuSample, ImuWindow
from learned_odom.support.notes import Notes
from learned_odom.sync.imu_bursts import evened
from learned_odom.sync.imu_screen import ImuScreen

MAX_SAMPLES = 20_000
# Samples before a window let the estimator shift it by a clock offset.
_LEAD_NS = 120_000_000
_MIN_GAP_NS = 60_000_000
_MAX_GAP_NS = 300_000_000
_JUMP_NS = NS_PER_S
_MAX_READING = 1e6
_MAX_PULL_WINDOWS = 30
# Around a window, enough of the slowest bursts to show their rhythm.
_CONTEXT_NS = _LEAD_NS + _MAX_GAP_NS
_MAX_BURST = 256


class ImuBuffer:
    def __init__(self, config: Config, notes: Notes) -> None:
        self._config, self._notes = config, notes
        self._stamps: list[int] = []
        self._readings: list[list[float]] = []
        self._samples_behind = 0
        self._size_counts = np.zeros(3)
        self._in_g = config.acceleration_unit == "g"
        self._signs = np.where(np.isin(IMU_CHANNELS, config.imu_negated), -1.0, 1.0)
        self.screen = ImuScreen(notes)
        self.latest_ns: int | None = None
        self.received = 0
        # How many samples had come when `fresh` was last called, and the last that it judged.
        self._streamed, self._streamed_ns = 0, 0
        # The base's z axis, in the IMU's frame.
        self.up = np.array([0.0, 0.0, 1.0])

    def add(self, sample: ImuSample) -> None:
        reading = [*map(float, sample.acceleration), *map(float, sample.angular_velocity)]
        stamp_ns = int(sample.stamp_ns) + round(self._config.imu_time_offset * NS_PER_S)
        if not sum(map(abs, reading)) < _MAX_READING or abs(stamp_ns) >= 1 << 62:
            self._notes.warn("imu values", "Some IMU samples are not finite, and are dropped.")
            return
        self.latest_ns = stamp_ns
        self.received += 1
        behind = bool(self._stamps) and stamp_ns < self._stamps[-1] - _JUMP_NS
        self._samples_behind = (self._samples_behind + 1) * behind
        if self._samples_behind == 3:
            # The clock went back, or an odd stamp lay far ahead.
            later = bisect_right(self._stamps, stamp_ns)
            del self._stamps[later:], self._readings[later:]
        self._insert(stamp_ns, reading)
        if len(self._stamps) > MAX_SAMPLES:
            del self._stamps[: MAX_SAMPLES // 10], self._readings[: MAX_SAMPLES // 10]

    def _insert(self, stamp_ns: int, reading: list[float]) -> None:
        """A duplicate is dropped. Other samples that share a stamp are a burst, and keep order."""
        first = bisect_left(self._stamps, stamp_ns)
        for index in range(first, first + _MAX_BURST):
            if self._stamps[index : index + 1] != [stamp_ns + index - first]:
                self._stamps.insert(index, stamp_ns + index - first)
                self._readings.insert(index, reading)
                return
            if self._readings[index] == reading:
                return

    def _around(self, start_ns: int, end_ns: int) -> tuple[int, Array]:
        """Where the samples around a span begin, and their stamps at a steady rate."""
        first = bisect_left(self._stamps, start_ns - _CONTEXT_NS)
        last = bisect_right(self._stamps, end_ns + _CONTEXT_NS)
        stamps = np.array(self._stamps[first:last], np.int64)
        if (steady := evened(stamps)) is None:
            return first, stamps
        self._notes.warn(
            "imu bursts",
            "The IMU's stamps come in bursts, as when a driver stamps samples on arrival. They "
            "are spread evenly. Have the driver use the IMU's own clock.",
        )
        return first, steady

    def reaches(self, stamp_ns: int) -> bool:
        """Whether there is no more to wait for up to this time."""
        if self.latest_ns is None or self.latest_ns < stamp_ns:
            return False
        # A burst's first samples were measured well before their stamp.
        stamps = self._around(stamp_ns, stamp_ns)[1]
        return self.latest_ns > stamp_ns + _MAX_GAP_NS or bool((stamps >= stamp_ns).any())

    def window(self, start_ns: int, end_ns: int) -> ImuWindow | None:
        """The samples around this span, or None if they leave a gap in it or are faulty."""
        skipped, stamps = self._around(start_ns, end_ns)
        first = max(int(np.searchsorted(stamps, start_ns - _LEAD_NS, "right")) - 1, 0)
        stamps = stamps[first : np.searchsorted(stamps, end_ns) + 1]
        first, last = skipped + first, skipped + first + len(stamps)
        near = (stamps > start_ns - _LEAD_NS - _MAX_GAP_NS) & (stamps < end_ns + _MAX_GAP_NS)
        stamps = stamps[near]
        if len(stamps) < 2:
            return None
        spacing = float(np.median(np.diff(stamps)))
        # In the middle of a gap, its two ends alone would pass for a slow IMU.
        if spacing > _MAX_GAP_NS:
            return None
        allowed = min(max(2.5 * spacing, _MIN_GAP_NS), _MAX_GAP_NS)
        inside = stamps[(stamps > start_ns) & (stamps < end_ns)]
        if np.diff(inside, prepend=start_ns, append=end_ns).max() > allowed:
            return None
        if stamps[0] > start_ns + allowed or stamps[-1] < end_ns - allowed:
            return None
        readings = self.screen.screened(stamps, np.array(self._readings[first:last])[near])
        if readings is None:
            return None
        if self._config.acceleration_unit == "auto":
            self._in_g = self._looks_like_g(readings[:, :3])
        return ImuWindow(stamps, self._in_si_units(readings))

    def fresh(self) -> ImuWindow | None:
        """The samples since the last call, evened, screened and converted as a window's are."""
        if self.latest_ns is None or self.received == self._streamed:
            return None
        since_ns, self._streamed = min(self._streamed_ns, self.latest_ns - 1), self.received
        skipped, stamps = self._around(since_ns, self.latest_ns)
        new = bisect_right(self._stamps, since_ns)
        first = max(min(bisect_left(self._stamps, since_ns - 2 * _LEAD_NS), new - 2), skipped)
        last = bisect_right(self._stamps, self.latest_ns + _MAX_BURST)
        stamps = stamps[first - skipped : last - skipped]
        readings = self.screen.previewed(stamps, np.array(self._readings[first:last]))
        end = last if readings is None else first + len(readings)
        self._streamed_ns = self._stamps[end - 1] if end > new else since_ns
        if readings is None or end <= new:
            return None
        return ImuWindow(
            stamps[new - first : end - first], self._in_si_units(readings[new - first :])
        )

    def forget_before(self, stamp_ns: int) -> None:
        # After the clock went back, what lies far behind is new.
        if self.latest_ns is not None and self.latest_ns > stamp_ns - _JUMP_NS:
            old = max(bisect_left(self._stamps, stamp_ns - _CONTEXT_NS) - 1, 0)
            del self._stamps[:old], self._readings[:old]

    def _in_si_units(self, readings: Array) -> Array:
        if self._config.gyro_unit == "deg/s":
            readings[:, 3:] *= math.pi / 180
        if self._in_g:
            readings[:, :3] *= STANDARD_GRAVITY
        return readings * self._signs

    def _looks_like_g(self, accelerations: Array) -> bool:
        """Gravity gives the unit away: over time, readings are about 9.8, about 1, or neither."""
        mean = accelerations.mean(axis=0)
        size = float(np.linalg.norm(mean))
        self._size_counts[0 if size > 6.0 else 1 if 0.8 < size < 1.3 else 2] += 1
        # With gravity removed, a car that pulls away reads about 1 too, but level and not for long.
        level = abs(mean @ self.up) < 0.5 * size
        si, g, neither = self._size_counts / self._size_counts.sum()
        if si > 0.5:
            return False
        if g > 2 * neither and (
            self._in_g or not level or self._size_counts[1] >= _MAX_PULL_WINDOWS
        ):
            text = "The IMU reports acceleration in g. It is converted (acceleration_unit)."
            self._notes.warn("acceleration unit", text)
            return True
        if neither > 0.5:
            text = "The IMU reports acceleration with gravity removed. The filter allows for that."
            self._notes.warn("gravity removed", text)
        return False
