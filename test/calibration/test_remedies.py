"""The setting that a note prints mends the run."""

import re
from dataclasses import replace

import numpy as np
import pytest

from learned_odom import Config, Scan, open_recording
from learned_odom.geometry.se3 import apply, inverse, transform
from learned_odom.geometry.so3 import rotation_angle
from learned_odom.recordings.pose_files import read_poses
from learned_odom.sensors.beams import raised
from learned_odom.sensors.measurements import ImuSample
from learned_odom.simulation.scenario import extrinsics
from learned_odom.support.notes import Notes
from test import forms
from test.drives import gap_between, street, track, trajectory_of
from test.forms import MAKER, changed, messages

pytestmark = pytest.mark.slow
SECONDS = 6.0
OPTICAL = extrinsics((0, 0, 0), (-90, 0, -90))


def drive():
    return street(SECONDS)


def run(path, first=0, **settings):
    """The largest errors (m, degrees) of the motion from the `first` scan on, and the notes."""
    notes = Notes(None)
    recording = open_recording(path, Config(**settings), notes)
    estimates, tracked = track(recording, mode="geometric", **settings)
    found = trajectory_of(estimates[first:])
    truth = drive().truth.at(found.stamps_ns)
    errors = inverse(inverse(truth[0]) @ truth) @ inverse(found.poses[0]) @ found.poses
    distance, angle = np.linalg.norm(errors[:, :3, 3], axis=1), rotation_angle(errors[:, :3, :3])
    tracked.warnings |= notes.warnings
    return distance.max(), np.degrees(angle.max()), tracked


def settings_in(text):
    """Those of its first remedy."""
    remedy = re.search(r"set (\w+ to .*?)(\. |\.$| \()", text)[1]
    return dict(part.split(" to ") for part in remedy.split(" and "))


def misplaced(sensor, angles):
    name = f"T_base_{sensor}"
    turn, pose = extrinsics((0, 0, 0), angles), getattr(drive().rig, name)
    wrong = transform(turn[:3, :3] @ pose[:3, :3], pose[:3, 3])
    return messages(replace(drive(), rig=replace(drive().rig, **{name: wrong})))


def with_second_transform():
    entries = messages(drive())
    wrong = MAKER.transform(entries[0][1], "base_link", "lidar", np.eye(4))
    return [entries[0], ("/tf_static", entries[0][1], MAKER.transforms([wrong])), *entries[1:]]


def with_scans(change):
    return messages(changed(change, recording=drive()))


def with_samples(change):
    return messages(changed(imu=change, recording=drive()))


def deskewed(scan):
    """To the sweep's start, where its header is, and with its time field left on."""
    times = scan.times - scan.times.min()
    start_ns, (knots, rows) = (
        scan.stamp_ns + round(float(scan.times.min()) * 1e9),
        np.unique(times, return_inverse=True),
    )
    poses = drive().truth.at(start_ns + (knots * 1e9).astype(int)) @ drive().rig.T_base_lidar
    moves = (inverse(poses[0]) @ poses)[rows]
    points = np.einsum("nij,nj->ni", moves[:, :3, :3], scan.points) + moves[:, :3, 3]
    return Scan(start_ns, points.astype("f4"), times)


def untimed(scan):
    return Scan(scan.stamp_ns, np.random.default_rng(0).permutation(scan.points))


def stamped_at_the_end(scan):
    return Scan(scan.stamp_ns + round(float(scan.times.max()) * 1e9), scan.points)


FAULTS = {
    "an inverted imu": (
        lambda: misplaced("imu", (180, 0, 0)),
        "imu extrinsic",
        "IMU's extrinsic",
    ),
    "a yawed imu": (lambda: misplaced("imu", (0, 0, 90)), "imu extrinsic", "IMU's extrinsic"),
    "a yawed lidar": (
        lambda: misplaced("lidar", (0, 0, 180)),
        "imu extrinsic",
        "LiDAR's extrinsic",
    ),
    "points on other axes": (
        lambda: with_scans(lambda s: replace(s, points=apply(inverse(OPTICAL), s.points))),
        "imu extrinsic",
        "not along their frame's axes",
    ),
    "two static transforms": (with_second_transform, "lidar transforms", "two static transforms"),
    "a late imu": (
        lambda: with_samples(lambda m: replace(m, stamp_ns=m.stamp_ns + 2 * 10**8)),
        "imu clock",
        "clock is",
    ),
    "a mirrored imu": (
        lambda: with_samples(lambda m: ImuSample(m.stamp_ns, -m.acceleration, -m.angular_velocity)),
        "imu signs",
        "mirrored",
    ),
    "untrue point times": (lambda: with_scans(deskewed), "sweep", "already deskewed"),
    "no point times": (lambda: with_scans(untimed), "sweep", "clockwise"),
    "stamps at the end": (lambda: with_scans(stamped_at_the_end), "stamp position", "end"),
    "bent beams": (
        lambda: with_scans(lambda s: replace(s, points=raised(s.points, 0.01))),
        "beam elevation",
        "lower",
    ),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_the_cause_is_named_and_its_setting_mends_the_run(fault, tmp_path):
    entries, kind, cause = FAULTS[fault]
    path = forms.bare_mcap(tmp_path / "bag", entries())
    notes = run(path)[2]
    text = (notes.warnings | notes.guesses)[kind]
    assert cause in text
    distance, angle, notes = run(path, **settings_in(text))
    # A LiDAR's fitted rotation turns the base's whole path by its error, which may be 2 degrees.
    is_fitted = kind == "imu extrinsic" and "lidar_pose" in settings_in(text)
    assert distance < (np.radians(2) * 7.0 * SECONDS if is_fitted else 0.15) and angle < 0.5
    assert set(notes.warnings) <= {"no point times"} and kind not in notes.guesses


@pytest.mark.parametrize("sensors", ["lidar,imu", "lidar"])
def test_untrue_point_times_are_dropped_and_no_imu_is_blamed(sensors, tmp_path):
    path = forms.bare_mcap(tmp_path / "bag", with_scans(deskewed))
    distance, angle, notes = run(path, 20, sensors=sensors)
    assert (notes.lidar["sweep"], notes.warnings) == ("instant", {})
    assert distance < 0.1 and angle < 0.3


@pytest.mark.parametrize(
    ("name", "limit_m"),
    [
        ("date_names", 0.05),
        ("compressed_clouds", 0.05),
        ("misses_at_max_range", 0.25),
        ("jittered_stamps", 0.15),
        ("false_point_times", 0.05),
    ],
)
def test_a_shared_fault_is_tracked_with_no_blame_on_the_imu(name, limit_m, data):
    folder = data / "faults" / name
    (path,) = folder.glob("*/")
    estimates, notes = track(open_recording(path, notes=Notes(None)))
    found = trajectory_of(estimates)
    truth = read_poses(folder / "truth.tum").at(found.stamps_ns)
    assert gap_between(found, replace(found, poses=inverse(truth[0]) @ truth)) < limit_m
    assert not any(kind.startswith("imu") for kind in notes.warnings)
