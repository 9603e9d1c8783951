"""Times the nodes' Odometry for a simulated robot with 64 beams at 10 Hz and a 400 Hz IMU."""

import gc
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np
import rclpy
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile

from benchmarks.experiments import Row
from learned_odom import Recording
from learned_odom.geometry.se3 import transform
from learned_odom.geometry.so3 import from_roll_pitch_yaw
from learned_odom.recordings.publishing import IMU_TOPIC, LIDAR_TOPIC, Pace, published
from learned_odom.ros.conversions import MAKER
from learned_odom.sensors.measurements import NS_PER_S
from learned_odom.sensors.messages import stamp_ns_of
from learned_odom.simulation.drive import simulate
from learned_odom.simulation.imu import ImuModel
from learned_odom.simulation.motion import Motion
from learned_odom.simulation.scenario import plain_scenario

_LAP_S, _RADIUS_M = 20, 18.0
_SCANS, _LAUNCHES, _PATIENCE_S = 600, 3, 120.0
_NODES = "from learned_odom.ros.main import composed_nodes; composed_nodes()"


def _lap() -> Recording:
    """A circle, so that one lap in memory can be played for ever with no jump."""
    times = np.arange(-1, _LAP_S + 1, 0.02)
    angles = 2 * np.pi * times / _LAP_S
    places = _RADIUS_M * np.column_stack([np.sin(angles), 1 - np.cos(angles), 0 * angles])
    poses = transform(from_roll_pitch_yaw(np.outer(angles, [0, 0, 1])), places)
    street = replace(plain_scenario(lidar="spinning64", duration=_LAP_S), imu=ImuModel(rate_hz=400))
    return replace(simulate(street, Motion(times, poses, places)), truth=None)


def _laps(lap: list[tuple[str, int, Any]]) -> Iterator[tuple[str, int, Any]]:
    for number in count():
        for topic, time_ns, message in lap:
            yield topic, time_ns + number * _LAP_S * NS_PER_S, message
            message.header.stamp.sec += _LAP_S


def _spin(node: Any) -> None:
    with suppress(Exception):
        rclpy.spin(node)


class Robot:
    """`sent` has the time at which each scan went, and `received` that of each Odometry."""

    def __init__(self) -> None:
        (_, _, static_tf), *lap = published(_lap(), MAKER)
        start_ns = next(stamp_ns_of(m) for topic, _, m in lap if topic == LIDAR_TOPIC) - 10**7
        self._messages = _laps([e for e in lap if 0 <= e[1] - start_ns < _LAP_S * NS_PER_S])
        self.sent, self.received = dict[int, float](), list[float]()
        self.latencies_ms, self._pace = list[float](), Pace(1.0)
        node = rclpy.create_node("benchmark")
        node.create_subscription(Odometry, "/odom", self._on_odometry, 100)
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        node.create_publisher(type(static_tf), "/tf_static", latched).publish(static_tf)
        self._publishers = {
            topic: node.create_publisher(kind, topic, 400 if topic == IMU_TOPIC else 10)
            for topic, kind in {topic: type(message) for topic, _, message in lap}.items()
        }
        threading.Thread(target=_spin, args=[node], daemon=True).start()

    @property
    def is_heard(self) -> bool:
        return all(publisher.get_subscription_count() for publisher in self._publishers.values())

    def drive_until(self, is_done: Callable[[], bool]) -> None:
        """It asks before each scan, so the IMU has covered the last one."""
        for topic, time_ns, message in self._messages:
            time.sleep(self._pace.delay(time_ns))
            if topic == LIDAR_TOPIC:
                if is_done():
                    return
                self.sent[stamp_ns_of(message)] = time.perf_counter()
            self._publishers[topic].publish(message)

    def _on_odometry(self, message: Odometry) -> None:
        nearest = min(list(self.sent)[-20:], key=lambda stamp: abs(stamp - stamp_ns_of(message)))
        self.received.append(time.perf_counter())
        self.latencies_ms.append(1000 * (self.received[-1] - self.sent[nearest]))


@contextmanager
def _nodes() -> Iterator[float]:
    """Gives the time at which their process was started."""
    started, environment = time.perf_counter(), os.environ | {"PYTHONPATH": ":".join(sys.path)}
    with subprocess.Popen([sys.executable, "-c", _NODES], env=environment) as process:
        try:
            yield started
        finally:
            process.terminate()


def _latency(robot: Robot) -> Row:
    with _nodes() as started:
        while not robot.is_heard:
            if time.perf_counter() - started > _PATIENCE_S:
                raise TimeoutError("the nodes did not subscribe")
            time.sleep(0.1)
        time.sleep(1.0)
        gc.freeze()
        robot.drive_until(lambda: len(robot.sent) == _SCANS)
        time.sleep(0.5)
    return {
        "Scans": str(_SCANS),
        "Lost": str(_SCANS - len(robot.received)),
        "Cloud to Odometry, median (ms)": f"{np.median(robot.latencies_ms):.0f}",
        "99th percentile (ms)": f"{np.percentile(robot.latencies_ms, 99):.0f}",
    }


def _first_odometry_s(robot: Robot) -> float:
    # A second of scans with no nodes lets the last launch's Odometry arrive.
    scans = len(robot.sent) + 10
    robot.drive_until(lambda: len(robot.sent) == scans)
    robot.received.clear()
    with _nodes() as started:
        robot.drive_until(lambda: bool(robot.received) or len(robot.sent) > scans + _SCANS)
    return robot.received[0] - started


def measure() -> Row:
    rclpy.init(args=[])
    # The latency comes first, since its launch compiles whatever is not yet kept.
    row = _latency(robot := Robot())
    # A first launch has no profile. With this one, discovery may wait for a periodic announcement.
    del os.environ["FASTRTPS_DEFAULT_PROFILES_FILE"]
    waits = [_first_odometry_s(robot) for _ in range(_LAUNCHES)]
    rclpy.try_shutdown()
    return row | {"Launch to first Odometry (s)": f"{np.median(waits):.1f}"}
