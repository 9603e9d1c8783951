"""Our arrays and estimates as rclpy messages."""

import array
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Image, PointCloud2, PointField
from sensor_msgs_py.point_cloud2 import create_cloud

from learned_odom.arrays import Array
from learned_odom.pipeline.estimate import Estimate
from learned_odom.recordings.publishing import MessageMaker
from learned_odom.sensors.messages import decode_pose, frame_of
from learned_odom.support.errors import InputError

_DEPTHS = {"32F": np.float32, "64F": np.float64}


@cache
def message_class(kind: str) -> Any:
    package, _, name = kind.split("/")
    return getattr(import_module(f"{package}.msg"), name)


def _sequence(values: Array) -> "array.array[Any]":
    """rclpy takes an `array.array` as it is, and checks anything else item by item."""
    sequence = array.array(values.dtype.char)
    sequence.frombytes(np.ascontiguousarray(values).view(np.uint8).data)
    return sequence


MAKER = MessageMaker(message_class, _sequence)


def cloud_message(stamp_ns: int, frame: str, points: Array, **extras: Array) -> PointCloud2:
    names = ["x", "y", "z", *extras]
    fields = [
        PointField(name=n, offset=4 * i, datatype=PointField.FLOAT32, count=1)
        for i, n in enumerate(names)
    ]
    table = np.empty((len(points), len(names)), np.float32)
    table[:, :3] = points
    for column, values in enumerate(extras.values(), 3):
        table[:, column] = values
    records = table.view([(name, np.float32) for name in names]).reshape(-1)
    return create_cloud(MAKER.header(stamp_ns, frame), fields, records)


def matrix_message(stamp_ns: int, frame: str, matrix: Array) -> Image:
    """Floats (H, W, C) as an image that loses nothing."""
    height, width, channels = matrix.shape
    return Image(
        header=MAKER.header(stamp_ns, frame),
        height=height,
        width=width,
        encoding=f"{8 * matrix.itemsize}FC{channels}",
        step=width * channels * matrix.itemsize,
        data=_sequence(np.ascontiguousarray(matrix).reshape(-1).view(np.uint8)),
    )


def matrix_of(message: Image) -> Array:
    values = np.frombuffer(message.data, _DEPTHS[message.encoding[:3]])
    return values.reshape(message.height, message.width, -1).copy()


def picture_message(stamp_ns: int, frame: str, values: Array) -> Image:
    """Values from 0 to 1, (H, W) or (H, W, 3), as RViz shows them."""
    return MAKER.image(stamp_ns, frame, (255 * np.clip(values, 0, 1)).astype(np.uint8))


def pose_in(message: PoseWithCovarianceStamped, frame: str) -> tuple[Array, Array]:
    """With its covariance. Raises `InputError` if it is no pose, or is in another frame."""
    covariance = np.reshape(message.pose.covariance, (6, 6))
    covariance = (covariance + covariance.T) / 2
    if frame_of(message) not in ("", frame):
        raise InputError(f"It is in '{frame_of(message)}'. Give it in '{frame}'.")
    if not np.isfinite(covariance).all() or np.linalg.eigvalsh(covariance)[0] < -1e-9:
        raise InputError("Its covariance is not finite and positive. Give zeros.")
    return decode_pose(message.pose.pose.position, message.pose.pose.orientation), covariance


def odometry_message(estimate: Estimate, odom_frame: str, base_frame: str) -> Odometry:
    message = Odometry(
        header=MAKER.header(estimate.stamp_ns, odom_frame), child_frame_id=base_frame
    )
    message.pose.pose = MAKER.pose(estimate.pose)
    message.pose.covariance = estimate.pose_covariance.flatten()
    message.twist.twist.linear, message.twist.twist.angular = map(
        MAKER.vector, estimate.twist.reshape(2, 3)
    )
    message.twist.covariance = estimate.twist_covariance.flatten()
    return message
