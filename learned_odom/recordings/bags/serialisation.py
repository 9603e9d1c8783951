"""Serialised messages as objects. The types are built in, so a bag need not define them."""

from functools import cache
from typing import Any

import zstandard
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from learned_odom.recordings.bags.storage import MAX_RECORD_BYTES, Topic
from learned_odom.sensors.livox import livox_message
from learned_odom.sensors.messages import COMPRESSED_CLOUD, LIVOX_TYPES, TF
from learned_odom.support.errors import InputError

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
OLD_TF = "tf/msg/tfMessage"
VELODYNE_SCAN = "velodyne_msgs/msg/VelodyneScan"
OUSTER_TYPES = tuple(
    f"{package}/msg/PacketMsg" for package in ("ouster_ros", "ouster_sensor_msgs", "ouster_msgs")
)
_DEFINITIONS = {
    **dict.fromkeys((TF, OLD_TF), "geometry_msgs/TransformStamped[] transforms"),
    **dict.fromkeys(OUSTER_TYPES, "uint8[] buf"),
    "velodyne_msgs/msg/VelodynePacket": "builtin_interfaces/Time stamp\nuint8[1206] data",
    VELODYNE_SCAN: "std_msgs/Header header\nVelodynePacket[] packets",
    COMPRESSED_CLOUD: (
        "std_msgs/Header header\nuint32 height\nuint32 width\nsensor_msgs/PointField[] fields\n"
        "bool is_bigendian\nuint32 point_step\nuint32 row_step\nuint8[] compressed_data\n"
        "bool is_dense\nstring format"
    ),
}


@cache
def typestore(ros1: bool) -> Typestore:
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_JAZZY)
    for kind, definition in _DEFINITIONS.items():
        if kind not in store.types:
            store.register(get_types_from_msg(definition, kind))
    return store


def deserialise(data: bytes, topic: Topic) -> Any:
    store = typestore(topic.ros1)
    try:
        if data[:4] == ZSTD_MAGIC and not topic.ros1:
            data = _unpacked(data)
        if topic.kind in LIVOX_TYPES:
            return livox_message(data, topic.ros1)
        return (store.deserialize_ros1 if topic.ros1 else store.deserialize_cdr)(data, topic.kind)
    # Generated parsers raise whatever the bytes lead them to.
    except Exception as error:
        raise InputError(f"A {topic.kind} message is damaged. Check the recording.") from error


def _unpacked(data: bytes) -> bytes:
    reader, parts = zstandard.ZstdDecompressor().stream_reader(data), []
    while part := reader.read(1 << 22):
        parts.append(part)
        if len(parts) << 22 > MAX_RECORD_BYTES:
            raise ValueError("the message is over the size limit")
    return b"".join(parts)
