"""A stall of the step's second thread, as on a busy machine, costs time and nothing else."""

import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import cycle
from threading import Event

import numpy as np
import pytest

from learned_odom.simulation.drive import simulate
from learned_odom.simulation.scenario import plain_scenario
from learned_odom.support.background import Background
from test.drives import frozen, track, trajectory_of


@pytest.fixture(scope="module")
def tunnel():
    """With no IMU every prediction in it is vague, and no search can help."""
    return frozen(simulate(replace(plain_scenario("tunnel", "car", "spinning16", 1.5), traffic=0)))


@pytest.mark.slow
@pytest.mark.timeout(180)
@pytest.mark.parametrize("mode", ["geometric", "fused"])
@pytest.mark.parametrize("stalls", [(0.1,), (0, 0, 0.1), (0, 0.1)])
def test_stalls_of_the_worker_change_no_pose(tunnel, mode, stalls, monkeypatch):
    alone = trajectory_of(track(tunnel, mode=mode, sensors="lidar", threads=1)[0])
    submit, pauses = ThreadPoolExecutor.submit, cycle(stalls)

    def stalled(pool, job):
        return submit(pool, lambda: time.sleep(next(pauses)) or job())

    monkeypatch.setattr(ThreadPoolExecutor, "submit", stalled)
    found = trajectory_of(track(tunnel, mode=mode, sensors="lidar", threads=2)[0])
    assert np.array_equal(found.poses, alone.poses)


@pytest.mark.timeout(20)
def test_a_worker_that_never_comes_back_leaves_its_jobs_to_the_caller():
    background, released = Background(threaded=True), Event()
    background.ahead(released.wait)
    try:
        assert background.both(lambda: 1, lambda: 2) == (1, 2)
    finally:
        released.set()
