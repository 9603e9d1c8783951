"""The start of each real field recording: its drift, its statuses and its covariance."""

from itertools import islice

import numpy as np
import pytest

from benchmarks.recordings import STRETCHES_M, field_recording
from benchmarks.trust_figures import OXTS, SLAM, steps_of
from learned_odom import Config, Odometry
from learned_odom.geometry.trajectory import Trajectory
from learned_odom.results.matching import match
from learned_odom.results.metrics import stretches
from learned_odom.support.notes import Notes

pytestmark = pytest.mark.slow
# About one and a half times what is measured, since a few thin scans decide each figure.
MOST_DRIFT = {
    "crop_rows": 2.0, "segway": 1.5, "avia_loop": 0.8, "avia_shaken": 6.0, "kitti_00_thinned": 2.0,
}  # fmt: skip


@pytest.mark.parametrize("mode", ["fused", "geometric"])
@pytest.mark.parametrize("name", STRETCHES_M)
def test_it_keeps_track(name, mode, data):
    recording = field_recording(data / "field" / name)
    odometry = Odometry(Config(mode=mode, threads=1, device="cpu"), recording.rig, Notes(None))
    found = list(odometry.run(islice(recording.measurements(), 250)))
    path = Trajectory(np.array([e.stamp_ns for e in found]), np.array([e.pose for e in found]))
    drift = stretches(match(path, recording.truth), STRETCHES_M[name], 1).means()[0]
    steps = steps_of(found, recording.truth, OXTS if "kitti" in name else SLAM)
    assert drift < MOST_DRIFT[name]
    assert steps.ok_percent > 85
    assert steps.wrong_percent < 1
    assert steps.within_percent() > 90
