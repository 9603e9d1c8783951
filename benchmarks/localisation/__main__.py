"""Localisation in a saved map: accuracy, starts, refusals and cost. Prints Markdown."""

import argparse
import math
from collections.abc import Callable, Iterator
from functools import cache
from itertools import permutations
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from benchmarks.field import STRETCHES_M, field_recording
from benchmarks.localisation import scenes
from benchmarks.localisation.cost import MEMORY, TIMES, memory_rows, time_rows
from benchmarks.localisation.runs import (
    ACCURACY,
    REFUSALS,
    Outcome,
    Truth,
    base_poses,
    localised,
    map_points,
    refusal_cells,
    tracked,
)
from learned_odom import Recording
from learned_odom.arrays import Array
from learned_odom.geometry.se3 import apply, inverse, transform
from learned_odom.localisation.localiser import Localiser
from learned_odom.localisation.prior_map import PriorMap
from learned_odom.localisation.scans import TrackedScan
from learned_odom.results.markup import markdown_table
from learned_odom.sensors.measurements import NS_PER_S

_KITTI, _START_S, _LIMIT_S = "kitti_00_thinned", 8.0, 5.0
Rows = Iterator[list[str]]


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

    def starts(self, count: int) -> list[list[TrackedScan]]:
        return [
            self.odd(k, _START_S) for k in np.linspace(0, 0.9 * len(self.scans), count, dtype=int)
        ]


@cache
def field(data: Path, name: str) -> Field:
    recording = field_recording(data / "field" / name)
    return Field(recording, tracked(recording.measurements(), recording.rig))


def _aligned(points: Array, targets: Array, pose: Array) -> Array:
    """By plain point-to-point ICP, which has nothing in common with the localiser."""
    tree = KDTree(targets)
    for reach in np.repeat([1.5, 0.7, 0.3], 12):
        distances, rows = tree.query(placed := apply(pose, points), distance_upper_bound=reach)
        ours, theirs = placed[distances < reach], targets[rows[distances < reach]]
        turn = Rotation.align_vectors(theirs - theirs.mean(axis=0), ours - ours.mean(axis=0))[0]
        pose = (
            transform(turn.as_matrix(), theirs.mean(axis=0) - turn.apply(ours.mean(axis=0))) @ pose
        )
    return pose


def _revisits(kitti: Field) -> Iterator[tuple[PriorMap, list[TrackedScan], list[Truth]]]:
    """Each stretch that passes within 3 m of where the car was a minute before, or longer ago.

    The map ends before it. One truth is the nearest mapped pose, and the reference's step from
    that. Its stamps may be a frame off, which is 0.8 m, so the other truth refines it by ICP.
    """
    assert kitti.recording.truth is not None
    stamps = np.array([scan.stamp_ns for scan in kitti.scans])
    reference = kitti.recording.truth.at(stamps)
    distances = np.linalg.norm(reference[:, None, :2, 3] - reference[:, :2, 3], axis=2)
    distances[stamps[:, None] - stamps < 60 * NS_PER_S] = np.inf
    again, nearest = np.flatnonzero(distances.min(axis=1) < 3), distances.argmin(axis=1)
    for rows in np.split(again, np.flatnonzero(np.diff(again) > 1) + 1):
        if len(rows) >= 10:
            mapped = kitti.scans[: np.searchsorted(stamps, stamps[rows[0]] - 30 * NS_PER_S)]
            steps = inverse(reference[nearest[rows]]) @ reference[rows]
            poses = np.array([kitti.scans[k].pose for k in nearest[rows]]) @ steps
            scans = list(kitti.recording.measurements())[rows[0] : rows[-1] + 1]
            near = (map_points(kitti.scans[max(k - 4, 0) : k + 5]) for k in nearest[rows])
            refined = map(_aligned, (kitti.scans[k].points for k in rows), near, poses)
            truths = [
                dict(zip(stamps[rows].tolist(), each, strict=True)) for each in (poses, refined)
            ]
            yield PriorMap(map_points(mapped)), tracked(scans, kitti.recording.rig), truths


def _joined(outcomes: list[Outcome]) -> Outcome:
    placements = [each for outcome in outcomes for each in outcome.placements]
    return Outcome(placements, np.concatenate([each.errors for each in outcomes]), math.nan)


def real_rows(arguments: argparse.Namespace) -> Rows:
    for name in STRETCHES_M:
        run = field(arguments.data, name)
        later = run.odd(len(run.scans) // 10)
        yield [
            f"`{name}`",
            *localised(Localiser(run.even_map), later, base_poses(run.scans)).cells(),
        ]
    stretches = list(_revisits(field(arguments.data, _KITTI)))
    for n, title in enumerate(("the reference", "ICP")):
        found = [
            localised(Localiser(prior), scans, truths[n]) for prior, scans, truths in stretches
        ]
        yield [f"KITTI 00's revisits, against {title}", *_joined(found).cells()]


def start_rows(arguments: argparse.Namespace) -> Rows:
    for name in STRETCHES_M:
        run = field(arguments.data, name)
        prior, truth = run.even_map, base_poses(run.scans)
        found = [localised(Localiser(prior), s, truth) for s in run.starts(arguments.starts)]
        waits, wrong = np.array([each.wait_s for each in found]), sum(o.wrong > 0 for o in found)
        size = np.ptp([pose[:2, 3] for pose in truth.values()], axis=0).max()
        share = f"{100 * np.mean(waits <= _LIMIT_S):.0f}"
        yield [
            f"`{name}`",
            f"{size:.0f}",
            str(len(found)),
            share,
            f"{np.median(waits):.1f}",
            str(wrong),
        ]


def _simulated(recording: Recording) -> list[TrackedScan]:
    return tracked(recording.measurements(), recording.rig)


def changed_rows(arguments: argparse.Namespace) -> Rows:
    for title, kind in scenes.KINDS.items():
        found = []
        for number in range(arguments.seeds):
            before = scenes.yesterday(kind, number)
            mapped, drive = _simulated(scenes.driven(before)), scenes.today(before, kind)
            assert drive.truth is not None
            later = (m for m in drive.measurements() if m.stamp_ns > mapped[20].stamp_ns)
            scans = tracked(later, drive.rig)
            stamps = [scan.stamp_ns for scan in (mapped[0], *scans)]
            origin, *poses = drive.truth.at(np.array(stamps))
            truth = dict(zip(stamps[1:], inverse(origin) @ poses, strict=True))
            found.append(localised(Localiser(PriorMap(map_points(mapped))), scans, truth))
        yield [title, *_joined(found).cells()]


def refusal_rows(arguments: argparse.Namespace) -> Rows:
    count, runs = arguments.seeds, {n: field(arguments.data, n) for n in STRETCHES_M}
    for name, run in runs.items():
        points, starts = map_points(run.scans[::2]), run.starts(count)
        twin = points + np.ptp(points, axis=0) * np.array([1.1, 0, 0], np.float32)
        yield [
            f"`{name}`, mapped twice side by side",
            *refusal_cells(PriorMap(np.vstack([points, twin])), starts),
        ]
        mirrored = PriorMap(points * np.array([1, -1, 1], np.float32))
        yield [f"`{name}`, in its mirror image", *refusal_cells(mirrored, starts)]
    for title, kind in scenes.KINDS.items():
        places = [
            _simulated(scenes.driven(scenes.yesterday(kind, n, 4.0)))
            for n in range(arguments.seeds)
        ]
        cells = [refusal_cells(PriorMap(map_points(a)), [b]) for a, b in permutations(places, 2)]
        yield [f"{title}, in another's map", *map(str, np.array(cells, int).sum(axis=0))]
    tunnel = scenes.Kind("tunnel", "robot", "spinning16", 0)
    runs_in = [
        _simulated(scenes.driven(scenes.yesterday(tunnel, n, 4.0))) for n in range(arguments.seeds)
    ]
    cells = [refusal_cells(PriorMap(map_points(scans)), [scans]) for scans in runs_in]
    yield ["A bare tunnel, in its own map", *map(str, np.array(cells, int).sum(axis=0))]


_STARTS = [
    "Extent of the path (m)",
    "Starts",
    "Placed in 5 s (%)",
    "Median wait (s)",
    "Wrong starts",
]
TABLES: dict[str, tuple[list[str], Callable[[argparse.Namespace], Rows]]] = {
    "real": (["Real", *ACCURACY], real_rows),
    "starts": (["Real, with no initial pose", *_STARTS], start_rows),
    "changed": (["Simulated, changed and crowded", *ACCURACY], changed_rows),
    "refusals": (["No pose is right", *REFUSALS], refusal_rows),
    "time": (TIMES, time_rows),
    "memory": (MEMORY, memory_rows),
}


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.localisation", description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the real recordings")
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--starts", type=int, default=20, help="in each real recording")
    parser.add_argument("--seeds", type=int, default=3, help="of each simulated place and refusal")
    arguments = parser.parse_args()
    if not (arguments.data / "field").is_dir():
        parser.error(f"{arguments.data} has no field recordings. See docs/benchmarks.md.")
    for header, rows in map(TABLES.__getitem__, arguments.tables):
        print(markdown_table(header, rows(arguments)) + "\n", flush=True)


if __name__ == "__main__":
    main()
