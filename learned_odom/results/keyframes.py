"""Deskewed keyframes with their poses, for a mapper or a loop closer."""

import math
from pathlib import Path

import numpy as np
from pypcd4 import Encoding, PointCloud  # type: ignore[attr-defined]

from learned_odom.arrays import Array
from learned_odom.geometry.se3 import apply, inverse
from learned_odom.geometry.so3 import rotation_angle
from learned_odom.pipeline.result import StepResult
from learned_odom.recordings.pose_files import tum_line
from learned_odom.recordings.stamps import format_stamp
from learned_odom.support.errors import OutputError
from learned_odom.support.interrupts import deferred_interrupts

POSES = "poses.tum"
# rad: a narrow LiDAR that turns on the spot sees new things too.
_TURN = 0.35


class Keyframes:
    """Each is a PCD file of static points in the LiDAR's frame, and a line of `poses.tum`."""

    def __init__(self, folder: Path, spacing: float) -> None:
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise OutputError(f"{folder} already exists. Remove it, or choose another --keyframes.")
        self._folder, self._spacing = folder, spacing
        self._last: Array | None = None

    def add(self, result: StepResult) -> None:
        pose, stamp_ns = result.estimate.pose @ result.T_base_sensor, result.estimate.stamp_ns
        if self._last is not None:
            step = inverse(self._last) @ pose
            if math.hypot(*step[:3, 3]) < self._spacing and rotation_angle(step[:3, :3]) < _TURN:
                return
        if not len(points := result.observation.map_points):
            return
        cloud = PointCloud.from_xyz_points(apply(inverse(pose), points).astype(np.float32))
        try:
            with deferred_interrupts():
                self._folder.mkdir(parents=True, exist_ok=True)
                cloud.save(self._folder / f"{format_stamp(stamp_ns)}.pcd", Encoding.BINARY)
                with (self._folder / POSES).open("a") as file:
                    file.write(tum_line(stamp_ns, pose))
        except OSError as error:
            raise OutputError(
                f"Cannot write to {self._folder}: {error.strerror}. Choose another --keyframes."
            ) from error
        self._last = pose
