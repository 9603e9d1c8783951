"""Drift in the simulated cases, beside KISS-ICP's and RKO-LIO's."""

from functools import partial

from benchmarks.cases import simulated_case
from benchmarks.experiments import Experiment, Row, case_rows
from benchmarks.peer_cache import peer_run
from benchmarks.peers import KISS_ICP, RKO_LIO
from benchmarks.runs import drift, drift_cell, track, trajectory_of
from benchmarks.tape import taped
from learned_odom.bench.jobs import Failure
from learned_odom.geometry.trajectory import Trajectory

_CASES = (
    "along-euroc", "street", "street-4", "street-2hz", "rosette", "tilted", "room", "flying-start",
    "lorries", "crops", "wood", "corridor",
)  # fmt: skip


def _row(name: str) -> Row:
    recording, runs = simulated_case(name), dict[str, Trajectory | Failure]()
    with taped(recording) as tape:
        for mode in ("fused", "geometric"):
            runs[f"`{mode}`"] = trajectory_of(track(tape, mode=mode))
        runs[KISS_ICP.name] = peer_run(KISS_ICP, tape)
        if "imu" in recording.sensors:
            runs[RKO_LIO.name] = peer_run(RKO_LIO, tape)
            runs["`fused`, no IMU"] = trajectory_of(track(tape, sensors="lidar"))
    return {
        method: drift_cell(run if isinstance(run, Failure) else drift(run, tape.truth), 3)
        for method, run in runs.items()
    }


SUITE = [Experiment({c: partial(_row, c) for c in _CASES}, {"simulated": case_rows("Drift (%)")})]
