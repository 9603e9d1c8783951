"""Topics for RViz. Each is computed only while someone listens."""

import math
from collections import deque
from typing import Any

from nav_msgs.msg import Path
from sensor_msgs.msg import Image, PointCloud2

from learned_odom.arrays import Array
from learned_odom.estimator.step import Level
from learned_odom.geometry.se3 import apply, inverse
from learned_odom.pipeline.result import StepResult
from learned_odom.ros.base import PREFIX, OdometryNode
from learned_odom.ros.conversions import MAKER, cloud_message, picture_message

_PATH_POSES = 2000
_PATH_SPACING_M = 0.2
# The path and the map are large, and change little from scan to scan.
_SLOW_EVERY = 10


class Views:
    def __init__(self, node: OdometryNode) -> None:
        self._frame = node.config.odom_frame
        kinds = {
            "path": Path,
            "deskewed_scan": PointCloud2,
            "local_map": PointCloud2,
            "reliability_image": Image,
        }
        self._publishers = {
            name: node.create_publisher(kind, PREFIX + name, 2) for name, kind in kinds.items()
        }
        self._trail: deque[list[Any]] = deque(maxlen=_PATH_POSES)
        self._count = 0

    def show(self, result: StepResult, pose: Array, lidar_frame: str) -> None:
        """`pose` is the published one. While a correction is spread, the clouds go with it."""
        stamp_ns, pending = result.state.stamp_ns, pose @ inverse(result.estimate.pose)
        if result.health.level is Level.STARTING:
            self._trail.clear()
        if not self._trail or math.dist(self._trail[-1][1][:3, 3], pose[:3, 3]) > _PATH_SPACING_M:
            self._trail.append([stamp_ns, pose, None])
        self._count += 1
        wanted = {name: p for name, p in self._publishers.items() if p.get_subscription_count()}
        if "path" in wanted and self._count % _SLOW_EVERY == 2:
            wanted["path"].publish(self._path(stamp_ns))
        if "deskewed_scan" in wanted and len(result.points):
            seen = result.observation
            points = apply(pending, seen.points)
            wanted["deskewed_scan"].publish(
                cloud_message(stamp_ns, self._frame, points, reliability=seen.static_weights)
            )
        if "reliability_image" in wanted and (picture := result.static_image) is not None:
            wanted["reliability_image"].publish(picture_message(stamp_ns, lidar_frame, picture))
        if "local_map" in wanted and self._count % _SLOW_EVERY == 7 and result.map_points:
            points = apply(pending, result.local_map)
            wanted["local_map"].publish(cloud_message(stamp_ns, self._frame, points))

    def _path(self, stamp_ns: int) -> Path:
        for entry in self._trail:
            entry[2] = entry[2] or MAKER.stamped_pose(entry[0], self._frame, entry[1])
        return Path(
            header=MAKER.header(stamp_ns, self._frame), poses=[entry[2] for entry in self._trail]
        )
