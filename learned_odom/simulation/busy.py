"""Random scenarios for training, in which much of the view moves or looks as if it might."""

from dataclasses import replace
from typing import get_args

import numpy as np

from learned_odom.simulation.motion import Gait
from learned_odom.simulation.scenario import Scenario
from learned_odom.simulation.variety import varied_scenario
from learned_odom.simulation.vehicles import Convoy, ConvoyKind
from learned_odom.simulation.walkers import Flow, Follower, Walkers

_WORLDS = {
    "street": 30, "corridor": 20, "room": 22, "motorway": 5, "woodland": 7, "tunnel": 4, "field": 2,
    "orchard": 3, "maize": 2, "forest": 5,
}  # fmt: skip
_PLATFORMS = {"car": 1.0, "robot": 5.0, "handheld": 2.0, "drone": 0.6}
_SETTINGS = {
    (world, platform): share * _PLATFORMS[platform]
    for world, share in _WORLDS.items()
    for platform in _PLATFORMS
    if (world, platform) != ("room", "car")
} | {("street", "car"): 130.0, ("motorway", "car"): 50.0}
_INDOORS = ("room", "corridor", "tunnel")
_STREAM = 30


def busy_scenario(seed: int, duration: float) -> Scenario:
    """In any world and on any platform, with at least one kind of traffic."""
    scenario = varied_scenario(seed, duration, _SETTINGS)
    rng, is_car = scenario.random(_STREAM), scenario.platform == "car"
    is_indoors = scenario.world in _INDOORS
    chances = {
        "walkers": 0.25 if is_car else 0.6,
        "follower": 0.0 if is_car else 0.25,
        "convoy": 0.6 if is_car else 0.1 if is_indoors else 0.35,
        "forklifts": 0.3 if is_indoors else 0.08,
        "doors": 0.4 * is_indoors,
    }
    drawn: set[str] = set()
    while not drawn:
        drawn = {kind for kind, chance in chances.items() if rng.random() < chance}
    gait = _with_standstills(rng, scenario.gait)
    if is_car and "walkers" in drawn:
        gait = replace(gait, speed=min(gait.speed, rng.uniform(1.0, 4.0)))
    convoys: tuple[Convoy, ...] = ()
    if "convoy" in drawn:
        # Long vehicles cannot stay beside a path that winds.
        gait = replace(gait, winding=min(gait.winding, rng.uniform(0.0, 0.3)))
        sides = rng.permutation([-1, 1])[: 1 + (rng.random() < 0.25)]
        convoys = tuple(_convoy(rng, gait.speed, side, 1.5 if is_car else 0.8) for side in sides)
    return replace(
        scenario,
        gait=gait,
        escorts=0 if convoys or "walkers" in drawn else scenario.escorts,
        walkers=_walkers(rng, is_indoors) if "walkers" in drawn else None,
        follower=_follower(rng) if "follower" in drawn else None,
        convoys=convoys,
        forklifts=int(rng.integers(1, 7)) * ("forklifts" in drawn),
        doors=int(rng.integers(1, 8)) * ("doors" in drawn),
        rigid_share=rng.choice([0.0, 0.5, 1.0], p=[0.45, 0.15, 0.4]),
    )


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _with_standstills(rng: np.random.Generator, gait: Gait) -> Gait:
    """Two in five never stand, and the others throughout, at first, or from some time on."""
    start, length = gait.duration * rng.uniform([0.1, 0.3], [0.5, 0.8])
    spans = [(), ((-np.inf, np.inf),), ((-np.inf, length),), ((start, start + length),)]
    return replace(gait, standstills=spans[rng.choice(4, p=[0.4, 0.25, 0.15, 0.2])])


def _walkers(rng: np.random.Generator, is_indoors: bool) -> Walkers:
    are_alike = rng.random() < 0.35
    flows: tuple[Flow, ...] = get_args(Flow)
    shares = [0.45, 0.4, 0.05, 0.1, 0.0] if are_alike else [0.2, 0.2, 0.3, 0.12, 0.18]
    return Walkers(
        count=round(_log_uniform(rng, 8, 120 if is_indoors else 200)),
        flow=flows[rng.choice(len(flows), p=shares)],
        speed=rng.uniform(0.4, 1.7),
        spread=0.0 if are_alike else rng.uniform(0.05, 0.4),
        standing=rng.choice([0.0, rng.uniform(0, 0.3), rng.uniform(0.5, 1)], p=[0.35, 0.5, 0.15]),
        pausing=0.0 if are_alike else rng.uniform(0, 0.3),
        length=rng.uniform(14, 40),
        width=_log_uniform(rng, 4, 30),
    )


def _follower(rng: np.random.Generator) -> Follower:
    distance = _log_uniform(rng, 0.7, 3.0) * rng.choice([1, -1], p=[0.6, 0.4])
    return Follower(distance, rng.uniform(-0.5, 0.5), rng.choice([0.0, 0.1, 0.4]))


def _convoy(rng: np.random.Generator, base_speed: float, side: int, least_gap: float) -> Convoy:
    """Parked, slow over the ground, or slow against the base."""
    kinds: tuple[ConvoyKind, ...] = get_args(ConvoyKind)
    slow = rng.choice([-1, 1]) * _log_uniform(rng, 0.15, 6.0)
    return Convoy(
        kind=kinds[rng.choice(len(kinds), p=[0.35, 0.2, 0.25, 0.2])],
        speed=rng.choice([0.0, slow, base_speed + slow / 2], p=[0.2, 0.5, 0.3]),
        gap=side * _log_uniform(rng, least_gap, 5.0),
        length=_log_uniform(rng, 30, 250),
        stops=rng.random() < 0.35,
    )
