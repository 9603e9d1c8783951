"""Parked or driving among walkers, beside a train, or followed, by seed. Prints Markdown."""

import argparse
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from benchmarks.trust_figures import steps_of
from learned_odom import Config, Odometry
from learned_odom.bench.jobs import Failure, run_jobs
from learned_odom.results.markup import markdown_table
from learned_odom.simulation.drive import simulate
from learned_odom.simulation.scenario import Scenario, plain_scenario
from learned_odom.simulation.vehicles import Convoy
from learned_odom.simulation.walkers import Flow, Follower, Walkers
from learned_odom.support.notes import Notes

KINDS = ("among walkers", "beside a train", "followed")
# m: the greatest error that counts as held, when parked and when driving.
LIMITS = (0.25, 0.5)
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


def scores(scene: Scenario, modes: list[str], model: str) -> list[tuple[float, float]]:
    """The greatest error (m) and the share of `ok` (%): for each mode, with the IMU and without."""
    recording, found = simulate(scene), []
    measurements = list(recording.measurements())
    assert recording.truth is not None
    for mode, sensors in product(modes, ("lidar,imu", "lidar")):
        settings = {"mode": mode, "model": model, "sensors": sensors, "device": "cpu", "threads": 1}
        odometry = Odometry(Config.model_validate(settings), recording.rig, Notes(None))
        steps = steps_of(list(odometry.run(measurements)), recording.truth)
        found.append((float(np.linalg.norm(steps.errors[:, :3], axis=1).max()), steps.ok_percent))
    return found


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.traffic", description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--modes", nargs="+", choices=("fused", "geometric"), default=["fused"])
    parser.add_argument("--model", default="transfusion")
    parser.add_argument("--jobs", type=int, default=2, help="runs at once")
    arguments, rows = parser.parse_args(), []
    for kind, is_driving in product(KINDS, (False, True)):
        scenes = (traffic_scene(kind, is_driving, number) for number in range(arguments.seeds))
        jobs = [partial(scores, scene, arguments.modes, arguments.model) for scene in scenes]
        found = [each for _, each in run_jobs(dict(enumerate(jobs)), arguments.jobs)]
        if any(isinstance(each, Failure) for each in found):
            raise SystemExit(f"A run {kind} failed.")
        title = f"{'Driving' if is_driving else 'Parked'}, {kind}"
        columns = zip(
            product(arguments.modes, ("yes", "no")), np.swapaxes(found, 0, 1), strict=True
        )
        for (mode, imu), runs in columns:
            errors, held = runs[:, 0], str(np.sum(runs[:, 0] < LIMITS[is_driving]))
            figures = f"{np.median(errors):.2f}", f"{errors.max():.2f}", f"{runs[:, 1].mean():.0f}"
            rows.append([title, f"`{mode}`", imu, held, *figures])
    header = ["Scene", "Mode", "IMU", f"Held, of {arguments.seeds}", "Median (m)", "Worst (m)"]
    print(markdown_table([*header, "`ok` (%)"], rows))


if __name__ == "__main__":
    main()
