"""A group on its way from node to node, and the bounded queue in which it waits for a worker."""

import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import count
from typing import Any, Generic, Protocol, TypeVar

from learned_odom.arrays import Array
from learned_odom.features.prepared import PreparedGroup
from learned_odom.sensors.measurements import MeasurementGroup, joined

Load = TypeVar("Load", MeasurementGroup, PreparedGroup | MeasurementGroup)
# While a step stalls, this many groups are kept, and any that are within the latency.
_CAPACITY = 10
# Matching the first two scans takes several steps' time, which the next few make up.
_PATIENT_STEPS = 10
_MAX_MERGED_SAMPLES = 10_000


@dataclass(frozen=True)
class QueuedGroup(Generic[Load]):
    """`sent_s` is the monotonic time at which its scan was published.

    The lead is the LiDAR, or with a camera model the camera.
    """

    group: Load
    T_base_lead: Array
    base_frame: str
    lead_frame: str
    sent_s: float


class Sink(Protocol[Load]):
    """The next node, or the topics that lead to it."""

    def is_ready(self) -> bool: ...

    def put(self, queued: QueuedGroup[Load]) -> None: ...


def after_dropping(dropped: QueuedGroup[Load], queued: QueuedGroup[Load]) -> QueuedGroup[Load]:
    """The next group takes over the dropped one's IMU samples, so the filter sees no gap."""
    earlier, later = dropped.group, queued.group
    if earlier.imu is None or later.imu is None or later.previous_stamp_ns is None:
        return queued
    if len(earlier.imu.stamps_ns) > _MAX_MERGED_SAMPLES:
        return queued
    imu = joined([earlier.imu, later.imu])
    longer = replace(later, previous_stamp_ns=earlier.previous_stamp_ns)
    group: Any = longer.with_imu(imu)
    return replace(queued, group=group)


class Worker(Generic[Load]):
    """Handles groups on a thread of its own, so that the executor never misses an IMU sample."""

    def __init__(self, handle: Callable[[QueuedGroup[Load]], None], max_latency: float) -> None:
        self.dropped = 0
        self._handle: Callable[[QueuedGroup[Load]], None] = handle
        self._max_latency = max_latency
        self._waiting: deque[QueuedGroup[Load]] = deque()
        self._changed = threading.Condition()
        self._closed = False
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def put(self, queued: QueuedGroup[Load]) -> None:
        with self._changed:
            self._waiting.append(queued)
            if self._has_stale(beyond=_CAPACITY):
                self._drop_oldest()
            self._changed.notify_all()

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        self._thread.join(0.5)

    def _has_stale(self, beyond: int) -> bool:
        return (
            len(self._waiting) > beyond
            and self._waiting[0].sent_s < time.monotonic() - self._max_latency
        )

    def _drop_oldest(self) -> None:
        dropped = self._waiting.popleft()
        self._waiting[0] = after_dropping(dropped, self._waiting[0])
        self.dropped += 1

    def _work(self) -> None:
        for handled in count():
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self._closed)
                if self._closed:
                    return
                while handled >= _PATIENT_STEPS and self._has_stale(beyond=1):
                    self._drop_oldest()
                queued = self._waiting.popleft()
            self._handle(queued)
