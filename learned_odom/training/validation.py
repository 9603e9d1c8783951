"""Validating on whole recordings, and keeping the best checkpoint."""

import math
from pathlib import Path
from typing import cast

import lightning
import numpy as np
import torch

from learned_odom.arrays import Array
from learned_odom.geometry.trajectory import Trajectory
from learned_odom.inference.metadata import ModelMetadata
from learned_odom.inference.session import Session
from learned_odom.networks.base import Network
from learned_odom.networks.camera.network import CameraNetwork
from learned_odom.pipeline.pipeline import Pipeline
from learned_odom.recordings.named import Source
from learned_odom.recordings.selection import sensors_to_read
from learned_odom.results.metrics import evaluate
from learned_odom.results.tables import leading_drift
from learned_odom.support.errors import InputError, ModelError
from learned_odom.support.notes import Notes
from learned_odom.training.checkpoints import SCORES_KEY, load_checkpoint, logged_scores
from learned_odom.training.recipe import Recipe
from learned_odom.training.sources import open_source, truth_of
from learned_odom.training.windows import stacked

DRIFT, ROTATION = "t_rel_percent", "r_rel_deg_per_100m"


class TorchSession:
    """Stands in for a `Session`, so that the pipeline runs a network that is not exported."""

    provider = "torch"

    def __init__(self, recipe: Recipe, network: Network) -> None:
        self._network, self._device = network, next(network.parameters()).device
        inputs = recipe.inputs
        self.metadata = ModelMetadata(
            model=recipe.model,
            sensors=inputs.sensors,
            preprocessing=inputs.preprocessing,
            recipe={},
        )
        self.input_shapes = network.carried_shapes if isinstance(network, CameraNetwork) else {}

    @torch.no_grad()
    def run(self, feed: dict[str, Array]) -> dict[str, Array]:
        arrays = (stacked([feed[name]]) for name in self._network.exported_inputs)
        outputs = self._network.exported(*(torch.from_numpy(a).to(self._device) for a in arrays))
        if not all(values.isfinite().all() for values in outputs.values()):
            raise ModelError("The network's output is not finite.")
        return {name: values[-1].cpu().numpy() for name, values in outputs.items()}


def drift_of(recipe: Recipe, network: Network, source: Source) -> tuple[float, float]:
    """In % and °/100 m, as `run --mode network` scores it. The network must be in `eval` mode.

    Chaining the steps of the cached windows would flatter it, since their guesses know the truth.
    """
    notes, config = Notes(None), source.config().model_copy(update={"mode": "network"})
    recording, session = open_source(recipe, source, notes), TorchSession(recipe, network)
    try:
        pipeline = Pipeline(config, notes, recording.rig, session=cast(Session, session))
        sensors = sensors_to_read(recording, config, pipeline.plan, notes)
        found = [step.estimate for step in pipeline.run(recording.measurements(sensors))]
    except ModelError:
        return math.inf, math.inf
    poses = Trajectory(np.array([e.stamp_ns for e in found]), np.array([e.pose for e in found]))
    metrics = evaluate(poses, truth_of(recording, source))
    _, drift, rotation = leading_drift(vars(metrics))
    if drift is None or rotation is None:
        raise InputError(
            f"{source.path} covers {metrics.path_m:.1f} m, which is too short for a drift. "
            "Validate on a longer recording."
        )
    return drift, rotation


def rank(scores: dict[str, float]) -> float:
    """Less is better: the drift where there are recordings, and else the loss."""
    score = scores.get(DRIFT, scores.get("loss", math.inf))
    return math.inf if math.isnan(score) else score


class KeepBest(lightning.Callback):
    """The score to beat is read from the file, so it holds when a run is moved and resumed."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._best = rank(load_checkpoint(path)[1][SCORES_KEY]) if path.exists() else math.inf

    def on_train_epoch_end(self, trainer: lightning.Trainer, _: lightning.LightningModule) -> None:
        if (score := rank(logged_scores(trainer.callback_metrics))) < self._best:
            self._best = score
            trainer.save_checkpoint(self._path, weights_only=True)
