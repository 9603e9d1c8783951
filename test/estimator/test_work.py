"""What makes a step quick, and that it changes no result."""

from dataclasses import replace
from functools import cache
from threading import current_thread, main_thread

import numpy as np
import pytest

from benchmarks.cuts import every_fifth_scan
from learned_odom import Config, Odometry
from learned_odom.calibration import lidar
from learned_odom.estimator.registration import Registration
from learned_odom.estimator.tuning import BASIN
from learned_odom.features import range_image
from learned_odom.geometry.se3 import boxminus, lengths
from learned_odom.inference.motion import WarpingNetwork
from learned_odom.inference.session import Session
from learned_odom.pipeline.pipeline import Pipeline, preprocess
from learned_odom.support.notes import Notes
from learned_odom.sync.synchroniser import Synchroniser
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


def prepared_drive(threads=2):
    """A pipeline, and the groups that `preprocess_node` would send it."""
    pipeline, drive = Pipeline(Config(threads=threads, device="cpu"), Notes(None)), street()
    groups = Synchroniser(Config(), drive.rig, Notes(None)).groups(drive.measurements())
    return pipeline, [preprocess(g, pipeline.plan.preprocessing, Config()) for g in groups]


def test_the_network_takes_the_normals_and_the_imu_image_of_preprocessing(monkeypatch):
    pipeline, groups = prepared_drive()
    for group in groups[:8]:
        pipeline.step(group, street().rig.T_base_lidar)
    feeds, run, marked = [], Session.run, replace(groups[8], imu_image=groups[8].imu_image + 0.25)
    monkeypatch.setattr(Session, "run", lambda *a: feeds.append(a[1]) or run(*a))
    monkeypatch.setattr(range_image, "normal_map", None)
    pipeline.step(marked, street().rig.T_base_lidar)
    [feed] = feeds
    assert np.array_equal(feed["normal"][4].ravel(), marked.range_image.flatness)
    assert np.allclose(feed["imu"][..., 0], marked.imu_image[..., 0])


def test_calibrating_between_steps_on_another_thread_changes_no_pose(monkeypatch):
    threads, compare, found = [], lidar.compare, []
    monkeypatch.setattr(
        lidar, "compare", lambda *a: threads.append(current_thread()) or compare(*a)
    )
    for count in (1, 2):
        pipeline, groups = prepared_drive(count)
        threads.clear()
        for group in groups:
            found.append(pipeline.step(group, street().rig.T_base_lidar).state.pose)
            if count == 2:
                pipeline.calibrate()
    assert np.array_equal(*np.split(np.array(found), 2))
    assert sum(thread is not main_thread() for thread in threads) > len(threads) / 2 > 3
