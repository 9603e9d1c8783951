"""IMU and wheel samples from `sync_node`'s process to `inference_node`'s, to carry the pose on.

Every hop costs a wake-up for each sample, which on a busy machine leaves the scans behind. So they
skip `preprocess_node`, and travel as a table of seven columns. Its first row counts the IMU's
samples and tells of an outage, and its second is the IMU's position and rotation vector. The IMU's
samples follow, and then the wheels'. Each begins with its stamp, whose bits are an integer's.
"""

from typing import Protocol

import numpy as np
from sensor_msgs.msg import Image

from learned_odom.arrays import Array
from learned_odom.geometry.so3 import so3_exp, so3_log
from learned_odom.ros.base import PREFIX, OdometryNode
from learned_odom.ros.conversions import matrix_message, matrix_of
from learned_odom.ros.inputs import queued_messages
from learned_odom.sensors.measurements import ImuWindow, WheelSample
from learned_odom.sync.outages import MotionSamples

_TOPIC, _DEPTH = f"{PREFIX}synced/imu", 400


class MotionSink(Protocol):
    """`inference_node`, or the topic that leads to it."""

    def is_ready(self) -> bool: ...

    def put_motion(self, batches: list[MotionSamples]) -> None: ...


def encode(samples: MotionSamples) -> Array:
    imu, count = samples.imu, len(samples.imu.stamps_ns) if samples.imu else 0
    table = np.zeros((2 + count + len(samples.wheels), 7))
    stamps_ns = table.view(np.int64)[2:, 0]
    table[0, :2] = count, samples.is_outage
    if imu:
        table[1, :6] = *imu.position, *so3_log(imu.axes)
        stamps_ns[:count], table[2 : 2 + count, 1:] = imu.stamps_ns, imu.readings
    for row, sample in enumerate(samples.wheels, count):
        stamps_ns[row] = sample.stamp_ns
        table[2 + row, 1:4] = sample.forward, sample.left, sample.turn_rate
    return table


def decode(table: Array) -> MotionSamples:
    count, stamps_ns, readings = int(table[0, 0]), table.view(np.int64)[2:, 0], table[2:, 1:]
    imu = ImuWindow(
        stamps_ns[:count], readings[:count], table[1, :3], so3_exp(table[1, 3:6].copy())
    )
    rows = zip(stamps_ns[count:].tolist(), readings[count:, :3].tolist(), strict=True)
    wheels = [WheelSample(stamp_ns, *speeds) for stamp_ns, speeds in rows]
    return MotionSamples(imu if count else None, wheels, bool(table[0, 1]))


class MotionPublisher:
    def __init__(self, node: OdometryNode) -> None:
        self._publisher = node.create_publisher(Image, _TOPIC, _DEPTH)

    def is_ready(self) -> bool:
        return bool(self._publisher.get_subscription_count())

    def put_motion(self, batches: list[MotionSamples]) -> None:
        for samples in batches:
            self._publisher.publish(matrix_message(0, "", encode(samples)[..., None]))


def subscribe_to_motion(node: OdometryNode, sink: MotionSink) -> None:
    def receive(first: Image) -> None:
        tables = (first, *queued_messages(subscription))
        sink.put_motion([decode(matrix_of(table)[..., 0]) for table in tables])

    subscription = node.create_subscription(Image, _TOPIC, node.guarded(receive), _DEPTH)
