"""Simulated clips for the LiDAR models: one random world, seen by other sensors in each."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from learned_odom.arrays import Array
from learned_odom.geometry.se3 import inverse
from learned_odom.recordings.degradations import Degrader, parse_degradations
from learned_odom.sensors.measurements import ImuWindow, MeasurementGroup, Scan, calibrated
from learned_odom.simulation.drive import to_stamps_ns
from learned_odom.simulation.imu import measure_imu
from learned_odom.simulation.lidar import Lidar
from learned_odom.simulation.variety import (
    random_extrinsics,
    random_lidar,
    random_thinning,
    realistic_lidar,
)
from learned_odom.training.camera_examples import clip_camera
from learned_odom.training.examples import random_shares
from learned_odom.training.recipe import Recipe
from learned_odom.training.worlds import is_realistic, training_scenario

_DURATION_S = 10.0
_MIN_POINTS = 500
_SWEEPS_BETWEEN_SCANS = (1, 2, 3, 5)
_THEIR_SHARES = (0.72, 0.1, 0.06, 0.12)
_KEYFRAMES_APART_S = (0.3, 1.0)
_NO_CAMERA_SHARE = 0.15


class View(NamedTuple):
    """A group with the IMU of the whole drive, T_world_lidar, and the truth of each point."""

    group: MeasurementGroup
    pose: Array
    static: Array
    velocities: Array


def simulated_clips(
    recipe: Recipe, seed: int, counts: Sequence[int], duration: float = 0.0
) -> Iterator[tuple[np.random.Generator, Iterator[View]]]:
    """Each has a random stream for its user, and so many scans as fit into the drive."""
    preprocessing = recipe.inputs.preprocessing
    faults, indoor = parse_degradations(recipe.data.degrade), recipe.data.setting == "indoor"
    scenario = training_scenario(seed, recipe.data, duration or max(_DURATION_S, max(counts) + 1.0))
    motion, realistic = scenario.make_motion(), is_realistic(seed, recipe.data)
    world = scenario.make_world(motion)

    def views(rng: np.random.Generator, extra: np.random.Generator, count: int) -> Iterator[View]:
        model = (realistic_lidar if realistic else random_lidar)(rng, preprocessing.columns)
        thinning = random_thinning(rng, scenario.world) if realistic else None
        lidar = Lidar(rng, model, random_extrinsics(rng, scenario.platform, model))
        if indoor:
            model = replace(scenario.lidar, columns=2 * preprocessing.columns)
            lidar = Lidar(rng, model, scenario.T_base_lidar)
        imu_times, readings = measure_imu(rng, scenario.imu, motion, lidar.T_base_lidar)
        imu = ImuWindow(to_stamps_ns(imu_times), readings)
        interval = model.sweep_s * rng.choice(_SWEEPS_BETWEEN_SCANS, p=_THEIR_SHARES)
        if thinning and rng.random() < 0.5:
            interval = rng.uniform(*_KEYFRAMES_APART_S) / (3 if scenario.platform == "car" else 1)
        count = min(count, int(scenario.gait.duration / interval))
        start = rng.uniform(0, scenario.gait.duration - interval * count)
        times = start + interval * np.arange(count)
        driver = rng.choice(["timed", "deskewed", "timeless"], p=[0.68, 0.26, 0.06])
        degrader = Degrader(random_shares(extra, faults), int(extra.integers(2**31)))
        camera, previous_ns = None, None
        if preprocessing.image_rows and (indoor or extra.random() > _NO_CAMERA_SHARE):
            camera = clip_camera(extra, scenario, preprocessing)
        for time, stamp_ns in zip(times, to_stamps_ns(times).tolist(), strict=True):
            returns, image = lidar.scan(rng, world, motion, time), None
            if thinning or driver == "deskewed":
                returns = replace(returns, points=lidar.deskewed(returns, motion, time))
            if thinning:
                returns = thinning.thin(rng, returns)
            is_timed = driver == "timed" and not thinning
            scan, origins = degrader.scan(
                Scan(stamp_ns, returns.points, returns.times if is_timed else None)
            )
            if len(scan.points) < _MIN_POINTS:
                break
            if camera is not None:
                moment = time + camera.model.delay_s
                raw = camera.expose(extra, world, motion, moment, int(to_stamps_ns(moment))).image
                extrinsics = inverse(lidar.T_base_lidar) @ camera.T_base_camera
                image = calibrated(degrader.image(raw), extrinsics, np.zeros(3))
            pose = motion.poses(np.array([time]))[0] @ lidar.T_base_lidar
            static = returns.static[origins] & (origins >= 0)
            group = MeasurementGroup(scan, imu, previous_ns, image)
            yield View(group, pose, static, returns.velocities[origins])
            previous_ns = stamp_ns

    for clip, count in enumerate(counts):
        extra = scenario.random(7, clip)
        yield extra, views(scenario.random(6, clip), extra, count)
