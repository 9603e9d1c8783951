"""Bags of a 2D LiDAR."""

from dataclasses import replace

import numpy as np
import pytest

from learned_odom import Config, InputError, open_recording
from learned_odom.recordings.pose_files import read_poses
from learned_odom.support.notes import Notes
from test import forms
from test.forms import MAKER, TYPES
from test.lasers import PERIOD_NS, START_NS, laser_drive, room_scan


def drive(count=3, topic="/scan"):
    return laser_drive(MAKER, TYPES.__getitem__, count, topic)


def images():
    image = MAKER.image(START_NS, "camera", np.zeros((6, 8), np.uint8))
    return [("/camera/image_raw", START_NS, image)]


@pytest.mark.parametrize("write", [forms.ros1_bag, forms.ros2_bag])
def test_laser_scans_give_the_scans_of_the_equivalent_clouds(write, tmp_path):
    truths = [room_scan(number)[1] for number in range(3)]
    clouds = [("/points", scan.end_ns, MAKER.cloud(scan, "laser")) for scan in truths]
    path, notes = write(tmp_path / "bag", drive() + clouds), Notes(None)
    from_clouds = open_recording(path, notes=notes)
    from_rays = open_recording(path, Config(lidar_topic="/scan"), Notes(None))
    assert notes.guesses["lidar_topic"] == "Reading /points (lidar_topic), and not /scan."
    assert (from_rays.base_frame, from_rays.scan_count) == ("base_link", 3)
    assert np.allclose(from_rays.rig.T_base_lidar[:3, 3], [0.1, 0.0, 0.2])
    both = from_rays.measurements(), from_clouds.measurements()
    for ours, theirs, truth in zip(*both, truths, strict=True):
        assert ours.stamp_ns == theirs.stamp_ns == truth.stamp_ns
        assert np.allclose(ours.points, theirs.points, atol=1e-5)
        assert np.allclose(ours.times, theirs.times, atol=1e-7)


@pytest.mark.usefixtures("no_report")
def test_run_and_doctor_take_the_only_laser_scan_and_skip_a_bad_one(command, tmp_path):
    entries = drive(8)
    topic, time_ns, message = entries[4]
    entries[4] = topic, time_ns, replace(message, angle_increment=0.0)
    path = forms.ros2_bag(tmp_path / "bag", entries)
    code, _, log = command("run", path, "--out", tmp_path / "out")
    assert code == 0
    assert "angle_increment 0" in " ".join(log.split())
    stamps_ns = read_poses(tmp_path / "out" / "trajectory.tum").stamps_ns
    middles = np.array([0, 1, 2, 4, 5, 6, 7]) + 0.5
    assert np.abs(stamps_ns - START_NS - middles * PERIOD_NS).max() < 1e6
    code, *texts = command("doctor", path)
    report = " ".join(" ".join(texts).split())
    assert code == 0
    assert "LaserScan, 8 messages" in report
    assert "It is 2D, and 360 points" in report


def test_two_laser_scans_are_listed_and_do_not_keep_a_camera_from_being_read(tmp_path):
    entries, notes = drive() + drive(topic="/rear")[1:], Notes(None)
    with pytest.raises(InputError, match="lidar_topic to one of: /rear, /scan"):
        open_recording(forms.bare_mcap(tmp_path / "alone", entries), notes=Notes(None))
    path = forms.bare_mcap(tmp_path / "with camera", entries + images())
    assert open_recording(path, notes=notes).sensors == {"camera"}
    assert "/rear, /scan" in notes.warnings["lidar_topic"]


@pytest.mark.parametrize(("model", "base"), [("transfusion", "laser"), ("vift", "camera")])
def test_a_laser_scan_is_the_base_only_for_a_model_that_reads_it(model, base, tmp_path):
    path = forms.bare_mcap(tmp_path / "bag", drive()[1:] + images())
    assert open_recording(path, Config(model=model), Notes(None)).base_frame == base
