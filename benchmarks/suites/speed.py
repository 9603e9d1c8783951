"""The step's time and memory beside the peers' on the real recordings, and the start-up time."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from statistics import median

import numpy as np

from benchmarks.experiments import Experiment, Row, case_rows, run_apart
from benchmarks.peers import KISS_ICP, RKO_LIO, Peer
from benchmarks.recordings import CLIPS, STRETCHES_M, real_recording
from benchmarks.tape import Tape, taped
from benchmarks.timing import Timing, timing
from learned_odom.bench.jobs import Failure

# The clips are short, so each of their figures is the median of this many runs.
_CLIP_ROUNDS = 3
_FIRST_POSE = """
import numpy as np
from learned_odom import Odometry, Scan
points = np.random.default_rng(0).normal(0, 10, (120_000, 3))
assert Odometry().add(Scan(10**18, points, np.zeros(len(points))))
print(flush=True)
"""
# By recording: our timing, and each peer's median step.
Results = dict[str, tuple[Timing, dict[str, float]]]


def _timed(tape: Tape, peer: Peer | None) -> Timing:
    if isinstance(found := run_apart(partial(timing, tape, peer)), Failure):
        raise RuntimeError(f"a timed run {found.value}")
    return found


def _timings(name: str) -> tuple[Timing, dict[str, float]]:
    """The methods take turns, so that a slow spell of the machine meets them all."""
    peers, count = ([KISS_ICP, RKO_LIO], _CLIP_ROUNDS) if name in CLIPS else ([KISS_ICP], 1)
    with taped(real_recording(name)) as tape:
        rounds = [[_timed(tape, peer) for peer in (None, *peers)] for _ in range(count)]
    ours, *theirs = map(Timing._make, np.median(rounds, axis=0))
    return ours, {peer.name: each.median_ms for peer, each in zip(peers, theirs, strict=True)}


def _step_rows(results: Results) -> Iterator[Row]:
    headings = "Median (ms)", "99th percentile (ms)", "Second scan (ms)", "Peak memory (MB)"
    for name, (ours, peers) in results.items():
        row = {heading: f"{figure:.0f}" for heading, figure in zip(headings, ours, strict=True)}
        yield {"Recording": name} | row | {f"{p} (ms)": f"{ms:.0f}" for p, ms in peers.items()}


def _ratio_rows(results: Results) -> Iterator[Row]:
    dense = [ours.median_ms for name, (ours, _) in results.items() if name in CLIPS]
    for name, (ours, peers) in results.items():
        ratios = {f"Median over {peer}'s": ours.median_ms / ms for peer, ms in peers.items()}
        if dense:
            ratios["Median over the 64-beam step"] = ours.median_ms / median(dense)
            ratios["99th percentile over the 64-beam step"] = ours.p99_ms / median(dense)
        yield {"Recording": name} | {heading: f"{ratio:.2f}" for heading, ratio in ratios.items()}


def _headline_rows(results: Results) -> Iterator[Row]:
    for name, (ours, peers) in results.items():
        if name in CLIPS:
            cells = {m: f"{ms:.0f}" for m, ms in ({"learned_odom": ours.median_ms} | peers).items()}
            yield {"Median step on 64 beams (ms)": name.replace("kitti-", "KITTI ")} | cells


def _first_pose_s(**environment: str) -> float:
    command, started = [sys.executable, "-c", _FIRST_POSE], time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=os.environ | environment) as run:
        if run.stdout is None or not run.stdout.readline():
            raise RuntimeError("the odometry gave no pose")
        return time.perf_counter() - started


def _start_row() -> Row:
    with tempfile.TemporaryDirectory() as folder:
        cold, *warm = (_first_pose_s(NUMBA_CACHE_DIR=folder) for _ in range(4))
    return {"Compiled before (s)": f"{median(warm):.1f}", "Compiling first (s)": f"{cold:.0f}"}


_TABLES = {"speed": _step_rows, "speed-ratios": _ratio_rows, "headline-speed": _headline_rows}
SUITE = [
    Experiment({n: partial(_timings, n) for n in (*CLIPS, *STRETCHES_M)}, _TABLES, is_timed=True),
    Experiment({"first pose": partial(_start_row)}, {"start": case_rows("Time to")}, is_timed=True),
]
