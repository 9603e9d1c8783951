"""How a run went along time: its health, its sensors and its step times."""

import numpy as np
from matplotlib.axes import Axes

from learned_odom.arrays import Array
from learned_odom.reports.pages.figures import (
    BLUE,
    GREY,
    ORANGE,
    PURPLE,
    SKY,
    VERMILION,
    Plate,
    plate,
    quick_panels,
)
from learned_odom.results.history import HEALTHS, History

_HEALTH_COLOURS = dict(zip(HEALTHS, (GREY, BLUE, ORANGE, SKY, VERMILION), strict=True))
_GAP_INTERVALS = 1.5
_BINS = 900


def spans_of(starts: Array, ends: Array, duration: float) -> Array:
    """(K, 2) starts and widths, on a grid so coarse that one step in an hour still shows."""
    width = duration / _BINS
    marks = np.zeros(_BINS + 2, int)
    first = np.minimum(starts / width, _BINS - 1).astype(int)
    np.add.at(marks, first, 1)
    np.add.at(marks, np.maximum(np.round(ends / width).astype(int), first + 1), -1)
    edges = np.flatnonzero(np.diff(np.cumsum(marks) > 0, prepend=False)).reshape(-1, 2)
    return width * np.column_stack([edges[:, 0], edges[:, 1] - edges[:, 0]])


def _lane(axes: Axes, row: int, spans: Array, colour: str) -> None:
    axes.broken_barh(spans.tolist(), (row - 0.35, 0.7), color=colour, linewidth=0.8)


def health_and_gaps(seconds: Array, history: History, unit: str) -> Plate:
    """Each step stands for the time until the next one would usually come."""
    intervals = np.diff(seconds)
    usual = float(np.median(intervals)) if len(intervals) else 0.1
    is_gap = np.append(intervals > _GAP_INTERVALS * usual, False)
    nexts = np.append(seconds[1:], seconds[-1] + usual)
    ends, healths = np.where(is_gap, seconds + usual, nexts), np.array(history.healths)
    lanes = [
        (name.capitalize(), healths == HEALTHS.index(name), seconds, ends, colour)
        for name, colour in _HEALTH_COLOURS.items()
    ]
    lanes.append((f"Gap in the {unit}s", is_gap, ends, nexts, PURPLE))
    # The first step of a run has nothing to integrate the IMU over.
    running = healths != HEALTHS.index("starting")
    for name, present in (("IMU", history.has_imu), ("camera", history.has_camera)):
        if name == "IMU" or unit == "scan":
            absent = (np.array(present) == 0) & running
            lanes.append((f"No {name}", absent, seconds, ends, PURPLE if any(present) else GREY))
    figure, (axes,) = quick_panels(1, 1, 0.85 + 0.28 * len(lanes), left=1.8)
    for row, (_, chosen, starts, stops, colour) in enumerate(lanes):
        _lane(axes, row, spans_of(starts[chosen], stops[chosen], nexts[-1]), colour)
    labels = [f"{name} ({chosen.sum()})" for name, chosen, *_ in lanes]
    axes.set_yticks(range(len(lanes)), labels)
    axes.set(xlabel="Time (s)", xlim=(0, nexts[-1]), ylim=(len(lanes) - 0.5, -0.5))
    caption = (
        "The status of each pose, and when a sensor was missing. In brackets are the counts. A "
        "degenerate pose has an unobservable direction, an ambiguous one has a second hypothesis "
        "that fits too, and a lost one is predicted."
    )
    return plate(figure, "Health and sensor gaps", caption)


def step_times(seconds: Array, step_ms: Array, unit: str) -> Plate:
    figure, (along, spread) = quick_panels(1, 2, 2.8, width_ratios=[3, 1], sharey=True)
    period = 1000 * float(np.median(np.diff(seconds))) if len(seconds) > 1 else 0.0
    top = 1.15 * max(float(np.percentile(step_ms, 99)), min(period, 8 * np.median(step_ms)), 1e-3)
    along.plot(seconds, np.minimum(step_ms, top), ".", color=BLUE, markersize=3, clip_on=False)
    if 0 < period < top:
        along.axhline(period, color=VERMILION, linestyle="--", label=f"Time between {unit}s")
        along.legend(loc="upper right")
    along.set(xlabel="Time (s)", ylabel="Step time (ms)", ylim=(0, top))
    counts, edges = np.histogram(np.minimum(step_ms, top), 50, (0, top))
    spread.stairs(counts, edges, orientation="horizontal", fill=True, color=BLUE)
    spread.set(xlabel="Steps (count)")
    caption = f"From the decoded {unit} to the pose. The slowest took {step_ms.max():.0f} ms."
    if period:
        late = int(np.sum(step_ms > period))
        caption += f" {late} of {len(step_ms)} took over the {period:.0f} ms between {unit}s."
    return plate(figure, "Step times", caption)
