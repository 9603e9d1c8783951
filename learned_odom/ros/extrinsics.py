"""Waiting for the sensors' transforms in TF."""

import time

import numpy as np

from learned_odom.arrays import Array
from learned_odom.ros.base import OdometryNode
from learned_odom.ros.tf_listener import TfListener
from learned_odom.sensors.extrinsics import (
    DEFAULT_BASE,
    RigPlacement,
    find_extrinsics,
    warn_of_second_transforms,
)
from learned_odom.sensors.measurements import Scan
from learned_odom.sensors.mounts import Mounts, fixed_frame_fault

_QUIET_WAIT_S = 1.0
# Where no base is named and TF knows none after this long, the robot is taken to have none.
_BASE_WAIT_S = 5.0


class Extrinsics:
    """`placement` is None until the base is settled. Other sensors join it as TF places them."""

    def __init__(self, node: OdometryNode, lead: str) -> None:
        self._lead = lead
        self._node, self._listener = node, TfListener(node)
        self._tree, self._needs_tf = self._listener.tree, False
        self._mounts: Mounts | None = None
        self.frames: dict[str, str] = {}
        self._R_camera_image = np.eye(3)
        self.placement: RigPlacement | None = None
        self.problem: str | None = None
        self._unsettled_s: float | None = None

    def see(self, sensor: str, frame: str) -> None:
        if self.frames.get(sensor) != frame:
            self.frames[sensor], self._unsettled_s = frame, time.monotonic()
            self.refresh()

    def see_rectification(self, R_camera_image: Array) -> None:
        if not np.array_equal(R_camera_image, self._R_camera_image):
            self._R_camera_image, self._unsettled_s = R_camera_image, time.monotonic()

    def refresh(self) -> None:
        if self._unsettled_s is None or self._lead not in self.frames:
            return
        self._listener.catch_up()
        config = self._node.config
        found = find_extrinsics(self.frames, self._tree.lookup, config, self._R_camera_image)
        waited = time.monotonic() - self._unsettled_s
        problems = [
            lack if s == "base" else f"The {s} goes unused. {lack}"
            for s, lack in found.missing.items()
        ]
        if self._lead in found.missing:
            self._complain(f"Waiting for TF. {found.missing[self._lead]}", waited)
            return
        if "base" in found.missing:
            has_base = config.base_frame or DEFAULT_BASE in self._tree
            if self.placement is None and (has_base or waited < _BASE_WAIT_S):
                self._complain(
                    f"Waiting for TF. {found.missing['base'].partition('. ')[2]}", waited
                )
                return
        if fault := fixed_frame_fault(self._tree, self.frames[self._lead], found.base_frame):
            self._complain(fault, waited)
            return
        self.placement = found
        if self._lead == "lidar":
            self._mounts = Mounts(self._tree, found, self.frames, config, self._node.notes)
        self._complain(" ".join(problems) or None, waited)
        self._unsettled_s = self._unsettled_s if found.missing else None

    def tick(self) -> None:
        if self.placement:
            config, notes = self._node.config, self._node.notes
            warn_of_second_transforms(self._tree, self.frames, self.placement, config, notes)
        if self._needs_tf:
            self._listener.catch_up()

    def lags(self, scan: Scan, frame: str) -> bool:
        """Whether a joint's transform for this scan is still to come."""
        assert self._mounts is not None
        frame = frame or self.frames["lidar"]
        is_unplaced = self._tree.lookup(self.frames["lidar"], frame) is None
        if is_unplaced or self._mounts.joints(frame):
            self._needs_tf = True
            self._listener.catch_up()
        return self._mounts.lags(scan, frame)

    def mounted(self, scan: Scan, frame: str, further_topic: str) -> Scan | None:
        assert self._mounts is not None
        return self._mounts.mounted(scan, frame, further_topic)

    def _complain(self, problem: str | None, waited: float) -> None:
        if problem is None or waited > _QUIET_WAIT_S:
            if problem and problem != self.problem:
                self._node.get_logger().warning(problem)
            self.problem = problem
