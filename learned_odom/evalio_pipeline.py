"""The odometry as a pipeline of evalio: set EVALIO_CUSTOM to this module's name."""

from collections import deque
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from evalio import pipelines, types

from learned_odom import __version__
from learned_odom.config import Config, load_config
from learned_odom.geometry.se3 import se3_exp
from learned_odom.pipeline.pipeline import Pipeline
from learned_odom.pipeline.result import StepResult
from learned_odom.recordings.evalio_data import imu_sample_of, scan_of
from learned_odom.sensors.measurements import NS_PER_S, Rig
from learned_odom.support.notes import Notes

# The other settings concern ROS or files, or come from the data set.
_PARAMETERS = {
    "model", "mode", "device", "threads", "voxel_size", "beam_elevation",
    "estimate_beam_elevation", "imu_time_offset", "estimate_time_offset",
}  # fmt: skip
_WAITING_STAMPS = 100


class LearnedOdom(pipelines.Pipeline):  # type: ignore[misc]
    """Its poses are the IMU's, at the scans' own stamps, as evalio scores them."""

    def __init__(self) -> None:
        super().__init__()
        self._settings: dict[str, Any] = {}
        self._T_imu_lidar = np.eye(4)
        self._stamps_ns: deque[int] = deque(maxlen=_WAITING_STAMPS)
        self._last: StepResult | None = None

    @staticmethod
    def name() -> str:
        return "learned_odom"

    @staticmethod
    def version() -> str:
        return __version__

    @staticmethod
    def url() -> str:
        return "-"

    @staticmethod
    def default_params() -> dict[str, Any]:
        return Config().model_dump(include=_PARAMETERS) | {"sensors": ""}

    def set_params(self, params: Mapping[str, Any]) -> dict[str, Any]:
        """Returns those that it does not know."""
        known = self.default_params()
        self._settings |= {key: value for key, value in params.items() if key in known}
        return {key: value for key, value in params.items() if key not in known}

    def set_imu_params(self, params: types.ImuParams) -> None:
        """The filter finds the IMU's noise and gravity by itself."""

    def set_lidar_params(self, params: types.LidarParams) -> None:
        self._settings |= {"min_range": params.min_range, "max_range": params.max_range}

    def set_imu_T_lidar(self, T: types.SE3) -> None:
        self._T_imu_lidar = np.array(T.to_mat(), order="C")

    def initialize(self) -> None:
        rig = Rig(self._T_imu_lidar, T_base_imu=np.eye(4))
        self._pipeline = Pipeline(load_config(overrides=self._settings), Notes(), rig)

    def add_imu(self, mm: types.ImuMeasurement) -> None:
        self._save(self._pipeline.add(imu_sample_of(mm)))

    def add_lidar(self, mm: types.LidarMeasurement) -> None:
        self._stamps_ns.append(mm.stamp.to_nsec())
        self._save(self._pipeline.add(scan_of(mm)))

    def map(self) -> dict[str, list[types.Point]]:
        points = self._last.local_map if self._last else np.zeros((0, 3))
        return {"point": [types.Point(x=x, y=y, z=z) for x, y, z in points]}

    def _save(self, results: Iterable[StepResult]) -> None:
        """evalio pairs poses by the nearest stamp, so each goes from mid-sweep to its scan's."""
        for result in results:
            self._last, estimate = result, result.estimate
            earlier = (ns for ns in self._stamps_ns if ns <= result.group.stamp_ns)
            stamp_ns = max(earlier, default=estimate.stamp_ns)
            back = se3_exp(estimate.twist, np.array([stamp_ns - estimate.stamp_ns]) / NS_PER_S)[0]
            pose = types.SE3.from_mat(np.asfortranarray(estimate.pose @ back))
            self.save(types.Stamp.from_nsec(stamp_ns), pose)
