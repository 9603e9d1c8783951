"""Odometry, TF and the status, for each step and between the steps."""

import threading
import time
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from nav_msgs.msg import Odometry

from learned_odom.estimator.step import Level
from learned_odom.pipeline.estimate import Estimate
from learned_odom.pipeline.result import StepResult
from learned_odom.pipeline.streams import NextEstimates, Streams
from learned_odom.results.resume_folder import ResumeFolder
from learned_odom.ros.base import PREFIX, OdometryNode
from learned_odom.ros.conversions import MAKER, odometry_message
from learned_odom.ros.tf_output import TfOutput
from learned_odom.sync.outages import MotionSamples

# When a batch of samples has taken this long, only its newest is still published. The executor's
# thread, which also takes the scans, is thus never held for much longer.
_BATCH_BUDGET_S = 0.02
# The middleware lists a killed process's publishers until their lease ends, by default in 20 s.
_LEASE_S = 30.0
_LEVELS = {Level.OK.value: DiagnosticStatus.OK, Level.LOST.value: DiagnosticStatus.ERROR}


class Outputs:
    """Steps come on the worker's thread, and samples on the executor's."""

    def __init__(self, node: OdometryNode, resume: ResumeFolder) -> None:
        self._node, self._resume, config = node, resume, node.config
        self._odometry = node.create_publisher(Odometry, config.odom_topic, 50)
        self._fast_odometry = None
        if config.imu_rate_odom_topic:
            self._fast_odometry = node.create_publisher(Odometry, config.imu_rate_odom_topic, 200)
        self._statuses = node.create_publisher(DiagnosticArray, f"{PREFIX}status", 50)
        self._tf, self._streams, self._lock = TfOutput(node), Streams(config), threading.Lock()
        self._own_ghost_until_s = time.monotonic() + _LEASE_S * resume.was_used
        self._collision, self.base_frame = "", ""
        self.predictions = 0

    def dead_reckoned(self) -> StepResult | None:
        with self._lock:
            return self._streams.dead_reckoned

    def add_step(self, result: StepResult, base_frame: str, latency_ms: float) -> Estimate | None:
        """Returns the step's estimate as it was published, unless a prediction has passed it."""
        health = result.health
        figures = {
            "inlier_ratio": health.inlier_ratio,
            "sources": ",".join([*health.sources, *["imu"] * (result.group.imu is not None)]),
            "step_ms": result.step_ms,
            "latency_ms": latency_ms,
        }
        with self._lock:
            self.base_frame, estimates = base_frame, self._streams.add_step(result)
            self._publish(estimates, figures)
        return estimates.scan_rate

    def add_samples(self, batches: list[MotionSamples]) -> None:
        deadline_s = time.monotonic() + _BATCH_BUDGET_S
        with self._lock:
            stamps_ns = [ns for samples in batches for ns in self._streams.add_samples(samples)]
        for stamp_ns in stamps_ns:
            if stamp_ns == stamps_ns[-1] or time.monotonic() < deadline_s:
                with self._lock:
                    estimates = self._streams.predict(stamp_ns)
                    self._publish(estimates, {"sources": "dead reckoning"})
                self.predictions += estimates.scan_rate is not None

    def _publish(self, estimates: NextEstimates, figures: dict[str, Any]) -> None:
        config, (slow, fast) = self._node.config, estimates
        if slow:
            self._odometry.publish(odometry_message(slow, config.odom_frame, self.base_frame))
        if fast and self._fast_odometry:
            self._fast_odometry.publish(odometry_message(fast, config.odom_frame, self.base_frame))
        if link := fast if config.imu_rate_tf else slow:
            self._tf.send(link, self.base_frame)
            self._resume.keep_pose(link)
        if slow and self._statuses.get_subscription_count():
            sigma = float(slow.pose_covariance[:3, :3].trace() ** 0.5)
            level = _LEVELS.get(slow.status, DiagnosticStatus.WARN)
            status = self._node.status(level, slow.status, {"position_sigma_m": sigma} | figures)
            header = MAKER.header(slow.stamp_ns, config.odom_frame)
            self._statuses.publish(DiagnosticArray(header=header, status=[status]))

    def collisions(self) -> str:
        """With other nodes, over TF or the topic."""
        with self._lock:
            self._tf.check()
        topic, collision = self._odometry.topic_name, ""
        publishers = self._node.get_publishers_info_by_topic(topic)
        names = [f"{p.node_namespace.rstrip('/')}/{p.node_name}" for p in publishers]
        if len(set(names) if time.monotonic() < self._own_ghost_until_s else names) > 1:
            collision = (
                f"{topic} has several publishers: {', '.join(sorted(names))}. Set odom_topic to "
                "another name, or give each robot a namespace. Wheel odometry can be the "
                "wheel_topic."
            )
            if collision != self._collision:
                self._node.get_logger().error(collision)
        self._collision = collision
        return " ".join(filter(None, [self._tf.problem, collision]))
