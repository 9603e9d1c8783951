"""Tracking a recording, mapping it, and scoring the localiser's placements."""

import time
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from learned_odom import Config, Rig
from learned_odom.arrays import Array
from learned_odom.geometry.se3 import apply, boxminus, inverse
from learned_odom.localisation.localiser import Localiser, Placement
from learned_odom.localisation.prior_map import PriorMap
from learned_odom.localisation.scans import TrackedScan
from learned_odom.pipeline.pipeline import Pipeline
from learned_odom.results.clouds import RecentCells, steady_cell
from learned_odom.sensors.measurements import NS_PER_S, Measurement
from learned_odom.support.notes import Notes

# m, rad: a pose that is further off than either is wrong.
WRONG = (1.0, 0.1)
Truth = dict[int, Array]


def tracked(measurements: Iterable[Measurement], rig: Rig) -> list[TrackedScan]:
    pipeline = Pipeline(Config(device="cpu", threads=1), Notes(None), rig)
    return [TrackedScan.of(result) for result in pipeline.run(measurements)]


def base_poses(scans: Iterable[TrackedScan]) -> Truth:
    return {scan.stamp_ns: scan.pose @ inverse(scan.T_base_lidar) for scan in scans}


def map_points(scans: Iterable[TrackedScan]) -> Array:
    """As `--save-map` thins them."""
    cells = RecentCells()
    placed = (scan for scan in scans if scan.is_usable)
    parts = [cells.fresh(apply(s.pose, s.points), steady_cell(s.cell)) for s in placed]
    return np.concatenate(parts).astype(np.float32)


class Outcome(NamedTuple):
    """`errors` (K, 6) are those of the placed scans that have a truth.

    `wait_s` is until the first placement, had the scans come in real time to one core.
    """

    placements: list[Placement]
    errors: Array
    wait_s: float

    @property
    def placed(self) -> int:
        return sum(each.base is not None for each in self.placements)

    @property
    def wrong(self) -> int:
        return int((np.linalg.norm(self.errors.reshape(-1, 2, 3), axis=2) > WRONG).any(1).sum())

    def cells(self) -> list[str]:
        distances = np.linalg.norm(self.errors[:, :3], axis=1)
        figures = np.percentile(distances, [50, 95]) if len(distances) else [np.nan] * 2
        share = f"{100 * self.placed / len(self.placements):.0f}"
        return [str(len(self.placements)), share, *(f"{x:.3f}" for x in figures), str(self.wrong)]


ACCURACY = ["Scans", "Placed (%)", "Median (m)", "95th percentile (m)", "Wrong poses"]


def localised(localiser: Localiser, scans: Sequence[TrackedScan], truth: Truth) -> Outcome:
    # The field recordings hold no scans of a stop, so a pause counts as two usual steps at most.
    steps = np.diff([scan.stamp_ns for scan in scans]) / NS_PER_S
    arrivals = np.append(0.0, np.cumsum(np.minimum(steps, 2 * np.median(steps))))
    placements, clock, wait_s = [], 0.0, np.inf
    for scan, arrival in zip(scans, arrivals, strict=True):
        started = time.thread_time()
        placements.append(localiser.add(scan))
        clock = max(clock, arrival) + time.thread_time() - started
        wait_s = min(wait_s, clock) if placements[-1].base else wait_s
    errors = [
        boxminus(each.base.pose, truth[each.stamp_ns])
        for each in placements
        if each.base and each.stamp_ns in truth
    ]
    return Outcome(placements, np.reshape(errors, (-1, 6)), wait_s)


def refusal_cells(prior: PriorMap, starts: Iterable[Sequence[TrackedScan]]) -> list[str]:
    """For starts that no pose should come of."""
    outcomes = [localised(Localiser(prior), scans, {}) for scans in starts]
    statuses = [each.placements[-1].status.value for each in outcomes]
    counts = [statuses.count(status) for status in ("ambiguous", "not found")]
    return [str(n) for n in (len(outcomes), *counts, sum(each.placed > 0 for each in outcomes))]


REFUSALS = ["Starts", "`ambiguous`", "`not found`", "Placed"]
