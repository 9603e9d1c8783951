"""The camera in the place of overdue scans, through the nodes."""

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray

from learned_odom.geometry.se3 import inverse
from learned_odom.simulation.mishaps import without_scans
from test.drives import filmed_street
from test.ros.robot import messages_of, trajectory_in, wait_until


@pytest.mark.parametrize("composed", ["true", "false"])
def test_the_camera_keeps_tracking_through_an_outage(robot, composed):
    statuses = robot.listen("/learned_odom/status", DiagnosticArray)
    recording = without_scans(filmed_street(7.0), 2.0, 6.0)
    messages = messages_of(recording)
    program = robot.launch(composed=composed)
    robot.advertise(messages)
    robot.wait_for_nodes(*(topic for topic in robot.publishers if topic != "/tf_static"))
    robot.publish(messages, rate=0.5, patient=False)
    robot.wait_for_last(messages)
    assert wait_until(lambda: len(statuses) == len(robot.odometry))
    found = trajectory_in(robot.odometry)
    truth = inverse(recording.truth.at(found.stamps_ns[:1])) @ recording.truth.at(found.stamps_ns)
    assert np.diff(found.stamps_ns).min() > 0 and np.abs(found.poses - truth)[:, :3, 3].max() < 1.0
    assert sum(array.status[0].message == "ok" for array in statuses) > 45
    assert program.says("The camera carries the pose")
