"""Where each scan's LiDAR was, by TF: one of several, or one on a joint."""

from dataclasses import replace

import numpy as np

from learned_odom.arrays import Array
from learned_odom.config import Config
from learned_odom.geometry.deskew import KNOT_COUNT
from learned_odom.geometry.trajectory import Trajectory
from learned_odom.sensors.extrinsics import RigPlacement
from learned_odom.sensors.frames import FrameTree, Link
from learned_odom.sensors.measurements import NS_PER_S, Mount, Scan
from learned_odom.support.notes import Notes

_FIXED_FRAMES = ("odom", "map", "world")
_REMEDY = "Use the driver's own topic, whose points are in the LiDAR's frame."
_MAX_SILENCE_NS = NS_PER_S


def fixed_frame_fault(tree: FrameTree, frame: str, base: str) -> str | None:
    """Such points cannot be moved back: it is unknown whether each was moved at its own time."""
    for link in tree.above(base):
        if link.parent == frame and tree.joints(frame, base):
            return (
                f"The clouds are in '{frame}', a fixed frame in which '{base}' moves, so they "
                f"show no motion. {_REMEDY}"
            )
    return None


class Mounts:
    """`frames` are those by which the rig was placed. A further LiDAR has another name."""

    def __init__(
        self,
        tree: FrameTree,
        placement: RigPlacement,
        frames: dict[str, str],
        config: Config,
        notes: Notes,
    ) -> None:
        self._tree, self._notes, self._config = tree, notes, config
        self._rig, self._base, self._lidar = placement.rig, placement.base_frame, frames["lidar"]
        # The filter follows the body that carries the IMU, whose readings no joint may spoil.
        self._imu = frames.get("imu", self._base)
        if config.imu_pose or self._rig.T_base_imu is None:
            self._imu = self._base
        if self._lidar.rpartition("/")[2] in (*_FIXED_FRAMES, config.odom_frame):
            notes.warn(
                "fixed frame",
                f"The clouds name the frame '{self._lidar}'. If their points really are in a "
                f"fixed frame, they show no motion. {_REMEDY}",
            )

    def joints(self, frame: str) -> list[Link]:
        """Those on which a scan's place depends."""
        reference, _ = self._reference(frame)
        return self._tree.joints(reference, frame) + self._tree.joints(self._imu, self._base)

    def lags(self, scan: Scan, frame: str) -> bool:
        """Whether a joint that moves has yet to be heard of for the scan's end."""
        moving = [link for link in self.joints(frame or self._lidar) if link.is_moving]
        return any(0 < scan.end_ns - link.stamps_ns[-1] < _MAX_SILENCE_NS for link in moving)

    def mounted(self, scan: Scan, frame: str, further_topic: str = "") -> Scan | None:
        """None if the scan is skipped. Two topics are two LiDARs, even under one frame's name."""
        frame = frame or self._lidar
        name = f"{further_topic} {frame * (frame != self._lidar)}".strip()
        if fault := fixed_frame_fault(self._tree, frame, self._base):
            self._notes.skip_scan("its points are in a fixed frame", fault)
            return None
        joints = self.joints(frame)
        if not (name or joints):
            return scan
        stamps_ns = _span(scan) if joints else np.array([scan.stamp_ns])
        reference, T_rig_reference = self._reference(frame)
        if (poses := self._tree.lookup(reference, frame, stamps_ns)) is None:
            self._notes.skip_scan(
                f"the place of the LiDAR '{frame}' is unknown",
                f"Publish the transform from '{reference}' to '{frame}' on /tf_static.",
            )
            return None
        self._check(joints, scan.stamp_ns)
        base = None
        if self._tree.joints(self._imu, self._base):
            T_imu_base = self._tree.lookup(self._imu, self._base, stamps_ns)
            assert T_imu_base is not None
            base = Trajectory(stamps_ns, self._rig.T_base_imu @ T_imu_base)
        return replace(
            scan, mount=Mount(name, Trajectory(stamps_ns, T_rig_reference @ poses), base)
        )

    def _reference(self, frame: str) -> tuple[str, Array]:
        """A frame that never moves on the rig, and its pose there."""
        if frame == self._lidar and self._config.lidar_pose:
            return frame, self._rig.T_base_lidar
        if self._imu != self._base and self._tree.lookup(self._imu, frame) is not None:
            assert self._rig.T_base_imu is not None
            return self._imu, self._rig.T_base_imu
        if self._tree.lookup(self._base, frame) is not None:
            return self._base, np.eye(4)
        return self._lidar, self._rig.T_base_lidar

    def _check(self, joints: list[Link], stamp_ns: int) -> None:
        for link in (link for link in joints if link.is_moving):
            name = f"The joint from '{link.parent}' to '{link.child}'"
            self._notes.guess(f"joint {link.child}", f"{name} moves, and is followed by /tf.")
            if (
                not link.stamps_ns[0] - _MAX_SILENCE_NS
                < stamp_ns
                < link.stamps_ns[-1] + _MAX_SILENCE_NS
            ):
                self._notes.warn(
                    f"joint {link.child} stale",
                    f"{name} has no transform near the scans' stamps, so its motion is taken for "
                    "the base's. Check its publisher and its clock.",
                )


def _span(scan: Scan) -> Array:
    """With no point times, the sweep may lie to either side of the stamp."""
    first, last = -0.1, 0.1
    if scan.times is not None:
        first = max(float(np.fmin.reduce(scan.times, initial=0.0)), -1.0) - 1e-3
        last = (scan.end_ns - scan.stamp_ns) / NS_PER_S + 1e-3
    return scan.stamp_ns + np.linspace(first * NS_PER_S, last * NS_PER_S, KNOT_COUNT).astype(int)
