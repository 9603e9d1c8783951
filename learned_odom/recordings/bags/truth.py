"""The truth that a bag holds."""

import re
from contextlib import suppress

import numpy as np

from learned_odom.config import Config
from learned_odom.geometry.se3 import transform
from learned_odom.geometry.trajectory import Trajectory
from learned_odom.recordings.bags import gazebo_set
from learned_odom.recordings.bags.bag import Bag
from learned_odom.recordings.bags.stream import header_clocks
from learned_odom.recordings.packets.clock import SensorClock
from learned_odom.sensors.messages import decode_pose, stamp_ns_of, xyz_of
from learned_odom.support.errors import InputError
from learned_odom.support.notes import Notes

_POSE_TYPES = ("nav_msgs/msg/Odometry", "geometry_msgs/msg/PoseStamped")
_POINT_TYPE = "geometry_msgs/msg/PointStamped"
_NAME = re.compile(r"truth|(^|[/_])gt($|[/_])", re.IGNORECASE)


def read_truth(
    bag: Bag, config: Config, notes: Notes, lidar_clock: SensorClock | None
) -> Trajectory | None:
    named = {name: kind for name, kind in bag.kinds.items() if _NAME.search(name)}
    names = [name for name, kind in named.items() if kind in _POSE_TYPES]
    names = names or [name for name, kind in named.items() if kind == _POINT_TYPE]
    if gazebo_set.is_gazebo_set(bag.topics):
        names = [gazebo_set.TRUTH_TOPIC]
    if len(names) != 1:
        return None
    clocks = header_clocks(bag, {"truth": names[0]}, config, notes, lidar_clock)
    poses, places = {}, {}
    for record, message in bag.read(names):
        clocks.restamp(record.topic, message, record.time_ns)
        pose = None if hasattr(message, "point") else getattr(message.pose, "pose", message.pose)
        if np.isfinite(position := xyz_of(pose.position if pose else message.point)).all():
            places[stamp_ns_of(message)] = transform(np.eye(3), position)
        if pose:
            with suppress(InputError):
                poses[stamp_ns_of(message)] = decode_pose(pose.position, pose.orientation)
    notes.guess("truth", f"{names[0]} is taken as the true pose of the base (--truth).")
    known = poses or places
    stamps = sorted(known)
    table = np.array([known[stamp] for stamp in stamps])
    return Trajectory(np.array(stamps), table, has_rotations=bool(poses)) if known else None
