"""What localisation adds to a step, and the memory that a large map takes."""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.cases import CLIPS
from benchmarks.localisation import scenes
from benchmarks.localisation.runs import map_points, tracked
from learned_odom import Config, Recording, open_recording
from learned_odom.arrays import Array
from learned_odom.localisation.localiser import Localiser
from learned_odom.localisation.prior_map import PriorMap
from learned_odom.localisation.scans import TrackedScan
from learned_odom.pipeline.pipeline import Pipeline
from learned_odom.results.map_file import SiteMap
from learned_odom.results.result_folder import read_summary
from learned_odom.support.notes import Notes

TIMES = ["Processor time", "Step (ms)", "Added, mean (%)", "Added, median (%)", "Search (s)"]
MEMORY = ["`run`", "Peak memory (MB)", "Processor time (s)", "Scans placed"]
_LARGE = 10_000_000
_MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_maxrss, usage.ru_utime + usage.ru_stime)
"""


def _time_cells(recording: Recording, prior: PriorMap) -> list[str]:
    """Both are timed in turn in one run, so a busy machine slows them alike."""
    pipeline = Pipeline(Config(device="cpu", threads=1), Notes(None), recording.rig)
    measurements, localiser, rows, search_s = (
        list(recording.measurements()),
        Localiser(prior),
        [],
        0.0,
    )
    started = time.thread_time()
    for result in pipeline.run(measurements):
        stepped = time.thread_time()
        placement = localiser.add(TrackedScan.of(result))
        step_s, started = stepped - started, time.thread_time()
        search_s = max(search_s, started - stepped)
        if placement.base:
            rows.append((step_s, started - stepped))
    means, medians = np.mean(rows, axis=0), np.median(rows, axis=0)
    shares = (f"{100 * added / step:.0f}" for step, added in (means, medians))
    return [f"{1000 * means[0]:.0f}", *shares, f"{search_s:.2f}"]


def _kitti(arguments: argparse.Namespace) -> Path:
    return Path(arguments.data / CLIPS["01"])


def _map_of(recording: Recording) -> Array:
    return map_points(tracked(recording.measurements(), recording.rig)[::2])


def time_rows(arguments: argparse.Namespace) -> Iterator[list[str]]:
    for title, path in (
        ("KITTI 01, real", _kitti(arguments)),
        ("KITTI 00, thinned, real", arguments.data / "field/kitti_00_thinned/scans"),
    ):
        recording = open_recording(path, notes=Notes(None))
        yield [title, *_time_cells(recording, PriorMap(_map_of(recording)))]
    for title in ("Street, robot", "Hall, robot"):
        kind = scenes.KINDS[title]
        before = scenes.yesterday(kind, 0)
        prior = PriorMap(_map_of(scenes.driven(before)))
        yield [f"{title}, simulated", *_time_cells(scenes.today(before, kind), prior)]


def memory_rows(arguments: argparse.Namespace) -> Iterator[list[str]]:
    """The clip's own map, among mirror images of it that make up the points."""
    own = _map_of(open_recording(_kitti(arguments), notes=Notes(None)))
    count, size = -(-_LARGE // len(own)), np.ptp(own, axis=0)
    shifts = (size * [1 + k % 8, k // 8, 0] for k in range(count - 1))
    mirrored = own * np.array([1, -1, 1], np.float32)
    points = np.concatenate(
        [own, *(mirrored + (s + size * [1, 0, 0]).astype(np.float32) for s in shifts)]
    )
    with tempfile.TemporaryDirectory() as folder:
        path, out = Path(folder) / "large.ply", Path(folder) / "out"
        SiteMap(points[:_LARGE], np.zeros((0, 3)), 0.0).write_points(path)
        command = [
            sys.executable,
            "-m",
            "learned_odom",
            "run",
            str(_kitti(arguments)),
            "--out",
            str(out),
        ]
        for title, more in (("No map", []), (f"{_LARGE:,} points", ["--prior-map", str(path)])):
            # A child's peak begins at its parent's size, so a small one stands between.
            measured = subprocess.run(
                [sys.executable, "-c", _MEASURE, *command, *more],
                capture_output=True,
                text=True,
                check=True,
            )
            peak_kb, seconds = map(float, measured.stdout.split()[-2:])
            placed = (read_summary(out) or {}).get("localisation", {}).get("placed", 0)
            yield [title, f"{peak_kb / 1000:.0f}", f"{seconds:.0f}", str(placed)]
