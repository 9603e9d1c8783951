"""Our three modes and the peers on real recordings, whole, cut and in traffic. Prints Markdown."""

import argparse
import json
import sys
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from statistics import geometric_mean

import numpy as np

from benchmarks import tape
from benchmarks.cases import CLIPS
from benchmarks.cast_traffic import CAST_TRAFFIC
from benchmarks.cuts import CUTS, ROAD_CUTS
from benchmarks.measure import our_run
from benchmarks.peer_cache import peer_run
from benchmarks.peer_options import parse_with_peers
from benchmarks.peers import PEERS
from benchmarks.tape import Run
from learned_odom import Recording, open_recording
from learned_odom.bench.jobs import Failure, run_jobs
from learned_odom.geometry.se3 import inverse
from learned_odom.geometry.trajectory import Trajectory
from learned_odom.recordings.pose_files import read_poses
from learned_odom.results.markup import markdown_table
from learned_odom.results.matching import match
from learned_odom.results.metrics import KITTI_LENGTHS_M, stretches
from learned_odom.support.notes import Notes

MODES = ("fused", "geometric", "network")
# The stretches (m) over which each recording's drift is taken. Any other gets the clips'.
STRETCHES_M: dict[str, Sequence[float]] = {
    "crop_rows": (20,),
    "segway": (50,),
    "avia_loop": (10,),
    "avia_shaken": (2,),
    "kitti_00_thinned": KITTI_LENGTHS_M,
}
_CLIP_STRETCHES_M = (50,)


@dataclass(frozen=True)
class Score:
    """Only a changed clip has `max_distance_m`, which is from the same method's clean run."""

    drift_percent: float
    ok_percent: float | None
    median_ms: float | None
    p99_ms: float | None
    max_distance_m: float | None = None


def _runs(recording: Recording, arguments: argparse.Namespace) -> dict[str, Run | Failure]:
    with tempfile.TemporaryDirectory() as folder:
        tape.record(recording, path := Path(folder) / "tape")
        recorded = tape.load(path)
        jobs = {mode: partial(our_run, recorded, mode) for mode in arguments.modes}
        runs = dict(run_jobs(jobs))
        cached = (recorded, arguments.cache, arguments.limit)
        return runs | {name: peer_run(PEERS[name], *cached) for name in arguments.peers}


def score(run: Run, reference: Trajectory, lengths_m: Sequence[float]) -> Score:
    """The first step only starts the run, so it counts for neither the status nor the time."""
    drift = stretches(match(run.trajectory, reference), lengths_m, 1).means()[0]
    return Score(
        float("nan") if drift is None else drift,
        None if run.is_ok is None else 100 * float(run.is_ok[1:].mean()),
        None if run.step_ms is None else float(np.median(run.step_ms[1:])),
        None if run.step_ms is None else float(np.percentile(run.step_ms[1:], 99)),
    )


def _cut_score(
    run: Run | Failure, whole: Run | Failure, lengths_m: Sequence[float]
) -> Score | Failure:
    if isinstance(run, Failure):
        return run
    if isinstance(whole, Failure):
        return Failure.NO_REFERENCE
    found = score(run, whole.trajectory, lengths_m)
    # An uncut run that stood still holds no stretch.
    if np.isnan(found.drift_percent):
        return Failure.NO_REFERENCE
    matched = match(run.trajectory, whole.trajectory)
    ours, theirs = ((inverse(T[0]) @ T)[:, :3, 3] for T in (matched.ours, matched.theirs))
    return replace(found, max_distance_m=float(np.linalg.norm(ours - theirs, axis=1).max()))


def field_recording(folder: Path) -> Recording:
    reference = read_poses(folder / "reference.tum")
    assert isinstance(reference, Trajectory)
    return replace(open_recording(folder / "scans", notes=Notes(None)), truth=reference)


def _rows(
    names: Sequence[str], arguments: argparse.Namespace
) -> Iterator[tuple[str, dict[str, Score | Failure]]]:
    clips = {f"kitti-{name}": arguments.data / path for name, path in CLIPS.items()}
    for name in names:
        recording = (
            open_recording(clips[name], notes=Notes(None))
            if name in clips
            else field_recording(arguments.data / "field" / name)
        )
        assert recording.truth is not None
        lengths_m, whole = STRETCHES_M.get(name, _CLIP_STRETCHES_M), _runs(recording, arguments)
        scores = {
            m: run if isinstance(run, Failure) else score(run, recording.truth, lengths_m)
            for m, run in whole.items()
        }
        yield name, scores
        for title, cut in (CUTS | ROAD_CUTS | CAST_TRAFFIC).items() if name in clips else ():
            runs = _runs(cut(recording), arguments)
            scores = {m: _cut_score(run, whole[m], lengths_m) for m, run in runs.items()}
            yield f"{name}, {title}", scores


def _cell(found: Score | Failure) -> str:
    if isinstance(found, Failure):
        return found.value
    drift = f"{found.drift_percent:.{2 if found.drift_percent < 10 else 0}f}"
    others = (f"{value:.0f}" for value in (found.ok_percent, found.median_ms) if value is not None)
    return " / ".join([drift, *others])


def _distance_cell(found: Score | Failure) -> str:
    return found.value if isinstance(found, Failure) else f"{found.max_distance_m:.2f}"


def _gains(results: dict[str, dict[str, Score | Failure]]) -> dict[str, float]:
    pairs = {name: (row.get("fused"), row.get("geometric")) for name, row in results.items()}
    return {
        name: fused.drift_percent / geometric.drift_percent
        for name, (fused, geometric) in pairs.items()
        if isinstance(fused, Score) and isinstance(geometric, Score)
    }


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.field", description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the real recordings")
    parser.add_argument("--cases", nargs="+", metavar="CASE", help="whole recordings, by name")
    parser.add_argument(
        "--modes", nargs="*", choices=MODES, default=MODES, help="none runs the peers alone"
    )
    parser.add_argument("--json", type=Path, help="a file for every figure")
    arguments = parse_with_peers(parser, ("kiss-icp", "genz-icp", "mad-icp"))
    known = [path.parent.name for path in sorted(arguments.data.glob("field/*/reference.tum"))]
    if not known:
        parser.error(f"{arguments.data} has no field recordings. See docs/benchmarks.md.")
    known += [f"kitti-{name}" for name in CLIPS]
    if unknown := set(arguments.cases or ()) - set(known):
        parser.error(f"There is no {min(unknown)}. Choose from {', '.join(known)}.")
    results = {}
    for name, scores in _rows(arguments.cases or known, arguments):
        results[name] = scores
        print(f"{name}: {', '.join(map(_cell, scores.values()))}", file=sys.stderr)
    if arguments.json:
        arguments.json.write_text(json.dumps(results, indent=1, default=asdict))
    titles = [*(f"`{m}`" for m in arguments.modes), *(PEERS[p].title for p in arguments.peers)]
    header = ["Drift (%) / `ok` (%) / step (ms)", *titles]
    print(
        markdown_table(header, ([name, *map(_cell, row.values())] for name, row in results.items()))
    )
    if changed := [name for name in results if name not in known]:
        rows = ([name, *map(_distance_cell, results[name].values())] for name in changed)
        print("\n" + markdown_table(["Greatest distance from the clean run (m)", *titles], rows))
    if ratios := _gains(results):
        worst = max(ratios, key=lambda name: ratios[name])
        print(
            f"\n`fused` over `geometric`: {geometric_mean(ratios.values()):.2f} in the geometric "
            f"mean, and {ratios[worst]:.2f} at worst, on {worst}."
        )


if __name__ == "__main__":
    main()
