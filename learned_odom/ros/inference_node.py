"""`inference_node`: runs the network and the estimator, and publishes Odometry and TF."""

import time
from collections import deque
from collections.abc import Callable
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus

from learned_odom.estimator.step import Level
from learned_odom.features.prepared import Group
from learned_odom.localisation.localiser import Localiser
from learned_odom.pipeline.estimate import Estimate
from learned_odom.pipeline.pipeline import Pipeline
from learned_odom.pipeline.result import StepResult
from learned_odom.results.resume_folder import ResumeFolder
from learned_odom.ros.base import OdometryNode
from learned_odom.ros.localisation import Localisation
from learned_odom.ros.outputs import Outputs
from learned_odom.ros.queues import QueuedGroup, Worker
from learned_odom.ros.services import Services
from learned_odom.ros.views import Views
from learned_odom.support.notes import Notes
from learned_odom.sync.outages import MotionSamples

_SILENCE_S = 2.0


class InferenceNode(OdometryNode):
    """`on_result` is called on the worker's thread. Unless it `is_active`, it drops all."""

    def __init__(self, notes: Notes | None = None) -> None:
        super().__init__("inference_node", notes)
        config = self.config
        self.resume = ResumeFolder("" if config.bag else config.resume_folder, self.notes)
        # A bad map is refused before the long warm-up.
        localiser = Localiser.of(config)
        self.get_logger().info(
            "Warming up. The first start also compiles, which takes up to a minute."
        )
        self.pipeline = Pipeline(config, self.notes)
        self.on_result: Callable[[StepResult], None] = lambda result: None
        self._outputs, self._views = Outputs(self, self.resume), Views(self)
        self.requests = Services(self, self.pipeline, self.resume)
        self.localisation = localiser and Localisation(self, localiser, self.resume.was_used)
        self.is_active = not config.lifecycle
        self._last: StepResult | None = None
        self._recent: deque[tuple[float, Level, bool, Estimate]] = deque(maxlen=1000)
        self._stepped_s, self._reported_drops, self._reported_predictions = 0.0, 0, 0
        self.worker: Worker[Group] = Worker(self.guarded(self._handle), config.max_latency)
        self.get_logger().info("Ready.")

    def is_ready(self) -> bool:
        return True

    def put(self, queued: QueuedGroup[Group]) -> None:
        if self.is_active:
            self.worker.put(queued)

    def put_motion(self, batches: list[MotionSamples]) -> None:
        if self.is_active:
            self._outputs.add_samples(batches)

    def _handle(self, queued: QueuedGroup[Group]) -> None:
        if self._outputs.base_frame not in ("", queued.base_frame):
            self.requests.reset()
            self.get_logger().info(f"Reset: {queued.base_frame} starts again at the origin.")
        self.requests.resume(queued.group.stamp_ns)
        result = self.pipeline.step(
            queued.group, queued.T_base_lead, dead_reckoned=self._outputs.dead_reckoned()
        )
        self.publish(result, queued.base_frame, queued.lead_frame, queued.sent_s)
        self.pipeline.calibrate()

    def publish(self, result: StepResult, base_frame: str, lead_frame: str, sent_s: float) -> None:
        self._last, self._stepped_s, level = result, time.monotonic(), result.health.level
        latency_ms = 1000 * (self._stepped_s - sent_s)
        published = self._outputs.add_step(result, base_frame, latency_ms)
        # A start that no one asked for has lost the motion before it.
        is_sound = level is Level.OK or result.is_origin
        self._recent.append((latency_ms, level, is_sound, result.estimate))
        self.on_result(result)
        if self.localisation:
            self.localisation.put(result, published, base_frame)
        if published:
            self._views.show(result, published.pose, lead_frame)
        self.requests.observe(result)

    def health(self) -> tuple[bytes, str, dict[str, Any]]:
        recent = [self._recent.popleft() for _ in range(len(self._recent))]
        behind = self.worker.dropped > self._reported_drops
        is_predicting = self._outputs.predictions > self._reported_predictions
        self._reported_drops = self.worker.dropped
        self._reported_predictions = self._outputs.predictions
        figures: dict[str, Any] = {
            "provider": self.pipeline.provider,
            "model": self.config.model,
            "mode": self.config.mode,
            "scans_dropped": self.worker.dropped,
            "imu_in_use": self._last is not None and self._last.group.imu is not None,
            **{f"imu_{name}": value for name, value in (self.notes.imu or {}).items()},
            **{f"wheel_{name}": value for name, value in (self.notes.wheels or {}).items()},
        }
        if collisions := self._outputs.collisions():
            return DiagnosticStatus.ERROR, collisions, figures
        if not self.is_active:
            return DiagnosticStatus.WARN, "Inactive, until its lifecycle is activated", figures
        if is_predicting:
            text = f"No {self.notes.unit}s, so the IMU or the wheels carry the pose"
            return DiagnosticStatus.WARN, text, figures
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
        waits_ms = (ms - estimate.step_ms for ms, *_, estimate in recent)
        if (wait_ms := min(waits_ms)) > 1000 * self.config.max_latency:
            text = f"Late: the {self.notes.unit}s are {wait_ms:.0f} ms old before their step"
            return DiagnosticStatus.WARN, text, figures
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
        if self.localisation:
            self.localisation.close()
