"""Keeping scans in order of time: an odd stamp is skipped, and a lasting jump is followed."""

from typing import Generic, TypeVar
from zlib import crc32

from learned_odom.sensors.measurements import NS_PER_S, CameraImage, Scan
from learned_odom.support.notes import Notes

MAX_GAP_NS = 5 * NS_PER_S
_MAX_LATENESS_NS = NS_PER_S
_MIN_INTERVAL_NS = NS_PER_S // 1000
# A recording that is played again begins with one of its first scans.
_REMEMBERED_SCANS = 600
_Lead = TypeVar("_Lead", bound=Scan | CameraImage)


def _mark(scan: Scan | CameraImage) -> tuple[int, int]:
    values = scan.points if isinstance(scan, Scan) else scan.pixels
    return scan.stamp_ns, crc32(values[:: max(len(values) // 16, 1)].tobytes())


class ScanOrder(Generic[_Lead]):
    """A scan far from the last one is held until the next shows whether time really jumped.

    Time goes back in a looped bag, and when a driver restarts its clock. Only the bag repeats its
    scans, and `is_repeat` tells. It orders a camera model's images in the same way.
    """

    def __init__(self, notes: Notes) -> None:
        self._notes = notes
        self._last_ns: int | None = None
        self._held: _Lead | None = None
        self._firsts: set[tuple[int, int]] = set()

    def is_repeat(self, scan: _Lead) -> bool:
        """For each admitted scan in turn."""
        is_repeat = (mark := _mark(scan)) in self._firsts
        if len(self._firsts) < _REMEMBERED_SCANS:
            self._firsts.add(mark)
        return is_repeat

    def forget(self, first: _Lead) -> None:
        """A new lap begins with this scan."""
        self._firsts = {_mark(first)}

    def admit(self, scan: _Lead) -> list[_Lead]:
        held, self._held = self._held, None
        if held is not None and not self._continues(scan, self._last_ns):
            if self._continues(scan, held.stamp_ns):
                return self._follow(held, scan)
            if (
                self._last_ns is not None
                and self._last_ns < held.stamp_ns < scan.stamp_ns - MAX_GAP_NS
            ):
                # One gap after another, as between the keyframes of a robot that waits.
                self._held = scan
                return self._follow(held)
            if abs(scan.stamp_ns - held.stamp_ns) < _MAX_LATENESS_NS:
                held, scan = scan, held
        if held is not None:
            self._notes.skip_scan("its stamp is far from its neighbours'")
        if self._last_ns is None:
            # A driver that has no time yet stamps zero, but so does a recording's first scan.
            admitted = held is None and scan.stamp_ns > NS_PER_S // 5
        elif -_MAX_LATENESS_NS < scan.stamp_ns - self._last_ns < _MIN_INTERVAL_NS:
            self._notes.skip_scan("its stamp is no later than the one before")
            return []
        else:
            admitted = self._continues(scan, self._last_ns)
        if not admitted:
            self._held = scan
            return []
        self._last_ns = scan.stamp_ns
        return [scan]

    def finish(self) -> list[_Lead]:
        held, self._held = self._held, None
        if held is not None and self._last_ns is not None:
            self._notes.skip_scan("its stamp is far from its neighbours'")
            return []
        return [] if held is None else [held]

    @staticmethod
    def _continues(scan: _Lead, stamp_ns: int | None) -> bool:
        return stamp_ns is not None and _MIN_INTERVAL_NS <= scan.stamp_ns - stamp_ns <= MAX_GAP_NS

    def _follow(self, *scans: _Lead) -> list[_Lead]:
        if self._last_ns is not None:
            jump = (scans[0].stamp_ns - self._last_ns) / NS_PER_S
            if jump < 0:
                text = f"Time went back by {-jump:.1f} s, as when a driver or a bag restarts."
            else:
                text = f"No {self._notes.unit}s came for {jump:.1f} s."
            self._notes.event("time jump back" if jump < 0 else "time jump", text)
        self._last_ns = scans[-1].stamp_ns
        return list(scans)
