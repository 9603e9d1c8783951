"""Our odometry on one input, and the drift of a trajectory."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from benchmarks.tape import Tape
from learned_odom import Config, Estimate, Odometry, Recording
from learned_odom.bench.jobs import Failure
from learned_odom.geometry.trajectory import Trajectory
from learned_odom.results.metrics import evaluate
from learned_odom.support.notes import Notes

# KITTI's stretches are used only on a path that is longer than this.
_LONG_PATH_M = 500.0


def track(source: Recording | Tape, threads: int = 1, **settings: Any) -> list[Estimate]:
    config = Config(device="cpu", threads=threads, **settings)
    return list(Odometry(config, source.rig, Notes(None)).run(source.measurements()))


def trajectory_of(found: Sequence[Estimate]) -> Trajectory:
    return Trajectory(np.array([e.stamp_ns for e in found]), np.array([e.pose for e in found]))


def drift(trajectory: Trajectory, truth: Trajectory) -> float | None:
    metrics = evaluate(trajectory, truth)
    return metrics.t_rel_percent if metrics.path_m > _LONG_PATH_M else metrics.short_t_rel_percent


def drift_cell(percent: float | Failure | None, digits: int = 2) -> str:
    if isinstance(percent, Failure):
        return percent.value
    return "no stretch" if percent is None else f"{percent:.{digits if percent < 10 else 0}f}"
