"""A simulated place on two days."""

from dataclasses import replace
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

from learned_odom import Recording
from learned_odom.arrays import Array
from learned_odom.simulation.drive import simulate
from learned_odom.simulation.scenario import Scenario, extrinsics, plain_scenario
from learned_odom.simulation.shapes import Material, Thing
from learned_odom.simulation.site import Site
from learned_odom.simulation.walkers import Walkers
from learned_odom.simulation.wheels import WheelModel, with_wheels

# No model was trained on these.
_FIRST_SEED = 800_000
# m: what is lower than this and no plant can be moved, as a lorry, a car or a cupboard.
_PARKED_HEIGHT = 4.2


class Kind(NamedTuple):
    world: str
    platform: str
    lidar: str
    crowd: int


KINDS = {
    "Street, car": Kind("street", "car", "spinning32", 40),
    "Street, robot": Kind("street", "robot", "spinning16", 60),
    "Hall, robot": Kind("room", "robot", "dome", 10),
    "Corridor, robot": Kind("corridor", "robot", "spinning16", 10),
}


def yesterday(kind: Kind, number: int, duration: float = 10.0) -> Scenario:
    plain = plain_scenario(kind.world, kind.platform, kind.lidar, duration, _FIRST_SEED + number)
    columns = plain.lidar.columns if kind.lidar == "dome" else 600
    return replace(plain, lidar=replace(plain.lidar, columns=columns), traffic=0.0)


def driven(scenario: Scenario) -> Recording:
    """In a corridor the robot has wheels, without which the odometry cannot find its speed."""
    drive = simulate(scenario)
    return (
        with_wheels(drive, WheelModel(1.02, 1.05))
        if scenario.world in ("corridor", "tunnel")
        else drive
    )


def today(before: Scenario, kind: Kind) -> Recording:
    """A third of the parked things have moved by 2 to 6 m, and there is a crowd.

    The LiDAR is mounted elsewhere, so that no ray falls where it fell before.
    """
    rng, put = before.random(99), Site.put

    def put_elsewhere(site: Site, thing: Thing, position: Array, yaw: float) -> None:
        height = max(triangles[..., 2].max() for triangles, _ in thing)
        is_parked = height < _PARKED_HEIGHT and all(made != Material.FOLIAGE for _, made in thing)
        if is_parked and rng.random() < 1 / 3:
            shift = rng.choice([-1, 1]) * rng.uniform(2, 6)
            position = position + shift * np.array([np.cos(yaw), np.sin(yaw)])
        put(site, thing, position, yaw)

    mount = extrinsics((0.2, 0.15, before.T_base_lidar[2, 3] - 0.1), (0, 2, 70))
    with patch.object(Site, "put", put_elsewhere):
        return driven(replace(before, T_base_lidar=mount, walkers=Walkers(kind.crowd)))
