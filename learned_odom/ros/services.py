"""What can be asked of the running odometry: a reset, a pose, and its map as a file."""

import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.srv import SetMap
from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.task import Future
from std_srvs.srv import Trigger

from learned_odom.arrays import Array
from learned_odom.config import Config
from learned_odom.pipeline.pipeline import Pipeline
from learned_odom.pipeline.result import StepResult
from learned_odom.results.collected_map import CollectedMap
from learned_odom.results.map_file import is_prior_map
from learned_odom.results.resume_folder import ResumeFolder
from learned_odom.ros.base import PREFIX, OdometryNode
from learned_odom.ros.conversions import pose_in
from learned_odom.support.errors import InputError, LearnedOdomError


class Services:
    """The package has no types of its own. `SetMap` is the standard one that holds a pose."""

    def __init__(self, node: OdometryNode, pipeline: Pipeline, resume: ResumeFolder) -> None:
        self._node, self._pipeline, self._resume = node, pipeline, resume
        self._map, self._lock = CollectedMap(resume), threading.Lock()
        # All work on the map is done here, in turn. A large one takes seconds to thin or to save.
        self._mapper = ThreadPoolExecutor(1)
        self._before_respawn = resume.last_pose()
        node.create_service(Trigger, f"{PREFIX}reset", self._on_reset)
        node.create_service(
            Trigger,
            f"{PREFIX}save_map",
            self._on_save_map,
            callback_group=MutuallyExclusiveCallbackGroup(),
        )
        node.create_service(SetMap, f"{PREFIX}set_pose", self._on_set_pose)
        node.create_subscription(PoseWithCovarianceStamped, f"{PREFIX}set_pose", self._set_pose, 1)

    def reset(self, pose: Array | None = None, covariance: Array | None = None) -> None:
        """The next scan is at this pose, or else is the origin of a new map."""
        with self._lock:
            self._before_respawn = None
            if pose is None:
                self._mapper.submit(setattr, self._map, "set_aside", True)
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
        self._mapper.submit(self._node.guarded(self._map.add), result)

    def _on_reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self.reset()
        self._node.get_logger().info("Reset: the base starts again at the origin.")
        response.success, response.message = True, "The next scan is the new origin."
        return response

    def _on_set_pose(self, request: Any, response: Any) -> Any:
        response.success = self._set_pose(request.initial_pose)
        return response

    def _set_pose(self, message: PoseWithCovarianceStamped) -> bool:
        try:
            pose, covariance = pose_in(message, self._node.config.odom_frame)
        except InputError as error:
            self._node.get_logger().error(f"The pose is not set. {error}")
            return False
        self.reset(pose, covariance)
        self._node.get_logger().info("The base starts again at the given pose.")
        return True

    async def _on_save_map(
        self, _: Trigger.Request, response: Trigger.Response
    ) -> Trigger.Response:
        """The executor goes on with the sensors' messages meanwhile."""
        job, done = (
            self._mapper.submit(self._save, self._node.config),
            Future(executor=self._node.executor),
        )
        job.add_done_callback(lambda _: done.set_result(True))
        await done
        response.success, response.message = job.result()
        return response

    def _save(self, config: Config) -> tuple[bool, str]:
        path = Path(config.map_file).expanduser().absolute()
        if is_prior_map(path, config.prior_map):
            return False, f"{path} is the prior_map, which stays as it is. Choose another map_file."
        try:
            return True, self._map.save(path, config.grid_heights)
        except LearnedOdomError as error:
            return False, str(error)
