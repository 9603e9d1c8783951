"""The simulated robot on ROS topics: it plays its laps, suffers its faults and listens."""

import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from itertools import count
from typing import Any

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile
from tf2_msgs.msg import TFMessage

from benchmarks.soak.drive import LAP_S, lap
from benchmarks.soak.faults import BUSY, KILLED, LEAD_S, RECOVERY_S, Fault
from benchmarks.soak.figures import MEMORY_PERIOD_S, Record
from benchmarks.soak.processes import Processes
from learned_odom.recordings.publishing import LIDAR_TOPIC, Pace, published
from learned_odom.ros.conversions import MAKER
from learned_odom.sensors.measurements import NS_PER_S
from learned_odom.sensors.messages import decode_pose, stamp_ns_of
from learned_odom.simulation.drive import EPOCH_NS

# At the fast pace, the robot waits for a node that is this far behind, so no scan is dropped.
_IN_FLIGHT_S, _PATIENCE_S = 0.3, 1.0


def _seconds(message: Any) -> float:
    return (stamp_ns_of(message) - EPOCH_NS) / NS_PER_S


class Robot:
    def __init__(self, seed: int) -> None:
        (_, _, static_tf), *messages = published(lap(seed), MAKER)
        # One lap of each sensor, so that the next begins where this one ends.
        self._lap = [m for m in messages if -1e-3 < _seconds(m[2]) < LAP_S - 1e-3]
        self._kinds = {topic: type(message) for topic, _, message in self._lap}
        self.record, self._node = Record(), rclpy.create_node("soak")
        # In one context, Fast DDS's clouds overwrite the samples: a fault that no seed chose.
        rclpy.init(args=[], context=(context := rclpy.Context()))
        self._lidar_node = rclpy.create_node("soak_lidar", context=context)
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._node.create_publisher(TFMessage, "/tf_static", latched).publish(static_tf)
        self._publishers = {topic: self._advertise(topic) for topic in self._kinds}
        self._node.create_subscription(TFMessage, "/tf", self._on_tf, 1000)
        self._node.create_subscription(Odometry, "/odom", self._on_odometry, 100)
        self._node.create_subscription(
            DiagnosticArray, "/learned_odom/status", self._on_status, 100
        )
        threading.Thread(target=self._spin, daemon=True).start()

    def _spin(self) -> None:
        # Shutting ROS down ends it with an error.
        with suppress(Exception):
            rclpy.spin(self._node)

    def _advertise(self, topic: str) -> Any:
        depth = 10 if topic == LIDAR_TOPIC else 400
        return self._node_of(topic).create_publisher(self._kinds[topic], topic, depth)

    def _node_of(self, topic: str) -> Any:
        return self._lidar_node if topic == LIDAR_TOPIC else self._node

    def close(self) -> None:
        self._lidar_node.context.try_shutdown()

    def _on_tf(self, message: TFMessage) -> None:
        link = message.transforms[0]
        pose = decode_pose(link.transform.translation, link.transform.rotation)
        self.record.tf.add(_seconds(link), pose, time.monotonic())

    def _on_odometry(self, message: Odometry) -> None:
        pose = decode_pose(message.pose.pose.position, message.pose.pose.orientation)
        self.record.odometry.add(_seconds(message), pose, time.monotonic())

    def _on_status(self, message: DiagnosticArray) -> None:
        """It follows its Odometry at once, and tells a scan's from a prediction."""
        if any(value.key == "step_ms" for value in message.status[0].values):
            sent_s = self.record.sent_s[round(10 * _seconds(message))]
            self.record.latencies.append((_seconds(message), time.monotonic() - sent_s))

    def _messages(self) -> Iterator[tuple[str, int, Any]]:
        for number in count():
            for topic, time_ns, message in self._lap:
                yield topic, time_ns + number * LAP_S * NS_PER_S, message
                message.header.stamp.sec += LAP_S

    def drive(self, processes: Processes, faults: list[Fault], seconds: float, fast: float) -> None:
        """Around each fault at the true pace, and between them up to `fast` times as fast."""
        while not all(each.get_subscription_count() for each in self._publishers.values()):
            processes.supervise()
            time.sleep(0.1)
        time.sleep(1.0)
        coming, rate, pace, last = list(faults), 1.0, Pace(1.0), None
        for topic, time_ns, message in self._messages():
            if (now_s := (time_ns - EPOCH_NS) / NS_PER_S) > seconds:
                break
            coming = coming[bool(coming and now_s > coming[0].end_s + RECOVERY_S) :]
            is_watched = now_s < 5 or bool(coming and now_s > coming[0].start_s - LEAD_S)
            if rate != (wanted := 1.0 if is_watched else fast):
                rate, pace = wanted, Pace(wanted)
            time.sleep(pace.delay(time_ns))
            fault = coming[0] if coming and coming[0].start_s < now_s < coming[0].end_s else None
            if fault != last:
                self._change(processes, last, fault)
            last = fault
            if topic == LIDAR_TOPIC:
                self._before_scan(processes, _seconds(message), is_watched)
            if not (fault and topic in fault.topics):
                self._publishers[topic].publish(message)
        time.sleep(0.5)

    def _change(self, processes: Processes, ended: Fault | None, begun: Fault | None) -> None:
        processes.occupy_core(begun is not None and begun.name == BUSY)
        for topic in ended.topics if ended and ended.restarts_driver else ():
            self._publishers[topic] = self._advertise(topic)
        for topic in begun.topics if begun and begun.restarts_driver else ():
            self._node_of(topic).destroy_publisher(self._publishers[topic])
        if begun and begun.name == KILLED:
            processes.kill_node()
            self.record.memory.append([])

    def _before_scan(self, processes: Processes, stamp_s: float, is_watched: bool) -> None:
        processes.supervise()
        number, heard = round(10 * stamp_s), self.record.odometry.stamps_s
        deadline_s = time.monotonic() + _PATIENCE_S
        while not is_watched and max(heard[-1:], default=0) < stamp_s - _IN_FLIGHT_S:
            if time.monotonic() > deadline_s:
                break
            time.sleep(0.005)
        if number % (10 * MEMORY_PERIOD_S) == 0 and heard and heard[-1] > stamp_s - 1:
            self.record.memory[-1].append(processes.resident_mb())
        self.record.sent_s[number] = time.monotonic()
