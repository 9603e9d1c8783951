"""What the installed nodes publish, over real DDS."""

import json
import re

import numpy as np
import pytest
from nav_msgs.msg import Odometry, Path
from sensor_msgs.msg import Image, PointCloud2
from sensor_msgs_py.point_cloud2 import read_points
from std_srvs.srv import Trigger

from learned_odom import open_recording
from learned_odom.geometry.se3 import apply, inverse
from learned_odom.recordings.bags.writer import write_bag
from learned_odom.recordings.pose_files import read_poses
from learned_odom.sensors.messages import decode_pose, stamp_ns_of
from test.drives import ROOT, clean_trajectory, gap_between, street, track, trajectory_of
from test.ros.robot import messages_of, trajectory_in, wait_until


def pose_in(message):
    return decode_pose(
        message.transforms[0].transform.translation, message.transforms[0].transform.rotation
    )


def test_a_real_kitti_clip_gives_odometry_and_tf_at_10_hz_that_agree_with_run(
    robot, data, tmp_path
):
    clip, shipped = data / "kitti_odometry/sequences/04", ROOT / "config" / "transfusion.yaml"
    # A busy test machine must not make the nodes drop scans.
    patient = re.sub("max_latency: .*", "max_latency: 10.0", shipped.read_text())
    (tmp_path / "patient.yaml").write_text(patient)
    robot.launch(config=tmp_path / "patient.yaml")
    assert wait_until(lambda: robot.status("inference_node"))
    assert robot.start("learned-odom", "play", clip).process.wait(90) == 0
    offline = trajectory_of(track(open_recording(clip))[0])
    wait_until(lambda: len(robot.odometry) == len(robot.tf) == len(offline))
    live = trajectory_in(robot.odometry)
    assert live.stamps_ns.tolist() == offline.stamps_ns.tolist()
    assert [stamp_ns_of(each.transforms[0]) for each in robot.tf] == offline.stamps_ns.tolist()
    assert gap_between(live, offline) < 0.01
    assert np.allclose([pose_in(message) for message in robot.tf], live.poses)
    assert 1 / np.median(np.diff(robot.heard_at["/odom"])) == pytest.approx(10, rel=0.25)


@pytest.mark.parametrize(
    ("composed", "reliable"), [("true", True), ("false", True), ("true", False)]
)
def test_each_composition_and_qos_gives_the_poses_of_run(robot, composed, reliable):
    robot.drive(messages_of(street()), reliable, composed=composed)
    assert gap_between(trajectory_in(robot.odometry), clean_trajectory()) < 1e-4
    last, expected = robot.odometry[-1], track(street())[0][-1]
    assert (last.header.frame_id, last.child_frame_id) == ("odom", "base_link")
    assert last.twist.twist.linear.x == pytest.approx(expected.twist[0], abs=1e-3)
    assert last.twist.twist.angular.z == pytest.approx(expected.twist[5], abs=1e-3)
    assert np.diag(last.pose.covariance.reshape(6, 6)) == pytest.approx(
        np.diag(expected.pose_covariance), rel=0.05
    )
    assert np.diag(last.twist.covariance.reshape(6, 6)) == pytest.approx(
        np.diag(expected.twist_covariance), rel=0.05
    )
    rates = [{v.key: v.value for v in s.values} for s in robot.statuses("sync_node")]
    assert any(
        8 < float(r["lidar_rate_hz"]) < 12 and 170 < float(r["imu_rate_hz"]) < 230 for r in rates
    )
    assert robot.status("inference_node")["provider"].endswith("ExecutionProvider")


@pytest.mark.parametrize("composed", ["true", "false"])
def test_odometry_at_the_imu_rate_follows_the_truth(robot, composed):
    fast = robot.listen("/odom_fast", Odometry)
    messages = messages_of(street())
    end = [n for n, (topic, *_) in enumerate(messages) if topic == "/points"][-7] + 10
    robot.drive(messages[:end], imu_rate_odom_topic="odom_fast", composed=composed)
    # A node that falls behind skips samples. One that is waited for gives a pose for each.
    for topic, time_ns, message in messages[end:]:
        robot.publishers[topic].publish(message)
        if topic == "/imu":
            assert wait_until(lambda ns=time_ns: fast and stamp_ns_of(fast[-1]) == ns)
    found = trajectory_in(fast)
    truth = street().truth
    expected = inverse(truth.at(clean_trajectory().stamps_ns[:1])) @ truth.at(found.stamps_ns)
    assert np.all(np.diff(found.stamps_ns) > 0)
    # How far the first poses are carried depends on how long the first two scans take to match.
    assert np.abs(found.poses - expected)[found.stamps_ns > truth.stamps_ns[0] + 2e9].max() < 0.08


def test_frames_can_be_renamed_and_tf_inverted(robot):
    robot.drive(
        messages_of(street(1.0)), odom_frame="/wheel_free", base_frame="imu", invert_odom_tf="true"
    )
    assert wait_until(lambda: len(robot.tf) == len(robot.odometry))
    link, last = robot.tf[-1].transforms[0], robot.odometry[-1]
    assert (link.header.frame_id, link.child_frame_id) == ("imu", "wheel_free")
    assert (last.header.frame_id, last.child_frame_id) == ("wheel_free", "imu")
    T_base_imu = street().rig.T_base_imu
    expected = inverse(T_base_imu) @ clean_trajectory(1.0).poses[-1] @ T_base_imu
    assert np.allclose(inverse(pose_in(robot.tf[-1])), expected, atol=0.02)


def test_views_are_published_to_those_who_listen_and_tf_can_be_off(robot):
    pictures = {
        n: robot.listen(f"/learned_odom/{n}_image", Image)
        for n in ("vertex", "normal", "imu", "reliability")
    }
    scans, maps = (
        robot.listen(f"/learned_odom/{name}", PointCloud2)
        for name in ("deskewed_scan", "local_map")
    )
    paths = robot.listen("/learned_odom/path", Path)
    robot.drive(messages_of(street()), publish_odom_tf="false")
    assert not robot.tf
    assert all(len(images) > 20 and np.std(images[-1].data) > 1 for images in pictures.values())
    assert paths[-1].poses[-1].pose.position.x > 5
    T_odom_lidar = (
        clean_trajectory().at(np.array([stamp_ns_of(scans[-1])]))[0] @ street().rig.T_base_lidar
    )
    for cloud in (scans[-1], maps[-1]):
        records = read_points(cloud)
        points = apply(inverse(T_odom_lidar), np.column_stack([records[axis] for axis in "xyz"]))
        assert cloud.header.frame_id == "odom"
        assert len(points) > 300
        assert np.median(np.linalg.norm(points, axis=1)) < 50


def test_reset_makes_the_next_scan_the_origin(robot):
    messages = messages_of(street())
    robot.drive(messages[: len(messages) // 2])
    before = len(robot.odometry)
    assert robot.call(Trigger, "/learned_odom/reset", Trigger.Request()).success
    robot.publish(messages[len(messages) // 2 :])
    robot.wait_for_last(messages)
    after, clean = trajectory_in(robot.odometry[before:]).poses, clean_trajectory().poses[before:]
    assert np.allclose(after[0], np.eye(4), atol=1e-9)
    assert np.allclose(after[-1], inverse(clean[0]) @ clean[-1], atol=0.1)


def test_bag_replays_into_the_result_folder_of_run_and_ends_the_launch(robot, tmp_path):
    write_bag(street(), tmp_path / "my bag")
    program = robot.launch(bag=tmp_path / "my bag", out=tmp_path / "launched", composed="false")
    assert program.process.wait(90) == 0
    assert robot.start("learned-odom", "run", "my bag", "--out", "ran").process.wait(90) == 0
    launched, ran = (
        sorted(p.name for p in (tmp_path / name).iterdir()) for name in ("launched", "ran")
    )
    assert launched == ran
    assert (
        gap_between(
            *(read_poses(tmp_path / name / "trajectory.tum") for name in ("launched", "ran"))
        )
        < 1e-6
    )
    summary = json.loads((tmp_path / "launched" / "summary.json").read_text())
    assert (summary["scans_used"], summary["partial"]) == (40, False)
    assert summary["metrics"]["short_t_rel_percent"] < 1
    assert len(robot.odometry) > 20
