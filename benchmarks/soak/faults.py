"""What goes wrong, and when."""

from itertools import cycle
from typing import NamedTuple

import numpy as np

from learned_odom.recordings.publishing import IMU_TOPIC, LIDAR_TOPIC, WHEEL_TOPIC

KILLED, BUSY, NO_FAULT = "node killed", "busy core", "none"
# Each with the topics that fall silent, and its least and greatest duration (s).
_KINDS: dict[str, tuple[tuple[str, ...], float, float]] = {
    NO_FAULT: ((), 5, 5),
    "LiDAR unplugged": ((LIDAR_TOPIC,), 1, 20),
    "IMU unplugged": ((IMU_TOPIC,), 1, 10),
    "wheels unplugged": ((WHEEL_TOPIC,), 1, 10),
    "only the IMU left": ((LIDAR_TOPIC, WHEEL_TOPIC), 1, 8),
    "only the wheels left": ((LIDAR_TOPIC, IMU_TOPIC), 1, 15),
    "LiDAR driver restarted": ((LIDAR_TOPIC,), 1, 6),
    "IMU driver restarted": ((IMU_TOPIC,), 1, 6),
    BUSY: ((), 10, 20),
    KILLED: ((), 20, 20),
}
# Seconds that are watched at the true pace before and after each fault.
LEAD_S, RECOVERY_S = 2.0, 6.0


class Fault(NamedTuple):
    name: str
    topics: tuple[str, ...]
    start_s: float
    end_s: float

    @property
    def restarts_driver(self) -> bool:
        return self.name.endswith("restarted")


def schedule(seed: int, seconds: float, calm_s: float) -> list[Fault]:
    """Every kind in turn, in a seeded order, with about `calm_s` between two."""
    rng, faults, time = np.random.default_rng(seed), list[Fault](), 10.0
    for name in cycle(rng.permutation(list(_KINDS)).tolist()):
        topics, shortest, longest = _KINDS[name]
        start_s = time + LEAD_S + calm_s * rng.uniform(0.5, 1.5)
        end_s = start_s + rng.uniform(shortest, longest)
        if (time := end_s + RECOVERY_S) > seconds:
            break
        faults.append(Fault(name, topics, start_s, end_s))
    return faults
