"""What a bag of TransFusionOdom's synthetic set (Sun et al. 2023) leaves out.

Its published topics hold no TF and no CameraInfo. No real sample has tested this.
"""

import math
from collections.abc import Collection
from types import SimpleNamespace

from learned_odom.config import Config
from learned_odom.support.notes import Notes

TRUTH_TOPIC = "/ackermann_steering_controller/odom"
_TOPICS = {TRUTH_TOPIC, "/d435/color/image_raw", "/velodyne_points", "/imu/data"}
_AT_BASE = (0.0,) * 6
_POSES = {
    "lidar_pose": _AT_BASE,
    "imu_pose": _AT_BASE,
    "camera_pose": (0, 0, 0, -math.pi / 2, 0, -math.pi / 2),
}
_D435_FIELD_OF_VIEW = math.radians(69.4)


def is_gazebo_set(topics: Collection[str]) -> bool:
    return set(topics) >= _TOPICS and not any(topic.endswith("tf_static") for topic in topics)


def with_nominal_poses(config: Config, notes: Notes) -> Config:
    notes.warn(
        "gazebo set",
        "This set publishes no calibration, so its sensors are taken to sit at the base, and "
        "its camera to be a nominal D435. Set lidar_pose, imu_pose and camera_pose if you know "
        "them.",
    )
    return config.model_copy(
        update={name: getattr(config, name) or pose for name, pose in _POSES.items()}
    )


def nominal_info(width: int, height: int) -> SimpleNamespace:
    focal = width / 2 / math.tan(_D435_FIELD_OF_VIEW / 2)
    matrix = [focal, 0, (width - 1) / 2, 0, focal, (height - 1) / 2, 0, 0, 1]
    sizes = {"width": width, "height": height, "binning_x": 0, "binning_y": 0}
    whole = SimpleNamespace(x_offset=0, y_offset=0, width=0, height=0)
    return SimpleNamespace(**sizes, roi=whole, k=matrix, d=[], p=[0], distortion_model="")
