"""The live nodes through outages, stalls, crashes and a manager that restarts."""

import os
import shutil
import signal
import time
from functools import partial

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from std_srvs.srv import Trigger

from learned_odom.geometry.se3 import inverse
from learned_odom.ros.conversions import MAKER
from learned_odom.sensors.messages import decode_pose, stamp_ns_of
from learned_odom.simulation import mishaps
from learned_odom.simulation.drive import EPOCH_NS
from learned_odom.simulation.scenario import extrinsics
from learned_odom.simulation.wheels import WheelModel, with_wheels
from test.drives import ROOT, street
from test.ros.robot import messages_of, trajectory_in, wait_until


def change(robot, **transition):
    request = ChangeState.Request(transition=Transition(**transition))
    return robot.call(ChangeState, "/learned_odom/change_state", request).success


def state_of(robot):
    """None with no answer: a killed process's service is still listed, and swallows requests."""
    client = robot.node.create_client(GetState, "/learned_odom/get_state")
    time.sleep(0.5)
    future = client.call_async(GetState.Request())
    return future.result().current_state.label if wait_until(future.done, 2) else None


def is_in(robot, state):
    return wait_until(lambda: state_of(robot) == state)


def between(messages, start_s, end_s):
    return [m for m in messages if start_s <= (m[1] - EPOCH_NS) / 1e9 < end_s]


def has_passed(robot, seconds):
    return robot.odometry and stamp_ns_of(robot.odometry[-1]) > EPOCH_NS + seconds * 1e9


def test_an_invalid_transition_is_refused(robot):
    program = robot.launch(lifecycle="true")
    assert wait_until(lambda: robot.status("inference_node"))
    assert [change(robot, id=n) for n in (1, 3, 1, 2, 99)] == [True, True, False, False, False]
    assert not change(robot, label="configure") and is_in(robot, "active")
    assert program.says("refused, since the node is active", "deactivate")
    assert change(robot, label="deactivate") and is_in(robot, "inactive")


@pytest.mark.parametrize(("composed", "victim"), [(1, "composed_nodes"), (0, "inference_node")])
def test_a_respawn_goes_on_active_from_the_last_pose_with_its_map(
    robot, tmp_path, composed, victim
):
    def saved_points():
        return int(
            robot.call(Trigger, "/learned_odom/save_map", Trigger.Request()).message.split()[0]
        )

    messages = messages_of(street())
    program = robot.launch(lifecycle="true", respawn="true", composed=composed)
    robot.advertise(messages)
    robot.wait_for_nodes("/points", "/imu")
    assert change(robot, id=1) and change(robot, id=3)
    robot.publish(first := between(messages, -1, 2.0))
    robot.wait_for_last(first[:-10])
    time.sleep(0.5)
    before, points = len(robot.odometry), saved_points()
    os.kill(program.pid_of(victim), signal.SIGKILL)
    assert wait_until(lambda: program.output.count("Ready.") == 2)
    assert is_in(robot, "active") and saved_points() == points
    assert wait_until(lambda: program.output.count("Listening to") == 2 + 2 * composed)
    time.sleep(1.5)
    robot.publish(between(messages, 3.0, 5.0), patient=False)
    robot.wait_for_last(messages)
    found = trajectory_in(robot.odometry)
    truth = inverse(street().truth.at(found.stamps_ns[:1])) @ street().truth.at(found.stamps_ns)
    assert np.allclose(found.poses[before], found.poses[before - 1]) and found.poses[-1, 0, 3] > 15
    missed = np.linalg.norm((found.poses - truth)[before, :3, 3])
    assert 0.5 < missed / robot.odometry[before].pose.covariance[0] ** 0.5 < 2
    assert program.says("goes on from its last pose")
    assert "several publishers" not in program.output
    folder = robot.get("inference_node", "resume_folder")
    program.signal(signal.SIGINT)
    program.process.wait(20)
    assert folder and not os.path.exists(folder)


@pytest.mark.parametrize("composed", ["true", "false"])
def test_by_default_wheels_keep_odometry_and_tf_going_through_each_outage(
    robot, tmp_path, composed
):
    statuses = robot.listen("/learned_odom/status", DiagnosticArray)
    recording = with_wheels(street(8.0), WheelModel())
    recording = mishaps.without_scans(mishaps.without_scans(recording, 2.0, 3.5), 5.0, 6.5)
    messages = messages_of(recording)
    (tmp_path / "wheels.yaml").write_text("wheel_topic: wheels\nsensors: lidar,wheels\n")
    program = robot.launch(config=tmp_path / "wheels.yaml", composed=composed)
    robot.advertise(messages)
    robot.wait_for_nodes("/points", "/wheels")
    robot.publish(between(messages, -1, 1.0))
    for start_s in np.arange(10, 82) / 10:
        robot.publish(between(messages, start_s, round(start_s + 0.1, 1)))
        assert wait_until(partial(has_passed, robot, start_s - 0.35))
    assert wait_until(lambda: len(robot.tf) == len(statuses) == len(robot.odometry))
    found = trajectory_in(robot.odometry)
    truth = inverse(recording.truth.at(found.stamps_ns[:1])) @ recording.truth.at(found.stamps_ns)
    steps = np.diff(found.stamps_ns) / 1e9
    assert steps.min() > 0 and steps.max() < 0.7
    assert np.abs(found.poses - truth)[:, :2, 3].max() < 0.5
    assert sum(array.status[0].message == "lost" for array in statuses) > 15
    assert program.output.count("No scans came for 1.5 s") == 2
    assert program.says("No wheel samples arrive on /wheels. Check its driver.")


def test_scans_that_waited_in_the_middleware_count_as_old_and_are_dropped(robot):
    statuses = robot.listen("/learned_odom/status", DiagnosticArray)
    messages = [m for m in messages_of(street()) if m[0] != "/imu"]
    program = robot.start(shutil.which("composed_nodes", path=robot.environment["PATH"]))
    robot.advertise(messages)
    robot.wait_for_nodes("/points")
    robot.publish(first := between(messages, -1, 2.02))
    robot.wait_for_last(first)
    assert wait_until(lambda: len(statuses) == len(robot.odometry))
    before = len(statuses)
    program.signal(signal.SIGSTOP)
    robot.publish(held := between(messages, 2.02, 3.02), patient=False)
    time.sleep(1.0)
    program.signal(signal.SIGCONT)
    robot.wait_for_last(held)
    assert wait_until(lambda: len(statuses) == len(robot.odometry))
    assert len(statuses) - before < 8
    assert float({v.key: v.value for v in statuses[-1].status[0].values}["latency_ms"]) > 1000
    complaints = ("Falling behind", "Late")
    assert wait_until(
        lambda: any(s.message.startswith(complaints) for s in robot.statuses("inference_node"))
    )


@pytest.mark.parametrize("is_shared", [True, False])
def test_a_silent_imu_beside_large_messages_names_the_middleware(robot, is_shared):
    messages = messages_of(street(5.0))
    program = robot.launch()
    robot.advertise(messages)
    if not is_shared:
        robot.node.destroy_publisher(robot.publishers["/imu"])
        robot.advertise([m for m in messages if m[0] == "/imu"], reliable=False)
    robot.wait_for_nodes("/points", "/imu")
    robot.publish([m for m in messages if m[0] != "/imu" or m[1] < EPOCH_NS + 2e9])
    assert program.says("No IMU samples arrive on /imu")
    line = next(line for line in program.output.splitlines() if "No IMU samples" in line)
    assert ("The same process sends /points" in line) == ("fastdds_large" in line) == is_shared


def test_the_nav2_example_keeps_the_floor_at_zero(robot):
    messages = messages_of(with_wheels(street(2.0), WheelModel()))
    messages = [(t.replace("/wheels", "/diff_drive_controller/odom"), *m) for t, *m in messages]
    footprint = MAKER.transform(0, "base_footprint", "base_link", extrinsics((0, 0, 0.2)))
    messages[0][2].transforms.append(footprint)
    robot.launch(config=ROOT / "config" / "robots" / "nav2.yaml")
    robot.advertise(messages)
    robot.wait_for_nodes("/points", "/imu", "/diff_drive_controller/odom")
    assert change(robot, id=1) and change(robot, id=3)
    robot.publish(messages)
    assert wait_until(lambda: robot.tf and stamp_ns_of(robot.tf[-1].transforms[0]) > EPOCH_NS + 2e9)
    links = [message.transforms[0] for message in robot.tf]
    poses = np.array([decode_pose(e.transform.translation, e.transform.rotation) for e in links])
    assert {link.child_frame_id for link in links} == {"base_footprint"}
    assert np.allclose(poses[:, 2], [0, 0, 1, 0]) and poses[-1, 0, 3] > 10
