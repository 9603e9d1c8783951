"""A cache of examples on disk, one file for each world or part of a recording."""

import hashlib
import shutil
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import islice
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from rich.filesize import decimal
from rich.progress import track

from learned_odom.arrays import Array
from learned_odom.config import Config
from learned_odom.recordings.degradations import degraded, parse_degradations
from learned_odom.recordings.named import Source
from learned_odom.recordings.recording import Recording
from learned_odom.recordings.sources import fingerprint
from learned_odom.sensors.measurements import NS_PER_S, CameraImage, Measurement
from learned_odom.support.errors import InputError
from learned_odom.support.notes import Notes, logger
from learned_odom.training.camera_examples import camera_examples, simulated_camera_examples
from learned_odom.training.examples import Example, save_examples
from learned_odom.training.recipe import Recipe
from learned_odom.training.scan_examples import scan_examples, simulated_scan_examples
from learned_odom.training.sharing import current_team
from learned_odom.training.sources import open_source, path_of, truth_of
from learned_odom.training.worlds import is_busy, is_realistic

# Raise it when examples would come out differently, so that old caches are not used.
_CACHE_VERSION = 4
# Far above the seeds that people type, so that tests and benchmarks see unseen worlds.
_FIRST_SEED = {"train": 10**12, "validation": 2 * 10**12}
SPLITS = tuple(_FIRST_SEED)
_EXAMPLES_PER_FILE = 200
# A world's clips may end early, so the largest of a few stands for all.
_SAMPLE_WORLDS = 3
_MAX_TRUTH_DISTANCE_NS = 60_000_000
_IMU_REMEDY = (
    "For KITTI, put the raw drives (synced and unsynced) in kitti_raw beside the odometry set."
)


def cache_name(*identity: object) -> str:
    return hashlib.sha256(repr((_CACHE_VERSION, *identity)).encode()).hexdigest()[:20]


def _form(recipe: Recipe) -> tuple[object, ...]:
    """What decides an example's arrays. Models and variants that agree in it share their files."""
    inputs = recipe.inputs
    shapes = sorted(inputs.preprocessing.model_dump(exclude_defaults=True).items())
    return inputs.lead, shapes, inputs.scene_flow, recipe.spec.scan_feed.path


def _world_path(folder: Path, recipe: Recipe, seed: int) -> Path:
    data, faults = recipe.data, parse_degradations(recipe.data.degrade)
    identity = (_form(recipe), seed, data.clips_per_world, recipe.pairs, faults, data.setting)
    # A plain world keeps its file, whatever the share of the others.
    kinds = ["realistic"] * is_realistic(seed, data) + ["busy"] * is_busy(seed, data)
    return folder / f"{cache_name(*identity, *kinds)}.npy"


def world_file(folder: Path, recipe: Recipe, seed: int) -> Path:
    make = simulated_scan_examples if recipe.inputs.lead == "lidar" else simulated_camera_examples
    if not (path := _world_path(folder, recipe, seed)).exists():
        save_examples(path, list(make(recipe, seed)))
    return path


def _thinned(measurements: Iterator[Measurement], rate: float) -> Iterator[Measurement]:
    last_ns = None
    for measurement in measurements:
        if isinstance(measurement, CameraImage):
            if last_ns is not None and 0 < measurement.stamp_ns - last_ns < 0.9 * NS_PER_S / rate:
                continue
            last_ns = measurement.stamp_ns
        yield measurement


def _needed(recipe: Recipe) -> list[str]:
    """The sensors that a recording must have. Every model can do without an IMU."""
    return sorted(set(recipe.inputs.sensors) - {"imu"})


def examples_of(
    recording: Recording,
    base_pose: Callable[[int], Array | None],
    recipe: Recipe,
    config: Config,
) -> Iterator[Example]:
    """`base_pose` gives the truth at a stamp, where it is known."""
    lead, needed = recipe.inputs.lead, _needed(recipe)
    extrinsics = recording.rig.T_base_sensor(lead)
    if (lacking := [s for s in needed if s not in recording.sensors]) or extrinsics is None:
        raise InputError(
            f"{recording.name} has no {' or '.join(lacking) or 'place for its camera'}, which "
            "this model trains on. For KITTI, download the velodyne data and the colour images."
        )

    def pose_at(stamp_ns: int) -> Array | None:
        pose = base_pose(stamp_ns)
        return None if pose is None else pose @ extrinsics

    measurements = degraded(recording, parse_degradations(recipe.data.degrade)).measurements(
        {*needed, "imu"}
    )
    if recipe.data.image_rate and lead == "camera":
        measurements = _thinned(measurements, recipe.data.image_rate)
    rig = recording.rig if "camera" in needed else replace(recording.rig, T_base_camera=None)
    if lead == "lidar":
        return scan_examples(measurements, rig, pose_at, recipe, config)
    return camera_examples(measurements, rig, pose_at, recipe.inputs.preprocessing, config)


def save_in_parts(examples: Iterator[Example], folder: Path, name: str) -> list[Path]:
    paths = []
    for part, chunk in enumerate(iter(lambda: list(islice(examples, _EXAMPLES_PER_FILE)), [])):
        paths.append(folder / f"{name}-{part:06d}.npy")
        save_examples(paths[-1], chunk)
    return paths


class _Cached:
    """One recording's examples. Their files are named by what is read, and then by its state."""

    def __init__(self, folder: Path, recipe: Recipe, source: Source, notes: Notes) -> None:
        self._folder, self._recipe, self._source = folder, recipe, source
        self._recording, path = open_source(recipe, source, notes), path_of(recipe, source)
        self._truth, data = truth_of(self._recording, source), recipe.data
        kind = (_form(recipe), _needed(recipe), data.degrade, data.image_rate)
        self._place = cache_name(path.resolve(), source.truth, source.settings, *kind)
        state = cache_name(fingerprint(path, source.config(), self._truth, folder))
        self._finished = folder / f"{self._place}-{state}.done"
        if "imu" in recipe.inputs.sensors and "imu" not in self._recording.sensors:
            text = f"{path} has no IMU, so it teaches the model to do without one. {_IMU_REMEDY}"
            notes.warn("no imu", text)

    def _base_pose(self, stamp_ns: int) -> Array | None:
        known = np.abs(self._truth.stamps_ns - stamp_ns).min() <= _MAX_TRUTH_DISTANCE_NS
        return self._truth.at(np.array([stamp_ns]))[0] if known else None

    def _examples(self) -> Iterator[Example]:
        return examples_of(self._recording, self._base_pose, self._recipe, self._source.config())

    def _count(self) -> float:
        lead = self._recipe.inputs.lead
        if lead == "lidar" and self._recording.scan_count:
            return self._recording.scan_count
        stamps = [each.stamp_ns for each in islice(self._recording.measurements([lead]), 5)]
        rate = (len(stamps) - 1) * NS_PER_S / max(stamps[-1] - stamps[0], 1)
        limit = self._recipe.data.image_rate if lead == "camera" else 0.0
        return min(rate, limit or rate) * float(np.ptp(self._truth.stamps_ns)) / NS_PER_S

    def missing_bytes(self) -> float:
        if self._finished.exists():
            return 0.0
        if (first := next(self._examples(), None)) is None:
            raise InputError(
                f"No scan or image of {self._source.path} has a true pose near its stamp. Check "
                "that the truth is of the same run, on the same clock."
            )
        return self._count() * sum(np.asarray(values).nbytes for values in first.values())

    def files(self) -> list[Path]:
        name = self._finished.stem
        if not self._finished.exists():
            # Those of an earlier state may take tens of gigabytes. Their mark goes first.
            for pattern in ("done", "npy"):
                for file in self._folder.glob(f"{self._place}-*.{pattern}"):
                    if not file.name.startswith(name):
                        file.unlink(missing_ok=True)
            save_in_parts(self._examples(), self._folder, name)
            self._finished.touch()
        return sorted(self._folder.glob(f"{name}-*.npy"))


def _sources(recipe: Recipe, split: str) -> tuple[Source, ...]:
    return recipe.data.recordings if split == "train" else recipe.data.validation_recordings


def _seeds(recipe: Recipe, split: str) -> list[int]:
    data, training = recipe.data, split == "train"
    # Runs of all seeds are scored in the same worlds, so that their variance is training's own.
    first = _FIRST_SEED[split] + recipe.seed * 10**13 * training
    return list(range(first, first + (data.worlds if training else data.validation_worlds)))


def missing_bytes(folder: Path, recipe: Recipe) -> float:
    """About how much the cache will grow. It names a bad recording before hours go into others."""
    sources = dict.fromkeys(source for split in SPLITS for source in _sources(recipe, split))
    for source in sources:
        path_of(recipe, source)
    folder.mkdir(parents=True, exist_ok=True)
    total = sum(_Cached(folder, recipe, s, Notes(None)).missing_bytes() for s in sources)
    seeds = (seed for split in SPLITS for seed in _seeds(recipe, split))
    missing = [seed for seed in seeds if not _world_path(folder, recipe, seed).exists()]
    sizes = [world_file(folder, recipe, seed).stat().st_size for seed in missing[:_SAMPLE_WORLDS]]
    return total + len(missing) * max(sizes, default=0)


def announce_cache(folder: Path, recipe: Recipe) -> None:
    needed = missing_bytes(folder, recipe)
    free = shutil.disk_usage(folder).free
    sizes = f"about {decimal(int(needed))} more, and {decimal(free)} is free"
    text = f"The cache in {folder} needs {sizes}."
    if needed > free:
        logger.warning(f"{text} Stop now, and give a --cache on a larger disk.")
    elif needed:
        logger.info(text)


def example_files(
    folder: Path,
    recipe: Recipe,
    split: str,
    workers: int,
    quiet: bool = False,
) -> list[Path]:
    """The files of the `train` or `validation` split. Those that are missing are made."""
    folder.mkdir(parents=True, exist_ok=True)
    cached = (_Cached(folder, recipe, source, Notes()) for source in _sources(recipe, split))
    files, seeds = [file for each in cached for file in each.files()], _seeds(recipe, split)
    # Each process begins at another world, and finds the others' files when it comes to them.
    start = len(seeds) * current_team().rank // current_team().size
    make, mine = partial(world_file, folder, recipe), seeds[start:] + seeds[:start]
    with ProcessPoolExecutor(max(workers, 1), get_context("spawn")) as pool:
        # A worker takes seconds to start.
        made = pool.map(make, mine) if workers > 1 and len(seeds) > 64 else map(make, mine)
        list(
            made
            if quiet
            else track(made, f"Simulating {split} worlds", total=len(seeds), disable=not seeds)
        )
    return files + [make(seed) for seed in seeds]
