"""A 2D LiDAR on live topics."""

from types import SimpleNamespace

import numpy as np
import pytest
import rclpy
from rclpy.signals import SignalHandlerOptions

from learned_odom import Config
from learned_odom.ros import inputs
from learned_odom.ros.conversions import MAKER, message_class
from learned_odom.sensors.messages import CLOUD, LASER_SCAN, stamp_ns_of
from test.lasers import PERIOD_NS, START_NS, laser_drive
from test.ros.robot import wait_until

ALONE = {"/scan": LASER_SCAN}
BOTH = ALONE | {"/points": CLOUD}


def test_laser_scans_give_odometry_and_a_bad_one_is_skipped(robot):
    messages = laser_drive(MAKER, message_class, 10)
    messages[5][2].angle_increment = 0.0
    program = robot.launch()
    robot.advertise(messages, reliable=False)
    robot.wait_for_nodes("/scan")
    robot.publish(messages)
    assert wait_until(lambda: len(robot.odometry) == 9, 10)
    stamps_ns = np.array([stamp_ns_of(message) for message in robot.odometry])
    middles = np.delete(np.arange(10), 4) + 0.5
    assert np.abs(stamps_ns - START_NS - middles * PERIOD_NS).max() < 1e6
    assert {(m.header.frame_id, m.child_frame_id) for m in robot.odometry} == {
        ("odom", "base_link")
    }
    assert program.says("Skipped 1 scan", "angle_increment 0")


@pytest.fixture
def idle_node():
    """One that never spins, in a domain that no robot of these tests has."""
    context = rclpy.Context()
    rclpy.init(context=context, domain_id=39, signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node("idle", context=context)
    node.guarded = lambda callback: callback
    yield node
    node.destroy_node()
    rclpy.shutdown(context=context)


# The lidar_topic, and then for each step the topics, for how many seconds, and the subscriptions.
DISCOVERIES = {
    "the cloud is found later": ("", [(ALONE, 1, []), (BOTH, 1, ["/points"])]),
    "the cloud starts much later": ("", [(ALONE, 3, ["/scan"]), (BOTH, 1, ["/points"])]),
    "the cloud's driver restarts": ("", [(BOTH, 1, ["/points"]), (ALONE, 9, ["/points"])]),
    "the laser scan is named": ("scan", [(ALONE, 0, ["/scan"]), (BOTH, 9, ["/scan"])]),
}


@pytest.mark.parametrize("case", DISCOVERIES)
def test_the_order_of_discovery_does_not_choose_the_lidar(case, idle_node, monkeypatch):
    named, steps = DISCOVERIES[case]
    now = 0.0
    monkeypatch.setattr(inputs, "time", SimpleNamespace(monotonic=lambda: now))
    idle_node.config = Config(lidar_topic=named)
    lidar = inputs.Input(idle_node, "lidar", lambda message: None, lambda: None)
    for graph, seconds, subscribed in steps:
        lidar.refresh(graph)
        now += seconds
        lidar.refresh(graph)
        assert [entry.topic_name for entry in idle_node.subscriptions] == subscribed
