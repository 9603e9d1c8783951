"""Wheel samples, counted up to a pose at each group's stamp."""

from collections import deque

import numpy as np

from learned_odom.arrays import Array
from learned_odom.geometry.se3 import se3_exp
from learned_odom.sensors.measurements import NS_PER_S, Odometer, WheelSample
from learned_odom.support.notes import Notes

_MAX_SAMPLES, _MAX_FRESH = 5000, 1000
# No speed is taken to hold for longer between two samples, or beyond the last one.
MAX_WHEEL_GAP_NS, _MAX_AHEAD_NS = 3 * NS_PER_S // 10, 3 * NS_PER_S // 20
_MAX_READING = 1e3
_PATIENT_GROUPS = 10
_NS_PER_MS = 1_000_000


class WheelCounter:
    def __init__(self, notes: Notes) -> None:
        self._notes = notes
        self._samples: deque[WheelSample] = deque(maxlen=_MAX_SAMPLES)
        self._fresh: deque[WheelSample] = deque(maxlen=_MAX_FRESH)
        self._stretch, self._pose, self._misses = 0, np.eye(4), 0
        self._counted_ns: int | None = None

    def add(self, sample: WheelSample) -> None:
        if not abs(sample.forward) + abs(sample.left) + abs(sample.turn_rate) < _MAX_READING:
            self._notes.warn("wheel values", "Some wheel samples are not finite, and are dropped.")
            return
        while self._samples and self._samples[-1].stamp_ns >= sample.stamp_ns:
            self._samples.pop()
        self._samples.append(sample)
        self._fresh.append(sample)

    def fresh(self) -> list[WheelSample]:
        """The samples since the last call."""
        return [self._fresh.popleft() for _ in range(len(self._fresh))]

    def odometer(self, stamp_ns: int, T_wheels_lead: Array) -> Odometer:
        """Where the samples leave a gap since the last call, a new stretch begins."""
        start_ns, self._counted_ns = self._counted_ns, stamp_ns
        motion = None if start_ns is None else self._motion(start_ns, stamp_ns)
        if motion is None:
            # Named by its start, so that a restarted process does not repeat an earlier one's name.
            self._stretch, self._pose = max(self._stretch + 1, stamp_ns // _NS_PER_MS), np.eye(4)
        else:
            self._pose = self._pose @ motion
        self._misses = (self._misses + 1) * (motion is None)
        if self._misses == _PATIENT_GROUPS:
            self._notes.event(
                "wheel gap",
                "The wheel odometry has no samples near the scans' stamps, and is left out "
                "meanwhile. Check its driver and its clock.",
            )
        while len(self._samples) > 1 and self._samples[1].stamp_ns <= stamp_ns:
            self._samples.popleft()
        return Odometer(self._stretch, self._pose, T_wheels_lead)

    def _motion(self, start_ns: int, end_ns: int) -> Array | None:
        stamps = np.array([sample.stamp_ns - start_ns for sample in self._samples], np.int64)
        span = end_ns - start_ns
        if span <= 0 or not len(stamps) or stamps[0] > _MAX_AHEAD_NS:
            return None
        about = stamps[max(np.searchsorted(stamps, 0) - 1, 0) : np.searchsorted(stamps, span) + 1]
        if span - about[-1] > _MAX_AHEAD_NS or np.diff(about).max(initial=0) > MAX_WHEEL_GAP_NS:
            return None
        edges = np.union1d(about.clip(0, span), [0, span])
        middles, motion = (edges[:-1] + edges[1:]) / 2, np.eye(4)
        readings = np.array([(s.forward, s.left, s.turn_rate) for s in self._samples])
        twists = np.zeros((len(middles), 6))
        twists[:, [0, 1, 5]] = np.transpose([np.interp(middles, stamps, r) for r in readings.T])
        for twist, seconds in zip(twists, np.diff(edges) / NS_PER_S, strict=True):
            motion = motion @ se3_exp(twist, np.array([seconds]))[0]
        return motion
