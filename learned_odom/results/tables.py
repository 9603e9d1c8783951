"""A run's figures as labelled rows, for the terminal and for the report."""

import math
from typing import Any

Rows = list[tuple[str, str]]


def _kitti_stretches(path_m: float, joint: str) -> str:
    """Those of 100, 200 and so on to 800 m that the path holds."""
    longest = min(math.ceil(path_m / 100) - 1, 8) * 100
    return f"100{joint}{longest}" if longest > 100 else "100"


def leading_drift(metrics: dict[str, Any]) -> tuple[str, float | None, float | None]:
    """The stretches (m) with their drift and rotation: KITTI's, if the path is long enough."""
    if metrics["t_rel_percent"] is not None:
        over = _kitti_stretches(metrics["path_m"], " to ")
        return over, metrics["t_rel_percent"], metrics["r_rel_deg_per_100m"]
    over = str(
        metrics["short_stretch_m"] or ("none" if metrics["rpe_deg"] is None else "too short")
    )
    return over, metrics["short_t_rel_percent"], metrics["short_r_rel_deg_per_100m"]


def metric_rows(metrics: dict[str, Any]) -> Rows:
    rows = [("Matched poses", f"{metrics['matched']} over {metrics['path_m']:.1f} m")]
    long = _kitti_stretches(metrics["path_m"], "-")
    for prefix, over in (("", long), ("short_", metrics["short_stretch_m"])):
        if metrics[f"{prefix}t_rel_percent"] is not None:
            shift, turn = metrics[f"{prefix}t_rel_percent"], metrics[f"{prefix}r_rel_deg_per_100m"]
            rows.append((f"Drift over {over} m", f"{shift:.3f} %, {turn:.3f} deg/100 m"))
    rows.append((f"ATE (alignment: {metrics['align']})", f"{metrics['ate_m']:.3f} m"))
    angle = "" if metrics["rpe_deg"] is None else f", {metrics['rpe_deg']:.4f} deg"
    rows.append(("RPE, pose to pose", f"{metrics['rpe_m']:.4f} m{angle}"))
    return rows + [("Note", note) for note in metrics["notes"]]


def verdict_row(summary: dict[str, Any]) -> tuple[str, str]:
    verdict = summary["verdict"]
    return "Verdict", " ".join([f"{verdict['headline']}.", *verdict["reasons"]])


def summary_rows(summary: dict[str, Any]) -> Rows:
    network = (
        "no network"
        if summary["provider"] == "none"
        else f"{summary['model']} on {summary['provider']}"
    )
    rows = [
        ("Recording", summary["recording"] + " (partial)" * summary["partial"]),
        ("Mode", f"{summary['mode']}, {network}"),
        ("Scans", f"{summary['scans_used']} used, {summary['scans_skipped']} skipped"),
        (
            "Step",
            "{median:.1f} ms median, {p99:.1f} ms at the 99th percentile".format(
                **summary["step_ms"]
            ),
        ),
    ]
    if found := summary.get("localisation"):
        counts = ", ".join(f"{count} {status}" for status, count in found["statuses"].items())
        rows.append(("In the map", f"{found['map']}: {counts}"))
    return rows + (metric_rows(summary["metrics"]) if "metrics" in summary else [])
