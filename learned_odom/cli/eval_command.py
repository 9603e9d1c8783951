"""`eval`: one or more trajectories against the truth."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option

from learned_odom.cli.terminal import messages, print_rows, say
from learned_odom.results.tables import metric_rows
from learned_odom.support.errors import ConfigError, InputError

if TYPE_CHECKING:
    from learned_odom.results.matching import Poses

TRUTH_HELP = "A TUM, KITTI or EuRoC file, or a recording that has truth."
_ESTIMATES_HELP = "TUM, KITTI or EuRoC files, or result folders."
_REPORT_HELP = "Compare them on one page: an .html file, or a folder for comparison.html."


def _read_estimate(path: Path, truth: "Poses") -> "Poses":
    from learned_odom.recordings.pose_files import read_poses
    from learned_odom.results.result_folder import trajectory_for

    return read_poses(path / trajectory_for(truth) if path.is_dir() else path)


def _page_path(report: Path) -> Path:
    if report.is_dir() or not (report.suffix or report.exists()):
        return report / "comparison.html"
    if report.suffix.lower() not in (".html", ".htm"):
        raise ConfigError(f"--report takes an .html file or a folder, and {report} is neither.")
    return report


def evaluate(
    estimates: Annotated[list[Path], Argument(metavar="ESTIMATE...", help=_ESTIMATES_HELP)],
    truth: Annotated[Path, Argument(metavar="TRUTH", help=TRUTH_HELP)],
    align: Annotated[
        Literal["none", "se3", "sim3"], Option(help="How to fit an estimate to the truth.")
    ] = "se3",
    as_json: Annotated[
        bool, Option("--json", help="Print JSON: an object, or for several estimates a list.")
    ] = False,
    report: Annotated[Path | None, Option(metavar="FILE|DIR", help=_REPORT_HELP)] = None,
) -> None:
    """Score trajectories against the truth."""
    from learned_odom.recordings.sources import read_truth
    from learned_odom.results.metrics import Scored, evaluate

    page, true_poses, scored = report and _page_path(report), read_truth(truth), []
    for path in estimates:
        poses = _read_estimate(path, true_poses)
        try:
            scored.append(Scored(str(path), poses, evaluate(poses, true_poses, align)))
        except InputError as error:
            raise InputError(f"{path}: {error}") from error
    figures = [{"estimate": each.name, **asdict(each.metrics)} for each in scored]
    if as_json:
        print(json.dumps(figures if figures[1:] else figures[0], indent=2))
    else:
        print_rows(row for f in figures for row in [("Estimate", f["estimate"]), *metric_rows(f)])
    if page:
        from learned_odom.reports.pages.comparison import render_comparison
        from learned_odom.reports.pages.page import check_replaceable, write_page

        check_replaceable(page)
        write_page(page, render_comparison(scored, true_poses, str(truth), align))
        say(f"The comparison is {page}", messages)
