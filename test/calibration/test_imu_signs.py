"""The check of the IMU's signs, given the LiDAR's poses with a little noise."""

import re
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest

from learned_odom import Config
from learned_odom.calibration.imu import ImuCalibration
from learned_odom.geometry.se3 import boxplus, transform
from learned_odom.geometry.so3 import so3_exp, so3_log
from learned_odom.sensors.extrinsics import configured_pose
from learned_odom.sensors.measurements import ImuWindow
from learned_odom.simulation.imu import true_readings
from learned_odom.simulation.scenario import extrinsics, plain_scenario
from learned_odom.support.notes import Notes
from test.drives import street_scenario

T_LIDAR_IMU = extrinsics((0.2, -0.1, 0.1), (10, 20, 30))
TIMES = np.arange(0.0, 7.5, 0.01)
SCAN_TIMES = np.arange(0.5, 7.0, 0.1)


@cache
def motion_of(platform):
    if platform == "level":
        return SimpleNamespace(poses=slalom)
    if platform == "car":
        return street_scenario(8).make_motion()
    return plain_scenario("street", platform, duration=8).make_motion()


def slalom(times):
    places = np.column_stack([5 * times + np.sin(2 * times) / 3, np.sin(1.5 * times), 0 * times])
    return transform(
        np.array([so3_exp(np.array([0, 0, 0.3 * np.cos(1.5 * t)])) for t in times]), places
    )


def carried(platform, T_lidar_imu):
    motion, rng = motion_of(platform), np.random.default_rng(0)
    errors = rng.normal(0, np.repeat([2e-3, 1e-4], 3), (len(SCAN_TIMES), 6))
    poses = list(map(boxplus, motion.poses(SCAN_TIMES), errors))
    readings = true_readings(motion, T_lidar_imu, TIMES)
    return poses, readings + np.repeat([0.05, 0.003], 3) * (1 + rng.normal(size=readings.shape))


def checked(platform, signs, T_lidar_imu=T_LIDAR_IMU, claimed=None, **settings):
    (poses, readings), notes = carried(platform, T_lidar_imu), Notes(None)
    stamps_ns, scans_ns = (np.round(times * 1e9).astype(int) for times in (TIMES, SCAN_TIMES))
    calibration = ImuCalibration(Config(**settings), notes)
    for k in range(1, len(poses)):
        near = np.abs(stamps_ns - scans_ns[k]) < 2.5e8
        window = ImuWindow(stamps_ns[near], readings[near] * signs)
        window = window.seen_from(T_lidar_imu if claimed is None else claimed)
        calibration.observe_pose(scans_ns[k], poses[k], np.eye(4))
        turn = so3_log(poses[k - 1][:3, :3].T @ poses[k][:3, :3])
        calibration.observe(window, scans_ns[k - 1], scans_ns[k], turn)
    sound = ImuWindow(stamps_ns[near], readings[near]).seen_from(T_lidar_imu)
    return calibration.findings.corrected(window), sound, notes.warnings


@pytest.mark.parametrize("platform", ["handheld", "car"])
@pytest.mark.parametrize(
    ("signs", "cause", "setting"),
    [
        ((-1, -1, -1, -1, -1, -1), "IMU is mirrored", "ax,ay,az,wx,wy,wz."),
        ((1, -1, 1, 1, -1, 1), "IMU is mirrored", "ay,wy."),
        ((1, 1, -1, 1, 1, -1), "IMU is mirrored", "az,wz."),
        ((1, -1, 1, -1, 1, -1), "left-handed", "ay,wx,wz."),
        ((-1, -1, -1, 1, 1, 1), "accelerometer is mirrored", "ax,ay,az."),
        ((1, 1, 1, -1, -1, -1), "gyro is mirrored", "wx,wy,wz."),
    ],
)
def test_wrong_signs_are_named_and_corrected(platform, signs, cause, setting):
    corrected, sound, warnings = checked(platform, signs)
    assert list(warnings) == ["imu signs"]
    assert cause in warnings["imu signs"]
    assert warnings["imu signs"].endswith(f"imu_negated to {setting}")
    assert corrected.readings == pytest.approx(sound.readings)


@pytest.mark.parametrize("platform", ["handheld", "car"])
def test_a_sound_or_an_inverted_imu_is_not_called_mirrored(platform):
    assert checked(platform, 1)[2] == {}
    corrected, _, warnings = checked(platform, (1, -1, -1, 1, -1, -1))
    assert (corrected, list(warnings)) == (None, ["imu extrinsic"])


def test_on_level_ground_gravity_tells_a_left_handed_imu_from_an_inverted_one():
    corrected, sound, warnings = checked("level", (1, -1, 1, -1, 1, -1), np.eye(4))
    assert "left-handed" in warnings["imu signs"]
    assert corrected.readings == pytest.approx(sound.readings)
    assert "cannot tell" in checked("level", (1, -1, -1, 1, -1, -1), np.eye(4))[2]["imu extrinsic"]


@pytest.mark.parametrize("angles", [(0, 0, 90), (0, 0, 180), (90, 0, 40), (0, 30, -120)])
def test_on_level_ground_the_accelerations_give_the_imus_heading(angles):
    T_lidar_imu = extrinsics((0, 0, 0), angles)
    corrected, _, warnings = checked("level", 1, T_lidar_imu, claimed=np.eye(4))
    assert corrected is None and list(warnings) == ["imu extrinsic"]
    assert "The IMU's extrinsic rotation is wrong" in warnings["imu extrinsic"]
    printed = re.search(r"imu_pose to (\S+)", warnings["imu extrinsic"])[1]
    assert configured_pose(Config(imu_pose=printed), "imu") == pytest.approx(T_lidar_imu, abs=0.05)


def test_a_setting_stops_the_check():
    assert "imu signs" not in checked("handheld", -1, imu_negated="none")[2]
