"""Stamps for the messages of a driver that gives them none."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from learned_odom.config import Config
from learned_odom.sensors.counters import Counter
from learned_odom.sensors.measurements import NS_PER_S, Scan
from learned_odom.sensors.messages import decode_scan, stamp_ns_of
from learned_odom.support.notes import Notes

# Samples of one burst and parts of one sweep may share a stamp, but not for this long.
_FROZEN_NS = NS_PER_S // 4
# A header further than this from its arrival is on another clock, and not merely late.
_OTHER_CLOCK_NS = NS_PER_S


class _Watch:
    """Whether one topic's stamps stand still: at zero, or ever since the first."""

    def __init__(self, stamp_ns: int, arrival_ns: int) -> None:
        self.is_frozen = self.has_moved = False
        self._stamp_ns, self._since_ns = stamp_ns, arrival_ns

    def observe(self, stamp_ns: int, arrival_ns: int) -> None:
        if stamp_ns != self._stamp_ns:
            self.is_frozen, self.has_moved = False, True
            self._stamp_ns, self._since_ns = stamp_ns, arrival_ns
        elif arrival_ns - self._since_ns > _FROZEN_NS and not (stamp_ns and self.has_moved):
            self.is_frozen = True


class HeaderClocks:
    """`arrival_ns` is the time of recording in a bag, and the node's clock on a robot.

    It stands in for stamps that are zero or constant, moved to the clock of the other sensors.
    `on_host` takes a stamp and its arrival, and moves the stamp as a LiDAR's raw packets were.
    """

    def __init__(
        self,
        config: Config,
        notes: Notes,
        source: str,
        on_host: Callable[[int, int], int] | None = None,
    ) -> None:
        self._on_host = on_host
        self._config, self.notes, self._source = config, notes, source
        self._watches: dict[str, _Watch] = {}
        self._counters: dict[str, Counter] = {}
        self._leads_ns: dict[str, int] = {}

    def is_settled(self, topic: str) -> bool:
        watch = self._watches.get(topic)
        return watch is not None and (watch.is_frozen or watch.has_moved)

    def restamp(self, topic: str, message: Any, arrival_ns: int) -> None:
        """Changes the message's header, if its stamp tells nothing or is on the packets' clock."""
        if self._on_host:
            _set_stamp(message, self._on_host(stamp_ns_of(message), arrival_ns))
        if self._is_frozen(topic, message, arrival_ns):
            _set_stamp(message, self._stand_in(topic, arrival_ns))

    def stamp_of(self, topic: str, message: Any, arrival_ns: int) -> int:
        """Of a message that may have no header."""
        if not hasattr(message, "header"):
            return self._stand_in(topic, arrival_ns)
        self.restamp(topic, message, arrival_ns)
        return stamp_ns_of(message)

    def scan(self, topic: str, message: Any, arrival_ns: int) -> Scan:
        """A LiDAR's message. Its points may carry the clock that its header lacks."""
        counter = self._counters.setdefault(topic, Counter())
        if not self._is_frozen(topic, message, arrival_ns):
            return decode_scan(message, self._config, self.notes, counter)
        _set_stamp(message, 0)
        scan = decode_scan(message, self._config, self.notes, counter)
        if scan.stamp_ns:
            self._leads_ns.setdefault(topic, scan.end_ns - arrival_ns)
            return scan
        # A scan is sent when its last point has been measured.
        has_times = scan.times is not None and np.isfinite(scan.times).any()
        last_s = float(np.nanmax(scan.times)) if scan.times is not None and has_times else 0.0
        stamp_ns = self._stand_in(topic, arrival_ns) - round(last_s * NS_PER_S)
        return replace(scan, stamp_ns=stamp_ns)

    def _is_frozen(self, topic: str, message: Any, arrival_ns: int) -> bool:
        stamp_ns = stamp_ns_of(message) or int(getattr(message, "timebase", 0))
        watch = self._watches.get(topic) or _Watch(stamp_ns, arrival_ns)
        self._watches[topic] = watch
        watch.observe(stamp_ns, arrival_ns)
        if watch.has_moved and stamp_ns:
            self._leads_ns.setdefault(topic, stamp_ns - arrival_ns)
        return watch.is_frozen

    def _stand_in(self, topic: str, arrival_ns: int) -> int:
        self.notes.warn(
            f"stamps of {topic}",
            f"The header stamps on {topic} are missing, zero or constant, so the {self._source} is "
            "used, which is less exact. Have the driver stamp its messages.",
        )
        # Of sensors on one clock, that with the largest lead has the least latency.
        lead_ns = max(self._leads_ns.values(), default=0)
        return arrival_ns + lead_ns * (abs(lead_ns) > _OTHER_CLOCK_NS)


def _set_stamp(message: Any, stamp_ns: int) -> None:
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp_ns, NS_PER_S)
