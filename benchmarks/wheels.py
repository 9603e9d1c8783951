"""A featureless tunnel with no camera, carried by wheels that read wrong. Prints Markdown."""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks import tape
from benchmarks.cases import scenario_of
from benchmarks.measure import accuracy
from learned_odom import Config, Odometry
from learned_odom.geometry.trajectory import Trajectory
from learned_odom.results.markup import markdown_table
from learned_odom.simulation.drive import simulate
from learned_odom.simulation.scenario import Scenario, plain_scenario
from learned_odom.simulation.wheels import WheelModel, with_wheels
from learned_odom.support.notes import Notes

_FAST = WheelModel(scale=1.03)
SETUPS = {
    "No wheels": (_FAST, "lidar,imu"),
    "3 % fast": (_FAST, ""),
    "3 % slow, 1.5 s of slip": (WheelModel(scale=0.97, slips=((10.0, 11.5),)), ""),
    "3 % fast, no IMU": (_FAST, "lidar,wheels"),
}


def _drifts(scenario: Scenario) -> list[float]:
    drive, drifts = simulate(replace(scenario, lidar=replace(scenario.lidar, columns=600))), []
    with tempfile.TemporaryDirectory() as folder:
        tape.record(drive, path := Path(folder) / "tape")
        recorded = tape.load(path)
        for model, sensors in SETUPS.values():
            both = with_wheels(replace(drive, stream=lambda _: recorded.measurements()), model)
            config = Config.model_validate({"sensors": sensors, "device": "cpu"})
            found = list(Odometry(config, both.rig, Notes(None)).run(both.measurements()))
            stamps, poses = [e.stamp_ns for e in found], [e.pose for e in found]
            tracked = Trajectory(np.array(stamps), np.array(poses))
            drifts.append(accuracy(tracked, recorded.truth)["drift"])
    return drifts


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.wheels", description=__doc__)
    parser.add_argument("--worlds", type=int, default=3)
    seeds = range(10, 10 + parser.parse_args().worlds)
    cars = (
        replace(plain_scenario("tunnel", "car", "spinning16", 20, s), traffic=0.0) for s in seeds
    )
    groups = {"A robot, from rest": (scenario_of("corridor", s) for s in seeds), "A car": cars}
    rows = []
    for label, scenarios in groups.items():
        drifts = np.array([_drifts(scenario) for scenario in scenarios]).T
        rows.append([label, *(f"{min(found):.2f} to {max(found):.2f}" for found in drifts)])
    print(markdown_table(["Drift (%)", *SETUPS], rows))


if __name__ == "__main__":
    main()
