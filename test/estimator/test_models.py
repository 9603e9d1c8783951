"""The shipped DVLO, ELiOT, Selective Fusion and VIFT, as a user runs them."""

import json
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from benchmarks.tape import taped
from learned_odom import CameraImage, Config, ConfigError, ImuSample, open_recording
from learned_odom.geometry.se3 import inverse, transform
from learned_odom.geometry.so3 import rotation_angle
from learned_odom.pipeline.pipeline import Pipeline
from learned_odom.recordings.bags.writer import write_bag
from learned_odom.recordings.pose_files import read_poses
from learned_odom.support.notes import Notes
from test.drives import (
    KITTI_RAW,
    drift,
    filmed_street,
    frozen,
    gap_between,
    street,
    track,
    trajectory_of,
)
from test.estimator.fixed_weights import track_with_fixed_weights

pytestmark = pytest.mark.slow

# Of the kernels in `fixed_weights.GRID`, this one does best in a network's place.
BEST_FIXED = (0.15, 1)
VISUAL = ["selective", "vift"]


@pytest.fixture(scope="module")
def clips(data):
    raw, other = (open_recording(data / p) for p in (KITTI_RAW, "kitti_odometry/sequences/04"))
    sensors = ("lidar", "imu", "camera")
    with taped(raw, sensors) as first, taped(other, sensors) as second:
        yield first, second


@pytest.mark.parametrize(
    ("model", "limit"), [("dvlo", 1.3), ("eliot", 1.4), ("selective", 2.3), ("vift", 2.1)]
)
def test_each_network_meets_a_limit_on_real_clips_that_its_front_end_alone_misses(
    clips, model, limit
):
    learned = [drift(track(c, model=model, mode="network", device="cpu")[0], c) for c in clips]
    fixed = [drift(track_with_fixed_weights(c, model, *BEST_FIXED), c) for c in clips]
    assert np.mean(learned) < limit < np.mean(fixed)


@pytest.mark.parametrize("model", VISUAL)
@pytest.mark.parametrize("mode", ["fused", "network"])
def test_they_stand_still_on_eurocs_standing_images_despite_its_gyro_bias(data, model, mode):
    estimates, notes = track(open_recording(data / "euroc_v101"), model=model, mode=mode)
    poses = trajectory_of(estimates).poses
    assert len(poses) == 30
    assert np.abs(poses[:, :3, 3]).max() < 0.05
    assert np.degrees(rotation_angle(poses[:, :3, :3])).max() < 1.0
    assert ("camera height" in notes.warnings) == (mode == "network")


@pytest.mark.parametrize("model", ["dvlo", "eliot"])
@pytest.mark.parametrize("drive", [filmed_street, street])
def test_fused_mode_takes_any_lidar_model_with_or_without_a_camera(model, drive):
    pipeline = Pipeline(Config(model=model), Notes(None), drive().rig)
    results = list(pipeline.run(drive().measurements()))
    assert drift([result.estimate for result in results], drive()) < 0.3
    for before, result in pairwise(results):
        step = inverse(before.state.pose) @ result.state.pose
        assert np.allclose(result.learned.motion, step, atol=0.05)


@pytest.mark.parametrize("model", VISUAL)
def test_with_no_height_the_variance_admits_that_the_scale_is_a_guess(model):
    drive = filmed_street()
    known, unknown = (
        track(replace(drive, rig=replace(drive.rig, camera_height=height)), model=model)[0]
        for height in (drive.rig.camera_height, None)
    )
    truth = drive.truth.at(trajectory_of(known).stamps_ns[[0, -1]])
    assert drift(known, drive) < 10
    assert unknown[-1].twist_covariance[0, 0] > 4 * known[-1].twist_covariance[0, 0]
    for last in (known[-1], unknown[-1]):
        error = (last.pose - inverse(truth[0]) @ truth[1])[:3, 3]
        assert np.linalg.norm(error) < 3 * np.trace(last.pose_covariance[:3, :3]) ** 0.5
        assert np.linalg.eigvalsh(last.pose_covariance).min() > 0


@pytest.mark.parametrize("model", VISUAL)
def test_they_ride_out_black_images_and_a_gap_in_the_imu(model):
    drive, start_ns = filmed_street(), next(filmed_street().measurements(["camera"])).stamp_ns

    def spoilt(m):
        is_black = isinstance(m, CameraImage) and 1.0e9 < m.stamp_ns - start_ns < 1.35e9
        return replace(m, pixels=0 * m.pixels) if is_black else m

    held = [
        spoilt(m)
        for m in drive.measurements()
        if not (isinstance(m, ImuSample) and 2e9 < m.stamp_ns - start_ns < 2.6e9)
    ]
    assert drift(track(frozen(drive, held), model=model)[0], drive) < 12


def test_a_gyro_in_degrees_is_found_from_the_images():
    drive = filmed_street()
    held = [
        replace(m, angular_velocity=np.degrees(m.angular_velocity))
        if isinstance(m, ImuSample)
        else m
        for m in drive.measurements()
    ]
    estimates, notes = track(frozen(drive, held), model="vift")
    assert "gyro unit" in notes.warnings
    assert drift(estimates, drive) < 12


def test_a_camera_frame_that_is_not_the_optical_one_is_named():
    drive = filmed_street()
    upright = transform(np.eye(3), drive.rig.T_base_camera[:3, 3])
    _, notes = track(replace(drive, rig=replace(drive.rig, T_base_camera=upright)), model="vift")
    assert "camera mounting" in notes.warnings


def test_a_bag_with_no_lidar_gives_a_pose_for_each_image(command, tmp_path):
    drive = replace(filmed_street(), sensors=frozenset({"camera", "imu"}))
    write_bag(drive, tmp_path / "bag")
    run = "run", tmp_path / "bag", "--out", tmp_path / "out"
    assert "--model vift" in command(*run, "--model", "transfusion")[2]
    height = f"camera_height={drive.rig.camera_height}"
    code, _, messages = command(*run, "--set", height)
    assert code == 0, messages
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert (summary["mode"], summary["scans_used"], summary["warnings"]) == ("fused", 40, [])
    assert (
        gap_between(
            read_poses(tmp_path / "out" / "trajectory.tum"),
            trajectory_of(track(drive, model="vift")[0]),
        )
        < 1e-3
    )


def test_a_model_without_its_sensor_says_which(command, tmp_path):
    write_bag(street(0.3), tmp_path / "bag")
    assert (
        "no images"
        in command("run", tmp_path / "bag", "--out", tmp_path / "a", "--model", "vift")[2]
    )
    assert (
        "no camera to use"
        in command("run", tmp_path / "bag", "--out", tmp_path / "b", "--model", "dvlo")[2]
    )
    with pytest.raises(ConfigError, match="needs `camera`"):
        track(street(0.3), model="selective", sensors="lidar,imu")
