"""The camera models' own mechanisms."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np
import torch

from benchmarks.networks.camera_drives import Drive, mean_errors, step_errors
from learned_odom.arrays import Array
from learned_odom.inference.camera_motion import WindowedNetwork
from learned_odom.inference.motion import LearnedMotion
from learned_odom.inference.session import Session
from learned_odom.networks.camera.network import CameraNetwork
from learned_odom.recordings.degradations import INERTIAL, VISUAL
from learned_odom.results.markup import markdown_table
from learned_odom.support.notes import Notes
from learned_odom.training.examples import Example
from learned_odom.training.validation import TorchSession
from learned_odom.training.weights import load_model

_Runs = Sequence[Sequence[Example]]


def shipped(name: str) -> WindowedNetwork:
    return WindowedNetwork(Session(name, "cpu", 1, Notes(None)))


class Forgetful(WindowedNetwork):
    """Its window holds only the present pair. The head keeps its state."""

    def infer(self, inputs: dict[str, Array]) -> LearnedMotion:
        self._memory, self._steps = np.zeros_like(self._memory), 0
        return super().infer(inputs)


def with_shuffled_imu(runs: _Runs) -> _Runs:
    samples = [example["imu"] for run in runs for example in run]
    order = iter(np.random.default_rng(0).permutation(len(samples)))
    return [[example | {"imu": samples[next(order)]} for example in run] for run in runs]


def shuffled_feature_errors(name: str, runs: _Runs) -> Array:
    """Only the inertial encoder's output is another step's. The integrated samples are right."""
    recipe, network = load_model(name)
    assert isinstance(network, CameraNetwork)
    model = WindowedNetwork(cast(Session, TorchSession(recipe, network)))
    seen: list[torch.Tensor] = []
    with network.inertial.register_forward_hook(lambda *call: seen.append(call[2])):
        mean_errors(model, runs)
    order = iter(np.random.default_rng(0).permutation(len(seen)))

    def swapped(*_: Any) -> torch.Tensor:
        return seen[next(order)]

    with network.inertial.register_forward_hook(swapped):
        return mean_errors(model, runs)


def intervention_table(names: Sequence[str], drives: Sequence[Drive]) -> str:
    rows, shapes = [], shipped(names[0]).preprocessing
    runs = [drive.examples(shapes, ["all"]) for drive in drives]
    for name in names:
        errors = [
            mean_errors(shipped(name), runs),
            mean_errors(shipped(name), with_shuffled_imu(runs)),
            shuffled_feature_errors(name, runs),
            mean_errors(Forgetful(Session(name, "cpu", 1, Notes(None))), runs),
        ]
        rows.append([f"`{name}`", *("{:.1f}, {:.3f}".format(*pair) for pair in errors)])
    header = ["Step error (cm, °)", "As it is", "IMU samples shuffled", "Only their features"]
    return markdown_table([*header, "No window"], rows)


def kept_shares(model: WindowedNetwork, drives: Sequence[Drive], kind: str) -> Array:
    """The visual and the inertial share, over the steps that a fault hits."""
    shares, faults = [], [f"{kind}:0.5"] * (kind != "none")
    for drive in drives:
        degrader = drive.degrader(faults)
        spoilt = np.array([not faults or degrader.holds(kind, stamp) for stamp in drive.stamps])
        errors = step_errors(model, drive.examples(model.preprocessing, faults))
        shares.append(errors[spoilt[:-1] & spoilt[1:], 2:])
    return np.asarray(np.vstack(shares).mean(axis=0))


def selection_table(name: str, drives: Sequence[Drive]) -> str:
    kinds, model = ("none", *VISUAL, *INERTIAL), shipped(name)
    shares = 100 * np.array([kept_shares(model, drives, kind) for kind in kinds]).T
    rows = (
        [label, *(f"{share:.0f}" for share in row)]
        for label, row in zip(("Visual", "Inertial"), shares, strict=True)
    )
    return markdown_table(["Features kept (%)", *(f"`{kind}`" for kind in kinds)], rows)
