"""A LiDAR with known errors, found from its own scans."""

import json
import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from learned_odom import Scan
from learned_odom.sensors.beams import Spin, azimuths_of, raised
from learned_odom.simulation.drive import simulate
from test.drives import drift, frozen, street_scenario, track, trajectory_of

ERROR = math.radians(0.3)


@cache
def drive(**lidar):
    scenario = street_scenario(3.0)
    beams = replace(scenario.lidar, **lidar)
    return frozen(simulate(replace(scenario, lidar=beams, traffic=0.0)))


def with_scans(recording, change):
    return frozen(
        recording, [change(m) if isinstance(m, Scan) else m for m in recording.measurements()]
    )


def shuffled(scan):
    """As a voxel filter leaves it: no times, no order, and a stamp mid-sweep."""
    middle_ns = round(float(scan.times.min() + scan.times.max()) / 2 * 1e9)
    return Scan(scan.stamp_ns + middle_ns, np.random.default_rng(0).permutation(scan.points))


def tracked(recording, **settings):
    return track(recording, mode="geometric", **settings)


def test_raising_the_beams_keeps_each_range_and_azimuth():
    points = np.random.default_rng(0).normal(0, [20, 20, 2], (200, 3)).astype("f4")
    moved = raised(points, 0.02)
    ranges = np.linalg.norm(points, axis=1)
    assert np.linalg.norm(moved, axis=1) == pytest.approx(ranges, rel=1e-5)
    assert azimuths_of(moved) == pytest.approx(azimuths_of(points), abs=1e-5)
    lifts = np.arcsin(moved[:, 2] / ranges) - np.arcsin(points[:, 2] / ranges)
    assert lifts == pytest.approx(0.02, abs=1e-4)


def test_a_clockwise_sweep_from_behind_passes_the_left_before_the_right():
    fractions = Spin("clockwise", math.pi).fractions(np.radians([90, 0, -90]))
    assert fractions == pytest.approx([0.25, 0.5, 0.75])


@pytest.mark.parametrize("error", [ERROR, -ERROR])
def test_an_elevation_error_is_found_and_a_setting_corrects_it_from_the_start(error):
    bent = with_scans(drive(), lambda s: replace(s, points=raised(s.points, -error)))
    found, notes = tracked(bent)
    assert notes.lidar["beam_elevation"] == pytest.approx(error, rel=0.2)
    assert "set beam_elevation to" in notes.guesses["beam elevation"]
    left = drift(tracked(bent, estimate_beam_elevation=False)[0], bent)
    given, notes = tracked(bent, beam_elevation=error)
    assert drift(given, bent) < drift(found, bent) < left
    assert "beam elevation" not in notes.guesses


def test_a_sound_sensor_is_left_exactly_as_it_is():
    (found, notes), left = tracked(drive()), tracked(drive(), estimate_beam_elevation=False)[0]
    assert np.array_equal(trajectory_of(found).poses, trajectory_of(left).poses)
    assert json.loads(json.dumps(notes.lidar)) == {
        "beam_elevation": 0.0,
        "sweep": "times",
        "spin_start": None,
        "stamp_position": None,
    }


@pytest.mark.parametrize(("spin", "seam"), [("clockwise", math.pi), ("counterclockwise", 1.05)])
@pytest.mark.parametrize("sensors", ["lidar,imu", "lidar"])
def test_the_spin_of_a_cloud_in_no_order_is_found(spin, seam, sensors):
    cloud = with_scans(drive(clockwise=spin == "clockwise", seam=seam), shuffled)
    notes = tracked(cloud, sensors=sensors)[1]
    assert notes.lidar["sweep"] == spin
    assert abs(math.remainder(notes.lidar["spin_start"] - seam, math.tau)) < 0.3


def test_a_spin_that_is_set_deskews_from_the_first_scan():
    cloud = with_scans(drive(clockwise=False, seam=1.05), shuffled)
    estimates, notes = tracked(cloud, spin="counterclockwise", spin_start=1.05)
    assert drift(estimates, cloud) < 0.3 * drift(tracked(cloud, point_times="none")[0], cloud)
    assert (notes.lidar["sweep"], notes.lidar["spin_start"]) == ("counterclockwise", 1.05)


def test_an_ordered_cloud_that_was_taken_in_an_instant_is_not_deskewed():
    instant = with_scans(drive(), deskewed_by_truth)
    estimates, notes = tracked(instant)
    assert notes.lidar["sweep"] == "instant"
    assert "set point_times to none" in notes.guesses["sweep"]
    truth = instant.truth.at(trajectory_of(estimates).stamps_ns)
    ours = np.linalg.solve(estimates[15].pose, estimates[-1].pose)
    assert np.allclose(ours, np.linalg.solve(truth[15], truth[-1]), atol=0.02)


def deskewed_by_truth(scan):
    truth, T_base_lidar = drive().truth, drive().rig.T_base_lidar
    stamps = scan.stamp_ns + (scan.times * 1e9).astype(np.int64)
    middle_ns = int(stamps.min() + (stamps.max() - stamps.min()) // 2)
    poses = truth.at(np.append(stamps, middle_ns)) @ T_base_lidar
    moves = np.linalg.inv(poses[-1]) @ poses[:-1]
    return Scan(middle_ns, np.einsum("nij,nj->ni", moves[:, :3, :3], scan.points) + moves[:, :3, 3])


@pytest.mark.parametrize(("position", "share"), [("start", 0), ("end", 1)])
@pytest.mark.parametrize("is_set", [False, True])
def test_the_poses_get_the_stamps_of_the_sweeps_middles(position, share, is_set):
    def stamped(scan):
        time = float(np.quantile(scan.times, share))
        return Scan(scan.stamp_ns + round(time * 1e9), scan.points)

    setting = {"stamp_position": position} if is_set else {}
    estimates, notes = tracked(with_scans(drive(), stamped), **setting)
    middles = [shuffled(m).stamp_ns for m in drive().measurements() if isinstance(m, Scan)]
    assert abs(estimates[-1].stamp_ns - middles[-1]) < 3e6
    assert np.all(np.diff(trajectory_of(estimates).stamps_ns) > 0)
    assert notes.lidar["stamp_position"] == (None if is_set else position)
    assert "imu offset" not in notes.warnings
