"""What a report needs of a run, beyond the poses in its files."""

import math
from array import array
from collections import Counter

import numpy as np

from learned_odom.arrays import Array
from learned_odom.geometry.so3 import so3_exp
from learned_odom.pipeline.estimate import Estimate
from learned_odom.pipeline.observation import Observation
from learned_odom.results.clouds import Overview

HEALTHS = ("starting", "ok", "degenerate", "ambiguous", "lost")
# A robot's own acceleration tilts the mean force by less than this.
_CLEAR_TILT = np.radians(15.0)


class History:
    """A few bytes for each step, and a cloud of bounded size. `healths` index `HEALTHS`."""

    def __init__(self) -> None:
        self.step_ms, self.healths = array("f"), bytearray()
        self.has_imu, self.has_camera = bytearray(), bytearray()
        self.statuses: Counter[str] = Counter()
        self.overview, self._force = Overview(), np.zeros(3)
        self.path_m, self.position_sigma_m = 0.0, 0.0
        self._position: Array | None = None

    def __len__(self) -> int:
        return len(self.step_ms)

    def add(self, estimate: Estimate, observation: Observation) -> None:
        self.step_ms.append(estimate.step_ms)
        self.statuses[estimate.status] += 1
        self.healths.append(HEALTHS.index(estimate.status.partition(":")[0]))
        self.has_imu.append(observation.force is not None)
        self.has_camera.append(observation.has_camera)
        if observation.force is not None:
            self._force += observation.force
        self.overview.add(observation.map_points, observation.cell)
        if self._position is not None:
            self.path_m += math.dist(self._position, estimate.pose[:3, 3])
        self._position = estimate.pose[:3, 3]
        self.position_sigma_m = math.sqrt(estimate.pose_covariance[:3, :3].trace())

    @property
    def R_level_odom(self) -> Array:
        """Turns the odom frame upright, where the IMU shows that it is far from that."""
        tilt = np.arctan2(np.hypot(*self._force[:2]), self._force[2])
        if tilt < _CLEAR_TILT:
            return np.eye(3)
        axis = np.cross(self._force, [0.0, 0.0, 1.0]) + np.array([1e-12, 0.0, 0.0])
        return so3_exp(tilt * axis / np.linalg.norm(axis))
