"""Points that are no returns, and stamps that are not when the scan was taken."""

from dataclasses import replace

import numpy as np
import pytest

from learned_odom import Scan
from learned_odom.sensors.misses import without_misses
from learned_odom.support.notes import Notes
from learned_odom.sync.late_stamps import LateStamps
from test.drives import street
from test.forms import changed
from test.groups import assert_same_groups, groups_of

AZIMUTHS, ELEVATIONS = np.meshgrid(
    np.radians(np.arange(0, 360, 0.5)), np.radians(range(-15, 16, 2))
)
RAYS = np.stack(
    [
        np.cos(AZIMUTHS) * np.cos(ELEVATIONS),
        np.sin(AZIMUTHS) * np.cos(ELEVATIONS),
        np.sin(ELEVATIONS),
    ],
    axis=-1,
).reshape(-1, 3)


@pytest.mark.parametrize(
    ("reach", "noise", "rays"),
    [
        (130.0, 0.0, RAYS[-3000:]),
        (130.0, 0.02, RAYS[-3000:]),
        (130.0, 0.0, RAYS[-40:]),
        (2e3, 0.0, RAYS),
    ],
    ids=["the sky", "with noise", "the end of a tunnel", "most of the scan"],
)
def test_misses_at_full_range_are_dropped_and_counted(reach, noise, rays):
    def with_misses(scan):
        ranges = np.random.default_rng(0).normal(reach, noise, (len(rays), 1))
        points = np.vstack([scan.points, np.round(ranges * rays, 3)]).astype("f4")
        return Scan(scan.stamp_ns, points, np.append(scan.times, np.zeros(len(rays), "f4")))

    groups, notes = groups_of(changed(with_misses, recording=street(1.0)))
    assert_same_groups(groups, street(1.0))
    assert notes.dropped_points == groups_of(street(1.0))[1].dropped_points + 10 * len(rays)
    assert "no return" in notes.guesses["misses"]


@pytest.mark.parametrize("noise", [0.005, 0.02])
@pytest.mark.parametrize("scene", ["both ends of a corridor", "a round room", "level ground"])
def test_real_surfaces_at_the_greatest_range_are_kept(scene, noise):
    with np.errstate(divide="ignore"):
        ranges = {
            "both ends of a corridor": 1 / np.abs(RAYS / [30, 1.5, 1.5]).max(axis=1),
            "a round room": 6 / np.hypot(*RAYS[:, :2].T),
            "level ground": np.where(RAYS[:, 2] < 0, -1 / RAYS[:, 2], np.nan),
        }[scene]
    scan = Scan(0, RAYS * np.random.default_rng(0).normal(ranges, noise)[:, None])
    assert without_misses(scan, Notes(None)) is scan


LATENESS = {
    "exponential": lambda rng: rng.exponential(0.015, 100),
    "uniform": lambda rng: rng.uniform(0, 0.04, 100),
    "now and then": lambda rng: (rng.random(100) < 0.2) * rng.uniform(0, 0.08, 100),
}


def steadied(seconds, sweeps):
    stamps, scans = LateStamps(notes := Notes(None)), zip(seconds, sweeps, strict=True)
    found = [stamps.steadied(Scan(round(t * 1e9), RAYS[:2], np.array([0, s]))) for t, s in scans]
    return np.array([scan.stamp_ns for scan in found]) / 1e9, notes


@pytest.mark.parametrize("kind", LATENESS)
@pytest.mark.parametrize("dropped", [0.0, 0.2])
def test_late_stamps_are_evened_out(kind, dropped):
    rng = np.random.default_rng(0)
    true = 0.1 * np.cumsum(1 + (rng.random(100) < dropped))
    found, notes = steadied(true + LATENESS[kind](rng), [0.0997] * 100)
    assert np.abs(found - true)[20:].max() < 0.012
    assert np.median(np.abs(np.diff(found - true))) < 0.001
    assert list(notes.warnings) == ["late stamps"]


@pytest.mark.parametrize(
    "kind", ["keyframes", "whole packets", "sweeps of all lengths", "a wrong time unit"]
)
def test_true_stamps_stay_however_uneven(kind):
    shares = np.random.default_rng(0).random(60)
    intervals, sweeps = {
        "keyframes": (0.1 + 0.5 * shares, [0.1] * 60),
        "whole packets": (0.0903 + 0.0053 * (shares > 0.3), [0.0939] * 60),
        "sweeps of all lengths": (np.roll(0.08 + 0.04 * shares, 1), 0.08 + 0.04 * shares),
        "a wrong time unit": ([0.1] * 60, [0.2] * 60),
    }[kind]
    found, notes = steadied(np.cumsum(intervals), sweeps)
    assert found == pytest.approx(np.cumsum(intervals)) and not notes.warnings


def test_the_synchroniser_gives_late_scans_their_imu_samples():
    late = iter(np.tile([0, 31, 2, 0, 48, 17, 0, 9], 5) * 10**6)
    groups, _ = groups_of(changed(lambda scan: replace(scan, stamp_ns=scan.stamp_ns + next(late))))
    for ours, clean in zip(groups[3:], groups_of(street())[0][3:], strict=True):
        assert abs(ours.stamp_ns - clean.stamp_ns) < 3e6 and ours.imu is not None


def test_a_real_scanner_whose_motor_wanders_keeps_its_stamps(data):
    assert "late stamps" not in groups_of(data / "inertial/turtlebot_loop/recording")[1].warnings
