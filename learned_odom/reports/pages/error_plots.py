"""How far an estimate is from the truth."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.spatial.transform import Rotation

from learned_odom.arrays import Array
from learned_odom.geometry.so3 import rotation_angle
from learned_odom.geometry.trajectory import distances_along
from learned_odom.pipeline.estimate import AXES
from learned_odom.reports.pages.figures import (
    BLUE,
    SKY,
    Plate,
    legend_above,
    plate,
    quick_panels,
    unlabelled,
)
from learned_odom.results.matching import Matched
from learned_odom.results.metrics import KITTI_LENGTHS_M, KITTI_STRIDE, stretches

Styled = Sequence[tuple[Matched, dict[str, Any]]]
_SPEED_BINS = 10
_LEAST_PATH_M = 1.0


def _means_by(
    axes: Axes, groups: Array, along: Array, values: Array, style: dict[str, Any]
) -> None:
    members = [groups == group for group in np.unique(groups)]
    means = ([each[chosen].mean() for chosen in members] for each in (along, values))
    axes.plot(*means, marker="o", markersize=4, **style)


def drift_by_length_and_speed(estimates: Styled) -> Plate | None:
    """KITTI's four plots. A path too short for two of its lengths gets shorter ones."""
    estimates = [(matched, style) for matched, style in estimates if not matched.unrotated]
    path = max((distances_along(matched.theirs)[-1] for matched, _ in estimates), default=0.0)
    if path < _LEAST_PATH_M:
        return None
    scale = next(s for s in (1, 0.1, 0.01, 0.001) if path > 2 * s * KITTI_LENGTHS_M[0])
    lengths = [scale * length for length in KITTI_LENGTHS_M]
    found = [stretches(m, lengths, KITTI_STRIDE if scale == 1 else 1) for m, _ in estimates]
    speeds = np.concatenate([each.speeds for each in found])
    bin_width = max(np.ptp(speeds), 0.2 * speeds.max()) / _SPEED_BINS
    figure, axes = quick_panels(2, 2, 4.8, sharex="col", sharey="row")
    for each, (_, style) in zip(found, estimates, strict=True):
        bins = np.round(each.speeds / bin_width)
        for row, errors in enumerate((each.percent, each.degrees_per_100m)):
            line = unlabelled(style)
            _means_by(axes[2 * row], each.lengths, each.lengths, errors, line if row else style)
            _means_by(axes[2 * row + 1], bins, each.speeds, errors, line)
    for each_axes, label in (
        (axes[0], "Translation error (%)"),
        (axes[2], "Rotation error (°/100 m)"),
    ):
        each_axes.set(ylabel=label, ylim=(0, 1.08 * each_axes.get_ylim()[1]))
    axes[2].set(xlabel="Length of the stretch (m)")
    axes[3].set(xlabel="Mean speed over the stretch (m/s)")
    if len(estimates) > 1:
        legend_above(figure)
    caption = "The mean error over stretches of the true path, as the KITTI benchmark defines it."
    if scale < 1:
        caption += " This path is short, so the stretches are shorter than KITTI's 100 to 800 m."
    if any(matched.stamps_ns is None for matched, _ in estimates):
        caption += " Poses with no stamps are taken to come at 10 Hz."
    return plate(figure, "Drift by length and by speed", caption)


def pose_errors(matched: Matched) -> Array:
    """(N, 6) in metres and radians, along the axes of the frame that both paths are in."""
    ours, theirs = matched.ours, matched.theirs
    turns = Rotation.from_matrix(ours[:, :3, :3] @ np.swapaxes(theirs[:, :3, :3], 1, 2))
    return np.hstack([ours[:, :3, 3] - theirs[:, :3, 3], turns.as_rotvec()])


def error_in_band(seconds: Array, errors: Array, variances: Array) -> Plate:
    """Errors and their stated variances are (N, 6)."""
    figure, axes = quick_panels(2, 3, 4.6, sharex=True)
    for axis, name in enumerate(AXES):
        unit, scale = ("m", 1.0) if axis < 3 else ("°", 180 / np.pi)
        error, band = scale * errors[:, axis], 3 * scale * np.sqrt(variances[:, axis])
        axes[axis].fill_between(seconds, -band, band, color=SKY, alpha=0.3, linewidth=0)
        axes[axis].plot(seconds, error, color=BLUE, linewidth=1)
        inside = np.mean(np.abs(error) <= band)
        axes[axis].set(title=f"{name}: {100 * inside:.0f} % inside", ylabel=f"Error ({unit})")
        axes[axis].set(xlabel="Time (s)" if axis >= 3 else "")
    caption = (
        "The line is the error along each axis of the odom frame, with both paths starting from "
        "one pose. The band is three times the standard deviation that the odometry stated. Where "
        "the line leaves it, the odometry was too sure of itself, or the truth is off."
    )
    return plate(figure, "The error within its 3-sigma band", caption)


def orientation_drift(matched: Matched) -> Array:
    """The angle (N,) between the turns that both have made since their first poses.

    An alignment fits positions alone. On a straight path it rolls the estimate at will, and that
    would show as an error.
    """
    ours, theirs = (T[0, :3, :3].T @ T[:, :3, :3] for T in (matched.ours, matched.theirs))
    return rotation_angle(ours @ np.swapaxes(theirs, 1, 2))


def errors_along_time(estimates: Styled, seconds: Sequence[Array], alignment: str) -> Plate:
    figure, (shift, turn) = quick_panels(1, 2, 3.0)
    for (matched, style), times in zip(estimates, seconds, strict=True):
        shift.plot(times, np.linalg.norm(pose_errors(matched)[:, :3], axis=1), **style)
        if not matched.unrotated:
            turn.plot(times, np.degrees(orientation_drift(matched)), **unlabelled(style))
    shift.set(xlabel="Time (s)", ylabel="Position error (m)", ylim=(0, None))
    turn.set(xlabel="Time (s)", ylabel="Orientation error (°)", ylim=(0, None))
    legend_above(figure)
    caption = f"Alignment of the positions: {alignment}. Orientations count from the first pose."
    return plate(figure, "The error along time", caption)
