"""ROS messages as measurements. They may come from rclpy or from a bag: only their fields count."""

from typing import Any

import numpy as np

from learned_odom.arrays import Array
from learned_odom.config import Config
from learned_odom.geometry.se3 import transform
from learned_odom.geometry.so3 import from_quaternion_xyzw
from learned_odom.sensors.compressed_clouds import decompressed_points
from learned_odom.sensors.counters import Counter
from learned_odom.sensors.laser_scans import scan_from_rays
from learned_odom.sensors.measurements import NS_PER_S, ImuSample, Scan
from learned_odom.sensors.point_records import check_point_count, scan_from_records
from learned_odom.support.errors import InputError
from learned_odom.support.notes import Notes

CLOUD, IMU = "sensor_msgs/msg/PointCloud2", "sensor_msgs/msg/Imu"
COMPRESSED_CLOUD = "point_cloud_interfaces/msg/CompressedPointCloud2"
LASER_SCAN = "sensor_msgs/msg/LaserScan"
IMAGE, COMPRESSED_IMAGE = "sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage"
CAMERA_INFO, TF = "sensor_msgs/msg/CameraInfo", "tf2_msgs/msg/TFMessage"
LIVOX_TYPES = tuple(
    f"{package}/msg/CustomMsg"
    for package in ("livox_ros_driver2", "livox_ros_driver", "livox_interfaces")
)
POINT_TYPES = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8", "i8", "u8", "u1"), 1))
LIVOX_FIELDS = [
    ("offset_time", "<u4"),
    ("x", "<f4"),
    ("y", "<f4"),
    ("z", "<f4"),
    ("reflectivity", "u1"),
]


def stamp_ns_of(message: Any) -> int:
    return int(message.header.stamp.sec) * NS_PER_S + int(message.header.stamp.nanosec)


def frame_of(message: Any) -> str:
    return str(message.header.frame_id).lstrip("/")


def cloud_records(message: Any) -> Array:
    """A PointCloud2's points as a structured view (height, width), of each field's first value."""
    height, width, step = int(message.height), int(message.width), int(message.point_step)
    check_point_count(height * width)
    order = ">" if message.is_bigendian else "<"
    fields: dict[str, tuple[np.dtype[Any], int]] = {}
    for field in message.fields:
        if field.datatype in POINT_TYPES and field.name:
            kind = np.dtype(order + POINT_TYPES[field.datatype])
            fields.setdefault(field.name, (kind, int(field.offset)))
    if height * width == 0:
        return np.zeros((0, 0), [(name, "f4") for name in "xyz"])
    # Some drivers leave row_step at zero, or at its value before they filtered the points.
    row_step = int(message.row_step) if height > 1 and message.row_step else width * step
    is_compressed = hasattr(message, "compressed_data")
    stored = decompressed_points(message, height * row_step) if is_compressed else message.data
    data = np.frombuffer(stored, np.uint8)
    beyond = [name for name, (kind, offset) in fields.items() if offset + kind.itemsize > step]
    if (
        beyond
        or not 0 < width * step <= row_step
        or (height - 1) * row_step + width * step > len(data)
    ):
        raise InputError(
            f"A cloud's layout ({height} x {width} points of {step} bytes) does not fit its fields "
            f"or its {len(data)} bytes of data. Check the driver or the recording."
        )
    formats = [kind for kind, _ in fields.values()]
    offsets = [offset for _, offset in fields.values()]
    layout = np.dtype(
        {"names": list(fields), "formats": formats, "offsets": offsets, "itemsize": step}
    )
    return np.ndarray((height, width), layout, data, 0, (row_step, step))


def _livox_records(message: Any) -> Array:
    """Its `points` are messages, or a structured array."""
    check_point_count(len(message.points))
    if isinstance(message.points, np.ndarray):
        return message.points
    points = [(p.offset_time, p.x, p.y, p.z, p.reflectivity) for p in message.points]
    return np.array(points, LIVOX_FIELDS)


def decode_scan(message: Any, config: Config, notes: Notes, counter: Counter | None = None) -> Scan:
    """A PointCloud2, a LaserScan or a Livox CustomMsg. One `counter` serves all of a topic."""
    stamp_ns = stamp_ns_of(message) or int(getattr(message, "timebase", 0))
    if hasattr(message, "ranges"):
        return scan_from_rays(message, stamp_ns, config, notes)
    records = cloud_records(message) if hasattr(message, "fields") else _livox_records(message)
    return scan_from_records(records, stamp_ns, config, notes, counter or Counter())


def xyz_of(vector: Any) -> Array:
    return np.array([vector.x, vector.y, vector.z], float)


def decode_imu(message: Any) -> ImuSample:
    if hasattr(message, "vector"):
        raise InputError("They hold one vector each. Name the accelerations in accel_topic.")
    return ImuSample(
        stamp_ns_of(message), xyz_of(message.linear_acceleration), xyz_of(message.angular_velocity)
    )


def decode_pose(position: Any, orientation: Any) -> Array:
    """A 4x4 transform from the two parts of a Pose or of a Transform."""
    quaternion, translation = np.append(xyz_of(orientation), orientation.w), xyz_of(position)
    if not (
        np.abs(quaternion).max() < 2
        and np.linalg.norm(quaternion) > 0.5
        and np.isfinite(translation).all()
    ):
        raise InputError(
            "A transform is not finite, or its quaternion is not a unit one. Fix its source."
        )
    return transform(from_quaternion_xyzw(quaternion), translation)
