"""Where the robot went: from above, in height and in speed."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from learned_odom.arrays import Array
from learned_odom.reports.pages.figures import (
    Plate,
    legend_above,
    plate,
    quick_panels,
    show_image,
    unlabelled,
)

_MAP_PIXELS = 900
_SPEED_SPAN_S = 0.3


@dataclass(frozen=True)
class Course:
    """Positions (N, 3) with z upwards, their `seconds` (N,), and how their line is drawn."""

    seconds: Array
    positions: Array
    style: dict[str, Any]
    speeds: Array | None = None

    def speed_line(self) -> tuple[Array, Array]:
        """Without measured speeds, over a span that hides the jitter of single poses."""
        if self.speeds is not None:
            return self.seconds, self.speeds
        count = len(self.seconds) - 1
        span = int(np.clip(_SPEED_SPAN_S * count / np.ptp(self.seconds), 1, count))
        times, places = self.seconds, self.positions
        moved = np.linalg.norm(places[span:] - places[:-span], axis=1)
        return (times[span:] + times[:-span]) / 2, moved / (times[span:] - times[:-span])


def _draw_map(axes: Axes, points: Array, cell: float, low: Array, high: Array) -> None:
    """A column with more occupied cells is darker, so walls stand out from the ground."""
    pixel = max(cell, float((high - low).max()) / _MAP_PIXELS)
    edges = [np.arange(a, b + 2 * pixel, pixel) for a, b in zip(low, high, strict=True)]
    counts = np.histogram2d(points[:, 0], points[:, 1], edges)[0].T
    darkest = max(float(np.percentile(counts[counts > 0], 99)) if counts.any() else 0.0, 2.0)
    extent = (edges[0][0], edges[0][-1], edges[1][0], edges[1][-1])
    shades = np.sqrt(np.minimum(counts / darkest, 1.0))
    show_image(axes, shades, cmap="Greys", vmin=0, vmax=1.3, extent=extent, origin="lower")


def from_above(
    courses: Sequence[Course],
    caption: str,
    points: Array | None = None,
    cell: float = 0.0,
    title: str = "The path from above",
) -> Plate:
    """A line is broken at positions that are NaN."""
    places = np.concatenate([course.positions[:, :2] for course in courses])
    places = places[np.isfinite(places[:, 0])]
    start = places[:1]
    has_map = points is not None and len(points) > 0
    if points is not None and has_map:
        places = np.concatenate([places, np.percentile(points[:, :2], [1, 99], axis=0)])
    margin = max(0.03 * float(np.ptp(places, axis=0).max()), 0.05)
    middle = (places.min(axis=0) + places.max(axis=0)) / 2
    size = np.ptp(places, axis=0) + 2 * margin
    shape = float(np.clip(size[1] / size[0], 0.3, 0.7))
    half = max(size[0], size[1] / shape) * np.array([0.5, 0.5 * shape])
    figure, (axes,) = quick_panels(1, 1, 9.0 * shape + 0.85)
    if points is not None and has_map:
        _draw_map(axes, points, cell, middle - half, middle + half)
    for course in courses:
        axes.plot(*course.positions[:, :2].T, linewidth=2, **course.style)
    axes.plot(*start.T, "ko", markerfacecolor="white", label="Start")
    limits = np.column_stack([middle - half, middle + half])
    axes.set(xlabel="x (m)", ylabel="y (m)", xlim=limits[0], ylim=limits[1], aspect="equal")
    legend_above(figure)
    return plate(figure, title, caption)


def height_and_speed(courses: Sequence[Course], caption: str) -> Plate:
    figure, (height, speed) = quick_panels(1, 2, 3.0)
    for course in courses:
        height.plot(course.seconds, course.positions[:, 2], **course.style)
        speed.plot(*course.speed_line(), **unlabelled(course.style))
    height.set(xlabel="Time (s)", ylabel="Height (m)")
    speed.set(xlabel="Time (s)", ylabel="Speed (m/s)", ylim=(0, 1.08 * speed.get_ylim()[1]))
    legend_above(figure)
    return plate(figure, "Height and speed", caption)
