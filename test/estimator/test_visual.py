"""A camera and an IMU in the filter: with a model, with none, and while the scans are out."""

import json
import shutil
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from learned_odom import CameraImage, ImuSample, Scan, open_recording
from learned_odom.geometry.se3 import inverse
from learned_odom.recordings.pose_files import read_poses
from learned_odom.results.metrics import evaluate
from learned_odom.simulation.camera import CameraModel
from learned_odom.simulation.drive import EPOCH_NS, simulate
from learned_odom.simulation.mishaps import without_scans
from learned_odom.simulation.scenario import plain_scenario
from learned_odom.simulation.wheels import WheelModel, with_wheels
from test.drives import filmed_street, frozen, gap_between, track, trajectory_of

pytestmark = pytest.mark.slow

GEOMETRIC = {"model": "vift", "mode": "geometric"}


@cache
def filmed(world="room", platform="handheld", is_moving=True):
    plain = plain_scenario(world, platform, duration=8.0, seed=21)
    plain = replace(plain, gait=replace(plain.gait, flying_start=is_moving))
    recording = simulate(plain.with_camera(CameraModel(width=256, height=156, focal=170.0)))
    return frozen(recording, recording.measurements(["imu", "camera"]))


def changed(recording, kind, change):
    held = [change(m) if isinstance(m, kind) else m for m in recording.measurements()]
    return frozen(recording, [m for m in held if m is not None])


def seconds(measurement):
    return (measurement.stamp_ns - EPOCH_NS) / 1e9


def errors_of(estimates, recording, first=0):
    """Of the positions (N, 3) as seen from one of them, and the true path's length from there."""
    ours = trajectory_of(estimates[first:])
    true = recording.truth.at(ours.stamps_ns)
    errors = (inverse(ours.poses[0]) @ ours.poses - inverse(true[0]) @ true)[:, :3, 3]
    return errors, np.linalg.norm(np.diff(true[:, :3, 3], axis=0), axis=1).sum()


def end_error(estimates, recording, first=0):
    errors, path = errors_of(estimates, recording, first)
    return np.linalg.norm(errors[-1]) / path


def is_covered(estimates, recording):
    sigmas = np.sqrt([np.diag(each.pose_covariance)[:3] for each in estimates])
    return np.all(np.abs(errors_of(estimates, recording)[0]) <= 3 * sigmas + 1e-6, 1).mean() > 0.9


def speeds_are_right_where_ok(estimates, recording):
    ours = trajectory_of(estimates)
    own, true = (
        np.linalg.norm(np.diff(poses[:, :3, 3], axis=0), axis=1)
        for poses in (ours.poses, recording.truth.at(ours.stamps_ns))
    )
    is_ok = np.array([each.status == "ok" for each in estimates[1:]])
    return np.mean(is_ok & (np.abs(own - true) > 0.3 * true + 0.01)) < 0.05


@pytest.mark.parametrize("settings", [GEOMETRIC, {"model": "vift"}, {"model": "selective"}])
@pytest.mark.parametrize(("platform", "is_moving"), [("handheld", True), ("drone", False)])
def test_the_accelerometer_gives_the_scale_from_rest_and_in_motion(settings, platform, is_moving):
    recording = filmed("room", platform, is_moving)
    estimates, notes = track(recording, **settings)
    assert end_error(estimates, recording, 30) < 0.03 and is_covered(estimates, recording)
    assert {each.status for each in estimates[40:]} == {"ok"}
    assert speeds_are_right_where_ok(estimates, recording) and notes.warnings == {}


def test_a_gyros_bias_and_a_late_camera_clock_are_learned():
    bias = np.array([0.03, -0.02, 0.04])

    def spoilt(m):
        return ImuSample(m.stamp_ns + 30_000_000, m.acceleration, m.angular_velocity + bias)

    estimates, _ = track(changed(filmed(), ImuSample, spoilt), **GEOMETRIC)
    assert end_error(estimates, filmed(), 30) < 0.05


def test_with_no_imu_and_no_model_the_path_has_its_shape_and_no_scale():
    estimates, _ = track(filmed_street(), mode="geometric", sensors="camera")
    assert {each.status for each in estimates[3:]} == {"degenerate:scale"}
    metrics = evaluate(trajectory_of(estimates), filmed_street().truth, "sim3")
    assert metrics.ate_m < 0.02 * metrics.path_m


def test_dark_images_are_lost_and_the_imu_carries_the_pose_until_they_return():
    def dark(m):
        return replace(m, pixels=0 * m.pixels) if 4.05 < seconds(m) < 5.05 else m

    estimates, notes = track(changed(filmed(), CameraImage, dark), **GEOMETRIC)
    assert {each.status for each in estimates[41:51]} == {"lost"} and "lost" in notes.warnings
    assert estimates[-1].status == "ok" and end_error(estimates, filmed(), 30) < 0.05


def test_after_a_gap_it_starts_anew_with_a_covariance_that_covers_it():
    recording = changed(filmed(), CameraImage, lambda m: None if 1 < seconds(m) < 6.5 else m)
    estimates, _ = track(recording, **GEOMETRIC)
    assert [each.status for each in estimates].count("starting") == 2
    assert is_covered(estimates, recording)


def test_on_a_car_the_model_or_the_wheels_give_the_scale_that_acceleration_does_not():
    drive = with_wheels(filmed_street(), WheelModel())
    alone, fused, rolled = (
        track(drive, **settings)[0]
        for settings in (
            GEOMETRIC | {"sensors": "camera,imu"},
            {"model": "vift", "sensors": "camera,imu"},
            GEOMETRIC,
        )
    )
    assert speeds_are_right_where_ok(alone, drive)
    assert max(end_error(each, drive) for each in (fused, rolled)) < 0.7 * end_error(alone, drive)
    assert fused[-1].status == rolled[-1].status == "ok"


@pytest.mark.parametrize("settings", [GEOMETRIC, {"model": "vift"}, {"model": "selective"}])
def test_the_real_machine_hall_is_tracked_to_scale(data, settings):
    folder = data / "inertial/machine_hall"
    estimates, _ = track(open_recording(folder / "recording"), **settings)
    ours = trajectory_of(estimates)
    metrics = evaluate(ours, read_poses(folder / "reference.tum"))
    path = np.linalg.norm(np.diff(ours.poses[:, :3, 3], axis=0), axis=1).sum()
    assert metrics.ate_m < 0.1 and path == pytest.approx(metrics.path_m, rel=0.2)
    assert np.mean([each.status == "ok" for each in estimates]) > 0.9


def test_the_real_bedroom_is_walked_within_a_room(data):
    estimates, _ = track(open_recording(data / "inertial/bedroom/recording"), model="vift")
    assert 1.0 < np.ptp(trajectory_of(estimates).poses[:, :3, 3], axis=0).max() < 4.0
    assert max(np.linalg.norm(each.twist[:3]) for each in estimates) < 1.5


@pytest.mark.parametrize("mode", ["fused", "geometric"])
def test_a_real_car_with_no_height_is_right_or_says_that_the_scale_is_unknown(data, mode):
    drive = open_recording(data / "kitti_odometry/sequences/04")
    drive = replace(drive, rig=replace(drive.rig, camera_height=None))
    assert speeds_are_right_where_ok(track(drive, model="vift", mode=mode)[0], drive)


@pytest.mark.parametrize("inner", ["", "mav0"])
def test_a_euroc_folder_runs_with_no_model_named(data, command, tmp_path, inner):
    shutil.copytree(data / "euroc_v101/mav0", tmp_path / "flight" / inner)
    code, _, messages = command("run", tmp_path / "flight", "--out", tmp_path / "out")
    assert code == 0 and "the camera model vift runs" in messages
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert (summary["model"], summary["mode"], summary["scans_used"]) == ("vift", "fused", 30)


@cache
def outage():
    return frozen(without_scans(filmed_street(7.0), 2.0, 6.0))


@pytest.mark.parametrize("sensors", ["", "lidar,camera"])
def test_the_camera_carries_the_pose_through_an_outage_and_the_scans_take_it_back(sensors):
    estimates, notes = track(outage(), sensors=sensors)
    times = np.array([seconds(each) for each in estimates])
    assert np.diff(times).min() > 0 and np.diff(times).max() < 0.75
    errors, path = errors_of(estimates, outage())
    assert np.linalg.norm(errors, axis=1).max() < (0.1 if sensors else 0.02) * path
    assert is_covered(estimates, outage()) and estimates[-1].status == "ok"
    assert "camera alone" in notes.warnings and not notes.skipped_scans


def test_scans_that_are_only_late_in_a_recording_are_all_used():
    drive = filmed_street()
    held = list(drive.measurements())
    late = sorted(held, key=lambda m: max(seconds(m), 3 * (isinstance(m, Scan) and seconds(m) > 1)))
    ours, theirs = (track(frozen(drive, each), sensors="lidar,camera")[0] for each in (late, held))
    assert gap_between(trajectory_of(ours), trajectory_of(theirs)) < 0.02


def test_a_camera_that_was_found_out_does_not_pass_for_tracking_in_an_outage():
    def zoomed(m):
        return replace(m, intrinsics=m.intrinsics * (1 + 0.25 * np.diag([1, 1, 0])))

    drive = changed(without_scans(filmed_street(7.0), 4.5, 6.0), CameraImage, zoomed)
    estimates, notes = track(drive)
    assert "camera miscalibrated" in notes.warnings
    assert {each.status for each in estimates if 4.6 < seconds(each) < 5.9} == {"lost"}
