"""Finding the pose in the map again after a long time with no scans."""

from dataclasses import replace

import numpy as np
import pytest

from learned_odom import Config, Odometry, Rig, Scan
from learned_odom.geometry.se3 import apply, boxminus, inverse
from learned_odom.sensors.measurements import NS_PER_S
from learned_odom.simulation.scenario import extrinsics
from learned_odom.support.notes import Notes
from test.drives import street

HALL = np.array([[-7.0, -4.0, -1.5], [11.0, 5.5, 2.0]])
MOVES = [(1.5, 0.3), (3.0, 1.0), (-2.0, 1.0)]


def scans():
    return [m for m in street().measurements() if isinstance(m, Scan)]


def later(scan, seconds):
    return replace(scan, stamp_ns=scan.stamp_ns + seconds * NS_PER_S)


def run(measurements, rig):
    odometry = Odometry(Config(mode="geometric", sensors="lidar"), rig, Notes(None))
    return list(odometry.run(measurements)), odometry.notes


def box_scans(box, seconds):
    rays = np.random.default_rng(0).standard_normal((6000, 3))
    points = rays * (box[:, None] / rays).max(axis=0).min(axis=1)[:, None]
    times = np.zeros(len(points))
    return [Scan(round((seconds + k / 10) * NS_PER_S), points, times) for k in range(6)]


@pytest.mark.parametrize("resumed", [12, 26, 3])
def test_the_pose_is_found_again_whether_the_robot_stood_drove_on_or_went_back(resumed):
    before, after = scans()[:12], scans()[resumed : resumed + 6]
    estimates, notes = run(before + [later(scan, 20) for scan in after], street().rig)
    stamps = np.array([e.stamp_ns for e in estimates])
    truth = street().truth.at(stamps - 20 * NS_PER_S * (np.arange(18) >= 12))
    assert [e.status for e in estimates[12:]] == ["ok"] * 6
    assert np.allclose(estimates[-1].pose, inverse(truth[0]) @ truth[-1], atol=0.05)
    assert estimates[-1].pose_covariance[0, 0] < 0.1
    assert "new start" not in notes.warnings


def test_a_robot_that_was_turned_round_in_the_gap_is_found():
    turn, before = extrinsics((0, 0, 0), (0, 0, 130)), scans()[:12]
    after = [later(replace(s, points=apply(turn, s.points)), 30) for s in scans()[12:16]]
    plain, turned = run(scans()[:16], Rig())[0], run(before + after, Rig())[0]
    assert np.abs(boxminus(turned[-1].pose @ turn, plain[-1].pose)).max() < 0.05


def test_one_long_gap_after_another_loses_no_scan():
    spread = [later(scan, 10 * min(max(k - 7, 0), 3)) for k, scan in enumerate(scans()[:14])]
    estimates, notes = run(spread, street().rig)
    assert [e.status for e in estimates[1:]] == ["ok"] * 13
    assert not notes.skipped_scans


@pytest.mark.parametrize(("x", "y"), MOVES)
def test_in_a_hall_that_looks_the_same_after_half_a_turn_the_covariance_covers_the_place(x, y):
    last = run(box_scans(HALL, 1) + box_scans(HALL - [x, y, 0], 30), Rig())[0][-1]
    errors = boxminus(last.pose, extrinsics((x, y, 0), (0, 0, 0)))
    assert np.all(np.abs(errors) < 0.02 + 3 * np.sqrt(np.diag(last.pose_covariance)))


def test_where_no_pose_fits_it_starts_anew_from_the_last_and_says_so():
    before, after = box_scans(HALL, 1), box_scans(1.6 * HALL, 30)
    estimates, notes = run(before + after, Rig())
    assert estimates[6].status == "starting"
    assert np.allclose(estimates[6].pose, estimates[5].pose)
    assert estimates[5].pose_covariance[0, 0] < 1 < 99 < estimates[-1].pose_covariance[0, 0]
    assert estimates[-1].status == "ok"
    assert "not found again after a gap of 28.5 s" in notes.warnings["new start"]
