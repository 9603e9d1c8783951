"""Parked or driving among walkers, beside a train, or followed, by seed."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from benchmarks.experiments import Experiment, Row
from benchmarks.runs import track
from benchmarks.tape import taped
from benchmarks.trust_figures import Steps, steps_of
from learned_odom.simulation.drive import simulate
from learned_odom.simulation.scenario import Scenario, plain_scenario
from learned_odom.simulation.vehicles import Convoy
from learned_odom.simulation.walkers import Flow, Follower, Walkers

_KINDS, _SEEDS = ("among walkers", "beside a train", "followed"), 10
# m: the greatest error that counts as held.
_LIMITS = {"Parked": 0.25, "Driving": 0.5}
# No model was trained on these.
_FIRST_SEED, _DURATION_S = 700_000, 5.0


def traffic_scene(kind: str, is_driving: bool, number: int) -> Scenario:
    """The crowd all walks one way, and the train is slow: both look like the robot's own motion."""
    rng = np.random.default_rng([_FIRST_SEED, number])
    world = {"beside a train": "street", "followed": "corridor"}.get(kind)
    world = world or rng.choice(["street", "corridor"])
    lidar, speed = (
        rng.choice(["spinning16", "spinning32", "dome"]),
        is_driving * rng.uniform(0.6, 1.5),
    )
    plain = plain_scenario(world, "robot", lidar, _DURATION_S, _FIRST_SEED + number, speed)
    columns = plain.lidar.columns if lidar == "dome" else 600
    plain = replace(plain, lidar=replace(plain.lidar, columns=columns), traffic=0.0)
    plain = replace(plain, rigid_share=number % 2)
    if kind == "followed":
        return replace(plain, follower=Follower(rng.uniform(0.8, 2.0), rng.uniform(-0.3, 0.3), 0.0))
    if kind == "beside a train":
        pace, gap = rng.choice([-1, 1], 2) * rng.uniform([0.3, 1.0], [2.0, 2.5])
        gait = replace(plain.gait, winding=0.1)
        return replace(plain, gait=gait, convoys=(Convoy(speed=pace, gap=gap),))
    count, pace, spread = rng.integers(40, 100), rng.uniform(0.8, 1.5), rng.choice([0.0, 0.15])
    # As many in a corridor would hide all of it.
    count //= 4 if world == "corridor" else 1
    flow: Flow = "against" if rng.integers(2) else "along"
    return replace(plain, walkers=Walkers(int(count), flow, pace, spread, 0.0, 0.0, 20.0, 8.0))


def _steps(motion: str, kind: str, number: int) -> dict[tuple[str, str, str], Steps]:
    with taped(simulate(traffic_scene(kind, motion == "Driving", number))) as tape:
        runs = {mode: track(tape, mode=mode) for mode in ("fused", "geometric")}
    return {(motion, kind, mode): steps_of(found, tape.truth) for mode, found in runs.items()}


def _rows(results: dict[str, dict[tuple[str, str, str], Steps]]) -> Iterator[Row]:
    for key in dict.fromkeys(key for each in results.values() for key in each):
        (motion, kind, mode), runs = key, [each[key] for each in results.values() if key in each]
        errors = np.array([np.linalg.norm(run.errors[:, :3], axis=1).max() for run in runs])
        yield {
            "Scene": f"{motion}, {kind}",
            "Mode": f"`{mode}`",
            "Runs": str(len(runs)),
            "Held": str(np.sum(errors < _LIMITS[motion])),
            "Median (m)": f"{np.median(errors):.2f}",
            "Worst (m)": f"{errors.max():.2f}",
            "`ok` (%)": f"{np.mean([run.ok_percent for run in runs]):.0f}",
        }


_CASES = {
    f"{motion.lower()} {kind} {number}": partial(_steps, motion, kind, number)
    for kind, motion, number in product(_KINDS, _LIMITS, range(_SEEDS))
}
SUITE = [Experiment(_CASES, {"traffic": _rows})]
