"""Where the sensors sit: from the config first, and else from TF."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np

from learned_odom.arrays import Array
from learned_odom.config import Config
from learned_odom.geometry.se3 import transform
from learned_odom.geometry.so3 import from_quaternion_xyzw, from_roll_pitch_yaw, roll_pitch_yaw
from learned_odom.sensors.frames import FrameTree
from learned_odom.sensors.measurements import SENSOR_NAMES, Rig
from learned_odom.support.notes import Notes

DEFAULT_BASE = "base_link"
# m, and about rad: two publishers may round one transform differently.
_SAME_POSE = 2e-3
# Gives T_target_source for the names of a target and a source, or None.
Lookup = Callable[[str, str], Array | None]


def configured_pose(config: Config, sensor: str) -> Array | None:
    values = np.array(getattr(config, f"{sensor}_pose", ()), float)
    if len(values) == 0:
        return None
    turn = from_roll_pitch_yaw if len(values) == 6 else from_quaternion_xyzw
    return transform(turn(values[3:]), values[:3])


def pose_setting(pose: Array) -> str:
    """As `lidar_pose` and its like take it."""
    return ",".join(
        f"{value:g}" for value in np.round([*pose[:3, 3], *roll_pitch_yaw(pose)], 3) + 0
    )


@dataclass(frozen=True)
class RigPlacement:
    """`missing` says, for each sensor with no known place, what is lacking and how to give it.

    Under `base`, it says that a sensor stands in for the base: the LiDAR, or else the IMU.
    """

    rig: Rig
    base_frame: str
    missing: dict[str, str]


def find_extrinsics(
    frames: Mapping[str, str], lookup: Lookup, config: Config, R_camera_image: Array
) -> RigPlacement:
    """`frames` names the frame of each sensor that is present. The rig's camera is the image's."""

    def between(target: str, source: str) -> Array | None:
        return np.eye(4) if target == source else lookup(target, source)

    def lacking(target: str, sensor: str) -> str:
        remedy = "make that the base_frame" if sensor == "wheels" else f"set {sensor}_pose"
        return (
            f"There is no transform from '{target}' to '{frames[sensor]}'. "
            f"Publish it on /tf_static, or {remedy}."
        )

    base, missing = config.base_frame or DEFAULT_BASE, {}
    anchor = next(sensor for sensor in SENSOR_NAMES if sensor in frames)
    T_base_anchor = configured_pose(config, anchor)
    if T_base_anchor is None:
        T_base_anchor = between(base, frames[anchor])
    if T_base_anchor is None:
        missing["base"] = f"Poses are those of the {SENSOR_NAMES[anchor]}. {lacking(base, anchor)}"
        base, T_base_anchor = frames[anchor], np.eye(4)
    poses = {"lidar": np.eye(4), anchor: T_base_anchor}
    # A plain twist names no frame, and is by custom the base's.
    if frames.get("wheels") == "":
        frames = {**frames, "wheels": config.base_frame or DEFAULT_BASE}
    for sensor in frames.keys() - {anchor}:
        pose = configured_pose(config, sensor)
        # One sensor's setting moves another only if TF has no place on the base for that one.
        pose = between(base, frames[sensor]) if pose is None else pose
        if pose is None and (from_anchor := between(frames[anchor], frames[sensor])) is not None:
            pose = T_base_anchor @ from_anchor
        if pose is None:
            missing[sensor] = lacking(frames[anchor], sensor)
        else:
            poses[sensor] = pose
    if "camera" in poses:
        poses["camera"] = poses["camera"] @ transform(R_camera_image, np.zeros(3))
    rig = Rig(poses["lidar"], poses.get("imu"), poses.get("camera"), None, poses.get("wheels"))
    return RigPlacement(rig, base, missing)


def warn_of_second_transforms(
    tree: FrameTree,
    frames: Mapping[str, str],
    placement: RigPlacement,
    config: Config,
    notes: Notes,
) -> None:
    """Which of two static transforms to one frame holds is an accident of their order."""
    for link, sensor in product(tree.superseded.values(), ("lidar", "imu", "camera")):
        used = placement.rig.T_base_sensor(sensor)
        if sensor not in frames or used is None or configured_pose(config, sensor) is not None:
            continue
        later, earlier = (
            each.lookup(placement.base_frame, frames[sensor])
            for each in (tree, tree.with_link(link))
        )
        if later is None or earlier is None or np.abs(later - earlier).max() < _SAME_POSE:
            continue
        # A node keeps the one that it heard first.
        taken, other = sorted((later, earlier), key=lambda pose: np.abs(pose - used).max())
        notes.warn(
            f"{sensor} transforms",
            f"TF has two static transforms to '{link.child}'. The one in use puts the "
            f"{SENSOR_NAMES[sensor]} at {pose_setting(taken)} (m and rad). Publish only the right "
            f"one, or if that is the other, set {sensor}_pose to {pose_setting(other)}.",
        )
