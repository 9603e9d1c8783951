"""Pairs of simulated scans as a network takes them, with what only the simulator knows."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from learned_odom.arrays import Array
from learned_odom.features.range_image import make_range_image
from learned_odom.features.rectification import rectified
from learned_odom.features.warp import Guess
from learned_odom.geometry.se3 import boxplus, inverse
from learned_odom.inference.feeds import ScanFeed, ScanPair
from learned_odom.sensors.inertial import gyro_turn
from learned_odom.sensors.measurements import ImuWindow, Scan, calibrated
from learned_odom.simulation.camera import Camera
from learned_odom.simulation.drive import to_stamps_ns
from learned_odom.simulation.imu import measure_imu
from learned_odom.simulation.lidar import Lidar
from learned_odom.simulation.scenario import Scenario

# Training's seeds lie above 10^12.
FIRST_SEED = 7000
# m, rad: how far off a filter's prediction usually is.
_TRACKING_SIGMAS = (0.02, 0.002)


@dataclass(frozen=True)
class TruePair:
    """`is_static` (H * W,) and `displacements` (H, W, 3) are of the current pixels.

    `guess` is such as a filter makes while it tracks.
    """

    scans: ScanPair
    motion: Array
    guess: Guess
    gyro_turn: Array | None
    is_static: Array
    displacements: Array

    @property
    def is_filled(self) -> Array:
        return np.asarray(self.scans.current.vertices.any(axis=2).reshape(-1))


def true_pairs(scenario: Scenario, feed: ScanFeed, count: int) -> Iterator[TruePair]:
    """Evenly spread over the drive."""
    rng, motion, shapes = scenario.random(40), scenario.make_motion(), feed.preprocessing
    world, lidar = scenario.make_world(motion), Lidar(rng, scenario.lidar, scenario.T_base_lidar)
    camera = scenario.camera and Camera(rng, scenario.camera, scenario.T_base_camera)
    T_lidar_camera = inverse(scenario.T_base_lidar) @ scenario.T_base_camera
    imu_times, readings = measure_imu(rng, scenario.imu, motion, scenario.T_base_lidar)
    imu, sweep_s = ImuWindow(to_stamps_ns(imu_times), readings), scenario.lidar.sweep_s
    for start in np.linspace(0.5, scenario.gait.duration - 0.5, count):
        times, scans, images = start + np.array([0, sweep_s]), [], []
        stamps = to_stamps_ns(times).tolist()
        for time, stamp_ns in zip(times, stamps, strict=True):
            returns = lidar.scan(rng, world, motion, time)
            scan, indices = make_range_image(
                Scan(stamp_ns, returns.points, returns.times), imu, shapes.shape
            )
            raw = camera.expose(rng, world, motion, time, stamp_ns).image if camera else None
            images.append(rectified(calibrated(raw, T_lidar_camera, np.zeros(3))) if raw else None)
            scans.append(scan)
        first, second = motion.poses(times) @ scenario.T_base_lidar
        true = inverse(first) @ second
        error = np.repeat(_TRACKING_SIGMAS, 3) * rng.standard_normal(6) / np.sqrt(3)
        guess = Guess(boxplus(true, error), *_TRACKING_SIGMAS)
        before, now = map(feed.scan_arrays, scans, images)
        now |= feed.pair_arrays((scans[0], scans[1]), (images[0], images[1]), guess.motion)
        yield TruePair(
            ScanPair(
                scans[0],
                scans[1],
                feed.design.imu_signal_image(imu, stamps[0], stamps[1], shapes),
                before,
                now,
            ),
            true,
            guess,
            gyro_turn(imu, *stamps),
            returns.static[indices].reshape(-1),
            sweep_s * returns.velocities[indices] @ first[:3, :3],
        )
