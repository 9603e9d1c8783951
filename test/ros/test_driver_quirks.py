"""Faults of drivers, on live topics."""

from copy import deepcopy

import numpy as np
import pytest
import zstandard

from learned_odom import Scan
from learned_odom.recordings.recording import arrival_ns
from test.drives import clean_trajectory, frozen, gap_between, street
from test.ros.robot import messages_of, trajectory_in, wait_until


def halves_in_millimetres(scan):
    for half in (scan.times < 0, scan.times >= 0):
        yield Scan(scan.stamp_ns, 1000 * scan.points[half], scan.times[half])


def test_half_sweeps_in_millimetres_and_an_unstamped_imu_on_two_topics(robot):
    drive, messages = street(2.0), []
    parts = [
        part
        for m in drive.measurements()
        for part in (halves_in_millimetres(m) if isinstance(m, Scan) else [m])
    ]
    for topic, time_ns, message in messages_of(frozen(drive, sorted(parts, key=arrival_ns))):
        if topic != "/imu":
            messages.append((topic, time_ns, message))
            continue
        message.header.stamp.sec = message.header.stamp.nanosec = 0
        gyro, accel = deepcopy(message), message
        gyro.linear_acceleration = accel.angular_velocity = type(message.angular_velocity)()
        messages += [("/gyro/sample", time_ns, gyro), ("/accel/sample", time_ns, accel)]
    program = robot.launch(mode="geometric")
    robot.advertise(messages)
    robot.wait_for_nodes("/points", "/gyro/sample", "/accel/sample")
    robot.publish(messages, patient=False)
    assert wait_until(lambda: len(robot.odometry) == 20, 10)
    ours = trajectory_in(robot.odometry)
    truth = drive.truth.at(ours.stamps_ns)
    assert np.abs(np.linalg.solve(truth[0], truth) - ours.poses)[:, :3, 3].max() < 0.25
    assert program.says("millimetres")
    assert program.says("/gyro/sample", "time of arrival")
    assert robot.status("inference_node")["imu_trusted"] == "True"


def test_compressed_clouds_are_tracked_and_a_second_static_transform_is_named(robot):
    compressed = pytest.importorskip("point_cloud_interfaces.msg").CompressedPointCloud2
    messages = []
    for topic, time_ns, message in messages_of(street(1.0)):
        if topic == "/tf_static":
            (right,) = (entry for entry in message.transforms if entry.child_frame_id == "lidar")
            message.transforms.insert(0, deepcopy(right))
            message.transforms[0].transform.translation.x += 1.0
        if topic == "/points":
            layout = {n: getattr(message, n) for n in message.get_fields_and_field_types()}
            data = zstandard.compress(layout.pop("data"))
            topic, message = (
                "/points/zstd",
                compressed(**layout, compressed_data=data, format="zstd"),
            )
        messages.append((topic, time_ns, message))
    program = robot.launch(mode="geometric")
    robot.advertise(messages)
    robot.wait_for_nodes("/points/zstd", "/imu")
    robot.publish(messages, patient=False)
    assert wait_until(lambda: len(robot.odometry) == 10, 10)
    assert gap_between(trajectory_in(robot.odometry), clean_trajectory(1.0)) < 0.05
    assert program.says("two static transforms to 'lidar'", "lidar_pose to 1.6,")
