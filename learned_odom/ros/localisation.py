"""The robot in the `prior_map`, through AMCL's topics and TF, on a thread beside the odometry."""

import threading
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import PointCloud2
from std_srvs.srv import Empty

from learned_odom.localisation.localiser import MEANINGS, Localiser, Placement, Status, stated_pose
from learned_odom.localisation.scans import TrackedScan
from learned_odom.pipeline.estimate import Estimate
from learned_odom.pipeline.result import StepResult
from learned_odom.ros.base import PREFIX, OdometryNode
from learned_odom.ros.conversions import MAKER, cloud_message, pose_in
from learned_odom.ros.map_link import MapLink
from learned_odom.support.errors import InputError

# So many scans may wait for a search to end.
_CAPACITY = 100
_SHOWN_POINTS = 200_000
_LEVELS = {Status.PLACED: DiagnosticStatus.OK, Status.LOST: DiagnosticStatus.ERROR}


class _Waiting(NamedTuple):
    scan: TrackedScan
    published: Estimate | None
    base_frame: str


class Localisation:
    """`on_placement` is called on its thread. After a respawn the `initial_pose` is long past."""

    def __init__(self, node: OdometryNode, localiser: Localiser, is_respawn: bool) -> None:
        self._node, self._localiser, self.prior = node, localiser, localiser.prior
        if is_respawn:
            localiser.begin_anew(None)
        self.on_placement: Callable[[Placement], None] = lambda placement: None
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._link = MapLink(node)
        self._poses = node.create_publisher(PoseWithCovarianceStamped, "amcl_pose", latched)
        self._statuses = node.create_publisher(DiagnosticArray, f"{PREFIX}localisation", 50)
        self._diagnostics = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        shown = cloud_message(0, node.config.map_frame, self.prior.overview(_SHOWN_POINTS)[0])
        node.create_publisher(PointCloud2, f"{PREFIX}prior_map", latched).publish(shown)
        node.create_subscription(PoseWithCovarianceStamped, "initialpose", self._on_initial_pose, 1)
        node.create_service(Empty, "reinitialize_global_localization", self._on_search)
        self._waiting: deque[_Waiting] = deque(maxlen=_CAPACITY)
        self._changed, self._is_closed = threading.Condition(), False
        self._latest, self._text = Placement(0, Status.SEARCHING, 0.0), ""
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()
        node.every(1.0, self._publish_diagnostics)

    def put(self, result: StepResult, published: Estimate | None, base_frame: str) -> None:
        """It never waits for the localiser."""
        if not result.has_scan:
            return
        waiting = _Waiting(TrackedScan.of(result), published, base_frame)
        with self._changed:
            self._waiting.append(waiting)
            self._changed.notify()

    def close(self) -> None:
        """The scans that wait are still placed, if that takes no search."""
        with self._changed:
            self._is_closed = True
            self._changed.notify()
        self._thread.join()

    def _work(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self._is_closed)
                if not self._waiting:
                    return
                waiting = self._waiting.popleft()
                # Searches for old scans would never catch up.
                may_search = not (self._waiting or self._is_closed)
            self._node.guarded(self._place)(waiting, may_search)

    def _place(self, waiting: _Waiting, may_search: bool) -> None:
        self._latest = placement = self._localiser.add(waiting.scan, may_search)
        header = MAKER.header(placement.stamp_ns, self._node.config.map_frame)
        if base := placement.base:
            self._link.send(placement.stamp_ns, base.pose, waiting.published, waiting.base_frame)
            message = PoseWithCovarianceStamped(header=header)
            message.pose.pose = MAKER.pose(base.pose)
            message.pose.covariance = base.covariance.flatten()
            self._poses.publish(message)
        status, text = self._status(placement)
        self._statuses.publish(DiagnosticArray(header=header, status=[status]))
        if text != self._text:
            self._text = text
            if status.level == DiagnosticStatus.OK or placement.status is Status.SEARCHING:
                self._node.get_logger().info(text)
            else:
                self._node.get_logger().warning(text)
        self.on_placement(placement)

    def _status(self, placement: Placement) -> tuple[DiagnosticStatus, str]:
        level = _LEVELS.get(placement.status, DiagnosticStatus.WARN)
        text, figures = MEANINGS[placement.status], {"fit": placement.fit}
        if placement.base:
            figures["position_sigma_m"] = float(placement.base.covariance[:3, :3].trace() ** 0.5)
            if self._link.problem:
                level, text = DiagnosticStatus.ERROR, self._link.problem
        status = self._node.status(level, placement.status.value, figures | {"meaning": text})
        status.name += " localisation"
        return status, text

    def _publish_diagnostics(self) -> None:
        array = DiagnosticArray(status=[self._status(self._latest)[0]])
        array.header.stamp = self._node.get_clock().now().to_msg()
        self._diagnostics.publish(array)

    def _on_initial_pose(self, message: PoseWithCovarianceStamped) -> None:
        try:
            self._localiser.begin_anew(stated_pose(*pose_in(message, self._node.config.map_frame)))
        except InputError as error:
            self._node.get_logger().error(f"The initial pose is not taken. {error}")

    def _on_search(self, _: Empty.Request, response: Empty.Response) -> Empty.Response:
        self._localiser.begin_anew(None)
        return response
