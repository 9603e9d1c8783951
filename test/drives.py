"""Simulated drives that many tests share, and how they are tracked and compared."""

import shutil
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.runs import trajectory_of
from learned_odom import Config, Odometry, Scan
from learned_odom.results.metrics import evaluate
from learned_odom.sensors.measurements import sensor_of
from learned_odom.simulation.camera import CameraModel
from learned_odom.simulation.drive import simulate
from learned_odom.simulation.paving import Paving
from learned_odom.simulation.scenario import extrinsics, plain_scenario
from learned_odom.support.notes import Notes

ROOT = Path(__file__).resolve().parent.parent
KITTI_RAW = "kitti_raw/2011_09_26/2011_09_26_drive_0013_sync"


def copy_source(target):
    """The checkout without its tests, and without the folders that commands and builds write."""
    anywhere = shutil.ignore_patterns(".*", "*.egg-info", "__pycache__")
    # The package has folders with some of these names.
    at_the_top = {"test", "build", "install", "log", "runs", "results", "demo", "drive"}

    def ignored(folder, names):
        return anywhere(folder, names) | (at_the_top if Path(folder) == ROOT else set())

    shutil.copytree(ROOT, target, ignore=ignored)


def frozen(recording, measurements=None):
    """The recording with its measurements, or others, held in memory."""
    held = list(recording.measurements() if measurements is None else measurements)

    def stream(sensors):
        return (m for m in held if sensor_of(m) in sensors)

    return replace(recording, stream=stream, scan_count=sum(isinstance(m, Scan) for m in held))


def street_scenario(duration):
    """A winding drive, with a sparse LiDAR and an IMU that both sit off the base."""
    plain = plain_scenario(lidar="spinning16", duration=duration, seed=11, speed=7.0)
    return replace(
        plain,
        gait=replace(plain.gait, winding=3.0),
        lidar=replace(plain.lidar, columns=600),
        T_base_lidar=extrinsics((0.6, 0.1, 1.8), (0, 3, 20)),
        T_base_imu=extrinsics((-0.2, 0.3, 0.5), (180, 0, 90)),
    )


@cache
def street(duration=4.0):
    return frozen(simulate(street_scenario(duration)))


@cache
def filmed_street(duration=4.0):
    camera = CameraModel(width=384, height=144, focal=240.0)
    return frozen(simulate(street_scenario(duration).with_camera(camera)))


def tunnel_drive(seed, speed, is_paved=True, duration=1.5):
    """Only the road can show the motion, and each beam has a pattern of its own."""
    plain = plain_scenario("tunnel", "car", "spinning64", duration, seed, speed)
    errors = {"calibration_error": 0.01, "gain_error": 0.2, "ripple": 0.003}
    lidar = replace(plain.lidar, columns=1024, intensity_noise=0.05, **errors)
    return simulate(replace(plain, traffic=0.0, paving=Paving() if is_paved else None, lidar=lidar))


def textured_corridor(seed, duration):
    """A walk from rest, at a changing speed. The LiDAR sees no end and no shape."""
    walk = plain_scenario("tunnel", "handheld", "spinning16", duration, 700 + seed, speed=1.3)
    walk = replace(
        walk,
        gait=replace(walk.gait, flying_start=False),
        lidar=replace(walk.lidar, max_range=15.0),
        traffic=0.0,
    )
    return walk.with_camera(
        CameraModel(width=480, height=270, focal=300, rate_hz=15.0, delay_s=0.02)
    )


def track(recording, **settings):
    """The estimates, and the notes."""
    odometry = Odometry(Config(**settings), recording.rig, Notes(None))
    return list(odometry.run(recording.measurements())), odometry.notes


def drift(estimates, recording):
    return evaluate(trajectory_of(estimates), recording.truth).short_t_rel_percent


def gap_between(ours, theirs):
    """The largest distance between two trajectories of the same scans (m)."""
    assert len(ours) == len(theirs)
    return np.linalg.norm(ours.poses[:, :3, 3] - theirs.poses[:, :3, 3], axis=1).max()


@cache
def clean_trajectory(duration=4.0):
    return trajectory_of(track(street(duration))[0])
