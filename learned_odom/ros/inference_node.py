"""`inference_node`: runs the network and the estimator, and publishes Odometry and TF."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from nav_msgs.msg import Odometry

from learned_odom.estimator.step import Level
from learned_odom.features.prepared import Group
from learned_odom.pipeline.estimate import Estimate
from learned_odom.pipeline.extrapolation import Extrapolator
from learned_odom.pipeline.pipeline import Pipeline
from learned_odom.pipeline.result import StepResult
from learned_odom.ros.base import PREFIX, OdometryNode
from learned_odom.ros.conversions import MAKER, odometry_message
from learned_odom.ros.queues import QueuedGroup, Worker
from learned_odom.ros.services import Services
from learned_odom.ros.tf_output import TfOutput
from learned_odom.ros.views import Views
from learned_odom.sensors.measurements import ImuWindow
from learned_odom.support.notes import Notes

_SILENCE_S = 2.0
_LEVELS = {Level.OK: DiagnosticStatus.OK, Level.LOST: DiagnosticStatus.ERROR}


class InferenceNode(OdometryNode):
    """`on_result` is called on the worker's thread. Unless it `is_active`, it drops all."""

    changeable = ("publish_odom_tf", "invert_odom_tf", "map_file")

    def __init__(self, notes: Notes | None = None) -> None:
        super().__init__("inference_node", notes)
        config = self.config
        self.get_logger().info(
            "Warming up. The first start also compiles, which takes up to a minute."
        )
        self.pipeline = Pipeline(config, self.notes)
        self.on_result: Callable[[StepResult], None] = lambda result: None
        self._odometry = self.create_publisher(Odometry, config.odom_topic, 50)
        self._fast_odometry = None
        if config.imu_rate_odom_topic:
            self._fast_odometry = self.create_publisher(Odometry, config.imu_rate_odom_topic, 200)
        self._statuses = self.create_publisher(DiagnosticArray, f"{PREFIX}status", 50)
        self._tf, self._tf_ns = TfOutput(self), -math.inf
        self._views, self._extrapolator = Views(self), Extrapolator(config.max_outage)
        self._requests = Services(self, self.pipeline)
        self._extrapolating, self._broadcasting = threading.Lock(), threading.Lock()
        self.is_active, self._collision = not config.lifecycle, ""
        self._last: StepResult | None = None
        self._base_frame: str | None = None
        self._recent: deque[tuple[float, Level, bool, Estimate]] = deque(maxlen=1000)
        self._stepped_s, self._reported_drops = 0.0, 0
        self.worker: Worker[Group] = Worker(self.guarded(self._handle), config.max_latency)
        self.get_logger().info("Ready.")

    def is_ready(self) -> bool:
        return True

    def put(self, queued: QueuedGroup[Group]) -> None:
        if self.is_active:
            self.worker.put(queued)

    def put_imu(self, samples: list[ImuWindow]) -> None:
        """Single samples, for the outputs at the IMU's rate."""
        for sample in samples if self.is_active else ():
            with self._extrapolating:
                estimate = self._extrapolator.add(sample)
            if estimate is None or self._base_frame is None:
                continue
            if self._fast_odometry is not None:
                self._fast_odometry.publish(
                    odometry_message(estimate, self.config.odom_frame, self._base_frame)
                )
            if self.config.imu_rate_tf:
                self._broadcast(estimate, self._base_frame)

    def _handle(self, queued: QueuedGroup[Group]) -> None:
        if self._base_frame not in (None, queued.base_frame):
            self.pipeline.reset()
            self.get_logger().info(f"Reset: {queued.base_frame} starts again at the origin.")
        result = self.pipeline.step(queued.group, queued.T_base_lead)
        self.publish(result, queued.base_frame, queued.lead_frame, queued.received_s)

    def publish(
        self, result: StepResult, base_frame: str, lead_frame: str, received_s: float
    ) -> None:
        estimate, level = result.estimate, result.health.level
        if self._last and result.state.stamp_ns < self._last.state.stamp_ns:
            self._tf_ns = -math.inf
        self._last, self._base_frame = result, base_frame
        self._odometry.publish(odometry_message(estimate, self.config.odom_frame, base_frame))
        with self._extrapolating:
            self._extrapolator.anchor(result)
        self._broadcast(estimate, base_frame)
        self._stepped_s = time.monotonic()
        latency_ms = 1000 * (self._stepped_s - received_s)
        # A start that no one asked for has lost the motion before it.
        is_sound = level is Level.OK or result.is_origin
        self._recent.append((latency_ms, level, is_sound, estimate))
        if self._statuses.get_subscription_count():
            self._statuses.publish(self._status_message(result, latency_ms))
        self.on_result(result)
        self._views.show(result, lead_frame)
        self._requests.observe(result)

    def _broadcast(self, estimate: Estimate, base_frame: str) -> None:
        """A scan's pose is left out if the IMU's have passed it, or TF would zigzag."""
        with self._broadcasting:
            if estimate.stamp_ns > self._tf_ns:
                self._tf_ns = estimate.stamp_ns
                self._tf.send(estimate, base_frame)

    def _status_message(self, result: StepResult, latency_ms: float) -> DiagnosticArray:
        estimate, health = result.estimate, result.health
        figures = {
            "position_sigma_m": float(estimate.pose_covariance[:3, :3].trace() ** 0.5),
            "inlier_ratio": health.inlier_ratio,
            "sources": ",".join([*health.sources, *["imu"] * (result.group.imu is not None)]),
            "step_ms": estimate.step_ms,
            "latency_ms": latency_ms,
        }
        level = _LEVELS.get(health.level, DiagnosticStatus.WARN)
        header = MAKER.header(estimate.stamp_ns, self.config.odom_frame)
        return DiagnosticArray(header=header, status=[self.status(level, estimate.status, figures)])

    def _collisions(self) -> str:
        """With other nodes, over TF or the topic."""
        with self._broadcasting:
            self._tf.check()
        topic, collision = self._odometry.topic_name, ""
        if len(publishers := self.get_publishers_info_by_topic(topic)) > 1:
            names = sorted(f"{p.node_namespace.rstrip('/')}/{p.node_name}" for p in publishers)
            collision = (
                f"{topic} has several publishers: {', '.join(names)}. Set odom_topic to another "
                "name, or give each robot a namespace. Wheel odometry can be the wheel_topic."
            )
            if collision != self._collision:
                self.get_logger().error(collision)
        self._collision = collision
        return " ".join(filter(None, [self._tf.problem, collision]))

    def health(self) -> tuple[bytes, str, dict[str, Any]]:
        recent = [self._recent.popleft() for _ in range(len(self._recent))]
        behind = self.worker.dropped > self._reported_drops
        self._reported_drops = self.worker.dropped
        figures: dict[str, Any] = {
            "provider": self.pipeline.provider,
            "model": self.config.model,
            "mode": self.pipeline.plan.mode,
            "scans_dropped": self.worker.dropped,
            "imu_in_use": self._last is not None and self._last.group.imu is not None,
            **{f"imu_{name}": value for name, value in (self.notes.imu or {}).items()},
            **{f"wheel_{name}": value for name, value in (self.notes.wheels or {}).items()},
        }
        if collisions := self._collisions():
            return DiagnosticStatus.ERROR, collisions, figures
        if not self.is_active:
            return DiagnosticStatus.WARN, "Inactive, until its lifecycle is activated", figures
        if not recent:
            stale = time.monotonic() - self._stepped_s > _SILENCE_S
            return (
                DiagnosticStatus.STALE if stale else DiagnosticStatus.WARN,
                f"No {self.notes.unit}s",
                figures,
            )
        latencies, levels, _, estimates = zip(*recent, strict=True)
        troubled = [estimate for *_, is_sound, estimate in recent if not is_sound]
        worst = (troubled[0] if troubled else estimates[-1]).status
        figures |= {
            "tracking": worst,
            "latency_ms": max(latencies),
            "step_ms": sum(estimate.step_ms for estimate in estimates) / len(estimates),
        }
        if Level.LOST in levels:
            return DiagnosticStatus.ERROR, "Lost: the scans do not fit the map", figures
        if behind:
            return DiagnosticStatus.WARN, "Falling behind, so scans are dropped", figures
        if self._last is not None and not self._last.imu.trusted:
            return (
                DiagnosticStatus.WARN,
                "The IMU disagrees with the LiDAR, and is left out",
                figures,
            )
        return (
            DiagnosticStatus.WARN if troubled else DiagnosticStatus.OK,
            f"Tracking: {worst}",
            figures,
        )

    def close(self) -> None:
        self.worker.close()
