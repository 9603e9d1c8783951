"""The other models through the nodes."""

import json
import sys
from dataclasses import replace

import pytest

from learned_odom.recordings.bags.writer import write_bag
from learned_odom.sensors.messages import stamp_ns_of
from test.drives import filmed_street, gap_between, track, trajectory_of
from test.ros.robot import messages_of, trajectory_in, wait_until


@pytest.mark.parametrize(
    ("model", "composed"),
    [("vift", "true"), ("selective", "false"), ("dvlo", "false"), ("eliot", "true")],
)
def test_each_model_gives_the_poses_of_run(robot, model, composed):
    drive = filmed_street()
    settings = {"model": model, "mode": "network", "camera_height": drive.rig.camera_height}
    sensors = {"dvlo": {"lidar", "camera"}, "eliot": {"lidar"}}.get(model, {"camera", "imu"})
    messages = messages_of(replace(drive, sensors=frozenset(sensors)))
    program = robot.launch(composed=composed, **settings)
    robot.advertise(messages)
    robot.wait_for_nodes(*(topic for topic in robot.publishers if topic != "/tf_static"))
    robot.publish(messages)
    assert wait_until(lambda: len(robot.odometry) == 40), program.output
    offline = trajectory_of(track(drive, **settings)[0])
    assert [stamp_ns_of(message) for message in robot.odometry] == offline.stamps_ns.tolist()
    assert gap_between(trajectory_in(robot.odometry), offline) < 0.02
    assert {message.child_frame_id for message in robot.odometry} == {"base_link"}


def test_a_camera_model_replays_a_bag_and_says_what_it_lacks_when_live(robot, tmp_path):
    write_bag(filmed_street(), tmp_path / "bag")
    live = robot.launch(model="vift")
    replay = robot.launch(model="vift", bag=tmp_path / "bag", out=tmp_path / "out")
    assert live.says("No images arrive", "no image topic")
    assert replay.process.wait(60) == 0
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["scans_used"] == 40


def test_a_camera_models_link_is_warm_before_the_first_image(robot):
    script = """
from unittest.mock import Mock
from learned_odom import Config
from learned_odom.geometry.so3 import quaternion_xyzw
from learned_odom.inference.plan import plan_of
from learned_odom.ros.links import LinkPublisher
LinkPublisher(Mock(), "synced", plan_of(Config(model="vift")))
assert quaternion_xyzw.signatures
"""
    assert robot.start(sys.executable, "-c", script).process.wait(60) == 0
