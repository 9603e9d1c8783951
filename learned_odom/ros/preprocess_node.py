"""`preprocess_node`: builds the vertex, normal and IMU signal images, and rectifies the image."""

from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus
from sensor_msgs.msg import Image

from learned_odom.features.prepared import Group, PreparedGroup
from learned_odom.inference.feeds import imu_image_since
from learned_odom.inference.plan import Plan
from learned_odom.pipeline.pipeline import preprocess
from learned_odom.ros.base import PREFIX, OdometryNode
from learned_odom.ros.conversions import MAKER, picture_message
from learned_odom.ros.queues import QueuedGroup, Sink, Worker
from learned_odom.sensors.measurements import MeasurementGroup
from learned_odom.support.background import Background
from learned_odom.support.notes import Notes
from learned_odom.sync.warm_up import warm_up_groups

# Vertices this far away (m) are shown half way to full colour.
_SHOWN_RANGE_M = 10.0


class PreprocessNode(OdometryNode):
    def __init__(self, notes: Notes | None = None) -> None:
        super().__init__("preprocess_node", notes)
        names = ("vertex_image", "normal_image", "imu_image")
        self._pictures = [self.create_publisher(Image, PREFIX + name, 2) for name in names]
        self._rectified = self.create_publisher(Image, f"{PREFIX}rectified_image", 2)
        self.worker: Worker[MeasurementGroup] = Worker(
            self.guarded(self._handle), self.config.max_latency
        )
        self._reported_drops, self._background = 0, Background(threaded=self.config.threads > 1)

    def feed(self, sink: Sink[Group], plan: Plan) -> None:
        self._sink, self._shapes = sink, plan.preprocessing
        preprocess(warm_up_groups(plan.lead)[-1], self._shapes, self.config)

    def is_ready(self) -> bool:
        return self._sink.is_ready()

    def put(self, queued: QueuedGroup[MeasurementGroup]) -> None:
        self.worker.put(queued)

    def _handle(self, queued: QueuedGroup[MeasurementGroup]) -> None:
        group = preprocess(queued.group, self._shapes, self.config, self._background)
        self._sink.put(
            QueuedGroup(
                group, queued.T_base_lead, queued.base_frame, queued.lead_frame, queued.sent_s
            )
        )
        self.show(group, queued.lead_frame)

    def show(self, group: Group, frame: str) -> None:
        if group.image is not None and self._rectified.get_subscription_count():
            self._rectified.publish(MAKER.image(group.stamp_ns, frame, group.image.pixels))
        if not isinstance(group, PreparedGroup):
            return
        vertices = group.range_image.vertices
        painters = (
            lambda: vertices / (abs(vertices) + _SHOWN_RANGE_M),
            lambda: group.range_image.normals.reshape(vertices.shape),
            lambda: imu_image_since(group.previous_stamp_ns, group, self._shapes).transpose(
                1, 2, 0
            ),
        )
        for publisher, paint in zip(self._pictures, painters, strict=True):
            if publisher.get_subscription_count():
                publisher.publish(picture_message(group.stamp_ns, frame, (1 + paint()) / 2))

    def health(self) -> tuple[bytes, str, dict[str, Any]]:
        behind = self.worker.dropped > self._reported_drops
        self._reported_drops = self.worker.dropped
        level = DiagnosticStatus.WARN if behind else DiagnosticStatus.OK
        return (
            level,
            "Falling behind" if behind else "Keeping up",
            {"scans_dropped": self.worker.dropped},
        )

    def close(self) -> None:
        self.worker.close()
