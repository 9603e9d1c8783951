"""Training examples for the LiDAR models: each scan, with its true pose."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from learned_odom.arrays import Array
from learned_odom.config import Config
from learned_odom.features.projection import Projection
from learned_odom.features.range_image import RangeImage, make_range_image, shapes_of
from learned_odom.features.rectification import rectified
from learned_odom.geometry.deskew import KNOT_COUNT
from learned_odom.geometry.se3 import inverse
from learned_odom.sensors.inertial import gyro_turn
from learned_odom.sensors.measurements import (
    NS_PER_S,
    CalibratedImage,
    Measurement,
    MeasurementGroup,
    Rig,
)
from learned_odom.support.notes import Notes
from learned_odom.sync.synchroniser import Synchroniser
from learned_odom.training.clips import simulated_clips
from learned_odom.training.examples import Example
from learned_odom.training.guesses import random_guess
from learned_odom.training.recipe import Recipe

UNLABELLED = -1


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
    maps = example["vertices"], example["times"], shapes_of(example["vertices"], grid)
    return RangeImage(int(example["stamp_ns"]), grid, *maps, turns)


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
    """Short clips in one random world. A clip holds two windows."""
    for extra, views in simulated_clips(
        recipe, seed, [recipe.window + 2] * recipe.data.clips_per_world
    ):
        maker = _ExampleMaker(recipe, extra)
        yield from (maker.example(*view) for view in views)
