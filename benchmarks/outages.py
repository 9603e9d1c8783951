"""Outages of the LiDAR along real IMU logs, with the usual motion and without. Prints Markdown.

No log has scans. Before each outage the filter is given the reference's poses in their place.
"""

import argparse
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from learned_odom import ImuSample, open_recording
from learned_odom.arrays import Array
from learned_odom.estimator.constraints.usual_motion import UsualMotion
from learned_odom.estimator.filter.constraint import measured
from learned_odom.estimator.filter.kalman import update
from learned_odom.estimator.filter.prediction import predict
from learned_odom.estimator.filter.state import POSE, starting_state
from learned_odom.geometry.se3 import boxminus, inverse, se3_log
from learned_odom.geometry.trajectory import Trajectory
from learned_odom.recordings.pose_files import read_poses
from learned_odom.results.markup import markdown_table
from learned_odom.sensors.measurements import NS_PER_S, ImuWindow
from learned_odom.support.notes import Notes

INERTIAL = ("imu_drone", "imu_handheld", "imu_legged")
KITTI = ("05", "07", "09", "10")
_STEP_NS, _TRACKED_S, _SPACING_S = NS_PER_S // 10, 15, 5
# m, rad: about what a scan gives.
_SIGMAS = np.repeat([0.02, 0.002], 3)


@dataclass(frozen=True)
class Log:
    """`truth` is the IMU's pose."""

    imu: ImuWindow
    truth: Trajectory


def read_log(data: Path, name: str) -> Log:
    if name in INERTIAL:
        rows = np.loadtxt(data / "inertial" / name / "imu.csv", delimiter=",")
        truth = read_poses(data / "inertial" / name / "reference.tum")
        assert isinstance(truth, Trajectory)
        return Log(ImuWindow(rows[:, 0].astype(np.int64), np.roll(rows[:, 1:], 3, axis=1)), truth)
    recording = open_recording(data / "kitti_odometry/sequences" / name, notes=Notes(None))
    assert recording.truth is not None and recording.rig.T_base_imu is not None
    samples = [m for m in recording.measurements(["imu"]) if isinstance(m, ImuSample)]
    readings = np.array([[*s.acceleration, *s.angular_velocity] for s in samples])
    truth = Trajectory(recording.truth.stamps_ns, recording.truth.poses @ recording.rig.T_base_imu)
    return Log(ImuWindow(np.array([s.stamp_ns for s in samples]), readings), truth)


def outages(log: Log, seconds: int) -> Iterator[Array]:
    """For each outage (2, 2): the error (m) and its sigma, by the IMU alone and with the rest."""
    first, last = max(log.imu.stamps_ns[0], log.truth.stamps_ns[0]), log.truth.stamps_ns[-1]
    stamps = np.arange(first + NS_PER_S, min(last, log.imu.stamps_ns[-1]) - NS_PER_S, _STEP_NS)
    poses, usual, ahead = log.truth.at(stamps), UsualMotion(), 10 * seconds
    twist = 10 * se3_log(inverse(poses[0]) @ poses[1])
    state = starting_state(int(stamps[0]), poses[0]).moving_at(twist)

    def window(start: int, end: int) -> ImuWindow:
        near = slice(*np.searchsorted(log.imu.stamps_ns, stamps[[start, end]] + [-(10**8), 10**8]))
        return ImuWindow(log.imu.stamps_ns[near], log.imu.readings[near])

    for k in range(1, len(stamps) - ahead):
        prediction = predict(state, window(k - 1, k), int(stamps[k]), np.zeros(1))
        miss = boxminus(poses[k], prediction.state.pose) / _SIGMAS
        scan = measured("scan", (POSE,), np.diag(1 / _SIGMAS), miss, 1.0, is_gated=False)
        state = update(prediction, [scan]).state
        usual.learn(state)
        if k >= 10 * _TRACKED_S and k % (10 * _SPACING_S) == 0:
            imu, end, row = window(k, k + ahead), int(stamps[k + ahead]), []
            for corrected in (None, usual.corrected):
                found = predict(state, imu, end, np.zeros(1), corrected).state
                error = np.linalg.norm(found.pose[:3, 3] - poses[k + ahead, :3, 3])
                row.append([error, np.sqrt(np.trace(found.pose_covariance[:3, :3]))])
            yield np.array(row)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.outages", description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the real recordings")
    parser.add_argument("--seconds", type=int, default=20, help="the length of an outage")
    arguments, rows = parser.parse_args(), []
    for name in (*INERTIAL, *KITTI):
        found = np.array(list(outages(read_log(arguments.data, name), arguments.seconds)))
        errors, (error, sigma) = np.median(found[:, :, 0], axis=0), found[:, 1].T
        cells = len(found), *np.round(errors, 1), round(100 * np.mean(error < 3 * sigma))
        rows.append([name if name in INERTIAL else f"kitti-{name}", *map(str, cells)])
    titles = "Outages", "IMU alone (m)", "With the usual motion (m)", "Within 3 sigma (%)"
    print(markdown_table(["Log", *titles], rows))


if __name__ == "__main__":
    main()
