"""A sweep on its way from node to node, and the bounded queue in which it waits for a worker."""

import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import count
from typing import Any, Generic, Protocol, TypeVar

from learned_odom.arrays import Array
from learned_odom.features.prepared import PreparedSweep
from learned_odom.sensors.measurements import Shot, Sweep

Load = TypeVar("Load", Sweep | Shot, PreparedSweep | Shot)
_CAPACITY = 10
# Matching the first two scans takes several steps' time, which the next few make up.
_PATIENT_STEPS = 10
_MAX_MERGED_SAMPLES = 10_000


@dataclass(frozen=True)
class Parcel(Generic[Load]):
    """`received_s` is the monotonic time at which its scan arrived.

    The lead is the LiDAR, or with a camera model the camera.
    """

    sweep: Load
    T_base_lead: Array
    base_frame: str
    lead_frame: str
    received_s: float


class Sink(Protocol[Load]):
    """The next node, or the topics that lead to it."""

    def is_ready(self) -> bool: ...

    def put(self, parcel: Parcel[Load]) -> None: ...


def after_dropping(dropped: Parcel[Load], parcel: Parcel[Load]) -> Parcel[Load]:
    """The next sweep takes over the dropped one's IMU samples, so the filter sees no gap."""
    earlier, later = dropped.sweep, parcel.sweep
    if earlier.imu is None or later.imu is None or later.previous_stamp_ns is None:
        return parcel
    if len(earlier.imu.stamps_ns) > _MAX_MERGED_SAMPLES:
        return parcel
    imu = earlier.imu.followed_by(later.imu)
    longer = replace(later, previous_stamp_ns=earlier.previous_stamp_ns)
    sweep: Any = (
        longer.with_imu(imu) if isinstance(longer, PreparedSweep) else replace(longer, imu=imu)
    )
    return replace(parcel, sweep=sweep)


class Worker(Generic[Load]):
    """Handles parcels on a thread of its own, so that the executor never misses an IMU sample.

    With no `max_latency` nothing is dropped, and `put` waits for room.
    """

    def __init__(self, handle: Callable[[Parcel[Load]], None], max_latency: float | None) -> None:
        self.dropped = 0
        self._handle: Callable[[Parcel[Load]], None] = handle
        self._max_latency = max_latency
        self._waiting: deque[tuple[float, Parcel[Load]]] = deque()
        self._changed = threading.Condition()
        self._busy = self._closed = False
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def put(self, parcel: Parcel[Load]) -> None:
        with self._changed:
            if self._max_latency is None:
                self._changed.wait_for(lambda: len(self._waiting) < _CAPACITY or self._closed)
            self._waiting.append((time.monotonic(), parcel))
            if len(self._waiting) > _CAPACITY:
                self._drop_oldest()
            self._changed.notify_all()

    def drain(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self._closed or not (self._waiting or self._busy))

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        self._thread.join(0.5)

    def _drop_oldest(self) -> None:
        _, dropped = self._waiting.popleft()
        since, parcel = self._waiting[0]
        self._waiting[0] = since, after_dropping(dropped, parcel)
        self.dropped += 1

    def _work(self) -> None:
        for handled in count():
            with self._changed:
                self._busy = False
                self._changed.notify_all()
                self._changed.wait_for(lambda: self._waiting or self._closed)
                if self._closed:
                    return
                stale = time.monotonic() - (self._max_latency or float("inf"))
                while (
                    handled >= _PATIENT_STEPS
                    and len(self._waiting) > 1
                    and self._waiting[0][0] < stale
                ):
                    self._drop_oldest()
                (_, parcel), self._busy = self._waiting.popleft(), True
            self._handle(parcel)
