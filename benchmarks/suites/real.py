"""Drift and trust on the real recordings, whole and cut down."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from benchmarks.cuts import CUTS
from benchmarks.experiments import Experiment, Row
from benchmarks.peer_cache import peer_run
from benchmarks.peers import GENZ_ICP, KISS_ICP, MAD_ICP, RKO_LIO
from benchmarks.recordings import CLIPS, STRETCHES_M, real_recording
from benchmarks.runs import drift_cell, track, trajectory_of
from benchmarks.tape import taped
from benchmarks.trust_figures import OXTS, SLAM, Steps, steps_of, trust_row
from learned_odom.bench.jobs import Failure
from learned_odom.geometry.trajectory import Trajectory
from learned_odom.results.matching import match
from learned_odom.results.metrics import stretches

_CLIP_STRETCHES_M = (50,)
# The README's readers have not met the recordings' names.
_TITLES = {
    "avia_loop": "Livox Avia, carried",
    "avia_shaken": "Livox Avia, shaken",
    "crop_rows": "Livox Mid-360 between crop rows",
    "segway": "HDL-32E on a Segway",
    "kitti_00_thinned": "KITTI 00, thinned",
    "kitti-raw": "KITTI raw, a short clip",
    "kitti-01": "KITTI 01, a short clip",
    "kitti-04": "KITTI 04, a short clip",
}
Run = Trajectory | Failure


class Outcome(NamedTuple):
    """`cut` is empty for a whole recording. The `steps` are those of `fused` mode."""

    name: str
    cut: str
    truth: Trajectory
    runs: dict[str, Run]
    steps: Steps


def _outcome(name: str, cut: str) -> Outcome:
    recording = CUTS[cut](real_recording(name)) if cut else real_recording(name)
    modes = ["fused", "geometric"] if cut else ["fused", "geometric", "network"]
    peers = [KISS_ICP, GENZ_ICP, MAD_ICP] + [RKO_LIO] * ("imu" in recording.sensors)
    with taped(recording) as tape:
        found = {mode: track(tape, mode=mode) for mode in modes}
        runs: dict[str, Run] = {f"`{mode}`": trajectory_of(found[mode]) for mode in modes}
        runs |= {peer.name: peer_run(peer, tape) for peer in peers}
    steps = steps_of(found["fused"], tape.truth, OXTS if name.startswith("kitti") else SLAM)
    return Outcome(name, cut, tape.truth, runs, steps)


def _drift(name: str, run: Run, reference: Run) -> str:
    if isinstance(run, Failure) or isinstance(reference, Failure):
        return (run if isinstance(run, Failure) else Failure.NO_REFERENCE).value
    lengths_m = STRETCHES_M.get(name, _CLIP_STRETCHES_M)
    return drift_cell(stretches(match(run, reference), lengths_m, 1).means()[0])


def _whole_rows(results: dict[str, Outcome]) -> Iterator[Row]:
    for name, outcome in results.items():
        if not outcome.cut:
            drifts = {m: _drift(name, run, outcome.truth) for m, run in outcome.runs.items()}
            yield {"Drift (%)": name} | drifts


def _headline_rows(results: dict[str, Outcome]) -> Iterator[Row]:
    for row in _whole_rows(results):
        drifts = {m: row[m] for m in ("`fused`", "`geometric`", KISS_ICP.name, GENZ_ICP.name)}
        yield {"Drift (%)": _TITLES[row["Drift (%)"]]} | drifts


def _cut_rows(results: dict[str, Outcome]) -> Iterator[Row]:
    """Each method is held against its own run on the whole clip."""
    for case, outcome in results.items():
        if outcome.cut and (whole := results.get(outcome.name)):
            drifts = {m: _drift(whole.name, run, whole.runs[m]) for m, run in outcome.runs.items()}
            yield {"Drift (%)": case} | drifts


def _trust_rows(results: dict[str, Outcome]) -> Iterator[Row]:
    yield from (trust_row(name, [each.steps]) for name, each in results.items() if not each.cut)
    for cut in ("", *CUTS):
        if runs := [each.steps for each in results.values() if each.cut == cut]:
            yield trust_row(f"The clips, {cut}" if cut else "All of these", runs)


_CASES = {name: partial(_outcome, name, "") for name in (*STRETCHES_M, *CLIPS)}
_CASES |= {f"{name}, {cut}": partial(_outcome, name, cut) for cut in CUTS for name in CLIPS}
_DRIFT_TABLES = {"real": _whole_rows, "headline": _headline_rows, "real-cut": _cut_rows}
SUITE = [Experiment(_CASES, {**_DRIFT_TABLES, "trust-real": _trust_rows})]
