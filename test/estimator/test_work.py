"""What makes a step with a vague guess quick, and that it changes no result."""

from functools import cache
from threading import current_thread, main_thread

import numpy as np
import pytest

from benchmarks.cuts import every_fifth_scan
from learned_odom import Config, Odometry
from learned_odom.estimator.registration import Registration
from learned_odom.estimator.tuning import NETWORK, SEARCH
from learned_odom.features.warp import Guess
from learned_odom.geometry.se3 import boxminus, boxplus
from learned_odom.inference.motion import WarpingNetwork
from learned_odom.support.notes import Notes
from test.drives import street

pytestmark = pytest.mark.slow


@cache
def far_apart():
    return list(every_fifth_scan(street()).measurements())


def poses(threads):
    config = Config(threads=threads, sensors="lidar", device="cpu")
    odometry = Odometry(config, street().rig, Notes(None))
    return np.array([estimate.pose for estimate in odometry.run(far_apart())])


def test_a_search_beside_the_network_gives_the_poses_of_one_after_it(monkeypatch):
    alone, threads, search = poses(1), [], Registration.search

    def spy(*arguments):
        threads.append(current_thread())
        return search(*arguments)

    monkeypatch.setattr(Registration, "search", spy)
    assert np.array_equal(poses(2), alone)
    assert sum(thread is not main_thread() for thread in threads) > len(alone) / 2


def test_the_network_stops_once_registration_can_take_over(monkeypatch):
    calls, passes = [], []
    infer, weigh = WarpingNetwork.infer, WarpingNetwork.weigh
    monkeypatch.setattr(WarpingNetwork, "infer", lambda *a: calls.append(a) or infer(*a))
    monkeypatch.setattr(WarpingNetwork, "weigh", lambda *a: passes.append(a) or weigh(*a))
    poses(1)
    model, previous, current, *_ = calls[-1]
    ends = street().truth.at(np.array([previous.stamp_ns, current.stamp_ns]))
    ends = ends @ street().rig.T_base_lidar
    truth = np.linalg.solve(*ends)
    guess = Guess(boxplus(truth, np.array([0.5, 0.2, 0, 0, 0, 0.03])), 0.6, 0.05)
    counts = []
    for close in (0.0, 0.0), SEARCH.basin:
        passes.clear()
        learned = model.infer(previous, current, guess, NETWORK.rounds, close)
        error = np.linalg.norm(boxminus(learned.motion, truth).reshape(2, 3), axis=1)
        assert np.all(error < np.divide(SEARCH.basin, 2))
        counts.append(len(passes))
    assert counts[1] < counts[0]
