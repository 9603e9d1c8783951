"""Outages of the LiDAR along real IMU logs, with the usual motion and without.

No log has scans. Before each outage the filter is given the reference's poses in their place.
"""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.experiments import Experiment, Row, case_rows
from benchmarks.recordings import DATA, imu_log, opened, reference_in
from learned_odom.arrays import Array
from learned_odom.estimator.constraints.usual_motion import UsualMotion
from learned_odom.estimator.filter.constraint import measured
from learned_odom.estimator.filter.kalman import update
from learned_odom.estimator.filter.prediction import predict
from learned_odom.estimator.filter.state import POSE, starting_state
from learned_odom.geometry.se3 import boxminus, inverse, se3_log
from learned_odom.geometry.trajectory import Trajectory
from learned_odom.sensors.measurements import NS_PER_S, ImuWindow

_INERTIAL = ("imu_drone", "imu_handheld", "imu_legged")
_KITTI = ("05", "07", "09", "10")
_STEP_NS, _TRACKED_S, _SPACING_S, _OUTAGE_S = NS_PER_S // 10, 15, 5, 20
# m, rad: about what a scan gives.
_SIGMAS = np.repeat([0.02, 0.002], 3)


def read_log(data: Path, name: str) -> tuple[ImuWindow, Trajectory]:
    """With the reference's poses of the IMU."""
    if name in _INERTIAL:
        rows = np.loadtxt(data / "inertial" / name / "imu.csv", delimiter=",")
        imu = ImuWindow(rows[:, 0].astype(np.int64), np.roll(rows[:, 1:], 3, axis=1))
        return imu, reference_in(data / "inertial" / name)
    recording = opened(data / "kitti_odometry/sequences" / name)
    assert recording.truth is not None and recording.rig.T_base_imu is not None
    poses = recording.truth.poses @ recording.rig.T_base_imu
    return imu_log(recording), Trajectory(recording.truth.stamps_ns, poses)


def outages(imu: ImuWindow, truth: Trajectory, seconds: int) -> Iterator[Array]:
    """For each outage (2, 2): the error (m) and its sigma, by the IMU alone and with the rest."""
    first, last = max(imu.stamps_ns[0], truth.stamps_ns[0]), truth.stamps_ns[-1]
    stamps = np.arange(first + NS_PER_S, min(last, imu.stamps_ns[-1]) - NS_PER_S, _STEP_NS)
    poses, usual, ahead = truth.at(stamps), UsualMotion(), 10 * seconds
    twist = 10 * se3_log(inverse(poses[0]) @ poses[1])
    state = starting_state(int(stamps[0]), poses[0]).moving_at(twist)

    def window(start: int, end: int) -> ImuWindow:
        near = slice(*np.searchsorted(imu.stamps_ns, stamps[[start, end]] + [-(10**8), 10**8]))
        return ImuWindow(imu.stamps_ns[near], imu.readings[near])

    for k in range(1, len(stamps) - ahead):
        prediction = predict(state, window(k - 1, k), int(stamps[k]), np.zeros(1))
        miss = boxminus(poses[k], prediction.state.pose) / _SIGMAS
        scan = measured("scan", (POSE,), np.diag(1 / _SIGMAS), miss, 1.0, is_gated=False)
        state = update(prediction, [scan]).state
        usual.learn(state)
        if k >= 10 * _TRACKED_S and k % (10 * _SPACING_S) == 0:
            gap, end, row = window(k, k + ahead), int(stamps[k + ahead]), []
            for corrected in (None, usual.corrected):
                found = predict(state, gap, end, np.zeros(1), corrected).state
                error = np.linalg.norm(found.pose[:3, 3] - poses[k + ahead, :3, 3])
                row.append([error, np.sqrt(np.trace(found.pose_covariance[:3, :3]))])
            yield np.array(row)


def _row(name: str) -> Row:
    found = np.array(list(outages(*read_log(DATA, name), _OUTAGE_S)))
    (alone, _), (error, sigma) = found.transpose(1, 2, 0)
    return {
        "Outages": str(len(found)),
        "IMU alone (m)": f"{np.median(alone):.1f}",
        "With the usual motion (m)": f"{np.median(error):.1f}",
        "Within 3 sigma (%)": f"{100 * np.mean(error < 3 * sigma):.0f}",
    }


_CASES = {n: partial(_row, n) for n in _INERTIAL} | {f"kitti-{n}": partial(_row, n) for n in _KITTI}
SUITE = [Experiment(_CASES, {"outages": case_rows("Log")})]
