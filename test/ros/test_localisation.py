"""The node in AMCL's place."""

import signal
from functools import cache

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import PointCloud2
from std_srvs.srv import Empty, Trigger
from tf2_msgs.msg import TFMessage

from benchmarks.suites.localisation import base_poses, map_points, tracked
from learned_odom.geometry.se3 import apply, inverse
from learned_odom.recordings.pose_files import read_poses
from learned_odom.results.map_file import SiteMap
from learned_odom.ros.conversions import MAKER
from learned_odom.sensors.messages import decode_pose, stamp_ns_of
from learned_odom.simulation.scenario import extrinsics
from test.drives import clean_trajectory, gap_between, street
from test.ros.robot import messages_of, trajectory_in, wait_until

T_MAP_START = extrinsics((40, -25, 1), (0, 0, 120))


@cache
def mapped():
    return tracked(street().measurements(), street().rig)


def write_map(path, twice=False):
    points = apply(T_MAP_START, map_points(mapped()))
    SiteMap(
        np.vstack([points, points + np.array([300, 0, 0])]) if twice else points, None, 0
    ).write_points(path)
    return path


def links(robot, parent):
    entries = (entry for message in list(robot.tf) for entry in message.transforms)
    return [entry for entry in entries if entry.header.frame_id == parent]


def pose_of(entry):
    return decode_pose(entry.transform.translation, entry.transform.rotation)


def true_pose(stamp_ns):
    return T_MAP_START @ clean_trajectory().at(np.array([stamp_ns]))[0]


class Drive:
    """It publishes one scan at a time, so that no search can outlast the drive."""

    def __init__(self, robot, **arguments):
        self.robot, self.messages, self.sent = robot, messages_of(street()), 0
        self.poses = robot.listen("/amcl_pose", PoseWithCovarianceStamped)
        self.statuses = robot.listen("/learned_odom/localisation", DiagnosticArray)
        self.program = robot.launch(**arguments)
        robot.advertise(self.messages)
        robot.wait_for_nodes("/points", "/imu")

    def go(self, scans):
        """Returns the last status."""
        while scans and self.messages:
            topic, _, message = self.messages.pop(0)
            self.robot.publishers[topic].publish(message)
            if topic == "/points":
                scans, self.sent = scans - 1, self.sent + 1
                assert wait_until(lambda: len(self.statuses) >= self.sent - 3)
        return self.statuses[-1].status[0]


def test_it_gives_nav2_both_transforms_and_odom_is_as_without_a_map(robot, tmp_path):
    saved = (prior := write_map(tmp_path / "map.ply")).read_bytes()
    drive = Drive(robot, prior_map=prior, out=tmp_path / "out")
    assert drive.go(99).message == "placed"
    assert wait_until(lambda: len(drive.statuses) == len(robot.odometry) == len(mapped()))
    odometry = trajectory_in(robot.odometry)
    assert gap_between(odometry, clean_trajectory()) < 1e-3
    placed = [stamp_ns_of(s) for s in drive.statuses if s.status[0].message == "placed"]
    assert drive.statuses[0].status[0].message == "searching" and len(placed) > 30
    assert wait_until(lambda: [stamp_ns_of(e) - 10**9 for e in links(robot, "map")] == placed)
    for entry, pose in zip(links(robot, "map"), odometry.at(np.array(placed)), strict=True):
        assert entry.child_frame_id == "odom"
        assert np.allclose(pose_of(entry) @ pose, true_pose(stamp_ns_of(entry) - 10**9), atol=0.05)
    late, latched = [], QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    robot.node.create_subscription(PoseWithCovarianceStamped, "/amcl_pose", late.append, latched)
    assert wait_until(lambda: late) and late[0].header.frame_id == "map"
    assert np.allclose(trajectory_in(late).poses[0], true_pose(placed[-1]), atol=0.05)
    assert 0 < late[0].pose.covariance[0] < 0.01
    robot.node.create_subscription(PointCloud2, "/learned_odom/prior_map", late.append, latched)
    assert wait_until(lambda: len(late) == 2) and late[1].width > 10_000
    assert (
        "is the prior_map"
        in robot.call(Trigger, "/learned_odom/save_map", Trigger.Request()).message
    )
    assert prior.read_bytes() == saved
    drive.program.signal(signal.SIGINT)
    drive.program.process.wait(60)
    assert read_poses(tmp_path / "out" / "trajectory_map.tum").stamps_ns.tolist() == placed


def test_where_the_place_repeats_it_waits_for_rviz_and_never_doubles_anothers_tf(robot, tmp_path):
    drive = Drive(robot, prior_map=write_map(tmp_path / "map.ply", twice=True), composed="false")
    hints = robot.node.create_publisher(PoseWithCovarianceStamped, "/initialpose", 1)
    others = robot.node.create_publisher(TFMessage, "/tf", 10)
    assert drive.go(8).message == "ambiguous" and not drive.poses and not links(robot, "map")
    assert wait_until(lambda: robot.statuses("localisation")[-1].message == "ambiguous")
    hint = PoseWithCovarianceStamped(header=MAKER.header(0, "odom"))
    rough = true_pose(stamp_ns_of(robot.odometry[-1])) @ extrinsics((0.5, 0.8, 0), (0, 0, 12))
    hint.pose.pose = MAKER.pose(rough)
    hint.pose.pose.position.z = 0.0
    hints.publish(hint)
    assert drive.program.says("initial pose is not taken", "Give it in 'map'")
    hint.header.frame_id = "map"
    hints.publish(hint)
    assert drive.go(10).message == "placed"
    found = trajectory_in(drive.poses[-1:])
    assert np.allclose(found.poses[0], true_pose(found.stamps_ns[0]), atol=0.05)
    others.publish(TFMessage(transforms=[MAKER.transform(5, "map", "odom", np.eye(4))]))
    drive.go(5)
    assert drive.program.says("Another node publishes TF from 'map' to 'odom'")
    assert len(links(robot, "map")) - 1 < len(drive.poses)
    robot.call(Empty, "/reinitialize_global_localization", Empty.Request())
    assert drive.go(10).message == "ambiguous"


def test_beside_an_ekf_the_link_leads_to_that_ones_odom(robot, tmp_path):
    ekf = robot.node.create_publisher(TFMessage, "/tf", 100)
    drive = Drive(robot, prior_map=write_map(tmp_path / "map.ply"), publish_odom_tf="false")
    drive.go(8)
    assert drive.program.says("No node publishes TF from 'odom' to 'base_link'")
    T_theirs_ours = extrinsics((3, 4, 0), (0, 0, 45))
    for stamp_ns, pose in base_poses(mapped()).items():
        link = MAKER.transform(stamp_ns, "odom", "base_link", T_theirs_ours @ pose)
        ekf.publish(TFMessage(transforms=[link]))
    drive.go(8)
    assert np.allclose(
        pose_of(links(robot, "map")[-1]), T_MAP_START @ inverse(T_theirs_ours), atol=0.1
    )


def test_a_damaged_map_ends_the_launch_with_its_cause(robot, tmp_path):
    (tmp_path / "map.ply").write_bytes(b"ply\nformat ascii 1.0\n")
    program = robot.launch(prior_map=tmp_path / "map.ply")
    assert program.says("prior_map", "is damaged", "export it again")
    assert wait_until(lambda: program.process.poll() is not None)
