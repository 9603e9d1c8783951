"""Keeping from the filter what no sound IMU reads: spikes, bursts, and readings that stick."""

import math
from copy import copy

import numpy as np
from scipy.ndimage import median_filter

from learned_odom.arrays import Array
from learned_odom.config import IMU_CHANNELS
from learned_odom.support.notes import Notes

# m/s², rad/s: no robot's motion leaves its neighbours by this much for one sample.
_SPIKE = np.repeat([20.0, 1.0], 3)
# On a shaking robot, the limit grows by so many of the usual steps between samples.
_JITTERS = 10.0
# A lasting change may be this many times as abrupt as a spike.
_JUMP_RATIO = 3.0
_MAX_SPIKE_SAMPLES = 2
# A run of equal readings that is less likely than this is no chance.
_CHANCE, _LEAST_REPEATS = 1e-7, 0.02
_TEXTS = {
    "spikes": "were spikes, and are replaced by their neighbours. Check its cable and its range.",
    "bursts": "jumped as no motion does, and are left out. Check its cable and its driver.",
    "frozen": "repeated the one before, and are left out. Check its driver.",
    "clipped": "stuck at one value, and are left out. If it is the limit, raise the IMU's range.",
}


class ImuScreen:
    """Its limits follow the IMU's own noise and rounding. `is_faulty` is of the last window."""

    def __init__(self, notes: Notes) -> None:
        self._notes, self.is_faulty = notes, False
        self._jitter: Array | None = None
        self._repeats, self._steps = np.ones((2, 6))
        self._counted_ns: dict[str, int] = {}

    def screened(self, stamps_ns: Array, readings: Array) -> Array | None:
        """The readings (M, 6) with no spikes, or None if they have a fault that lasts."""
        steps = np.abs(np.diff(readings, axis=0))
        usual = np.median(steps, axis=0)
        jitter = usual if self._jitter is None else self._jitter
        limit = _SPIKE + _JITTERS * jitter
        # Motors that start raise it within a second, and a burst does not.
        self._jitter = jitter + 0.2 * (np.minimum(usual, limit / 2) - jitter)
        self.is_faulty = self._sticks(stamps_ns, readings, steps == 0)
        if not self.is_faulty and np.any(steps > limit):
            smooth = median_filter(readings, (2 * _MAX_SPIKE_SAMPLES + 1, 1), mode="mirror")
            is_spike = np.abs(readings - smooth) > limit
            readings = np.where(is_spike, smooth, readings)
            self.is_faulty = bool(np.any(np.abs(np.diff(readings, axis=0)) > _JUMP_RATIO * limit))
            if self.is_faulty:
                self._count("bursts", stamps_ns[1:], steps > limit)
            else:
                self._count("spikes", stamps_ns, is_spike)
        return None if self.is_faulty else readings

    def previewed(self, stamps_ns: Array, readings: Array) -> Array | None:
        """The same for the newest readings, with nothing learned or counted.

        A jump among the last few may yet prove a spike, so the readings end before it.
        """
        trial = copy(self)
        trial._notes, trial._counted_ns = Notes(None), {}
        limit = _SPIKE + _JITTERS * (0.0 if self._jitter is None else self._jitter)
        # After a spike, it takes as many sound readings to outvote it as it may have itself.
        while np.any(np.abs(np.diff(readings[-_MAX_SPIKE_SAMPLES - 1 :], axis=0)) > limit):
            readings = readings[:-1]
        return trial.screened(stamps_ns[: len(readings)], readings) if len(readings) > 1 else None

    def _sticks(self, stamps_ns: Array, readings: Array, repeats: Array) -> bool:
        # Some gyros, and all simulated ones, read exactly zero at rest.
        is_resting = np.asarray(~readings[1:, 3:].any(axis=1) & readings[1:, :3].any(axis=1))
        is_live = (readings[1:] != 0) | ~readings[1:].any(axis=1, keepdims=True)
        held = repeats & is_live & ~is_resting[:, None]
        totals = np.cumsum(held, axis=0)
        runs = totals - np.maximum.accumulate(totals * ~held, axis=0)
        chances = np.maximum(self._repeats / self._steps, _LEAST_REPEATS)
        is_stuck = runs.max(axis=0) * np.log(chances) < math.log(_CHANCE)
        if not is_stuck.any():
            # A channel that never moves shows nothing of its rounding. It may have begun clipped.
            moves = ~repeats.all(axis=0)
            self._repeats = self._repeats + moves * repeats.sum(axis=0)
            self._steps = self._steps + moves * len(repeats)
            return False
        kind = "frozen" if repeats.all(axis=1).any() else "clipped"
        self._count(kind, stamps_ns[1:], held & is_stuck)
        return True

    def _count(self, kind: str, stamps_ns: Array, faults: Array) -> None:
        """Windows overlap, and each sample counts once."""
        faults = faults & (stamps_ns > self._counted_ns.get(kind, -1))[:, None]
        if not faults.any():
            return
        counts, is_faulty = self._notes.imu_faults, faults.any(axis=1)
        self._counted_ns[kind] = int(stamps_ns[is_faulty][-1])
        counts[kind] += int(is_faulty.sum())
        channels = " ".join(np.compress(faults.any(axis=0), IMU_CHANNELS))
        text = f"{counts[kind]} of the IMU's samples ({channels}) {_TEXTS[kind]}"
        self._notes.warn(f"imu {kind}", text)
