"""Whether a LiDAR model's stated covariance matches its error, as the filter calls it."""

from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path

import numpy as np

from benchmarks.cases import CLIPS
from benchmarks.networks.pairs import FIRST_SEED
from benchmarks.scenes import random_scene
from benchmarks.trust_figures import EXACT, OXTS, Pair, twist_variances
from learned_odom import Config, Recording, open_recording
from learned_odom.arrays import Array
from learned_odom.geometry.se3 import boxminus, inverse, se3_log
from learned_odom.pipeline.pipeline import Pipeline
from learned_odom.results.markup import markdown_table
from learned_odom.sensors.measurements import NS_PER_S
from learned_odom.simulation.drive import simulate
from learned_odom.support.notes import Notes


def normalised_errors(recording: Recording, model: str, sigmas: Pair = EXACT) -> Array:
    """Each step's squared error over its variance (N, 6). `sigmas` are the truth's own."""
    assert recording.truth is not None
    pipeline = Pipeline(Config(model=model, device="cpu"), Notes(None), recording.rig)
    results = pipeline.run(recording.measurements(pipeline.plan.sensors))
    steps = [(r.estimate.stamp_ns, r.learned) for r in results]
    stamps = np.array([stamp_ns for stamp_ns, _ in steps])
    poses, seconds = recording.truth.at(stamps) @ recording.rig.T_base_lidar, np.diff(stamps)
    motions, seconds = [inverse(a) @ b for a, b in pairwise(poses)], seconds[:, None] / NS_PER_S
    own = twist_variances(np.array([se3_log(m) for m in motions]) / seconds, sigmas) * seconds**2
    return np.array(
        [
            boxminus(learned.motion, true) ** 2 / (np.diag(learned.covariance) + variances)
            for (_, learned), true, variances in zip(steps[1:], motions, own, strict=True)
            if learned
        ]
    )


def _row(label: str, runs: Iterable[Array]) -> list[str]:
    runs = list(runs)
    pooled, means = np.vstack(runs), [run.mean() for run in runs]
    figures = (pooled.mean(), np.median(means), max(means))
    return [label, *(f"{f:.2f}" for f in figures), f"{100 * (pooled.max(axis=1) < 9).mean():.0f}"]


def variance_table(model: str, worlds: int, data: Path | None) -> str:
    drives = (simulate(random_scene(FIRST_SEED + number)) for number in range(3 * worlds))
    rows = [_row("simulated", (normalised_errors(drive, model) for drive in drives))]
    for name, path in {n: data / p for n, p in CLIPS.items()}.items() if data else ():
        clip = open_recording(path, notes=Notes(None))
        rows.append(_row(f"kitti-{name} (real)", [normalised_errors(clip, model, OXTS)]))
    header = ["Normalised squared error", "Mean", "Median drive", "Worst", "Within 3 sigma (%)"]
    return markdown_table(header, rows)
