"""`adapt`: fine-tuning a model on recordings with no truth, from the estimator's own poses."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import fmean

import numpy as np
import torch

from learned_odom.arrays import Array
from learned_odom.config import Config
from learned_odom.geometry.trajectory import Trajectory, distances_along
from learned_odom.inference.plan import plan_of
from learned_odom.pipeline.estimate import Estimate
from learned_odom.pipeline.odometry import Odometry
from learned_odom.recordings.named import Source
from learned_odom.recordings.recording import Recording
from learned_odom.recordings.selection import sensors_to_read
from learned_odom.results.metrics import evaluate
from learned_odom.support.errors import InputError
from learned_odom.support.notes import Notes
from learned_odom.training.export import export_network
from learned_odom.training.loop import fit, windows_of
from learned_odom.training.recipe import DataRecipe, Recipe
from learned_odom.training.static_labels import label_static
from learned_odom.training.store import example_files, examples_of, save_in_parts
from learned_odom.training.task import OdometryTask
from learned_odom.training.weights import load_model, weights_path

_HELD_OUT_SHARE = 0.25
_MIN_HELD_OUT_M = 3.0
_MAX_POSE_DISTANCE_NS = 110_000_000
_LEARNING_RATE = 6e-4
# Recordings show only what stays. A simulated world for so many of their windows keeps that skill.
_WINDOWS_PER_WORLD, _MAX_WORLDS = 80, 40
# Percent of the way. The teacher's own poses are no better, so a smaller change says nothing.
_RESOLUTION = 0.05
# A few minutes on a CPU would make too few steps of a GPU's batches.
_BATCH_SIZE = 8


@dataclass(frozen=True)
class Adaptation:
    """Each mode's drift (%) from the teacher's poses, on the parts that were held out."""

    windows: int
    before: dict[str, float]
    after: dict[str, float]

    @property
    def is_better(self) -> bool:
        """In one mode at least, and worse in none."""
        pairs = [(self.before[mode], after) for mode, after in self.after.items()]
        is_safe = all(after <= before + _RESOLUTION for before, after in pairs)
        return is_safe and any(after < before - _RESOLUTION for before, after in pairs)


@dataclass(frozen=True)
class _Taught:
    """A recording with its teacher's poses, which of them are `confident`, and its split."""

    recording: Recording
    poses: Trajectory
    confident: Array
    split_ns: int

    def pose_at(self, stamp_ns: int) -> Array | None:
        """Of the base, where it is taught."""
        near = np.abs(self.poses.stamps_ns - stamp_ns) < _MAX_POSE_DISTANCE_NS
        is_known = stamp_ns < self.split_ns and near.any() and self.confident[near].all()
        return self.poses.at(np.array([stamp_ns]))[0] if is_known else None

    def part(self, held_out: bool) -> Recording:
        whole = self.recording
        return replace(
            whole,
            stream=lambda sensors: (
                m for m in whole.stream(sensors) if (m.stamp_ns >= self.split_ns) == held_out
            ),
        )


def _track(recording: Recording, config: Config, notes: Notes) -> list[Estimate]:
    sensors = sensors_to_read(recording, config, plan_of(config), notes)
    return list(Odometry(config, recording.rig, notes).run(recording.measurements(sensors)))


def _trajectory(estimates: list[Estimate]) -> Trajectory:
    return Trajectory(
        np.array([e.stamp_ns for e in estimates]), np.array([e.pose for e in estimates])
    )


def _teach(recording: Recording, config: Config, notes: Notes) -> _Taught:
    """The teacher is the mode that is sure of more poses. The last quarter is held out."""
    changes = ({"model": Config().model, "mode": mode} for mode in ("fused", "geometric"))
    estimates = max(
        (_track(recording, config.model_copy(update=each), notes) for each in changes),
        key=lambda found: sum(estimate.status == "ok" for estimate in found),
    )
    poses = _trajectory(estimates)
    way = distances_along(poses.poses) if len(poses) > 1 else np.zeros(1)
    if way[-1] * _HELD_OUT_SHARE < _MIN_HELD_OUT_M or np.any(np.diff(poses.stamps_ns) <= 0):
        raise InputError(
            f"{recording.name} covers {way[-1]:.0f} m, or its clock jumps back. Give unbroken "
            f"recordings of at least {_MIN_HELD_OUT_M / _HELD_OUT_SHARE:.0f} m."
        )
    split_ns = int(poses.stamps_ns[np.searchsorted(way, way[-1] * (1 - _HELD_OUT_SHARE))])
    return _Taught(recording, poses, np.array([e.status == "ok" for e in estimates]), split_ns)


def _drifts(lessons: list[_Taught], config: Config, model: str) -> dict[str, float]:
    """In each mode that the model has."""

    def drift(lesson: _Taught, settings: Config) -> float:
        found = _trajectory(_track(lesson.part(True), settings, Notes(None)))
        percent = evaluate(found, lesson.poses).short_t_rel_percent
        return float("inf") if percent is None else percent

    modes = ("fused", "network")
    by_mode = {mode: config.model_copy(update={"model": model, "mode": mode}) for mode in modes}
    return {mode: fmean(drift(each, by_mode[mode]) for each in lessons) for mode in by_mode}


def _tuning_recipe(original: Recipe, names: tuple[str, ...], minutes: float) -> Recipe:
    sources = tuple(Source(path=name) for name in names)
    return original.model_copy(
        update={
            "warm_start": "",
            "data": DataRecipe(worlds=0, validation_worlds=0, recordings=sources),
            "batch_size": min(_BATCH_SIZE, original.batch_size),
            "epochs": 1_000_000,
            "minutes": minutes,
            "encoder_epochs": 0,
            "learning_rate": min(_LEARNING_RATE, original.learning_rate),
            "schedule": "cosine",
            "precision": "bf16-mixed",
        }
    )


@contextmanager
def torch_threads(count: int | None) -> Iterator[None]:
    """None leaves torch its own choice, which is every core."""
    usual = torch.get_num_threads()
    torch.set_num_threads(count or usual)
    try:
        yield
    finally:
        torch.set_num_threads(usual)


def adapt(
    recordings: list[Recording],
    config: Config,
    out: Path,
    minutes: float,
    notes: Notes,
    say: Callable[[str], None] = lambda text: None,
) -> Adaptation:
    """Trains `config.model` for so many `minutes`. Writes `out` only if it has become better."""
    original, network = load_model(config.model)
    recipe = _tuning_recipe(original, tuple(recording.name for recording in recordings), minutes)
    say("Tracking the recordings.")
    lessons = [_teach(recording, config, notes) for recording in recordings]
    before = _drifts(lessons, config, config.model)
    out.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".adapting-", dir=out.parent) as name:
        folder, files = Path(name), []
        for number, lesson in enumerate(lessons):
            examples = examples_of(lesson.part(False), lesson.pose_at, recipe, config)
            parts = save_in_parts(examples, folder, str(number))
            if network.solves:
                label_static(parts)
            files += parts
        windows = len(windows_of(files, recipe, augments=False))
        if windows < recipe.batch_size:
            raise InputError(
                f"Only {windows} windows have confident poses. Give a longer recording, of a "
                "place with some shape."
            )
        count = min(windows // _WINDOWS_PER_WORLD + 1, _MAX_WORLDS)
        recorded = {"recordings": recipe.data.recordings}
        worlds = DataRecipe(
            worlds=count,
            validation_worlds=0,
            drives=1 / count,
            traffic=original.data.traffic,
            clips_per_world=original.data.clips_per_world,
            realism=original.data.realism,
        )
        if original.data.worlds:
            recipe = recipe.model_copy(update={"data": worlds})
            files += example_files(folder, recipe, "train", 1, quiet=True)
            recipe = recipe.model_copy(update={"data": worlds.model_copy(update=recorded)})
        say(f"Training on {windows} windows for {minutes:g} minutes.")
        task = OdometryTask(recipe, network)
        fit(task, {"train": files, "validation": []}, folder / "run", quiet=True)
        candidate = folder / "candidate.onnx"
        export_network(recipe, network, candidate)
        result = Adaptation(windows, before, _drifts(lessons, config, str(candidate)))
        if result.is_better:
            weights_path(candidate).replace(weights_path(out))
            candidate.replace(out)
    return result
