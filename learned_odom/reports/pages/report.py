"""`report.html`: what happened in one run."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from learned_odom.arrays import Array
from learned_odom.geometry.se3 import inverse
from learned_odom.reports.pages import error_plots, path_plots, timeline_plots
from learned_odom.reports.pages.figures import TRUTH, Plate, line_style, plot_style
from learned_odom.reports.pages.page import Page
from learned_odom.reports.pages.path_plots import Course
from learned_odom.results.history import HEALTHS, History
from learned_odom.results.matching import Matched
from learned_odom.results.metrics import aligned
from learned_odom.results.placements import Placements
from learned_odom.results.states_file import States, elapsed_seconds
from learned_odom.results.tables import summary_rows

_PRIOR_POINTS = 1 << 20


def _at_pairs(values: Array, states: States, matched: Matched) -> Array:
    """Values (N, C) of the states, at the matched pairs."""
    if matched.stamps_ns is None:
        return values[matched.numbers]
    stamps, rows = np.unique(states.stamps_ns, return_index=True)
    wanted, known = matched.stamps_ns - stamps[0], stamps - stamps[0]
    return np.column_stack([np.interp(wanted, known, column) for column in values[rows].T])


def _plates(
    states: States, history: History, matched: Matched | None, unit: str
) -> Iterator[Plate | None]:
    seconds, level = elapsed_seconds(states.stamps_ns), history.R_level_odom
    is_starting = np.array(history.healths) == HEALTHS.index("starting")
    speeds = np.where(is_starting, np.nan, np.linalg.norm(states.twists[:, :3], axis=1))
    style = line_style(0) | {"label": "Estimate"}
    courses = [Course(seconds, states.poses[:, :3, 3] @ level.T, style, speeds)]
    frame = "In the odom frame, which is the base at the start"
    frame += "." if np.array_equal(level, np.eye(3)) else ", turned upright by the IMU."
    if matched:
        theirs = matched.ours[0] @ inverse(matched.theirs[0]) @ matched.theirs
        if matched.unrotated:
            theirs = aligned(matched.theirs, matched.ours, "se3")
        matched = replace(matched, theirs=theirs)
        times = _at_pairs(seconds[:, None], states, matched)[:, 0]
        courses.append(Course(times, matched.theirs[:, :3, 3] @ level.T, TRUTH))
    points = history.overview.points @ level.T
    caption = frame + " The map is grey, and darker where it is taller." * (len(points) > 0)
    if matched:
        where = "fit the estimate best" if matched.unrotated else "start where the estimate does"
        caption += f" The truth is moved to {where}."
    yield path_plots.from_above(courses, caption, points, history.overview.cell)
    yield path_plots.height_and_speed(courses, frame)
    if matched and not matched.unrotated:
        yield error_plots.drift_by_length_and_speed([(matched, style)])
        variances = _at_pairs(states.variances, states, matched)
        yield error_plots.error_in_band(times, error_plots.pose_errors(matched), variances)
    yield timeline_plots.health_and_gaps(seconds, history, unit)
    yield timeline_plots.step_times(seconds, np.array(history.step_ms), unit)


def _in_prior_map(placements: Placements) -> Plate:
    positions, style = placements.positions, line_style(0) | {"label": "Placed"}
    count = int(np.isfinite(positions[:, 0]).sum())
    caption = (
        f"In the frame of {placements.prior.name}, which is grey. {count} of {len(positions)} "
        "scans are placed, and the line is broken at the others."
    )
    course = Course(np.arange(len(positions)), positions, style)
    points, spacing = placements.prior.overview(_PRIOR_POINTS)
    return path_plots.from_above([course], caption, points, spacing, "The path in the prior map")


def render_report(
    summary: dict[str, Any],
    states: States,
    history: History,
    matched: Matched | None,
    unit: str,
    placements: Placements | None = None,
) -> str:
    """`matched` pairs the base's poses with the truth. A `unit` is what gives a pose."""
    page = Page(f"Odometry of {summary['recording']}")
    page.verdict(**summary["verdict"])
    page.table(summary_rows(summary))
    with plot_style():
        if placements:
            page.picture(_in_prior_map(placements))
        for plate in filter(None, _plates(states, history, matched, unit)):
            page.picture(plate)
    page.items("Warnings", summary["warnings"])
    page.items("What was found or guessed", summary["guesses"])
    return page.html()
