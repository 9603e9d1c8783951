"""Scans that a busy host stamped late, put back on the LiDAR's steady rhythm."""

from collections import deque
from dataclasses import replace

import numpy as np

from learned_odom.arrays import Array
from learned_odom.sensors.measurements import NS_PER_S, Scan
from learned_odom.support.notes import Notes

_MEMORY, _MAX_PAUSE_NS = 50, NS_PER_S
# Of a sweep. Drivers that cut sweeps at whole packets are off by up to 6 %, as the fit may be.
_MIN_OVERLAP = 0.1
# A sweep's period, as a share of the time between its first and last point, and its usual excess.
_PERIODS, _PERIOD_SIGMA = np.linspace(0.99, 1.05, 241), 0.004
# This share of the stamps is taken to be on time.
_PROMPT_SHARE = 0.1
# Of a period: how far a stamp may lie before the mean of all, and before those that are on time.
_MAX_LEAD, _MAX_EARLY = 0.4, 0.1


class LateStamps:
    """One LiDAR cannot begin a sweep before it ends the last, so stamps that say so are untrue.

    Others are left alone, however irregular. So are scans with no point times, which prove nothing.
    """

    def __init__(self, notes: Notes) -> None:
        self._notes = notes
        # Each scan's stamp, and its first and last point's time from that (s).
        self._stamps_ns: deque[int] = deque(maxlen=_MEMORY)
        self._extents: deque[tuple[float, float]] = deque(maxlen=_MEMORY)
        self._late_s, self._costs = 0.0, np.zeros(len(_PERIODS))

    def steadied(self, scan: Scan) -> Scan:
        if scan.times is None or len(scan.times) == 0:
            return scan
        extent = float(np.fmin.reduce(scan.times)), float(np.fmax.reduce(scan.times))
        interval_ns = scan.stamp_ns - self._stamps_ns[-1] if self._stamps_ns else 1
        if abs(interval_ns) > _MAX_PAUSE_NS:
            self._stamps_ns.clear()
            self._extents.clear()
        elif interval_ns <= 0:
            return scan
        if not 0 < extent[1] - extent[0] < np.inf:
            return scan
        self._stamps_ns.append(scan.stamp_ns)
        self._extents.append(extent)
        seconds = (np.array(self._stamps_ns) - scan.stamp_ns) / NS_PER_S
        before_s, self._late_s = self._late_s, 0.0
        firsts, lasts = np.transpose(self._extents)
        sweep_s = float(np.quantile(lasts - firsts, 0.75))
        if not _are_jittered(seconds, seconds + firsts, seconds + lasts, sweep_s):
            return scan
        self._notes.warn(
            "late stamps",
            "The scans' stamps are so uneven that sweeps would overlap, as when a busy host stamps "
            "them on arrival. They are evened out. Have the driver use the LiDAR's own clock.",
        )
        lates, costs = _fits(seconds, sweep_s)
        # The period changes far more slowly than one window's fit of it does.
        self._costs += (costs - self._costs) / _MEMORY
        best = int(np.argmin(self._costs))
        period_s = float(sweep_s * _PERIODS[best])
        late_s = float(lates[best]) * period_s
        # Two sweeps share no turn. Until a prompt stamp has come, the next may seem early.
        if seconds[-2] - before_s > -late_s - period_s / 2 and late_s > period_s / 2:
            late_s -= period_s
        self._late_s = late_s
        return replace(scan, stamp_ns=scan.stamp_ns - round(late_s * NS_PER_S))


def _are_jittered(stamps: Array, starts: Array, ends: Array, sweep_s: float) -> bool:
    """Whether some sweeps overlap though there is room for all. A wrong time unit leaves none."""
    limit = _MIN_OVERLAP * sweep_s
    overlaps = np.minimum(ends[:-1] - starts[1:], sweep_s - np.diff(stamps))
    has_room = stamps[-1] - stamps[0] > (len(stamps) - 1) * sweep_s / _PERIODS[-1] - sweep_s / 2
    return bool(has_room and (overlaps > limit).any() and (overlaps < limit).any())


def _fits(seconds: Array, sweep_s: float) -> tuple[Array, Array]:
    """For each period: by which share of it the last stamp is late, and the fit's cost.

    A quantile regression on the stamps' phases, which are the same if scans were dropped.
    """
    turns = seconds / (sweep_s * _PERIODS[:, None])
    means = np.angle(np.exp(2j * np.pi * turns).sum(axis=1, keepdims=True)) / (2 * np.pi)
    late = turns - means
    # About the mean, a very late stamp passes for an early one. About the prompt ones it does not.
    for lead in (_MAX_LEAD, _MAX_EARLY):
        late = (late + lead) % 1.0
        late -= np.quantile(late, _PROMPT_SHARE, axis=1, keepdims=True)
    losses = np.maximum(_PROMPT_SHARE * late, (_PROMPT_SHARE - 1) * late).mean(axis=1)
    priors = np.log1p(((_PERIODS - 1) / _PERIOD_SIGMA) ** 2)
    return late[:, -1], (len(seconds) - 2) * np.log(losses + 1e-4) + priors
