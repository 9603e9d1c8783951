"""Telling that the scans are overdue, and what carries the pose until they come."""

import math
from dataclasses import dataclass

from learned_odom.sensors.measurements import NS_PER_S, ImuWindow, WheelSample
from learned_odom.sync.scan_order import MAX_GAP_NS

# A longer step between two samples is that sensor's own gap, and says nothing of the scans.
_MAX_INTERVAL_NS = 150_000_000
# The first steps after an outage are slow, so the samples are needed for this many more scans.
_RECOVERY_SCANS = 20
# The IMU alone does as well as a camera for so long, and a scan may be as late as this.
_CAMERA_PATIENCE_NS, _CAMERA_PATIENCE_PERIODS = NS_PER_S // 2, 3
_IMAGE_PERIOD_NS, _MAX_LATENESS_NS = 90_000_000, 2 * NS_PER_S


@dataclass(frozen=True)
class MotionSamples:
    """New ones. `imu` is as a group would hold it. In an outage, the scans are overdue."""

    imu: ImuWindow | None
    wheels: list[WheelSample]
    is_outage: bool


class OutageWatch:
    """The IMU's and the wheels' stamps are its clock, so the pace of a replay does not matter."""

    def __init__(self, max_latency: float) -> None:
        self._least_ns = self._patience_ns = round(max_latency * NS_PER_S)
        self._latest_ns: dict[str, int] = {}
        self._waited_ns: dict[str, int] = {}
        self._recovering = 0

    @property
    def is_outage(self) -> bool:
        return max(self._waited_ns.values(), default=0) > self._patience_ns

    @property
    def is_recent(self) -> bool:
        return self.is_outage or self._recovering > 0

    def add_sample(self, sensor: str, stamp_ns: int) -> None:
        interval_ns = stamp_ns - self._latest_ns.get(sensor, stamp_ns)
        self._latest_ns[sensor] = stamp_ns
        if 0 < interval_ns <= _MAX_INTERVAL_NS:
            self._waited_ns[sensor] = self._waited_ns.get(sensor, 0) + interval_ns

    def add_scan(self, period_ns: int | None) -> None:
        self._recovering = _RECOVERY_SCANS if self.is_outage else max(self._recovering - 1, 0)
        self._waited_ns.clear()
        if period_ns:
            self._patience_ns = max(self._least_ns, 2 * period_ns)


class OutageImages:
    """Which images take the place of overdue scans: about ten a second.

    The wait counts from the first image to arrive after a scan, so a steady latency is no outage.
    """

    def __init__(self) -> None:
        self._scan_ns, self._patience_ns, self._next_ns = 0, 0, math.inf

    def add_scan(self, stamp_ns: int, period_ns: int | None) -> None:
        self._scan_ns, self._next_ns = stamp_ns, math.inf
        if period_ns:
            self._patience_ns = max(_CAMERA_PATIENCE_NS, _CAMERA_PATIENCE_PERIODS * period_ns)

    def takes(self, stamp_ns: int) -> bool:
        is_near = abs(stamp_ns - self._scan_ns) < _MAX_LATENESS_NS
        if self._next_ns == math.inf and self._patience_ns and is_near:
            self._next_ns = max(stamp_ns, self._scan_ns) + self._patience_ns
        if not 0 <= stamp_ns - self._next_ns < MAX_GAP_NS:
            return False
        self._next_ns = stamp_ns + _IMAGE_PERIOD_NS
        return True
