"""What can be asked of the running odometry: a reset, a pose, and its map as a file."""

import threading
from pathlib import Path
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.srv import SetMap
from std_srvs.srv import Trigger

from learned_odom.pipeline.pipeline import Pipeline
from learned_odom.pipeline.result import StepResult
from learned_odom.results.clouds import Overview
from learned_odom.results.map_file import save_map
from learned_odom.ros.base import PREFIX, OdometryNode
from learned_odom.sensors.messages import decode_pose, frame_of
from learned_odom.support.errors import InputError, LearnedOdomError


class Services:
    """The package has no types of its own. `SetMap` is the standard one that holds a pose."""

    def __init__(self, node: OdometryNode, pipeline: Pipeline) -> None:
        self._node, self._pipeline = node, pipeline
        self._overview, self._mapping = Overview(), threading.Lock()
        node.create_service(Trigger, f"{PREFIX}reset", self._on_reset)
        node.create_service(Trigger, f"{PREFIX}save_map", self._on_save_map)
        node.create_service(SetMap, f"{PREFIX}set_pose", self._on_set_pose)
        node.create_subscription(PoseWithCovarianceStamped, f"{PREFIX}set_pose", self._set_pose, 1)

    def observe(self, result: StepResult) -> None:
        with self._mapping:
            if result.is_origin and len(self._overview.points):
                self._overview = Overview()
            self._overview.add(result.observation.map_points, result.observation.cell)

    def _on_reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._pipeline.reset()
        self._node.get_logger().info("Reset: the base starts again at the origin.")
        response.success, response.message = True, "The next scan is the new origin."
        return response

    def _on_set_pose(self, request: Any, response: Any) -> Any:
        response.success = self._set_pose(request.initial_pose)
        return response

    def _set_pose(self, message: PoseWithCovarianceStamped) -> bool:
        odom_frame, given = self._node.config.odom_frame, message.pose
        covariance = np.reshape(given.covariance, (6, 6))
        covariance = (covariance + covariance.T) / 2
        try:
            if frame_of(message) not in ("", odom_frame):
                raise InputError(f"It is in '{frame_of(message)}'. Give it in '{odom_frame}'.")
            if not np.isfinite(covariance).all() or np.linalg.eigvalsh(covariance)[0] < -1e-9:
                raise InputError("Its covariance is not finite and positive. Give zeros.")
            pose = decode_pose(given.pose.position, given.pose.orientation)
        except InputError as error:
            self._node.get_logger().error(f"The pose is not set. {error}")
            return False
        self._pipeline.reset(pose, covariance)
        self._node.get_logger().info("The base starts again at the given pose.")
        return True

    def _on_save_map(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        path = Path(self._node.config.map_file).expanduser().absolute()
        with self._mapping:
            points = self._overview.points.copy()
        try:
            save_map(path, points)
            response.success, response.message = True, f"{len(points)} points are in {path}."
        except LearnedOdomError as error:
            response.message = str(error)
        return response
