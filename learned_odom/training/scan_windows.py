"""Windows of scan pairs."""

import itertools
from pathlib import Path

import numpy as np

from learned_odom.geometry.se3 import apply, boxminus, inverse, transform
from learned_odom.geometry.so3 import so3_exp
from learned_odom.inference.feeds import ScanPair
from learned_odom.training.examples import Example
from learned_odom.training.guesses import random_guess
from learned_odom.training.recipe import Recipe
from learned_odom.training.scan_examples import range_image_of
from learned_odom.training.windows import Windows

# The same weights must serve robots that have no IMU.
_IMU_DROPOUT = 0.45


class ScanWindows(Windows):
    def __init__(self, files: list[Path], recipe: Recipe, augments: bool) -> None:
        super().__init__(files, recipe.window + 1, augments)
        inputs = recipe.inputs
        self._feed = recipe.spec.scan_feed(inputs.preprocessing)
        self._rigid_noise, self._scene_flow = recipe.data.rigid_noise, inputs.scene_flow
        self._warps = inputs.preprocessing.front_end == "warp" and not inputs.scene_flow

    def steps(self, rng: np.random.Generator, examples: list[Example], index: int) -> list[Example]:
        with_imu = all(example["has_imu"] for example in examples[1:])
        with_imu &= not self._warps or rng.random() > _IMU_DROPOUT
        return [self._pair(rng, *pair, with_imu) for pair in itertools.pairwise(examples)]

    def _pair(
        self, rng: np.random.Generator, before: Example, now: Example, with_imu: bool
    ) -> Example:
        motion = inverse(before["pose"]) @ now["pose"]
        if self.augments and not self._warps and any(self._rigid_noise):
            shift, turn = np.array(self._rigid_noise)[:, None] * rng.standard_normal((2, 3))
            jolt, vertices = transform(so3_exp(turn), shift), now["vertices"]
            moved = apply(jolt, vertices) * vertices.any(axis=2, keepdims=True)
            now, motion = now | {"vertices": moved.astype(np.float32)}, motion @ inverse(jolt)
        previous, current = range_image_of(before, with_imu), range_image_of(now, with_imu)
        pair = ScanPair(previous, current, now["imu_image"] * with_imu, before, now)
        moving = {}
        if "velocities" in now:
            own = pair.interval * now["velocities"].astype(float) @ before["pose"][:3, :3]
            moving = {"displacements": own.transpose(2, 0, 1)}
        if self._scene_flow:
            flow = apply(motion, current.vertices) - own - current.vertices
            return self._feed.inputs(pair, None) | {"flow": flow.transpose(2, 0, 1)}
        if not self._warps:
            return self._feed.inputs(pair, None) | {"motion": motion}
        guess = random_guess(rng, motion, now["gyro_turn"] if with_imu else None, pair.interval)
        feed = self._feed.inputs(pair, guess)
        if self._feed.design.sees_map:
            # A pair has no map to be registered to.
            feed["registration"] = feed.pop("variances")
        return feed | {
            **moving,
            "motion": motion,
            "guess": guess.motion,
            "true_step": boxminus(motion, guess.motion),
            "static": now["static"].reshape(-1).astype(np.float32),
        }
