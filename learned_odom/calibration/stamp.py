"""Where the stamp lies in a sweep with no point times, or with untrue ones.

The scans alone cannot show it. To an IMU it looks like a clock that is off by half a sweep.
"""

from learned_odom.config import Config
from learned_odom.features.prepared import PreparedGroup
from learned_odom.sensors.beams import STAMP_LEADS
from learned_odom.sensors.measurements import NS_PER_S
from learned_odom.support.notes import Notes


class StampCalibration:
    """`lead_ns` is how long after its group's stamp a pose really holds."""

    def __init__(self, config: Config, notes: Notes) -> None:
        self._config, self._notes = config, notes
        self._sweep_s, self.lead_ns = 0.0, 0
        self._centring_s = self._doubted_s = 0.0

    def see(self, group: PreparedGroup, doubts_times: bool) -> None:
        """A scan whose times proved untrue holds at its header, unless an IMU shows otherwise."""
        centring_s = 0.0 if group.times.any() else group.situation.centring_s
        self._doubted_s = group.situation.centring_s * doubts_times
        is_open = self._config.stamp_position == "auto" and group.times.any()
        self._sweep_s = group.guessed_sweep_s if is_open else 2 * abs(centring_s)
        if centring_s and not self._centring_s:
            self.lead_ns = -round(centring_s * NS_PER_S)
        self._centring_s = centring_s
        self.lead_ns *= bool(self._sweep_s)

    def explains(self, imu_offset_s: float) -> bool:
        """Whether an offset of the IMU's clock is the stamp's doing."""
        if not self._sweep_s:
            # Untrue times would cause just this offset, and are still to be tested.
            return abs(imu_offset_s - self._doubted_s) < abs(self._doubted_s) / 4
        leads = {name: share * self._sweep_s for name, share in STAMP_LEADS.items()}
        position = min(leads, key=lambda name: abs(leads[name] + imu_offset_s))
        self.lead_ns = round(leads[position] * NS_PER_S)
        if self._centring_s:
            return bool(self.lead_ns)
        self._notes.lidar["stamp_position"] = position
        if self.lead_ns:
            self._notes.guess(
                "stamp position",
                f"By the IMU, a scan's stamp lies at the {position} of its sweep, and the poses' "
                f"stamps allow for that. To start with it, set stamp_position to {position}.",
            )
        return bool(self.lead_ns)
