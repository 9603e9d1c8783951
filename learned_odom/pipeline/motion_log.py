"""The recent samples of the IMU or of the wheels, in order of time."""

import numpy as np

from learned_odom.arrays import Array

# Enough to go over the same time again from a step that comes seconds late.
_MAX_SAMPLES = 4000


class MotionLog:
    """No reading is taken to hold for longer than `max_gap_ns`."""

    def __init__(self, width: int, max_gap_ns: int) -> None:
        self._stamps_ns, self._readings = np.zeros(0, np.int64), np.zeros((0, width))
        self._max_gap_ns = max_gap_ns

    def add(self, stamps_ns: Array, readings: Array) -> list[int]:
        """Returns the stamps that follow another closely, which a stray one does not.

        A stamp that goes back begins the log anew from there.
        """
        is_kept = np.append(stamps_ns[:-1] < np.minimum.accumulate(stamps_ns[:0:-1])[::-1], True)
        stamps_ns, readings = stamps_ns[is_kept], readings[is_kept]
        end = int(np.searchsorted(self._stamps_ns, stamps_ns[0]))
        earlier = slice(max(end - _MAX_SAMPLES, 0), end)
        self._stamps_ns = np.concatenate([self._stamps_ns[earlier], stamps_ns])
        self._readings = np.concatenate([self._readings[earlier], readings])
        new = self._stamps_ns[-len(stamps_ns) - 1 :]
        return list(new[1:][np.diff(new) <= self._max_gap_ns].tolist())

    def over(self, start_ns: int, end_ns: int) -> tuple[Array, Array] | None:
        """The stamps and readings around a span, or None if they leave a gap in it."""
        first = max(int(np.searchsorted(self._stamps_ns, start_ns, "right")) - 1, 0)
        around = slice(first, int(np.searchsorted(self._stamps_ns, end_ns)) + 1)
        stamps_ns = self._stamps_ns[around]
        if not len(stamps_ns):
            return None
        longest_ns = (stamps_ns[1:] - stamps_ns[:-1]).max(initial=0)
        if max(longest_ns, stamps_ns[0] - start_ns, end_ns - stamps_ns[-1]) > self._max_gap_ns:
            return None
        return stamps_ns, self._readings[around]
