"""Short seeded drives over worlds, sensors, traffic and mishaps, for the trust benchmark."""

from dataclasses import dataclass, replace

import numpy as np

from learned_odom import Recording
from learned_odom.simulation import mishaps
from learned_odom.simulation.drive import simulate
from learned_odom.simulation.scenario import Scenario, plain_scenario
from learned_odom.simulation.variety import random_extrinsics, random_lidar, random_scenario

_DURATION_S = 6.0
# No model was trained on these.
_FIRST_SEED = 900_000
_IMU_FAULTS = ("spike", "burst", "frozen", "clipped")
_MISHAPS = (*_IMU_FAULTS, "gap", "lift", "departure", "crowd", "fog and lorries")
_NEED_IMU = (*_IMU_FAULTS, "lift", "departure")
# These have a degenerate direction by design.
_BARE_WORLDS = ("tunnel", "field")
# The full scales of a common MEMS part, and a raw count.
_SATURATED = ((157.0,) * 3 + (34.9,) * 3, (32767.0,) * 6)


@dataclass(frozen=True)
class Drive:
    """A sound one has no mishap, in a world that holds every direction."""

    title: str
    recording: Recording
    is_sound: bool


def _scenario(seed: int, mishap: str, rng: np.random.Generator) -> Scenario:
    if mishap == "lift":
        return plain_scenario("room", "robot", duration=_DURATION_S, seed=seed, speed=0.0)
    if mishap == "departure":
        parked = plain_scenario(duration=_DURATION_S, seed=seed, speed=0.0)
        return replace(parked, escorts=4, escort_wander=0.0, escort_pull=rng.uniform(0.3, 1.5))
    if mishap == "crowd":
        world, speed = rng.choice(["street", "corridor"]), rng.choice([0.0, 1.2])
        plain = plain_scenario(world, "robot", duration=_DURATION_S, seed=seed, speed=speed)
        return replace(plain, crowd=int(rng.integers(30, 90)))
    if mishap == "fog and lorries":
        return replace(plain_scenario("motorway", duration=_DURATION_S, seed=seed), escorts=4)
    return random_scenario(seed, _DURATION_S, realistic=rng.random() < 0.3)


def _befall(recording: Recording, mishap: str, rng: np.random.Generator) -> Recording:
    start, channel = rng.uniform(1.0, 3.0), int(rng.integers(6))
    size = _SATURATED[rng.integers(2)][channel]
    faults = {
        "spike": mishaps.burst(start, np.array([[size]]), [channel]),
        "burst": mishaps.burst(
            start, size * rng.uniform(-1, 1, (rng.integers(3, 60), 6)), list(range(6))
        ),
        "frozen": mishaps.frozen(start, start + rng.uniform(0.5, 5.0)),
        "clipped": mishaps.clipped(rng.uniform(0.3, 0.8), int(rng.choice([0, 2, 5]))),
    }
    if mishap in faults:
        return mishaps.with_imu_fault(recording, faults[mishap])
    if mishap == "gap":
        return mishaps.without_scans(recording, start, start + rng.uniform(0.5, 2.5))
    if mishap == "lift":
        return mishaps.in_a_lift(recording, start, start + 3.0, rng.uniform(-3.0, 3.0))
    return recording


def drive(number: int) -> Drive:
    """Half of them have a mishap, and a third have no IMU."""
    rng = np.random.default_rng([_FIRST_SEED, number])
    mishap = _MISHAPS[number // 2 % len(_MISHAPS)] if number % 2 else ""
    scenario = _scenario(_FIRST_SEED + number, mishap, rng)
    lidar = replace(random_lidar(rng, 350), sweep_s=0.1)
    if mishap == "fog and lorries":
        lidar = replace(lidar, fog=rng.uniform(0.05, 0.3), max_range=rng.uniform(20, 40))
    scenario = replace(
        scenario,
        lidar=lidar.with_effects() if rng.random() < 0.3 else lidar,
        T_base_lidar=random_extrinsics(rng, scenario.platform, lidar),
        imu=replace(scenario.imu, rate_hz=max(scenario.imu.rate_hz, 100)),
    )
    recording = _befall(simulate(scenario), mishap, rng)
    has_imu = mishap in _NEED_IMU or (mishap != "crowd" and rng.random() < 0.6)
    if not has_imu:
        rig = replace(recording.rig, T_base_imu=None)
        recording = replace(recording, rig=rig, sensors=recording.sensors - {"imu"})
    parts = scenario.world, scenario.platform, lidar.pattern, "IMU" * has_imu, mishap
    is_sound = not mishap and scenario.world not in _BARE_WORLDS
    return Drive(", ".join(filter(None, parts)), recording, is_sound)
