"""The public data sets, in the layouts that users download."""

import shutil

import numpy as np
import pytest

from learned_odom import CameraImage, ImuSample, InputError, Scan, open_recording
from learned_odom.geometry.se3 import apply, inverse
from learned_odom.geometry.so3 import so3_log
from learned_odom.recordings.bags.writer import write_bag
from learned_odom.support.notes import Notes
from test.drives import KITTI_RAW, track


@pytest.mark.parametrize(
    ("path", "scans", "images"),
    [(KITTI_RAW, 100, 100), ("kitti_odometry/sequences/01", 77, 51), ("euroc_v101", 0, 30)],
)
def test_every_sensor_is_read_and_the_gyro_agrees_with_the_truth(data, path, scans, images):
    recording = open_recording(data / path)
    kinds = [type(m) for m in recording.measurements(["lidar", "camera"])]
    assert (kinds.count(Scan), kinds.count(CameraImage)) == (scans, images)
    samples = list(recording.measurements(["imu"]))
    stamps = np.array([sample.stamp_ns for sample in samples])
    rates = np.array([sample.angular_velocity for sample in samples])
    inside = (stamps > recording.truth.stamps_ns[1]) & (stamps < recording.truth.stamps_ns[-2])
    before, after = (
        recording.truth.at(stamps[inside] + shift) @ recording.rig.T_base_imu
        for shift in (-5 * 10**7, 5 * 10**7)
    )
    true_rates = np.array([so3_log(T[:3, :3].copy()) / 0.1 for T in inverse(before) @ after])
    assert (rates[inside] - true_rates).std(axis=0).max() < 0.4 * true_rates.std(axis=0).max()
    assert np.median([np.linalg.norm(s.acceleration) for s in samples]) == pytest.approx(
        9.8, abs=0.5
    )


@pytest.mark.parametrize("path", [KITTI_RAW, "kitti_odometry/sequences/04"])
def test_a_point_ahead_of_the_car_lands_mid_image(data, path):
    recording = open_recording(data / path)
    image = next(recording.measurements(["camera"]))
    u, v, depth = image.intrinsics @ apply(
        inverse(recording.rig.T_base_camera), np.array([30.0, 0, 0])
    )
    assert (u / depth, v / depth) == pytest.approx((610, 180), abs=15)


def test_convert_keeps_every_measurement_the_rig_and_the_truth(data, tmp_path):
    original = open_recording(data / "kitti_odometry/sequences/04")
    write_bag(original, tmp_path / "bag", sqlite=True)
    bag = open_recording(tmp_path / "bag")
    values = {Scan: "points", ImuSample: "acceleration", CameraImage: "pixels"}
    for ours, theirs in zip(bag.measurements(), original.measurements(), strict=True):
        assert ours.stamp_ns == theirs.stamp_ns
        assert np.array_equal(*(getattr(m, values[type(ours)]) for m in (ours, theirs)))
    assert np.allclose(bag.rig.T_base_imu, original.rig.T_base_imu)
    assert np.allclose(bag.truth.poses, original.truth.poses[: len(bag.truth)], atol=1e-5)


def test_calibration_saved_on_windows_gives_the_same_rig(data, tmp_path):
    source, folder = data / "kitti_odometry/sequences/04", tmp_path / "séquences" / "my 04"
    shutil.copytree(source, folder, ignore=shutil.ignore_patterns("velodyne", "image_*"))
    for name in ("calib.txt", "times.txt"):
        text = (source / name).read_text().replace(" ", "\t").replace("\n", "\r\n\r\n")
        (folder / name).write_bytes(text.encode("utf-8-sig"))
    assert np.array_equal(open_recording(folder).T_base_kitti, open_recording(source).T_base_kitti)
    (folder / "calib.txt").write_text("P0: 1 2 3\n")
    with pytest.raises(InputError, match="needs a line 'Tr:'"):
        open_recording(folder)


@pytest.mark.parametrize("name", ["ouster_ros1_profile.mcap", "lyft_pcd"])
def test_other_drivers_output_is_tracked(data, name):
    first, second = track(open_recording(data / "formats" / name, notes=Notes(None)))[0]
    assert second.status != "lost"
    assert 0.04 < (second.stamp_ns - first.stamp_ns) / 1e9 < 0.3
    assert np.linalg.norm(second.twist[:3]) < 20
