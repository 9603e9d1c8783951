"""Localisation of a field recording's odd scans, in the map of its even ones."""

import math
import time
from collections.abc import Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from benchmarks.experiments import Experiment, Row, case_rows
from benchmarks.recordings import STRETCHES_M, real_recording
from learned_odom import Config, Recording, Rig
from learned_odom.arrays import Array
from learned_odom.geometry.se3 import apply, boxminus, inverse
from learned_odom.localisation.localiser import Localiser
from learned_odom.localisation.prior_map import PriorMap
from learned_odom.localisation.scans import TrackedScan
from learned_odom.pipeline.pipeline import Pipeline
from learned_odom.results.clouds import RecentCells, steady_cell
from learned_odom.sensors.measurements import NS_PER_S, Measurement
from learned_odom.support.notes import Notes

# m, rad: a pose that is further off than either is wrong.
_WRONG = (1.0, 0.1)
_STARTS, _START_S = 5, 8.0


def tracked(measurements: Iterable[Measurement], rig: Rig) -> list[TrackedScan]:
    pipeline = Pipeline(Config(device="cpu", threads=1), Notes(None), rig)
    return [TrackedScan.of(result) for result in pipeline.run(measurements)]


def base_poses(scans: Iterable[TrackedScan]) -> dict[int, Array]:
    return {scan.stamp_ns: scan.pose @ inverse(scan.T_base_lidar) for scan in scans}


def map_points(scans: Iterable[TrackedScan]) -> Array:
    """As `--save-map` thins them."""
    cells = RecentCells()
    placed = (scan for scan in scans if scan.is_usable)
    parts = [cells.fresh(apply(s.pose, s.points), steady_cell(s.cell)) for s in placed]
    return np.concatenate(parts).astype(np.float32)


class Field(NamedTuple):
    """A recording, and its `scans` as the odometry places them when it is given them all."""

    recording: Recording
    scans: list[TrackedScan]

    @property
    def even_map(self) -> PriorMap:
        return PriorMap(map_points(self.scans[::2]))

    def odd(self, first: int, seconds: float = math.inf) -> list[TrackedScan]:
        """A new run of the odometry, on the odd scans from about the `first`."""
        scans = list(self.recording.measurements())[first | 1 :: 2]
        period = np.median(np.diff([scan.stamp_ns for scan in scans])) / NS_PER_S
        return tracked(scans[: round(min(seconds / period + 1, len(scans)))], self.recording.rig)


class Outcome(NamedTuple):
    """The placed scans' errors (m), and the wait for the first, had they come in real time."""

    placed: int
    distances: Array
    wrong: int
    wait_s: float


def localised(prior: PriorMap, scans: Sequence[TrackedScan], truth: dict[int, Array]) -> Outcome:
    # The field recordings hold no scans of a stop, so a pause counts as two usual steps at most.
    steps = np.diff([scan.stamp_ns for scan in scans]) / NS_PER_S
    arrivals = np.append(0.0, np.cumsum(np.minimum(steps, 2 * np.median(steps))))
    localiser, poses, clock, wait_s = Localiser(prior), {}, 0.0, np.inf
    for scan, arrival in zip(scans, arrivals, strict=True):
        started = time.thread_time()
        base = localiser.add(scan).base
        clock = max(clock, arrival) + time.thread_time() - started
        if base:
            poses[scan.stamp_ns], wait_s = base.pose, min(wait_s, clock)
    errors = [boxminus(pose, truth[stamp]) for stamp, pose in poses.items() if stamp in truth]
    sizes = np.linalg.norm(np.reshape(errors, (-1, 2, 3)), axis=2)
    return Outcome(len(poses), sizes[:, 0], int((sizes > _WRONG).any(axis=1).sum()), wait_s)


def _row(name: str) -> Row:
    recording = real_recording(name)
    field = Field(recording, tracked(recording.measurements(), recording.rig))
    prior, truth, later = field.even_map, base_poses(field.scans), field.odd(len(field.scans) // 10)
    found = localised(prior, later, truth)
    firsts = np.linspace(0, 0.9 * len(field.scans), _STARTS, dtype=int)
    starts = [localised(prior, field.odd(first, _START_S), truth) for first in firsts]
    return {
        "Scans": str(len(later)),
        "Placed (%)": f"{100 * found.placed / len(later):.0f}",
        "Median (m)": f"{np.median(found.distances):.3f}",
        "95th percentile (m)": f"{np.percentile(found.distances, 95):.3f}",
        "Wrong poses": str(found.wrong),
        f"Of {_STARTS} starts: placed in 5 s": str(sum(each.wait_s <= 5 for each in starts)),
        "Median wait (s)": f"{np.median([each.wait_s for each in starts]):.1f}",
        "Starts with a wrong pose": str(sum(each.wrong > 0 for each in starts)),
    }


_CASES = {name: partial(_row, name) for name in STRETCHES_M}
SUITE = [Experiment(_CASES, {"localisation": case_rows("Recording")})]
