"""Closing a run: scoring it, and saying what happened."""

from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from learned_odom.arrays import Array
from learned_odom.config import Config
from learned_odom.geometry.trajectory import Trajectory
from learned_odom.recordings.pose_files import NumberedPoses, read_poses
from learned_odom.results.kitti_rows import fill_rows
from learned_odom.results.matching import Poses, match
from learned_odom.results.metrics import evaluate
from learned_odom.results.result_folder import (
    KITTI_TRAJECTORY,
    STATES,
    TRAJECTORY,
    ResultFolder,
    trajectory_for,
)
from learned_odom.results.states_file import read_states
from learned_odom.results.verdict import judge
from learned_odom.support.errors import InputError
from learned_odom.support.notes import Notes, logger


@dataclass(frozen=True)
class Outcome:
    """`stopped` is why the run ended early, if it did."""

    folder: Path
    summary: dict[str, Any]
    stopped: BaseException | None = None


def _report(
    results: ResultFolder,
    summary: dict[str, Any],
    estimate: Poses,
    truth: Poses | None,
    notes: Notes,
    row_stamps_ns: Array | None,
) -> str:
    # Matplotlib takes a while to load, which the first pose should not wait for.
    from learned_odom.reports.pages.report import render_report

    matched = None if truth is None else match(estimate, truth)
    if matched and isinstance(truth, NumberedPoses):
        matched = matched.seen_from(results.T_base_kitti)
        if row_stamps_ns is not None:
            matched = replace(matched, stamps_ns=row_stamps_ns[matched.numbers])
    states = read_states(results.staging / STATES)
    return render_report(summary, states, results.history, matched, notes.unit, results.placements)


def _number_rows(results: ResultFolder, stamps_ns: Array | None, notes: Notes) -> Array | None:
    """Gives a KITTI sequence a row for each scan that the run came to. Returns their stamps."""
    if stamps_ns is None:
        return None
    estimate = read_poses(results.staging / TRAJECTORY)
    assert isinstance(estimate, Trajectory)
    reached = int(np.abs(stamps_ns - estimate.stamps_ns[-1]).argmin()) + 1
    # Skipped scans after the last pose have rows too, but not those that the run never came to.
    is_whole = reached + notes.skipped_scans.total() >= len(stamps_ns)
    stamps_ns = stamps_ns if is_whole else stamps_ns[:reached]
    fill_rows(results.staging / KITTI_TRAJECTORY, estimate, results.T_base_kitti, stamps_ns, notes)
    return stamps_ns


def close_run(
    results: ResultFolder,
    name: str,
    config: Config,
    provider: str,
    notes: Notes,
    truth: Poses | None,
    stopped: BaseException | None = None,
    kitti_stamps_ns: Array | None = None,
) -> Outcome:
    """A run that gave no motion leaves no result, and raises `InputError`."""
    used, skipped = len(results.history), notes.skipped_scans.total()
    if used < (1 if stopped else 2):
        results.discard()
        reasons = "".join(
            f" {text}" for kind, text in notes.warnings.items() if kind.startswith("skipped")
        )
        raise stopped or InputError(
            f"{name} gives no motion: {used} {notes.unit}s used and {skipped} skipped, "
            f"and two are needed.{reasons}"
        )
    if stopped:
        notes.warn(
            "partial", f"The result is partial. {str(stopped) or 'The run was interrupted.'}"
        )
    summary: dict[str, Any] = {
        "recording": name,
        "model": config.model,
        "mode": config.mode,
        "provider": provider,
        "partial": stopped is not None or notes.damaged,
        "scans_used": used,
        "scans_skipped": skipped,
        "statuses": dict(results.history.statuses),
        "path_m": results.history.path_m,
        "position_sigma_m": results.history.position_sigma_m,
        "points_dropped": notes.dropped_points,
        "step_ms": {
            "median": float(np.median(results.history.step_ms)),
            "p99": float(np.percentile(results.history.step_ms, 99)),
        },
        "imu": notes.imu,
        "imu_faults": dict(notes.imu_faults),
        "lidar": notes.lidar or None,
        "wheels": notes.wheels,
    }
    if results.placements:
        summary["localisation"] = results.placements.summary()
    row_stamps_ns = _number_rows(results, kitti_stamps_ns, notes)
    if row_stamps_ns is None and skipped and isinstance(truth, NumberedPoses):
        notes.warn(
            "kitti rows",
            "The truth has no stamps, so each skipped scan shifts the poses after it against "
            "the truth's. Give a truth with stamps.",
        )
    estimate = read_poses(results.staging / trajectory_for(truth))
    if truth is not None:
        try:
            summary["metrics"] = asdict(evaluate(estimate, truth))
        except InputError as error:
            notes.warn("truth", f"The run is not scored. {error}")
    summary |= {"warnings": list(notes.warnings.values()), "guesses": list(notes.guesses.values())}
    summary["verdict"] = asdict(judge(summary))
    report = None
    try:
        scored = truth if "metrics" in summary else None
        report = _report(results, summary, estimate, scored, notes, row_stamps_ns)
    except KeyboardInterrupt as interrupt:
        stopped = interrupt
    # The poses matter more than their pictures, whatever Matplotlib makes of them.
    except Exception as error:
        logger.warning(
            f"There is no report, since drawing it failed ({error!r}). The rest is whole."
        )
    return Outcome(results.commit(summary, report), summary, stopped)
