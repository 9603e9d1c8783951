"""LiDARs with a few beams or with one, and a robot that stays in its plane."""

import numpy as np
import pytest

from learned_odom import Config, ImuSample, Odometry, Rig, Scan, open_recording
from learned_odom.features.range_image import make_range_image
from learned_odom.geometry.se3 import inverse
from learned_odom.geometry.so3 import rotation_angle
from learned_odom.recordings.pose_files import read_poses
from learned_odom.sensors.measurements import STANDARD_GRAVITY
from learned_odom.simulation.drive import simulate
from learned_odom.simulation.scenario import plain_scenario
from learned_odom.support.notes import Notes
from test.drives import clean_trajectory, drift, street, track, trajectory_of
from test.lasers import START_NS, room_scan


def test_one_ring_gets_the_normals_of_upright_walls():
    points = room_scan(0)[1].points.astype("f4")
    image = make_range_image(Scan(0, points), None, (32, 256))[0]
    vertices, normals = image.vertices.reshape(-1, 3), image.normals
    on_end = (vertices[:, 0] > 2.9) & (np.abs(vertices[:, 1]) < 1.5)
    assert on_end.sum() > 20
    assert np.allclose(normals[on_end], [-1, 0, 0], atol=0.02)


def test_four_beams_are_tracked():
    scenarios = (
        plain_scenario(lidar="spinning4", duration=4.0, seed=k, speed=9.0) for k in range(6)
    )
    drifts = [drift(track(each, sensors="lidar")[0], each) for each in map(simulate, scenarios)]
    assert np.mean(drifts) < 1.0 and max(drifts) < 2.0


@pytest.mark.parametrize("rays", [90, 360])
@pytest.mark.parametrize("has_imu", [False, True])
def test_a_2d_lidar_tracks_in_its_plane_even_with_a_wandering_accelerometer(rays, has_imu):
    samples = [
        ImuSample(START_NS + k * 10**7, np.array([0, 0, STANDARD_GRAVITY + k / 1000]), np.zeros(3))
        for k in range(-5, 310)
    ]
    scans = [room_scan(k, rays)[1] for k in range(30)]
    odometry = Odometry(Config(), Rig(T_base_imu=np.eye(4) if has_imu else None), Notes(None))
    estimates = list(odometry.run(sorted(scans + samples, key=lambda m: m.stamp_ns)))
    assert estimates[-1].pose[:3, 3] == pytest.approx([0.3 * 2.9, 0, 0], abs=0.02)
    assert {e.status for e in estimates[1:]} <= {"ok", "degenerate:yaw" if rays < 100 else "ok"}


def test_planar_gives_a_level_base_on_the_same_path():
    estimates = track(street(), planar=True)[0]
    poses, free = trajectory_of(estimates).poses, clean_trajectory().poses
    assert np.all(poses[:, 2] == [0, 0, 1, 0])
    assert not np.allclose(free[:, 2], [0, 0, 1, 0], atol=0.005)
    assert np.allclose(poses[:, :2, 3], free[:, :2, 3], atol=0.01)
    assert not any(e.twist[2:5].any() for e in estimates)


def test_planar_holds_the_height_where_only_walls_are_seen():
    def walls(number):
        scan = room_scan(number)[1]
        rings = [scan.points + np.outer(np.hypot(*scan.points.T[:2]), [0, 0, s]) for s in slopes]
        return Scan(scan.stamp_ns, np.vstack(rings), np.tile(scan.times, len(slopes)))

    slopes = np.linspace(-0.1, 0.1, 8)
    runs = (Odometry(Config(planar=p), Rig()).run(map(walls, range(8))) for p in (False, True))
    free, held = (list(run)[-1].status for run in runs)
    assert free.startswith("degenerate:z")
    assert held == "ok"


@pytest.mark.parametrize(
    ("name", "metres", "degrees"),
    [("four_beams", 1.0, 2.0), ("planar_scans", 0.1, 0.5), ("instant_scans", 0.1, 1.0)],
)
def test_the_recordings_of_odd_sensors_stay_near_their_truth(data, name, metres, degrees):
    folder = data / "faults" / name
    recording = open_recording(folder / "bag", notes=Notes(None))
    ours = trajectory_of(track(recording)[0])
    truth = read_poses(folder / "truth.tum").at(ours.stamps_ns)
    errors = inverse(inverse(truth[0]) @ truth) @ ours.poses
    assert np.linalg.norm(errors[:, :3, 3], axis=1).max() < metres
    assert np.degrees(rotation_angle(errors[:, :3, :3]).max()) < degrees
