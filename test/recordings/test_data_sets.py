"""Data sets of which we have no sample, rebuilt here in their published layouts."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from learned_odom import CameraImage, InputError, open_recording
from learned_odom.recordings.bags.serialisation import typestore
from learned_odom.sensors.depth import DepthPairing
from learned_odom.support.notes import Notes
from test.drives import street
from test.forms import MAKER, bare_mcap


def write_stamps(path, seconds):
    path.parent.mkdir(parents=True, exist_ok=True)
    start = np.datetime64("2011-09-30T12:00:00", "ns")
    path.write_text(
        "".join(
            f"{start + np.timedelta64(round(s * 1e9), 'ns')}\n".replace("T", " ") for s in seconds
        )
    )


def write_oxts(folder, seconds):
    """Each sample's forward acceleration is its own time, and its yaw rate twice that."""
    write_stamps(folder / "oxts" / "timestamps.txt", seconds)
    (folder / "oxts" / "data").mkdir()
    for number, time in enumerate(seconds):
        row = np.zeros(30)
        row[11], row[19] = time, 2 * time
        np.savetxt(folder / "oxts" / "data" / f"{number:010d}.txt", row[None])


def test_a_kitti_sequence_takes_its_imu_from_the_raw_drive_at_its_own_first_frame(tmp_path):
    sequence = tmp_path / "kitti_odometry" / "sequences" / "08"
    day = tmp_path / "kitti_raw" / "2011_09_30"
    sequence.mkdir(parents=True)
    (sequence / "calib.txt").write_text("Tr: 0 -1 0 0 0 0 -1 0 1 0 0 0\n")
    (sequence / "times.txt").write_text("0\n0.1\n0.2\n0.3\n")
    write_stamps(
        day / "2011_09_30_drive_0028_sync" / "image_00" / "timestamps.txt", np.arange(1200) / 10
    )
    write_oxts(day / "2011_09_30_drive_0028_extract", [109.0, 110.0, 110.02, 110.01, 110.25, 111.0])
    notes = Notes(None)
    samples = list(open_recording(sequence, notes=notes).measurements(["imu"]))
    assert [sample.stamp_ns for sample in samples] == [0, 10**7, 2 * 10**7, 25 * 10**7]
    assert [(s.acceleration[0], s.angular_velocity[2]) for s in samples[:2]] == [
        (110, 220),
        (110.01, 220.02),
    ]
    assert "nominal" in notes.guesses["kitti imu"]
    (day / "calib_imu_to_velo.txt").write_text("R: 1 0 0 0 1 0 0 0 1\nT: -0.5 0.25 -0.75\n")
    assert open_recording(sequence).rig.T_base_imu[:3, 3].tolist() == [-0.5, 0.25, -0.75]


@pytest.mark.parametrize("extracted", [True, False])
def test_penncosyvio(tmp_path, extracted):
    folder = tmp_path / "tango_bottom" / "af"
    for place in (folder / "frames", tmp_path / "ground_truth" / "af"):
        place.mkdir(parents=True)
    times = 50 + np.arange(20) / 100
    np.savetxt(
        folder / "gyroscope.txt", np.column_stack([times, times, 0 * times, 0 * times]), "%.6f"
    )
    np.savetxt(folder / "accelerometer.txt", [[49, 0, 0, 9], [51, 0, 0, 11]], "%.6f")
    np.savetxt(folder / "timestamps.txt", times[::10], "%.6f")
    np.savetxt(
        tmp_path / "ground_truth" / "af" / "pose.txt",
        [[t, *np.eye(3, 4).flat] for t in times],
        "%.6f",
    )
    video = cv2.VideoWriter(
        str(folder / "seq_af.mp4"), cv2.VideoWriter.fourcc(*"mp4v"), 30, (64, 48)
    )
    for number in (1, 2):
        red = np.full((48, 64, 3), (0, 0, 100 * number), np.uint8)
        video.write(red)
        if extracted:
            cv2.imwrite(str(folder / "frames" / f"frame_{number:04d}.png"), red)
    video.release()
    recording = open_recording(folder)
    images, samples = (list(recording.measurements([sensor])) for sensor in ("camera", "imu"))
    assert [image.stamp_ns for image in images] == [50 * 10**9, 50_100_000_000]
    assert images[1].pixels[9, 9].tolist() == pytest.approx([200, 0, 0], abs=8)
    assert (samples[10].acceleration[2], samples[10].angular_velocity[0]) == pytest.approx(
        (10.1, 50.1)
    )
    assert len(recording.truth) == 20
    # The second rows of the matrices that are published beside the quaternions.
    assert np.linalg.inv(recording.rig.T_base_camera)[1] == pytest.approx(
        [-0.00795, 0.99512, -0.09834, 0.0841], abs=1e-4
    )
    assert np.linalg.inv(recording.rig.T_base_imu)[1] == pytest.approx(
        [0.01921, -0.94915, 0.31424, -0.074], abs=1e-4
    )
    folder.parent.rename(tmp_path / "tango_top")
    with pytest.raises(InputError, match="tango_bottom"):
        open_recording(tmp_path / "tango_top" / "af")


def test_transfusions_synthetic_set(tmp_path):
    types, notes, pose = typestore(ros1=False).types, Notes(None), np.eye(4)
    pose[:3, 3] = 1, 2, 3
    scan, sample = (next(street(0.3).measurements([sensor])) for sensor in ("lidar", "imu"))
    millimetres = np.full((48, 128), (220, 5) * 64, np.uint8)
    odometry = types["nav_msgs/msg/Odometry"](
        MAKER.header(1, "odom"),
        "base_link",
        types["geometry_msgs/msg/PoseWithCovariance"](MAKER.pose(pose), np.zeros(36)),
        types["geometry_msgs/msg/TwistWithCovariance"](
            types["geometry_msgs/msg/Twist"](*map(MAKER.vector, np.zeros((2, 3)))), np.zeros(36)
        ),
    )
    topics = {
        "/velodyne_points": MAKER.cloud(scan, "velodyne"),
        "/imu/data": MAKER.imu(sample, "imu_link"),
        "/d435/color/image_raw": MAKER.image(1, "d435", np.full((48, 64, 3), 99, np.uint8)),
        "/d435/depth/image_raw": replace(
            MAKER.image(1, "d435", millimetres), encoding="16UC1", width=64
        ),
        "/ackermann_steering_controller/odom": odometry,
    }
    bag = bare_mcap(tmp_path / "bag", [(topic, 1, message) for topic, message in topics.items()])
    recording = open_recording(bag, notes=notes)
    image = next(recording.measurements(["camera", "depth"]))
    assert recording.sensors == {"lidar", "imu", "camera", "depth"}
    assert image.depth == pytest.approx(np.full((48, 64), 1.5))
    assert image.intrinsics[0, 0] == pytest.approx(32 / np.tan(np.radians(34.7)))
    assert recording.rig.T_base_camera[:3, 2] == pytest.approx([1, 0, 0])
    assert recording.truth.poses[0, :3, 3].tolist() == [1, 2, 3]
    assert "no calibration" in notes.warnings["gazebo set"]


@pytest.mark.parametrize("depth_first", [True, False])
def test_depth_joins_its_image_in_either_order_and_an_image_goes_on_without_it(depth_first):
    pairing, found = DepthPairing(), []
    for number in range(3):
        steps = [
            lambda n=number: pairing.add_image(CameraImage(n * 10**8, np.zeros((4, 4), np.uint8))),
            lambda n=number: (
                []
                if n == 1
                else pairing.add_depth(n * 10**8 + 10**6, np.full((2, 2), n, np.float32))
            ),
        ]
        found += [image for step in steps[:: -1 if depth_first else 1] for image in step()]
    assert [None if image.depth is None else image.depth.sum() for image in found] == [0, None, 32]
