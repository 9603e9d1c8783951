"""The driver: when it starts anew, and what a step's result holds."""

from dataclasses import replace
from functools import cache

import numpy as np

from learned_odom import Config
from learned_odom.estimator.step import Level
from learned_odom.geometry.se3 import inverse
from learned_odom.pipeline.pipeline import Pipeline, preprocess
from learned_odom.sensors.measurements import CameraImage, Rig, Scan
from learned_odom.support.notes import Notes
from learned_odom.sync.image_pairing import EncodedImage
from learned_odom.sync.synchroniser import Synchroniser
from test.drives import street


@cache
def pipeline_of(mode):
    return Pipeline(Config(mode=mode), Notes(None))


def results_of(measurements, mode="fused"):
    pipeline_of(mode).mount(street().rig)
    return list(pipeline_of(mode).run(measurements))


def first_seconds(seconds):
    start_ns = next(street().measurements()).stamp_ns
    return [m for m in street().measurements() if m.stamp_ns < start_ns + seconds * 1e9]


def later(measurements, seconds):
    return [replace(m, stamp_ns=m.stamp_ns + round(seconds * 1e9)) for m in measurements]


def test_with_no_map_it_goes_on_from_the_last_pose_after_a_gap_and_admits_the_unseen_motion():
    part = first_seconds(1.2)
    results = results_of(part + later(part, 20), "network")
    starts = [k for k, result in enumerate(results) if result.health.level is Level.STARTING]
    assert starts == [0, len(results) // 2]
    before, after, last = (results[k].estimate for k in (starts[1] - 1, starts[1], -1))
    assert np.allclose(after.pose, before.pose)
    assert before.pose_covariance[0, 0] < 1 < 99 < last.pose_covariance[0, 0]
    assert last.status == "ok"
    assert np.allclose(inverse(after.pose) @ last.pose, before.pose, atol=0.02)


def test_when_the_data_repeat_it_starts_again_at_the_origin():
    part = first_seconds(1.5)
    estimates = [result.estimate for result in results_of(part * 2)]
    again = estimates[len(estimates) // 2]
    assert again.status == "starting"
    assert np.allclose(again.pose, np.eye(4))
    assert again.pose_covariance.max() < 1e-9


def test_the_nodes_way_through_the_stages_gives_the_same_poses_and_survives_a_dropped_group():
    part, pipeline, rig = first_seconds(1.2), pipeline_of("fused"), street().rig
    expected = [result.estimate.pose for result in results_of(part)]
    groups = list(Synchroniser(pipeline.config, rig, Notes(None), live=False).groups(part))
    pipeline.reset()
    results = [
        pipeline.step(preprocess(g, pipeline.plan.preprocessing, pipeline.config), rig.T_base_lidar)
        for g in groups[:6] + groups[7:]
    ]
    assert np.allclose([result.estimate.pose for result in results[:6]], expected[:6], atol=1e-3)
    assert [result.group.imu is None for result in results[5:8]] == [False, True, False]
    assert np.allclose(results[-1].estimate.pose, expected[-1], atol=0.02)


def test_a_result_holds_what_the_views_draw():
    result = results_of(first_seconds(1.0))[-1]
    seen, mapped = result.observation, result.map_points()
    gaps = np.linalg.norm(seen.points[::40, None] - mapped, axis=2).min(axis=1)
    assert np.median(gaps) < 3 * seen.cell
    assert result.static_image.shape == result.group.range_image.times.shape
    assert 0.8 < np.median(seen.static_weights) <= 1
    assert result.health.inlier_ratio > 0.5
    assert list(result.health.nis) == ["scan"]


def test_only_the_image_that_a_scan_takes_is_decoded():
    decoded, intrinsics = [], np.array([[60.0, 0, 48], [0, 60, 32], [0, 0, 1]])

    def encoded(stamp_ns):
        image = CameraImage(stamp_ns, np.zeros((64, 96), np.uint8), intrinsics)
        return EncodedImage(stamp_ns, lambda: decoded.append(stamp_ns) or image)

    synchroniser = Synchroniser(Config(), Rig(T_base_camera=np.eye(4)), Notes(None))
    scan = next(m for m in street().measurements() if isinstance(m, Scan))
    for delay_ms in (-70, -30, 10, 50):
        synchroniser.images.add(encoded(scan.stamp_ns + delay_ms * 10**6))
    (group,) = synchroniser.add(scan)
    assert decoded == [group.image.stamp_ns]
    assert abs(group.image.stamp_ns - group.stamp_ns) <= 20e6
