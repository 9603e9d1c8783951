"""Whole sweeps, from a driver that sends a part of a turn in each message."""

import math
from dataclasses import dataclass, replace

import numpy as np

from learned_odom.arrays import Array
from learned_odom.config import Config
from learned_odom.sensors.beams import STAMP_LEADS
from learned_odom.sensors.measurements import NS_PER_S, Scan
from learned_odom.support.notes import Notes

_TURN = 2 * math.pi
_SAMPLES, _MIN_SAMPLES = 2000, 8
# A message with a wider arc is as good as whole.
_MAX_PART = math.radians(300)
# A sweep is not cut, nor kept waiting, for less than this.
_SLACK = math.radians(10)
# One arc continues another if their ends are apart by less than this share of their middles.
_MAX_JOINT_SHARE = 0.25
_MAX_PAUSE_NS, _MAX_SWEEP_NS = NS_PER_S // 4, 6 * NS_PER_S // 10
_MAX_PARTS = 2000
# Evidence counts the arcs that continued the one before, less those that repeated it.
_ENOUGH_EVIDENCE, _MOST_EVIDENCE = 2, 8


def _wrapped(angle: float) -> float:
    return math.remainder(angle, _TURN)


@dataclass(frozen=True)
class _Arc:
    """The azimuths that a message covers. `sense` is -1 for a part that runs clockwise."""

    middle: float
    width: float
    sense: int

    def joint(self, later: "_Arc", sense: int) -> float:
        """The angle from this arc's end to the later one's start."""
        return abs(_wrapped(later.middle - self.middle - sense * (self.width + later.width) / 2))


def _arc_of(scan: Scan) -> _Arc | None:
    # An odd stride does not pick one beam alone from points in firing order.
    stride = max(len(scan.points) // _SAMPLES, 1) | 1
    x, y = np.asarray(scan.points[::stride, :2], float).T
    returns = np.isfinite(x) & np.isfinite(y) & ((x != 0) | (y != 0))
    if returns.sum() < _MIN_SAMPLES:
        return None
    azimuths = np.arctan2(y[returns], x[returns])
    ordered = np.sort(azimuths)
    gaps = np.diff(ordered, append=ordered[0] + _TURN)
    widest = int(np.argmax(gaps))
    middle = float(ordered[widest] + gaps[widest] / 2 + math.pi)
    if (width := _TURN - float(gaps[widest])) > _MAX_PART:
        return _Arc(middle, width, 1)
    offsets = (azimuths - middle + math.pi) % _TURN - math.pi
    times = np.zeros(1) if scan.times is None else np.asarray(scan.times[::stride])[returns]
    if np.isfinite(times).all() and np.ptp(times) > 0:
        trend = offsets @ (times - times.mean())
    else:
        trend = np.sign(np.diff(offsets)).sum()
    return _Arc(middle, width, 1 if trend > 0 else -1)


@dataclass(frozen=True)
class _Part:
    """`phase` is how far the LiDAR had turned since the sweep's start, at the arc's middle."""

    scan: Scan
    arc: _Arc
    phase: float


class SweepParts:
    """A narrow LiDAR sees the same arc each time, while parts each go on where the last one ended.

    So the first message that is not whole waits for the second, which tells the two apart.
    """

    def __init__(self, config: Config, notes: Notes) -> None:
        self._is_on, self._notes = config.join_partial_sweeps, notes
        self._stamp_lead = STAMP_LEADS.get(config.stamp_position, 0.0)
        self._parts: list[_Part] = []
        self._last: tuple[int, _Arc] | None = None
        self._evidence, self._sense = _ENOUGH_EVIDENCE - 1, 1

    def add(self, scan: Scan) -> list[Scan]:
        arc = _arc_of(scan) if self._is_on else None
        if arc is None:
            return [] if self._evidence >= _ENOUGH_EVIDENCE else [*self.finish(), scan]
        last, self._last = self._last, (scan.stamp_ns, arc)
        if arc.width > _MAX_PART:
            self._evidence = 0
            return [*self.finish(), scan]
        if last is None:
            self._parts = [_Part(scan, arc, arc.width / 2)]
            return []
        follows = 0 <= scan.stamp_ns - last[0] <= _MAX_PAUSE_NS
        if follows and last[1].width <= _MAX_PART:
            self._weigh(last[1], arc)
        if self._evidence < _ENOUGH_EVIDENCE:
            return [*self.finish(), scan]
        sweeps = [] if follows and self._has_room(scan) else self.finish()
        return sweeps + self._extend(scan, arc)

    def finish(self) -> list[Scan]:
        parts, self._parts = self._parts, []
        return [_joined(parts, self._stamp_lead)] if parts else []

    def _weigh(self, before: _Arc, arc: _Arc) -> None:
        shift = abs(_wrapped(arc.middle - before.middle))
        for sense in (arc.sense, -arc.sense):
            if before.joint(arc, sense) < _MAX_JOINT_SHARE * shift:
                if self._evidence < _ENOUGH_EVIDENCE:
                    self._sense = sense
                self._evidence = min(self._evidence + 1, _MOST_EVIDENCE)
                return
        if shift < _MAX_JOINT_SHARE * arc.width:
            self._evidence = max(self._evidence - 1, 0)

    def _has_room(self, scan: Scan) -> bool:
        since_ns = scan.stamp_ns - (self._parts[0].scan if self._parts else scan).stamp_ns
        return since_ns < _MAX_SWEEP_NS and len(self._parts) < _MAX_PARTS

    def _extend(self, scan: Scan, arc: _Arc) -> list[Scan]:
        phase, slack = arc.width / 2, min(_SLACK, arc.width / 2)
        if self._parts:
            before = self._parts[-1]
            turned = self._sense * (arc.middle - before.arc.middle)
            phase = before.phase + (turned + slack) % _TURN - slack
            self._notes.guess(
                "partial sweeps",
                "Each message holds a part of a turn, so they are joined into whole sweeps "
                "(join_partial_sweeps).",
            )
        beyond = phase + arc.width / 2 - _TURN
        if beyond <= slack:
            self._parts.append(_Part(scan, arc, phase))
            return self.finish() if beyond >= -slack else []
        with np.errstate(invalid="ignore"):
            offsets = np.arctan2(scan.points[:, 1], scan.points[:, 0]) - arc.middle
            is_next = phase + self._sense * ((offsets + math.pi) % _TURN - math.pi) >= _TURN
        self._parts.append(_Part(_chosen(scan, ~is_next), arc, phase))
        sweeps = self.finish()
        self._parts = [_Part(_chosen(scan, is_next), arc, phase - _TURN)]
        return sweeps


def _chosen(scan: Scan, mask: Array) -> Scan:
    return Scan(scan.stamp_ns, scan.points[mask], None if scan.times is None else scan.times[mask])


def _joined(parts: list[_Part], stamp_lead: float) -> Scan:
    """With no point times, the stamp lies in the sweep where each part's lies in that part."""
    scans = [part.scan for part in parts]
    if len(scans) == 1:
        return scans[0]
    first_ns, points = scans[0].stamp_ns, np.concatenate([scan.points for scan in scans])
    delays_ns = [scan.stamp_ns - first_ns for scan in scans]
    if all(scan.times is None for scan in scans):
        phases = [part.phase - stamp_lead * part.arc.width for part in parts]
        delay_ns = np.interp(math.pi - stamp_lead * _TURN, phases, delays_ns)
        return Scan(first_ns + round(delay_ns), points)
    times = [
        (np.zeros(len(scan.points)) if scan.times is None else scan.times) + delay_ns / NS_PER_S
        for scan, delay_ns in zip(scans, delays_ns, strict=True)
    ]
    return replace(scans[0], points=points, times=np.concatenate(times), intensities=None)
