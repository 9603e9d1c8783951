"""The gyro's check, given the true turns of a sensor that is carried by hand."""

import re
from dataclasses import replace

import numpy as np
import pytest

from learned_odom import Config
from learned_odom.calibration.imu import ImuCalibration
from learned_odom.geometry.so3 import so3_exp, so3_log
from learned_odom.sensors.extrinsics import configured_pose
from learned_odom.sensors.measurements import ImuWindow
from learned_odom.simulation.imu import true_readings
from learned_odom.simulation.scenario import plain_scenario
from learned_odom.support.notes import Notes

MOTION = plain_scenario("street", "handheld", duration=9).make_motion()
TIMES = np.arange(0.0, 8.5, 0.005)
READINGS = true_readings(MOTION, np.eye(4), TIMES)


def checked(readings=READINGS, late_s=0.0, **settings):
    notes, stamps_ns = Notes(None), np.round((TIMES + late_s) * 1e9).astype(int)
    calibration = ImuCalibration(Config(**settings), notes)
    for start in np.arange(1.0, 7.0, 0.1):
        before, after = MOTION.poses(np.array([start, start + 0.1]))[:, :3, :3]
        near = np.abs(stamps_ns / 1e9 - start) < 0.2
        span = round(start * 1e9), round((start + 0.1) * 1e9)
        calibration.observe(
            ImuWindow(stamps_ns[near], readings[near]), *span, so3_log(before.T @ after)
        )
    return calibration.findings, notes.warnings


def test_a_sound_gyro_with_a_bias_is_left_as_it_is():
    findings, warnings = checked(READINGS + 0.01)
    assert (findings.trusted, findings.time_offset_s, warnings) == (True, 0.0, {})
    assert findings.extrinsic_error_deg < 3


@pytest.mark.parametrize("late_s", [0.035, -0.06])
def test_a_small_clock_offset_is_found_and_taken_out(late_s):
    findings, warnings = checked(late_s=late_s)
    assert findings.trusted
    assert list(warnings) == ["imu offset"]
    corrected = findings.corrected(ImuWindow(np.array([round(late_s * 1e9)]), READINGS[:1]))
    assert abs(corrected.stamps_ns[0]) < 2e6


def test_a_setting_stops_the_clock_from_being_followed():
    assert checked(late_s=0.035, estimate_time_offset=False)[0].time_offset_s is None


def test_a_large_clock_offset_is_named_with_the_setting_that_mends_it():
    findings, warnings = checked(late_s=0.4)
    assert findings.corrected(ImuWindow(np.zeros(1, int), READINGS[:1])) is None
    assert "imu_time_offset to -0.40" in warnings["imu clock"]


def test_wrong_extrinsics_are_named_with_the_turn_that_mends_them():
    turn = so3_exp(np.array([0, 0, np.pi / 2]))
    findings, warnings = checked((READINGS.reshape(-1, 3) @ turn).reshape(-1, 6))
    assert not findings.trusted
    assert findings.extrinsic_error_deg == pytest.approx(90, abs=1)
    quoted = re.search(r"imu_pose to (\S+)", warnings["imu extrinsic"])[1]
    assert configured_pose(Config(imu_pose=quoted), "imu")[:3, :3] == pytest.approx(turn, abs=0.02)


def test_a_gyro_that_shows_something_else_is_left_out():
    findings, warnings = checked(np.random.default_rng(0).normal(0, 3, READINGS.shape))
    assert not findings.trusted
    assert "imu disagrees" in warnings


def test_degrees_are_converted_and_the_accelerations_stay():
    window = ImuWindow(np.zeros(1, int), np.array([[1.0, 2, 3, 180, 0, -90]]))
    findings = replace(checked()[0], gyro_in_degrees=True)
    assert findings.corrected(window).readings[0] == pytest.approx([1, 2, 3, np.pi, 0, -np.pi / 2])


def observed(readings, is_seen):
    """Whether the IMU is trusted after each of 300 steps, and the warnings."""
    motion, times = (
        plain_scenario("street", "handheld", duration=33).make_motion(),
        np.arange(6400) / 200,
    )
    notes, stamps_ns = Notes(None), np.round(times * 1e9).astype(int)
    calibration, values, trusted = (
        ImuCalibration(Config(), notes),
        true_readings(motion, np.eye(4), times),
        [],
    )
    for start in 1 + np.arange(300) / 10:
        before, after = motion.poses(np.array([start, start + 0.1]))[:, :3, :3]
        near, span = np.abs(times - start) < 0.2, (round(start * 1e9), round((start + 0.1) * 1e9))
        turn = so3_log(before.T @ after) if is_seen(start) else None
        calibration.observe(ImuWindow(stamps_ns[near], readings(start, values[near])), *span, turn)
        trusted.append(calibration.findings.trusted)
    return trusted, notes.warnings


def test_a_sound_gyro_is_kept_where_the_scans_seldom_show_the_rotation():
    trusted, warnings = observed(lambda _, values: values, lambda start: start < 5 or start > 25)
    assert all(trusted) and not warnings


def test_a_gyro_that_was_left_out_comes_back_once_it_agrees_again():
    trusted, warnings = observed(lambda start, values: values + 2.0 * (5 < start < 10), bool)
    assert trusted[30] and not trusted[90] and trusted[-1]
    assert "imu back" in warnings


def test_a_magnetometer_in_the_gyros_place_is_named():
    field = MOTION.poses(TIMES)[:, :3, :3].swapaxes(1, 2) @ np.array([0.6, 0.0, -0.8])
    findings, warnings = checked(np.column_stack([READINGS[:, :3], field]))
    assert not findings.trusted and "magnetometer" in warnings["imu disagrees"]
