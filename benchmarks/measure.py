"""One method on one tape."""

import os
import re
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.fixed_weights import FixedGains, FixedWeights
from benchmarks.peers import PEERS
from benchmarks.tape import Run, Tape, load
from benchmarks.trust_figures import true_twists
from learned_odom import Config, Estimate, Odometry
from learned_odom.arrays import Array
from learned_odom.bench.jobs import Failure, run_jobs
from learned_odom.geometry.so3 import rotation_angle
from learned_odom.geometry.trajectory import Trajectory
from learned_odom.inference.plan import plan_of
from learned_odom.pipeline.pipeline import Pipeline
from learned_odom.results.metrics import evaluate
from learned_odom.support.notes import Notes

_SENSORS = {"": "", "lidar": "lidar", "camera": "lidar,camera", "nocamera": "lidar,imu"}
# The path must hold this many of KITTI's shortest stretches for that metric to be used.
_LONG_PATH_M = 500.0


def estimates(tape: Tape, method: str, model: str) -> Iterator[Estimate]:
    """`method` is a mode or `fixed:WIDTH:POWER`, with a key of `_SENSORS` after a dash."""
    name, _, suffix = method.partition("-")
    (mode, *fixed), rig = name.split(":"), tape.rig
    config = Config.model_validate(
        {
            "mode": "network" if fixed else mode,
            "model": model,
            "device": "cpu",
            "sensors": _SENSORS[suffix],
        }
    )
    notes = Notes(None)
    if not fixed:
        return Odometry(config, rig, notes).run(tape.measurements())
    plan = plan_of(config)
    stand_in = (
        FixedWeights(float(fixed[0]), int(fixed[1]), plan.preprocessing)
        if plan.lead == "lidar"
        else FixedGains(plan.preprocessing)
    )
    return (r.estimate for r in Pipeline(config, notes, rig, stand_in).run(tape.measurements()))


def our_run(tape: Tape, mode: str) -> Run:
    rows = (
        (e.stamp_ns, e.pose, e.step_ms, e.status == "ok")
        for e in estimates(tape, mode, "transfusion")
    )
    stamps_ns, poses, step_ms, is_ok = map(np.array, zip(*rows, strict=True))
    return Run(Trajectory(stamps_ns, poses), step_ms, is_ok)


def twist_errors(found: list[Estimate], truth: Trajectory) -> Array:
    """Mean squared error over stated variance, for each of the six axes."""
    stamps = np.array([estimate.stamp_ns for estimate in found])
    errors = np.array([e.twist for e in found]) - true_twists(truth, stamps)
    return np.asarray(np.mean(errors**2 / [np.diag(e.twist_covariance) for e in found], axis=0))


def accuracy(estimate: Trajectory, truth: Trajectory) -> dict[str, float]:
    metrics, poses = evaluate(estimate, truth), estimate.poses
    drift = metrics.t_rel_percent if metrics.path_m > _LONG_PATH_M else metrics.short_t_rel_percent
    scaled = evaluate(estimate, truth, "sim3").short_t_rel_percent
    return {
        "scaled_drift": float("nan") if scaled is None else scaled,
        "turned": float(rotation_angle(poses[:, :3, :3]).max()),
        "drift": float("nan") if drift is None else drift,
        "creep_cm": 100 * float(np.linalg.norm(poses[:, :3, 3] - poses[0, :3, 3], axis=1).max()),
    }


def _peak_megabytes() -> float:
    # getrusage would count the memory of the parent at the time of the fork.
    found = re.search(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())
    return int(found[1]) / 1024 if found else float("nan")


def measure(path: Path, method: str, model: str) -> dict[str, float]:
    tape, figures = load(path), {}
    if method in PEERS:
        steps = list(PEERS[method].steps(tape))
    else:
        found = list(estimates(tape, method, model))
        steps = [(estimate.stamp_ns, estimate.pose, estimate.step_ms) for estimate in found]
        normalised = twist_errors(found[1:], tape.truth)
        figures = {
            "twist_nse": float(normalised.mean()),
            "worst_twist_nse": float(normalised.max()),
        }
    peak_mb, tenth = _peak_megabytes(), max(len(steps) // 10, 1)
    stamps, poses, times = (np.array(column) for column in zip(*steps, strict=True))
    return figures | {
        **accuracy(Trajectory(stamps, poses), tape.truth),
        "median_ms": float(np.median(times)),
        "p99_ms": float(np.percentile(times, 99)),
        "second_ms": float(times[1]),
        "peak_mb": peak_mb,
        "late_over_early": float(
            np.median(times[-tenth:]) / (np.median(times[tenth : 2 * tenth]) or np.nan)
        ),
    }


def _measure_quietly(path: Path, method: str, model: str) -> dict[str, float]:
    # RKO-LIO logs each scan.
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    return measure(path, method, model)


def measure_all(
    path: Path, methods: Iterable[str], model: str
) -> dict[str, dict[str, float] | Failure]:
    """One at a time, so that their step times compare."""
    jobs = {method: partial(_measure_quietly, path, method, model) for method in methods}
    return dict(run_jobs(jobs, fresh=True))


def measure_apart(path: Path, method: str, model: str) -> dict[str, float]:
    if isinstance(figures := measure_all(path, [method], model)[method], Failure):
        raise SystemExit(f"{method} {figures.value} on {path.name}.")
    return figures
