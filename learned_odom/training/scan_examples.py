"""Training examples for the LiDAR models: each scan, with its true pose."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from learned_odom.arrays import Array
from learned_odom.config import Config
from learned_odom.features.projection import Projection
from learned_odom.features.range_image import RangeImage, make_range_image
from learned_odom.features.rectification import rectified
from learned_odom.geometry.deskew import KNOT_COUNT
from learned_odom.geometry.se3 import inverse
from learned_odom.recordings.degradations import Degrader, parse_degradations
from learned_odom.sensors.inertial import gyro_turn
from learned_odom.sensors.measurements import (
    NS_PER_S,
    CalibratedImage,
    ImuWindow,
    Measurement,
    MeasurementGroup,
    Rig,
    Scan,
    calibrated,
)
from learned_odom.simulation.drive import to_stamps_ns
from learned_odom.simulation.imu import measure_imu
from learned_odom.simulation.lidar import Lidar
from learned_odom.simulation.variety import (
    random_extrinsics,
    random_lidar,
    random_thinning,
    realistic_lidar,
)
from learned_odom.support.notes import Notes
from learned_odom.sync.synchroniser import Synchroniser
from learned_odom.training.camera_examples import clip_camera
from learned_odom.training.examples import Example, random_shares
from learned_odom.training.guesses import random_guess
from learned_odom.training.recipe import Recipe
from learned_odom.training.worlds import is_realistic, training_scenario

UNLABELLED = -1
_DURATION_S = 10.0
_MIN_POINTS = 500
_SWEEPS_BETWEEN_SCANS = (1, 2, 3, 5)
_THEIR_SHARES = (0.72, 0.1, 0.06, 0.12)
_KEYFRAMES_APART_S = (0.3, 1.0)
_NO_CAMERA_SHARE = 0.15


class _ExampleMaker:
    """Takes the clean groups of one clip or recording, in order."""

    def __init__(self, recipe: Recipe, rng: np.random.Generator) -> None:
        self._inputs, self._rng = recipe.inputs, rng
        self._feed = recipe.spec.scan_feed(self._inputs.preprocessing)
        self._last: tuple[RangeImage, CalibratedImage | None, Array] | None = None

    def example(
        self,
        group: MeasurementGroup,
        pose: Array,
        static: Array | None = None,
        velocities: Array | None = None,
    ) -> Example:
        """`pose` is T_world_lidar. `static` and `velocities` are each point's, where known."""
        shapes, imu, start_ns = self._inputs.preprocessing, group.imu, group.previous_stamp_ns
        assert group.scan is not None
        range_image, indices = make_range_image(group.scan, imu, shapes.shape)
        image = group.image and rectified(group.image, shapes.colour_shape)
        since = None if start_ns is None else imu
        turn = gyro_turn(since, start_ns or 0, range_image.stamp_ns)
        labels = np.full(shapes.shape, UNLABELLED) if static is None else static[indices]
        imu_image = self._feed.design.imu_signal_image(imu, start_ns, range_image.stamp_ns, shapes)
        example = self._feed.scan_arrays(range_image, image) | {
            "stamp_ns": np.array(range_image.stamp_ns),
            "pose": pose,
            "grid": np.array(range_image.grid[:4]),
            "turns": np.zeros((KNOT_COUNT, 3, 3))
            if range_image.turns is None
            else range_image.turns,
            "gyro_turn": np.eye(3) if turn is None else turn,
            "vertices": range_image.vertices,
            "times": range_image.times,
            "imu_image": imu_image,
            "static": np.where(indices < 0, UNLABELLED, labels).astype(np.int8),
            "has_imu": np.array(imu is not None),
            "follows": np.array(start_ns is not None),
        }
        if self._inputs.scene_flow or self._feed.learns_own_motion:
            moving = (
                np.zeros_like(range_image.vertices) if velocities is None else velocities[indices]
            )
            example["velocities"] = moving.astype(np.float16)
        if self._feed.has_pair_arrays and shapes.front_end == "warp":
            example |= self._pair_arrays(range_image, image, pose, turn, start_ns is not None)
        self._last = range_image, image, pose
        return example

    def _pair_arrays(
        self,
        range_image: RangeImage,
        image: CalibratedImage | None,
        pose: Array,
        turn: Array | None,
        follows: bool,
    ) -> Example:
        if self._last is None or not follows:
            return self._feed.pair_arrays((range_image, range_image), (None, None), np.eye(4))
        previous, before, last_pose = self._last
        interval = (range_image.stamp_ns - previous.stamp_ns) / NS_PER_S
        guess = random_guess(self._rng, inverse(last_pose) @ pose, turn, interval)
        return self._feed.pair_arrays((previous, range_image), (before, image), guess.motion)


def range_image_of(example: Example, with_imu: bool) -> RangeImage:
    left, top, column_angle, row_angle = map(float, example["grid"])
    grid = Projection(left, top, column_angle, row_angle, *example["times"].shape)
    turns = example["turns"] if with_imu and example["has_imu"] else None
    return RangeImage(int(example["stamp_ns"]), grid, example["vertices"], example["times"], turns)


def scan_examples(
    measurements: Iterable[Measurement],
    rig: Rig,
    lidar_pose: Callable[[int], Array | None],
    recipe: Recipe,
    config: Config,
) -> Iterator[Example]:
    """`lidar_pose` gives the truth at a stamp, where it is known."""
    maker, follows = _ExampleMaker(recipe, np.random.default_rng(0)), False
    for group in Synchroniser(config, rig, Notes(None), live=False).groups(measurements):
        pose = lidar_pose(group.stamp_ns)
        if pose is not None:
            yield maker.example(group if follows else replace(group, previous_stamp_ns=None), pose)
        follows = pose is not None


def simulated_scan_examples(recipe: Recipe, seed: int) -> Iterator[Example]:
    """Short clips in one random world, each seen by other sensors. A clip holds two windows."""
    preprocessing, count = recipe.inputs.preprocessing, recipe.window + 2
    faults, indoor = parse_degradations(recipe.data.degrade), recipe.data.setting == "indoor"
    scenario = training_scenario(seed, recipe.data, max(_DURATION_S, count + 1.0))
    motion, realistic = scenario.make_motion(), is_realistic(seed, recipe.data)
    world = scenario.make_world(motion)
    for clip in range(recipe.data.clips_per_world):
        rng, extra = scenario.random(6, clip), scenario.random(7, clip)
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
        start = rng.uniform(0, scenario.gait.duration - interval * count)
        times = start + interval * np.arange(count)
        driver = rng.choice(["timed", "deskewed", "timeless"], p=[0.68, 0.26, 0.06])
        degrader = Degrader(random_shares(extra, faults), int(extra.integers(2**31)))
        camera, maker, previous_ns = None, _ExampleMaker(recipe, extra), None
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
            yield maker.example(
                MeasurementGroup(scan, imu, previous_ns, image),
                pose,
                static,
                returns.velocities[origins],
            )
            previous_ns = stamp_ns
