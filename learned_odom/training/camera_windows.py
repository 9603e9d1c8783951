"""Windows of image pairs, or of the latents that frozen encoders made of them."""

from pathlib import Path

import numpy as np

from learned_odom.arrays import Array
from learned_odom.features import camera_inputs as layout
from learned_odom.geometry.so3 import rotation_angle
from learned_odom.training.examples import Example
from learned_odom.training.recipe import Recipe
from learned_odom.training.windows import Windows

_BALANCE_BINS = 8
_MAX_BALANCE_WEIGHT = 10.0
# A world is shrunk or enlarged within these, so that its looks do not give its scale away.
_LOG_SIZES = (-1.4, 0.8)
# How a mirror changes the sign of a vector's and of a turn's parts, along the camera's axes.
_VECTOR, _TURN = np.array([-1, 1, 1], np.float32), np.array([1, -1, -1], np.float32)


def mirrored(example: Example) -> Example:
    """The same flow in a world that is mirrored left to right."""
    cues, measured = example["cues"][..., ::-1].copy(), example["measured"].copy()
    cues[0] *= -1
    for part in (layout.DIRECTION, layout.FORCE, layout.UP):
        measured[part] *= _VECTOR
    for part in (layout.FLOW_TURN, layout.GYRO_TURN):
        measured[part] *= _TURN
    signs = np.append(_VECTOR, 1.0)
    return example | {
        "cues": cues,
        "distances": example["distances"][..., ::-1],
        "imu": example["imu"] * np.append(_VECTOR, _TURN),
        "measured": measured,
        "motion": example["motion"] * np.outer(signs, signs),
    }


def enlarged(example: Example, factor: float) -> Example:
    """The same images of a world that is so many times as large, with the IMU that fits that."""
    imu, motion = example["imu"].copy(), example["motion"].copy()
    imu[:, :3] += (factor - 1) * example["acceleration"] * example["measured"][layout.HAS_IMU]
    motion[:3, 3] *= factor
    return example | {"imu": imu, "motion": motion}


def balancing_weights(turns: Array) -> Array:
    """Inverse to how common each size of turn (N,) is, with a mean of 1."""
    bins = np.minimum(
        (turns / (turns.max() + 1e-12) * _BALANCE_BINS).astype(int), _BALANCE_BINS - 1
    )
    counts = np.bincount(bins)[bins]
    weights = np.minimum(counts.max() / counts, _MAX_BALANCE_WEIGHT)
    return np.asarray(weights / weights.mean())


class CameraWindows(Windows):
    def __init__(self, files: list[Path], recipe: Recipe, augments: bool) -> None:
        super().__init__(files, recipe.pairs, augments)
        self._weights = np.ones(len(self))
        if recipe.loss.balance and augments and len(self):
            turns = rotation_angle(self.field("motion")[..., :3, :3]).mean(axis=1)
            self._weights = balancing_weights(turns)

    def steps(self, rng: np.random.Generator, examples: list[Example], index: int) -> list[Example]:
        first = examples[0]
        if self.augments and "acceleration" in first and not first["measured"][layout.HAS_HEIGHT]:
            factor = float(np.exp(rng.uniform(*_LOG_SIZES)))
            examples = [enlarged(example, factor) for example in examples]
        examples = [{k: v for k, v in each.items() if k != "acceleration"} for each in examples]
        if self.augments and "cues" in examples[0] and rng.random() < 0.5:
            examples = [mirrored(example) for example in examples]
        return [example | {"weight": self._weights[index]} for example in examples]
