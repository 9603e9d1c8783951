"""The nodes in a robot's own TF tree, with its wheels, its joints and its other nodes."""

import time
from dataclasses import replace

import numpy as np
import pytest
import tf2_ros
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from nav_msgs.msg import Odometry
from nav_msgs.srv import SetMap
from rclpy.time import Time
from sensor_msgs.msg import PointCloud2
from sensor_msgs_py.point_cloud2 import read_points
from std_srvs.srv import Trigger

from learned_odom import Config, open_recording
from learned_odom.geometry.se3 import inverse
from learned_odom.ros.conversions import MAKER
from learned_odom.sensors.messages import decode_pose, stamp_ns_of
from learned_odom.simulation.drive import EPOCH_NS
from learned_odom.simulation.scenario import extrinsics
from learned_odom.simulation.wheels import WheelModel, with_wheels
from test import robots
from test.drives import clean_trajectory, frozen, gap_between, street, track, trajectory_of
from test.ros.robot import messages_of, trajectory_in, wait_until


def looked_up(robot, static, target, source):
    """As any other node of the robot would."""
    buffer = tf2_ros.Buffer()
    for entry in static.transforms:
        buffer.set_transform_static(entry, "robot")
    for message in list(robot.tf):
        buffer.set_transform(message.transforms[0], "odometry")
    found = buffer.lookup_transform(target, source, Time()).transform
    return decode_pose(found.translation, found.rotation)


def verdicts(robot):
    return " ".join(status.message for status in robot.statuses("inference_node"))


def test_tf_goes_to_the_root_of_the_bases_static_tree(robot):
    messages, footprint = messages_of(street(1.0)), extrinsics((0.1, 0, 0.4), (0, 0, 10))
    static = messages[0][2]
    static.transforms.append(MAKER.transform(0, "base_footprint", "base_link", footprint))
    robot.drive(messages)
    assert wait_until(lambda: len(robot.tf) == 10)
    assert {m.transforms[0].child_frame_id for m in robot.tf} == {"base_footprint"}
    pose = trajectory_in(robot.odometry).poses[-1]
    assert np.allclose(looked_up(robot, static, "odom", "base_link"), pose)
    assert np.allclose(looked_up(robot, static, "base_footprint", "base_link"), footprint)


def test_an_ouster_with_no_base_keeps_its_imu(robot):
    messages = messages_of(street(7.0))
    for entry in messages[0][2].transforms:
        entry.header.frame_id = "os_sensor"
    robot.drive(messages)
    assert {m.transforms[0].child_frame_id for m in robot.tf} == {"os_sensor"}
    assert wait_until(lambda: robot.status("inference_node")["imu_in_use"] == "True")
    assert looked_up(robot, messages[0][2], "odom", "imu") is not None


def test_a_rival_for_tf_or_the_topic_is_named_and_our_tf_is_withheld(robot):
    messages = messages_of(street(1.0))
    theirs = [
        ("/tf", ns, MAKER.transforms([MAKER.transform(ns + 1, "odom", "base_link", np.eye(4))]))
        for _, ns, _ in messages[1::4]
    ]
    robot.advertise([("/odom", 0, Odometry())])
    program = robot.drive(sorted(messages + theirs, key=lambda entry: entry[1]))
    assert program.says("from 'odom' to 'base_link'", "publish_odom_tf")
    assert program.says("/odom has several publishers", "/robot", "odom_topic")
    assert not any(message.transforms[0].transform.translation.x for message in robot.tf)
    assert wait_until(lambda: robot.statuses("inference_node")[-1].level == DiagnosticStatus.ERROR)


@pytest.mark.parametrize(
    ("make", "settings"),
    [
        (
            lambda maker: robots.two_lidars(maker, ("/points", "/rear"), silent="front"),
            {"lidar_topic": "/points,/rear"},
        ),
        (lambda maker: robots.jointed(maker, "turntable", "head"), {}),
    ],
    ids=["two LiDARs", "turntable"],
)
def test_further_lidars_and_joints_give_the_poses_of_run(robot, tmp_path, make, settings):
    bag = robots.bag_of(make(robots.BAG_MAKER), tmp_path / "bag")
    offline = trajectory_of(track(open_recording(bag, Config(**settings)))[0])
    messages = make(MAKER)
    robot.launch(composed="false", **settings)
    robot.advertise(messages)
    robot.wait_for_nodes(*(topic for topic in robot.publishers if topic != "/tf_static"))
    robot.publish(messages, rate=0.5, patient=False)
    assert wait_until(lambda: len(robot.odometry) >= len(offline) - 1)
    live = trajectory_in(robot.odometry)
    assert gap_between(live, replace(live, poses=offline.at(live.stamps_ns))) < 0.03
    assert robots.errors(live)[0].max() < 0.1


def test_wheels_reach_the_filter_and_each_scan_has_a_status(robot):
    statuses = robot.listen("/learned_odom/status", DiagnosticArray)
    messages = messages_of(with_wheels(street(2.0), WheelModel(1.04)))
    robot.drive(messages, composed="false", wheel_topic="wheels")
    assert wait_until(lambda: len(statuses) == len(robot.odometry) == 20)
    assert list(map(stamp_ns_of, statuses)) == list(map(stamp_ns_of, robot.odometry))
    assert [array.status[0].message for array in statuses] == ["starting"] + ["ok"] * 19
    assert "wheel distance" in {v.key: v.value for v in statuses[-1].status[0].values}["sources"]
    assert wait_until(
        lambda: abs(float(robot.status("inference_node").get("wheel_scale", 0)) - 1 / 1.04) < 0.01
    )


def test_tf_at_the_imu_rate_goes_on_through_an_outage(robot):
    messages = [m for m in messages_of(street()) if m[0] != "/points" or m[1] < EPOCH_NS + 2e9]
    robot.drive(messages, imu_rate_tf="true")
    assert wait_until(lambda: stamp_ns_of(robot.tf[-1].transforms[0]) == messages[-1][1])
    stamps_ns = np.array([stamp_ns_of(message.transforms[0]) for message in robot.tf])
    assert len(stamps_ns) > 500 and np.all(np.diff(stamps_ns) > 0)
    last = robot.tf[-1].transforms[0].transform
    expected = clean_trajectory().at(stamps_ns[-1:])[0]
    assert np.allclose(decode_pose(last.translation, last.rotation), expected, atol=0.5)


def test_a_restart_that_loses_the_way_keeps_the_pose_and_is_not_ok(robot):
    def restarted(m):
        return replace(m, stamp_ns=m.stamp_ns - EPOCH_NS) if m.stamp_ns > EPOCH_NS + 2e9 else m

    messages = messages_of(
        replace(frozen(street(), map(restarted, street().measurements())), truth=None)
    )
    robot.launch(mode="network")
    robot.advertise(messages)
    robot.wait_for_nodes("/points", "/imu")
    robot.publish(messages, patient=False)
    robot.wait_for_last(messages)
    assert np.allclose(
        trajectory_in(robot.odometry).poses[-1], clean_trajectory().poses[-1], atol=1.5
    )
    assert wait_until(lambda: "Tracking: starting" in verdicts(robot))
    starts = [s for s in robot.statuses("inference_node") if s.message == "Tracking: starting"]
    assert starts[-1].level == DiagnosticStatus.WARN


def test_the_pose_can_be_set_and_the_map_saved(robot, tmp_path):
    messages, pose = messages_of(street()), extrinsics((100, -50, 2), (0, 0, 90))
    robot.drive(messages[: len(messages) // 2])
    before, request = len(robot.odometry), SetMap.Request()
    request.initial_pose.pose.pose, request.initial_pose.header.frame_id = MAKER.pose(pose), "map"
    assert not robot.call(SetMap, "/learned_odom/set_pose", request).success
    request.initial_pose.header.frame_id = "odom"
    assert robot.call(SetMap, "/learned_odom/set_pose", request).success
    robot.publish(messages[len(messages) // 2 :])
    robot.wait_for_last(messages)
    after, clean = trajectory_in(robot.odometry[before:]).poses, clean_trajectory().poses[before:]
    assert np.allclose(after, pose @ inverse(clean[0]) @ clean, atol=0.1)
    (tmp_path / "map.ply").write_text("mine")
    assert (
        "no earlier map" in robot.call(Trigger, "/learned_odom/save_map", Trigger.Request()).message
    )
    (tmp_path / "maps").mkdir()
    assert robot.set("inference_node", map_file="maps/site.ply").successful
    assert robot.call(Trigger, "/learned_odom/save_map", Trigger.Request()).success
    points = next(open_recording(tmp_path / "maps").measurements()).points
    assert len(points) > 2000 and np.linalg.norm(np.median(points, axis=0) - pose[:3, 3]) < 25
    assert robot.call(Trigger, "/learned_odom/reset", Trigger.Request()).success
    robot.publish(messages_of(street(5.0))[len(messages) :])
    robot.wait_for_last(messages_of(street(5.0)))
    saved = (tmp_path / "maps" / "site.ply").read_bytes()
    assert "site.1.ply" in robot.call(Trigger, "/learned_odom/save_map", Trigger.Request()).message
    assert (tmp_path / "maps" / "site.1.ply").read_bytes() == saved


def test_a_manager_turns_it_on_and_off_and_settings_change_on_the_way(robot):
    def change(transition):
        request = ChangeState.Request(transition=Transition(id=transition))
        assert robot.call(ChangeState, "/learned_odom/change_state", request).success

    scans = robot.listen("/learned_odom/deskewed_scan", PointCloud2)
    messages = messages_of(street())
    parts = [messages[k * len(messages) // 4 : (k + 1) * len(messages) // 4] for k in range(4)]
    robot.launch(lifecycle="true")
    robot.advertise(messages)
    robot.wait_for_nodes("/points", "/imu")
    change(Transition.TRANSITION_CONFIGURE)
    robot.publish(parts[0])
    time.sleep(0.5)
    assert not robot.odometry and "Inactive" in verdicts(robot)
    change(Transition.TRANSITION_ACTIVATE)
    robot.publish(parts[1])
    assert wait_until(lambda: len(robot.odometry) >= 9)
    assert "above min_range" in robot.set("sync_node", max_range=0.1).reason
    assert "Set max_range on /sync_node" in robot.set("inference_node", max_range=20).reason
    assert robot.get("inference_node", "max_range") == 150
    assert robot.set("sync_node", max_range=20).successful
    assert robot.set("inference_node", publish_odom_tf=False).successful
    time.sleep(0.5)
    broadcast, before = len(robot.tf), len(scans)
    robot.publish(parts[2])
    assert wait_until(lambda: len(scans) >= before + 9)
    spans = [np.ptp(read_points(cloud)["x"]) for cloud in (scans[before - 1], scans[-1])]
    assert spans[1] < 41 < spans[0] and len(robot.tf) == broadcast > 0
    change(Transition.TRANSITION_DEACTIVATE)
    time.sleep(0.5)
    published = len(robot.odometry)
    robot.publish(parts[3], patient=False)
    assert len(robot.odometry) == published
