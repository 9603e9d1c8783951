"""`learned-odom play`: any recording on ROS topics."""

import time
from collections.abc import Callable
from typing import Any

import rclpy
from rclpy.duration import Duration
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions
from rosgraph_msgs.msg import Clock

from learned_odom.recordings import publishing
from learned_odom.recordings.recording import Recording
from learned_odom.ros.conversions import MAKER, message_class
from learned_odom.sensors import messages

_TOPICS = {
    "lidar": [(publishing.LIDAR_TOPIC, messages.CLOUD, 10)],
    "imu": [(publishing.IMU_TOPIC, messages.IMU, 400)],
    "camera": [
        (publishing.IMAGE_TOPIC, messages.IMAGE, 5),
        (publishing.INFO_TOPIC, messages.CAMERA_INFO, 5),
    ],
    "depth": [(publishing.DEPTH_TOPIC, messages.IMAGE, 5)],
    "wheels": [(publishing.WHEEL_TOPIC, publishing.WHEEL_TYPE, 200)],
}
_LARGE = (messages.CLOUD, messages.IMAGE)
# A subscriber to the scans is followed by those to the other topics within this time.
_DISCOVERY_S = 1.0
# A lost part of the last message is sent again only after a heartbeat, which may be 3 s away.
_RESENDING_S = 7.0


def play(
    recording: Recording,
    rate: float,
    loop: bool,
    clock: bool,
    wait_s: float,
    on_scan: Callable[[], None],
) -> None:
    # Each context has its own shared memory in Fast DDS. In a common one, clouds overwrite IMU
    # samples, which a reliable reader then awaits for seconds.
    contexts = {"small": rclpy.Context(), "large": rclpy.Context()}
    try:
        nodes = {}
        for size, context in contexts.items():
            rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
            nodes[size] = rclpy.create_node(f"learned_odom_player_{size}", context=context)
        publishers = _publishers(nodes, recording)
        ticks = nodes["small"].create_publisher(Clock, "/clock", 10) if clock else None
        leads = [
            publishers[topic]
            for topic in (publishing.LIDAR_TOPIC, publishing.IMAGE_TOPIC)
            if topic in publishers
        ]
        _wait_for_subscriber(list(nodes.values()), [each.topic_name for each in leads], wait_s)
        while True:
            pace = publishing.Pace(rate)
            for topic, time_ns, message in publishing.published(recording, MAKER):
                time.sleep(pace.delay(time_ns))
                if ticks is not None:
                    ticks.publish(Clock(clock=MAKER.header(time_ns, "").stamp))
                publishers[topic].publish(message)
                if publishers[topic] in leads[:1]:
                    on_scan()
            if not loop:
                break
        deadline = time.monotonic() + _RESENDING_S
        for publisher in publishers.values():
            publisher.wait_for_all_acked(Duration(seconds=max(deadline - time.monotonic(), 0.0)))
    finally:
        for context in contexts.values():
            context.try_shutdown()


def _publishers(nodes: dict[str, Any], recording: Recording) -> dict[str, Any]:
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    entries: list[tuple[str, str, Any]] = [(publishing.TF_STATIC_TOPIC, messages.TF, latched)]
    entries.append((publishing.TF_TOPIC, messages.TF, 100))
    entries += [entry for sensor in recording.sensors for entry in _TOPICS[sensor]]
    if recording.truth:
        entries.append((publishing.TRUTH_TOPIC, "geometry_msgs/msg/PoseStamped", 100))
    return {
        topic: nodes["large" if kind in _LARGE else "small"].create_publisher(
            message_class(kind), topic, qos
        )
        for topic, kind, qos in entries
    }


def _wait_for_subscriber(nodes: list[Any], topics: list[str], seconds: float) -> None:
    """Each context discovers the subscriber by itself, at times seconds after the other."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        if all(any(node.count_subscribers(topic) for topic in topics) for node in nodes):
            time.sleep(_DISCOVERY_S)
            return
        time.sleep(0.05)
