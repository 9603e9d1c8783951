"""How the time to the first pose, and the time of a step, depend on things other than the scene."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import replace

from learned_odom import Odometry
from learned_odom.simulation.drive import simulate
from learned_odom.simulation.scenario import plain_scenario
from learned_odom.support.notes import Notes

_FIRST_POSE = """
import numpy as np
from learned_odom import Odometry, Scan
points = np.random.default_rng(0).normal(0, 10, (120_000, 3))
assert Odometry().add(Scan(10**18, points, np.zeros(len(points))))
print(flush=True)
"""


def _first_pose(**environment: str) -> float:
    """Seconds from starting Python."""
    command, started = [sys.executable, "-c", _FIRST_POSE], time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=os.environ | environment) as run:
        if run.stdout is None or not run.stdout.readline():
            raise RuntimeError("the odometry gave no pose")
        return time.perf_counter() - started


def seconds_to_first_pose() -> float:
    """The first of the runs fills the caches."""
    return statistics.median([_first_pose() for _ in range(4)][1:])


def seconds_with_no_cache() -> float:
    with tempfile.TemporaryDirectory() as folder:
        return _first_pose(NUMBA_CACHE_DIR=folder)


def ten_times_the_points() -> float:
    """The median step on 1.2 million points over that on 120 thousand, in one simulated street."""
    scenario, medians = plain_scenario(lidar="spinning64", duration=2.0), []
    for columns in (2048, 20480):
        drive = simulate(replace(scenario, lidar=replace(scenario.lidar, columns=columns)))
        estimates = Odometry(rig=drive.rig, notes=Notes(None)).run(list(drive.measurements()))
        medians.append(statistics.median(estimate.step_ms for estimate in estimates))
    return medians[1] / medians[0]
