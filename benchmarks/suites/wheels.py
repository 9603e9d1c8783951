"""A featureless tunnel with no camera, carried by wheels that read wrong."""

from dataclasses import replace
from functools import partial

from benchmarks.cases import scenario_of
from benchmarks.experiments import Experiment, Row, case_rows
from benchmarks.runs import drift, drift_cell, track, trajectory_of
from benchmarks.tape import taped
from learned_odom.simulation.drive import simulate
from learned_odom.simulation.scenario import plain_scenario
from learned_odom.simulation.wheels import WheelModel, with_wheels

_FAST = WheelModel(scale=1.03)
_SETUPS = {
    "No wheels": (_FAST, "lidar,imu"),
    "3 % fast": (_FAST, ""),
    "3 % slow, 1.5 s of slip": (WheelModel(scale=0.97, slips=((10.0, 11.5),)), ""),
    "3 % fast, no IMU": (_FAST, "lidar,wheels"),
}


def _row(platform: str, seed: int) -> Row:
    car = replace(plain_scenario("tunnel", "car", "spinning16", 20, seed), traffic=0.0)
    scenario = car if platform == "car" else scenario_of("corridor", seed)
    drive, row = simulate(replace(scenario, lidar=replace(scenario.lidar, columns=600))), {}
    with taped(drive) as tape:
        replayed = replace(drive, stream=lambda _: tape.measurements())
        for title, (model, sensors) in _SETUPS.items():
            found = track(with_wheels(replayed, model), sensors=sensors)
            row[title] = drift_cell(drift(trajectory_of(found), tape.truth))
    return row


_CASES = {f"{p} {n}": partial(_row, p, 10 + n) for p in ("robot", "car") for n in range(3)}
SUITE = [Experiment(_CASES, {"wheels": case_rows("Drift (%)")})]
