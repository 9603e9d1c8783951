"""The start of each real field recording. A run that loses track drifts by tens of per cent."""

from itertools import islice

import numpy as np
import pytest

from benchmarks.field import STRETCHES_M, field_recording
from learned_odom import Config, Odometry
from learned_odom.geometry.trajectory import Trajectory
from learned_odom.results.matching import match
from learned_odom.results.metrics import stretches
from learned_odom.support.notes import Notes

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("mode", ["fused", "geometric"])
@pytest.mark.parametrize("name", STRETCHES_M)
def test_it_keeps_track(name, mode, data):
    recording = field_recording(data / "field" / name)
    odometry = Odometry(Config(mode=mode, threads=1, device="cpu"), recording.rig, Notes(None))
    found = list(odometry.run(islice(recording.measurements(), 250)))
    path = Trajectory(np.array([e.stamp_ns for e in found]), np.array([e.pose for e in found]))
    assert stretches(match(path, recording.truth), STRETCHES_M[name], 1).means()[0] < 10
    assert np.mean([estimate.status == "ok" for estimate in found]) > 0.7
