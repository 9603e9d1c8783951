"""What makes a step with a vague guess quick, and that it changes no result."""

from functools import cache
from threading import current_thread, main_thread

import numpy as np
import pytest

from benchmarks.cuts import every_fifth_scan
from learned_odom import Config, Odometry
from learned_odom.estimator.registration import Registration
from learned_odom.estimator.tuning import BASIN
from learned_odom.geometry.se3 import boxminus, lengths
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


def test_the_network_sees_each_scan_once_and_at_a_pose_that_nearly_fits(monkeypatch):
    calls, infer = [], WarpingNetwork.infer
    monkeypatch.setattr(WarpingNetwork, "infer", lambda *a: calls.append(a) or infer(*a))
    poses(1)
    later = calls[2 - len(far_apart()) :]
    assert [call[2].previous_stamp_ns for call in later[1:]] == [c[2].stamp_ns for c in later[:-1]]
    for _, previous, current, guess, rounds, _ in later:
        ends = street().truth.at(np.array([previous.stamp_ns, current.stamp_ns]))
        truth = np.linalg.solve(*ends @ street().rig.T_base_lidar)
        assert rounds == 1
        assert np.all(lengths(boxminus(guess.motion, truth)) < BASIN / 2)
