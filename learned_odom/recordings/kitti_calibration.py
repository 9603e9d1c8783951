"""KITTI's calibration files, and the correction that its Velodyne needs."""

import math
import re
from pathlib import Path

import numpy as np

from learned_odom.arrays import Array
from learned_odom.geometry.se3 import transform
from learned_odom.sensors.beams import raised
from learned_odom.support.errors import InputError
from learned_odom.support.textfiles import content_lines, split_cells

# The odometry set has no IMU calibration. This is the raw set's, the same on all its dates.
T_LIDAR_IMU = transform(
    np.array(
        [
            [9.999976e-01, 7.553071e-04, -2.035826e-03],
            [-7.854027e-04, 9.998898e-01, -1.482298e-02],
            [2.024406e-03, 1.482454e-02, 9.998881e-01],
        ]
    ),
    np.array([-8.086759e-01, 3.195559e-01, -7.997231e-01]),
)
CAMERA_HEIGHT_M = 1.65
# Found by Deschaud (IMLS-SLAM, 2018).
_ELEVATION_ERROR = math.radians(0.205)


class Calibration:
    """A file of `name: numbers` lines."""

    def __init__(self, path: Path) -> None:
        self._path = path
        lines = (
            re.split(r"[:\s,;]+", line.replace('"', ""), maxsplit=1)
            for _, line in content_lines(path)
        )
        self._cells = {parts[0]: split_cells(parts[1]) for parts in lines if len(parts) == 2}

    def __contains__(self, name: str) -> bool:
        return name in self._cells

    def matrix(self, name: str, rows: int, columns: int) -> Array:
        try:
            return np.asarray_chkfinite(self._cells[name], float).reshape(rows, columns)
        except (KeyError, ValueError) as error:
            raise InputError(
                f"{self._path} needs a line '{name}:' with {rows * columns} numbers. "
                "Download it again."
            ) from error

    def rigid(self, name: str | None = None) -> Array:
        """From one 3x4 line, or from the lines R and T."""
        if name is None:
            return rigid(self.matrix("R", 3, 3), self.matrix("T", 3, 1)[:, 0])
        matrix = self.matrix(name, 3, 4)
        return rigid(matrix[:, :3], matrix[:, 3])


def rigid(rotation: Array, translation: Array) -> Array:
    """With the nearest exact rotation to one that was rounded in print."""
    left, _, right = np.linalg.svd(rotation)
    return transform(left @ right, translation)


def camera_of(projection: Array, T_reference_lidar: Array) -> tuple[Array, Array]:
    """The intrinsics and T_camera_lidar of a rectified camera with this 3x4 projection."""
    intrinsics = projection[:, :3]
    shift = np.linalg.lstsq(intrinsics, projection[:, 3], rcond=None)[0]
    return intrinsics, transform(np.eye(3), shift) @ T_reference_lidar


def corrected_elevations(points: Array) -> Array:
    """Points (N, 3), each raised by the sensor's known elevation error."""
    return raised(points, _ELEVATION_ERROR)
