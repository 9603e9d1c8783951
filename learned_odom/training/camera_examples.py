"""Training examples for the camera and IMU models: each pair of images, with its true motion."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from learned_odom.arrays import Array
from learned_odom.config import Config
from learned_odom.features.prepared import prepare_camera_group
from learned_odom.features.rectification import WORKING_FOCAL
from learned_odom.geometry.se3 import inverse
from learned_odom.inference.feeds import camera_feed
from learned_odom.models.preprocessing import Preprocessing
from learned_odom.recordings.degradations import Degrader, parse_degradations
from learned_odom.recordings.recording import arrival_ns, imu_samples
from learned_odom.sensors.measurements import Measurement, Rig
from learned_odom.simulation.camera import Camera
from learned_odom.simulation.drive import to_stamps_ns
from learned_odom.simulation.imu import measure_imu
from learned_odom.simulation.scenario import Scenario
from learned_odom.simulation.variety import random_camera, random_camera_extrinsics
from learned_odom.support.notes import Notes
from learned_odom.sync.synchroniser import Synchroniser
from learned_odom.training.examples import Example, random_shares
from learned_odom.training.recipe import Recipe
from learned_odom.training.worlds import training_scenario

_DURATION_S = 14.0
_MARGIN_S = 0.4
_UNKNOWN_HEIGHT_SHARE, _NO_IMU_SHARE = 0.12, 0.06
# Some gyros are off by degrees a second until they are calibrated.
_POOR_GYRO_SHARE, _POOR_GYRO_BIAS = 0.15, 0.04


def camera_examples(
    measurements: Iterable[Measurement],
    rig: Rig,
    camera_pose: Callable[[int], Array | None],
    preprocessing: Preprocessing,
    config: Config,
) -> Iterator[Example]:
    """`camera_pose` gives the truth at a stamp, where it is known."""
    synchroniser = Synchroniser(config, rig, Notes(None), live=False, lead="camera")
    previous, before, follows = None, None, False
    for raw in synchroniser.groups(measurements):
        group, pose = (
            prepare_camera_group(raw, preprocessing.colour_shape),
            camera_pose(raw.stamp_ns),
        )
        if (
            previous
            and before is not None
            and pose is not None
            and group.previous_stamp_ns is not None
        ):
            inputs = camera_feed(previous, group, preprocessing)
            yield inputs | {"motion": inverse(before) @ pose, "follows": np.array(follows)}
            follows = True
        else:
            follows = False
        previous, before = group.image, pose


def clip_camera(rng: np.random.Generator, scenario: Scenario, shapes: Preprocessing) -> Camera:
    """The scenario's own camera, at no more than twice the size that is needed, or a random one."""
    if (own := scenario.camera) is not None:
        scale = min(2 * shapes.image_columns / own.width, 1.0) if shapes.rgbd else 1.0
        width, height = round(scale * own.width), round(scale * own.height)
        return Camera(
            rng,
            replace(own, width=width, height=height, focal=scale * own.focal),
            scenario.T_base_camera,
        )
    model = replace(random_camera(rng, WORKING_FOCAL), depth_range=10.0 * shapes.rgbd)
    return Camera(rng, model, random_camera_extrinsics(rng, scenario.platform))


def simulated_camera_examples(recipe: Recipe, seed: int) -> Iterator[Example]:
    """Short clips in one random world, each seen by another camera."""
    preprocessing, pairs = recipe.inputs.preprocessing, recipe.window
    faults = parse_degradations(recipe.data.degrade)
    scenario = training_scenario(seed, recipe.data, max(_DURATION_S, pairs / 4))
    if scenario.random(9).random() < 0.1:
        scenario = replace(scenario, gait=replace(scenario.gait, stops=True, flying_start=False))
    motion = scenario.make_motion()
    world = scenario.make_world(motion)
    for clip in range(recipe.data.clips_per_world):
        rng = scenario.random(6, clip)
        camera = clip_camera(rng, scenario, preprocessing)
        model = camera.model
        rig = replace(scenario, camera=model, T_base_camera=camera.T_base_camera).rig
        if rng.random() < _UNKNOWN_HEIGHT_SHARE:
            rig = replace(rig, camera_height=None)
        if rng.random() < _NO_IMU_SHARE:
            rig = replace(rig, T_base_imu=None)
        times = np.arange(pairs + 1) / model.rate_hz
        times += max(rng.uniform(-1.0, scenario.gait.duration - times[-1]), 0.0)
        stamps = to_stamps_ns(times).tolist()
        imu_times, readings = measure_imu(rng, scenario.imu, motion, scenario.T_base_imu)
        readings[:, 3:] += rng.normal(0, _POOR_GYRO_BIAS, 3) * (rng.random() < _POOR_GYRO_SHARE)
        during = (imu_times > times[0] - _MARGIN_S) & (imu_times < times[-1] + _MARGIN_S)
        measurements: list[Measurement] = [
            *imu_samples(to_stamps_ns(imu_times[during]), readings[during]),
            *(
                camera.expose(rng, world, motion, *when).image
                for when in zip(times, stamps, strict=True)
            ),
        ]
        degrader = Degrader(random_shares(rng, faults), int(rng.integers(2**31)))
        poses = {
            stamp: camera.pose(motion, time) for stamp, time in zip(stamps, times, strict=True)
        }
        stream = degrader.stream(sorted(measurements, key=arrival_ns))
        yield from camera_examples(stream, rig, poses.get, preprocessing, Config())
