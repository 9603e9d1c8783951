"""What a node leaves for its next process, should this one die: the pose, the map and a state.

The files are written as it goes, and are not flushed to the disk: they are to outlast a process.
"""

import os
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from learned_odom.arrays import Array
from learned_odom.config import Config
from learned_odom.estimator.tuning import NOISE
from learned_odom.geometry.se3 import lengths
from learned_odom.pipeline.estimate import Estimate
from learned_odom.results.clouds import Overview
from learned_odom.sensors.measurements import NS_PER_S
from learned_odom.support.errors import OutputError
from learned_odom.support.notes import Notes

# Each file's name ends in the version of its format.
_POSE, _LIFECYCLE, _CLOUD = "pose.v1", "lifecycle.v1", "{}.v1"
_RECORD = np.dtype(
    [
        ("stamp_ns", "<i8"),
        ("written_s", "<f8"),
        ("pose", "<f8", (4, 4)),
        ("twist", "<f8", 6),
        ("covariance", "<f8", (6, 6)),
    ]
)
_ROW_BYTES = 12
# No simulation runs this many times as fast as the wall clock, so the stamps have jumped.
_MAX_PACE = 100


class LastPose(NamedTuple):
    """`written_s` is by the wall clock."""

    stamp_ns: int
    written_s: float
    pose: Array
    twist: Array
    covariance: Array

    def seconds_to(self, stamp_ns: int) -> float:
        stamped, waited = (stamp_ns - self.stamp_ns) / NS_PER_S, abs(time.time() - self.written_s)
        return stamped if 0 < stamped < _MAX_PACE * waited else waited

    def covariance_at(self, stamp_ns: int, config: Config) -> Array:
        """The robot may have moved in any way meanwhile, at its last speed or at a usual one."""
        speeds = np.maximum(lengths(self.twist), NOISE.unseen_twist)
        sigmas = np.repeat(np.minimum(self.seconds_to(stamp_ns) * speeds, [np.inf, np.pi]), 3)
        sigmas[2] *= not config.planar
        sigmas[3:5] *= not (config.planar or config.level_odom)
        return np.asarray(self.covariance + np.diag(sigmas**2))


class ResumeFolder:
    """With no `folder` it keeps nothing. A file that is damaged counts as absent."""

    def __init__(self, folder: str, notes: Notes) -> None:
        self._folder, self._notes = Path(folder).expanduser() if folder else None, notes
        self._clouds: dict[str, tuple[float, int]] = {}
        self.was_used = bool(self._folder and (self._folder / _POSE).exists())
        try:
            if self._folder:
                self._folder.mkdir(parents=True, exist_ok=True)
                # It stays open, since it may be written at the IMU's rate.
                self._pose_file = os.open(self._folder / _POSE, os.O_WRONLY | os.O_CREAT, 0o644)
        except OSError as error:
            raise OutputError(self._failure(error)) from error

    def last_pose(self) -> LastPose | None:
        if len(data := self._read(_POSE)) != _RECORD.itemsize:
            return None
        stamp_ns, written_s, *arrays = np.frombuffer(data, _RECORD)[0]
        last = LastPose(int(stamp_ns), float(written_s), *(np.array(each) for each in arrays))
        is_finite = all(np.isfinite(each).all() for each in last)
        return last if is_finite and abs(np.linalg.det(last.pose) - 1) < 1e-3 else None

    def keep_pose(self, estimate: Estimate | None) -> None:
        """One small write in place, which is whole even if the process is killed."""
        if self._folder is None:
            return
        record = np.zeros(1, _RECORD)
        if e := estimate:
            record[0] = e.stamp_ns, time.time(), e.pose, e.twist, e.pose_covariance
        try:
            os.pwrite(self._pose_file, record.tobytes(), 0)
        except OSError as error:
            self._notes.warn("resume folder", self._failure(error))

    def lifecycle(self) -> str:
        return self._read(_LIFECYCLE).decode(errors="replace")

    def keep_lifecycle(self, state: str) -> None:
        self._write(_LIFECYCLE, state.encode())

    def cloud(self, name: str, capacity: int) -> Overview:
        """The file's first row is the cell."""
        data, cloud = self._read(_CLOUD.format(name)), Overview(capacity)
        rows = np.frombuffer(data, "<f4", len(data) // _ROW_BYTES * 3).reshape(-1, 3)
        if len(rows) > 1 and np.isfinite(rows).all() and rows[0, 0] > 0:
            cloud.fill(rows[1:], float(rows[0, 0]))
        return cloud

    def keep_cloud(self, name: str, cloud: Overview, has_only_grown: bool = False) -> None:
        cell, count = self._clouds.get(name, (0.0, 0))
        self._clouds[name] = cloud.cell, len(cloud.points)
        if self._folder is None:
            return
        # A cloud whose cell grows is thinned anew.
        if not (has_only_grown and cell == cloud.cell):
            rows = np.vstack([[cloud.cell] * 3, cloud.points])
            self._write(_CLOUD.format(name), rows.astype("<f4").tobytes())
        elif len(new := cloud.points[count:]):
            self._write(_CLOUD.format(name), new.astype("<f4").tobytes(), (1 + count) * _ROW_BYTES)

    def _read(self, name: str) -> bytes:
        try:
            return (self._folder / name).read_bytes() if self._folder else b""
        except OSError:
            return b""

    def _write(self, name: str, data: bytes, offset: int | None = None) -> None:
        """At an offset, or else as the whole file. A full disk must not stop the odometry."""
        if self._folder is None:
            return
        path = self._folder / name
        try:
            if offset is None:
                path.with_suffix(".new").write_bytes(data)
                path.with_suffix(".new").replace(path)
            else:
                with path.open("r+b", buffering=0) as file:
                    file.seek(offset)
                    file.write(data)
        except OSError as error:
            self._notes.warn("resume folder", self._failure(error))

    def _failure(self, error: OSError) -> str:
        return f"Cannot write to {self._folder}: {error.strerror}. Choose another resume_folder."
