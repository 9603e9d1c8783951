"""What can be asked of the running odometry: a reset, a pose, and its map as a file."""

import threading
from pathlib import Path
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.srv import SetMap
from std_srvs.srv import Trigger

from learned_odom.arrays import Array
from learned_odom.pipeline.pipeline import Pipeline
from learned_odom.pipeline.result import StepResult
from learned_odom.results.collected_map import CollectedMap
from learned_odom.results.resume_folder import ResumeFolder
from learned_odom.ros.base import PREFIX, OdometryNode
from learned_odom.sensors.messages import decode_pose, frame_of
from learned_odom.support.errors import InputError, LearnedOdomError


class Services:
    """The package has no types of its own. `SetMap` is the standard one that holds a pose."""

    def __init__(self, node: OdometryNode, pipeline: Pipeline, resume: ResumeFolder) -> None:
        self._node, self._pipeline, self._resume = node, pipeline, resume
        self._map, self._lock = CollectedMap(resume), threading.Lock()
        self._before_respawn = resume.last_pose()
        node.create_service(Trigger, f"{PREFIX}reset", self._on_reset)
        node.create_service(Trigger, f"{PREFIX}save_map", self._on_save_map)
        node.create_service(SetMap, f"{PREFIX}set_pose", self._on_set_pose)
        node.create_subscription(PoseWithCovarianceStamped, f"{PREFIX}set_pose", self._set_pose, 1)

    def reset(self, pose: Array | None = None, covariance: Array | None = None) -> None:
        """The next scan is at this pose, or else is the origin of a new map."""
        with self._lock:
            self._before_respawn = None
            self._map.set_aside |= pose is None
            self._resume.keep_pose(None)
            self._pipeline.reset(pose, covariance)

    def resume(self, stamp_ns: int) -> None:
        """Before a step. The first after a respawn is where the last process left off."""
        with self._lock:
            last, self._before_respawn = self._before_respawn, None
            if last is None:
                return
            self._pipeline.reset(last.pose, last.covariance_at(stamp_ns, self._node.config))
        self._node.notes.warn(
            "respawn",
            "The node was started again, and goes on from its last pose. The motion in the "
            f"{last.seconds_to(stamp_ns):.1f} s between is unknown, and widens the covariance.",
        )

    def observe(self, result: StepResult) -> None:
        with self._lock:
            self._map.add(result)

    def _on_reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self.reset()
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
        self.reset(pose, covariance)
        self._node.get_logger().info("The base starts again at the given pose.")
        return True

    def _on_save_map(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        path = Path(self._node.config.map_file).expanduser().absolute()
        try:
            with self._lock:
                response.success, response.message = True, self._map.save(path)
        except LearnedOdomError as error:
            response.message = str(error)
        return response
