"""A LiDAR's own clock on the host's, where the other sensors and the truth are."""

from learned_odom.sensors.measurements import NS_PER_S
from learned_odom.support.notes import Notes

# A packet as it came: the host's time, and its bytes.
Packet = tuple[int, bytes]
# Clocks that agree this well are synchronised, and the rest is latency.
_SYNCHRONISED_NS = NS_PER_S // 5
_JUMP_NS = NS_PER_S
# Two free crystals drift apart by less than this share. Latency changes much faster.
_MAX_DRIFT = 1e-4


class SensorClock:
    """Keeps the sensor's exact intervals. The host's stamps only give the offset."""

    def __init__(self, notes: Notes) -> None:
        self._notes = notes
        self._last_ns: int | None = None
        self._offset_ns = 0

    def on_host(self, sensor_ns: int, host_ns: int) -> int:
        offset_ns = host_ns - sensor_ns
        step_ns = None if self._last_ns is None else abs(sensor_ns - self._last_ns)
        error_ns, self._last_ns = offset_ns - self._offset_ns, sensor_ns
        if step_ns is None or min(step_ns, abs(error_ns)) > _JUMP_NS:
            self._offset_ns = offset_ns if abs(offset_ns) > _SYNCHRONISED_NS else 0
        elif self._offset_ns:
            limit_ns = round(_MAX_DRIFT * step_ns)
            self._offset_ns += min(max(error_ns, -limit_ns), limit_ns)
        if self._offset_ns:
            self._notes.guess(
                "sensor clock",
                "The LiDAR runs on a clock of its own, which is moved to the time of recording.",
            )
        return sensor_ns + self._offset_ns

    def shared(self, stamp_ns: int, host_ns: int) -> int:
        """Another topic's stamp, which moves too if it is on the LiDAR's clock."""
        delay_ns = host_ns - stamp_ns
        is_shared = abs(delay_ns - self._offset_ns) < min(abs(delay_ns), _JUMP_NS)
        return stamp_ns + self._offset_ns * is_shared
