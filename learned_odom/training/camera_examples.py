"""Training examples for the camera and IMU models: each pair of images, with its true motion."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from learned_odom.arrays import Array
from learned_odom.config import Config
from learned_odom.features.prepared import prepare_camera_group
from learned_odom.features.rectification import WORKING_FOCAL
from learned_odom.features.step_ratio import StepRatios
from learned_odom.geometry.se3 import inverse
from learned_odom.inference.feeds import camera_feed
from learned_odom.models.preprocessing import Preprocessing
from learned_odom.recordings.degradations import Degrader, parse_degradations
from learned_odom.recordings.recording import arrival_ns, imu_samples
from learned_odom.sensors.measurements import STANDARD_GRAVITY, Measurement, Rig
from learned_odom.simulation.camera import Camera
from learned_odom.simulation.drive import to_stamps_ns
from learned_odom.simulation.filming import (
    filmed_scenario,
    filming_camera,
    flawed_imu,
    flawed_intrinsics,
    image_times,
)
from learned_odom.simulation.imu import true_readings
from learned_odom.simulation.motion import Motion
from learned_odom.simulation.scenario import Scenario
from learned_odom.simulation.variety import random_camera, random_camera_extrinsics
from learned_odom.support.notes import Notes
from learned_odom.sync.synchroniser import Synchroniser
from learned_odom.training.examples import Example, random_shares
from learned_odom.training.recipe import Recipe
from learned_odom.training.worlds import is_busy, is_realistic, training_scenario

_DURATION_S = 14.0
_MARGIN_S = 0.4
_UNKNOWN_HEIGHT_SHARE, _NO_IMU_SHARE = 0.18, 0.08


def camera_examples(
    measurements: Iterable[Measurement],
    rig: Rig,
    camera_pose: Callable[[int], Array | None],
    preprocessing: Preprocessing,
    config: Config,
) -> Iterator[Example]:
    """`camera_pose` gives the truth at a stamp, where it is known."""
    synchroniser = Synchroniser(config, rig, Notes(None), live=False, lead="camera")
    previous, before, follows, ratios = None, None, False, StepRatios()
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
            inputs = ratios.linked(camera_feed(previous, group, preprocessing))
            yield inputs | {"motion": inverse(before) @ pose, "follows": np.array(follows)}
            follows = True
        else:
            follows, ratios = False, StepRatios()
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


def _accelerations(motion: Motion, camera: Camera, start: float, end: float, count: int) -> Array:
    """The camera's true ones (count, 3) along its own axes, as means over equal spans."""
    times = start + (end - start) * (np.arange(4 * count) + 0.5) / (4 * count)
    ups = motion.poses(times)[:, 2, :3] @ camera.T_base_camera[:3, :3]
    forces = true_readings(motion, camera.T_base_camera, times)[:, :3]
    return (forces - STANDARD_GRAVITY * ups).reshape(count, 4, 3).mean(axis=1).astype(np.float32)


def simulated_camera_examples(recipe: Recipe, seed: int) -> Iterator[Example]:
    """Short clips in one random world, each seen by another camera."""
    preprocessing, data, pairs = recipe.inputs.preprocessing, recipe.data, recipe.pairs
    faults, duration = parse_degradations(data.degrade), max(_DURATION_S, pairs / 2)
    if data.setting == "indoor" or is_busy(seed, data):
        scenario = training_scenario(seed, data, duration)
    else:
        scenario = filmed_scenario(seed, duration, is_realistic(seed, data))
    motion = scenario.make_motion()
    world = scenario.make_world(motion)
    for clip in range(data.clips_per_world):
        rng = scenario.random(6, clip)
        if scenario.camera is None:
            camera = filming_camera(rng, scenario.platform, 10.0 * preprocessing.rgbd)
        else:
            camera = clip_camera(rng, scenario, preprocessing)
        rig = replace(scenario, camera=camera.model, T_base_camera=camera.T_base_camera).rig
        times = image_times(rng, camera.model.rate_hz, pairs + 1, duration)
        stamps, intrinsics = to_stamps_ns(times).tolist(), flawed_intrinsics(rng, camera.model)
        T_base_imu, imu_times, readings = flawed_imu(rng, scenario, motion, camera.T_base_camera)
        rig = replace(rig, T_base_imu=None if rng.random() < _NO_IMU_SHARE else T_base_imu)
        if rng.random() < _UNKNOWN_HEIGHT_SHARE:
            rig = replace(rig, camera_height=None)
        during = (imu_times > times[0] - _MARGIN_S) & (imu_times < times[-1] + _MARGIN_S)
        measurements: list[Measurement] = [
            *imu_samples(to_stamps_ns(imu_times[during]), readings[during]),
            *(
                replace(camera.expose(rng, world, motion, *when).image, intrinsics=intrinsics)
                for when in zip(times, stamps, strict=True)
            ),
        ]
        # A clip has no fault, each now and then as `run --degrade` has it, or a few for longer.
        shares = ({}, faults, random_shares(rng, faults))[rng.integers(3)]
        degrader = Degrader(shares, int(rng.integers(2**31)))
        poses = {
            stamp: camera.pose(motion, time) for stamp, time in zip(stamps, times, strict=True)
        }
        stream = degrader.stream(sorted(measurements, key=arrival_ns))
        examples = camera_examples(stream, rig, poses.get, preprocessing, Config())
        for example, span in zip(examples, pairwise(times), strict=True):
            if "ratio" in example:
                rows = preprocessing.imu_rows
                example["acceleration"] = _accelerations(motion, camera, *span, rows)
            yield example
