"""The soak's verdicts, on made-up records whose faults are known."""

import numpy as np
import pytest

from benchmarks.soak.drive import true_poses
from benchmarks.soak.faults import KILLED, Fault
from benchmarks.soak.figures import Record, report
from learned_odom.geometry.se3 import inverse
from learned_odom.simulation.scenario import extrinsics

FAULTS = [Fault(KILLED, (), 20.0, 40.0), Fault("LiDAR unplugged", ("/points",), 50.0, 55.0)]


def record_of(jump_m=0.0, silence_s=0.0, growth_mb=0.0, forgets=False):
    """The node is down from 20 to 25 s. It goes on from its pose at 20.2 s, unless it forgets."""
    record, times = Record(), np.arange(700) / 10
    poses, (last, first) = true_poses(times), true_poses(np.array([20.2, 25.0]))
    poses[times >= 25] = (np.eye(4) if forgets else last) @ inverse(first) @ poses[times >= 25]
    poses[times >= 55] = extrinsics((jump_m, 0, 0)) @ poses[times >= 55]
    for time, pose in zip(times, poses, strict=True):
        record.sent_s[round(10 * time)] = time
        if not 20 < time < 25 and not 50 < time < 50 + silence_s:
            record.tf.add(time, pose, time)
            record.odometry.add(time, pose, time)
            record.latencies.append((time, 0.05))
    record.memory = [[300.0], [300.0] * 4 + [400.0] * 8 + [400.0 + growth_mb]]
    return record


def test_a_node_that_goes_on_from_its_last_pose_meets_the_targets():
    assert report(record_of(jump_m=0.05), FAULTS)


@pytest.mark.parametrize(
    ("fault", "missed"),
    [
        ({"jump_m": 0.2}, "Largest jump: 20.0 cm"),
        ({"forgets": True}, "Largest jump"),
        ({"silence_s": 0.5}, "Longest silence of TF: 0.50 s"),
        ({"growth_mb": 50.0}, "Memory"),
    ],
)
def test_each_miss_is_named(capsys, fault, missed):
    assert not report(record_of(**fault), FAULTS)
    (line,) = (line for line in capsys.readouterr().out.splitlines() if "MISSED" in line)
    assert line.startswith(missed)
