"""How long a message has been on its way, by the middleware's own stamps."""

import time
from collections import deque
from collections.abc import Mapping
from typing import Any

from learned_odom.sensors.measurements import NS_PER_S

_REMEMBERED = 200


class MessageAges:
    """Of one topic. The quickest recent delivery is the offset of the publisher's clock."""

    def __init__(self) -> None:
        self._deliveries_ns: deque[int] = deque(maxlen=_REMEMBERED)

    def of(self, info: Mapping[str, Any]) -> tuple[float, float]:
        """Seconds since it was published, and those of them before it reached our queue."""
        now_ns, sent_ns = time.time_ns(), info.get("source_timestamp")
        # Not every middleware gives both stamps.
        received_ns = info.get("received_timestamp") or now_ns
        delayed_ns = 0
        if sent_ns:
            self._deliveries_ns.append(received_ns - sent_ns)
            delayed_ns = self._deliveries_ns[-1] - min(self._deliveries_ns)
        return (max(now_ns - received_ns, 0) + delayed_ns) / NS_PER_S, delayed_ns / NS_PER_S
