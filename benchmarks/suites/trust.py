"""Whether `ok` and the covariances can be believed, on seeded simulated drives."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.cuts import lidar_only
from benchmarks.experiments import Experiment, Row
from benchmarks.runs import track
from benchmarks.trust_figures import Steps, steps_of, trust_row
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
# The estimator's constants were set on the drives below this number.
_HELD_ASIDE = 100
# Of each kind. This many meet every mishap twice.
_DRIVES = 36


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


def _drive(number: int) -> tuple[Recording, bool]:
    """With whether it is sound: free of mishaps, in a world that constrains every direction."""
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
        recording = lidar_only(recording)
    return recording, not mishap and scenario.world not in _BARE_WORLDS


def _pools_and_steps(number: int) -> tuple[list[str], Steps]:
    recording, is_sound = _drive(number)
    assert recording.truth is not None
    pool = "Used for tuning" if number < _HELD_ASIDE else "Held aside"
    pools = [pool, f"{pool}, sound only"] if is_sound else [pool]
    return pools, steps_of(track(recording), recording.truth)


def _rows(results: dict[str, tuple[list[str], Steps]]) -> Iterator[Row]:
    for title in sorted({title for pools, _ in results.values() for title in pools}):
        yield trust_row(title, [steps for pools, steps in results.values() if title in pools])


_NUMBERS = (*range(_DRIVES), *range(_HELD_ASIDE, _HELD_ASIDE + _DRIVES))
_CASES = {f"drive-{number}": partial(_pools_and_steps, number) for number in _NUMBERS}
SUITE = [Experiment(_CASES, {"trust-simulated": _rows})]
