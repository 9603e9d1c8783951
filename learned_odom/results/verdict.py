"""One sentence on whether a run can be believed, and the reasons for it."""

from dataclasses import dataclass
from typing import Any, Literal

from learned_odom.results.tables import leading_drift

Level = Literal["good", "doubtful", "bad"]
_LEVELS: tuple[Level, ...] = ("good", "doubtful", "bad")
# Above the first of each pair a run is doubtful, and above the second it is bad.
_DRIFT_PERCENT = (2.0, 10.0)
# Of the path. A steady drift leaves about a quarter of itself as the error after alignment.
_ATE_PERCENT = (0.5, 2.5)
_LOST_SHARE = (0.0, 0.1)
_DEGENERATE_SHARE = (0.05, 1.0)
_AMBIGUOUS_SHARE = (0.05, 1.0)
# Of the path. The last pose's sigma is a few times its usual error.
_SIGMA_PERCENT = (3.0, 10.0)
# With little distance to divide by, a tenth of a metre is where a user would notice.
_NOTICED_M = (0.1, 1.0)
_SKIPPED_SHARE = (0.05, 1.0)
_UNPLACED_SHARE = (0.2, 1.0)
_HEADLINES = {
    "good": "Tracked well",
    "doubtful": "Tracked, with doubts",
    "bad": "Tracking failed",
}


@dataclass(frozen=True)
class Verdict:
    level: Level
    headline: str
    reasons: list[str]


def _rank(value: float, limits: tuple[float, float]) -> int:
    return sum(value > limit for limit in limits)


def _rank_on_path(error: float, path: float, percents: tuple[float, float]) -> int:
    return min(_rank(error, _NOTICED_M), _rank(100 * error / max(path, 1e-9), percents))


def _doubt(summary: dict[str, Any]) -> tuple[int, str]:
    """What the run itself says of its error. Those of release 0.1.0 do not say."""
    text = "With no truth, the drift is unknown."
    if "position_sigma_m" not in summary:
        return 0, text
    sigma, path = summary["position_sigma_m"], summary["path_m"]
    text += f" The last position has an estimated sigma of {sigma:.2f} m after {path:.1f} m."
    return _rank_on_path(sigma, path, _SIGMA_PERCENT), text


def _drift(metrics: dict[str, Any]) -> tuple[int, str]:
    over, drift, _ = leading_drift(metrics)
    if drift is None:
        error, path = metrics["ate_m"], metrics["path_m"]
        why = (
            "Without rotations there is no"
            if metrics["rpe_deg"] is None
            else "The true path is too short for a"
        )
        text = f"{why} drift. The position is off by {error:.3f} m."
        return _rank_on_path(error, path, _ATE_PERCENT), text
    text = f"It drifts {drift:.3f} % from the truth, over stretches of {over} m."
    return _rank(drift, _DRIFT_PERCENT), text


def judge(summary: dict[str, Any]) -> Verdict:
    """From the contents of `summary.json`. The gravest reason comes first."""
    used, skipped, statuses = summary["scans_used"], summary["scans_skipped"], summary["statuses"]
    is_scored = "metrics" in summary
    found = [_drift(summary["metrics"]) if is_scored else _doubt(summary)]
    if lost := statuses.get("lost", 0):
        text = f"Tracking was lost for {lost} of {used} poses."
        found.append((_rank(lost / used, _LOST_SHARE), text))
    if free := {s.partition(":")[2]: n for s, n in statuses.items() if s.startswith("degenerate")}:
        count, usual = sum(free.values()), max(free, key=lambda axes: free[axes])
        text = f"Some motion is unobservable in {count} of {used} poses, mostly {usual}."
        found.append((_rank(count / used, _DEGENERATE_SHARE), text))
    if count := statuses.get("ambiguous", 0):
        text = f"More than one motion fits the data for {count} of {used} poses."
        found.append((_rank(count / used, _AMBIGUOUS_SHARE), text))
    if (restarts := statuses.get("starting", 1) - 1) > 0:
        found.append((1, f"Tracking restarted {restarts} time{'s' * (restarts > 1)}."))
    if skipped:
        text = f"It skipped {skipped} of {used + skipped} measurements."
        found.append((_rank(skipped / (used + skipped), _SKIPPED_SHARE), text))
    if place := summary.get("localisation"):
        rank = _rank(1 - place["placed"] / used, _UNPLACED_SHARE)
        text = f"It was placed in the map for {place['placed']} of {used} poses."
        found.append((rank, text + f" {place['otherwise']}" * rank))
    if summary["partial"]:
        found.append((1, "The result is partial."))
    if count := len(summary["warnings"]):
        found.append((0, f"There {f'are {count} warnings' if count > 1 else 'is 1 warning'}."))
    found.sort(key=lambda finding: -finding[0])
    level = _LEVELS[found[0][0]]
    headline = (
        _HEADLINES[level] if is_scored or level != "good" else "Tracked, with no sign of loss"
    )
    return Verdict(level, headline, [text for _, text in found])
