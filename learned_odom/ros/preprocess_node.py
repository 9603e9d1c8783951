"""`preprocess_node`: builds the vertex, normal and IMU signal images, and rectifies the photo."""

from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus
from sensor_msgs.msg import Image

from learned_odom.estimator.engine import prepared
from learned_odom.features.normals import normal_map
from learned_odom.features.prepared import PreparedSweep
from learned_odom.inference.plan import Plan
from learned_odom.notes import Notes
from learned_odom.ros.base import PREFIX, OdometryNode
from learned_odom.ros.conversions import MAKER, picture_message
from learned_odom.ros.parcels import Parcel, Sink, Worker
from learned_odom.sensors.measurements import Shot, Sweep
from learned_odom.sensors.rehearsal import rehearsal

# Vertices this far away (m) are shown half way to full colour.
_SHOWN_RANGE_M = 10.0


class PreprocessNode(OdometryNode):
    def __init__(self, notes: Notes | None = None) -> None:
        super().__init__("preprocess_node", notes)
        names = ("vertex_image", "normal_image", "imu_image")
        self._pictures = [self.create_publisher(Image, PREFIX + name, 2) for name in names]
        self._photos = self.create_publisher(Image, f"{PREFIX}rectified_image", 2)
        self.worker: Worker[Sweep | Shot] = Worker(
            self.guarded(self._handle), None if self.config.bag else self.config.max_latency
        )
        self._reported_drops = 0

    def feed(self, sink: Sink[PreparedSweep | Shot], plan: Plan) -> None:
        self._sink, self._shapes = sink, plan.preprocessing
        sweep = prepared(rehearsal(plan.lead)[-1], self._shapes, self.config)
        if isinstance(sweep, PreparedSweep):
            normal_map(sweep.image.vertices, sweep.image.grid)

    def is_ready(self) -> bool:
        return self._sink.is_ready()

    def put(self, parcel: Parcel[Sweep | Shot]) -> None:
        self.worker.put(parcel)

    def _handle(self, parcel: Parcel[Sweep | Shot]) -> None:
        sweep = prepared(parcel.sweep, self._shapes, self.config)
        self._sink.put(
            Parcel(
                sweep, parcel.T_base_lead, parcel.base_frame, parcel.lead_frame, parcel.received_s
            )
        )
        if sweep.photo is not None and self._photos.get_subscription_count():
            self._photos.publish(
                MAKER.image(sweep.stamp_ns, parcel.lead_frame, sweep.photo.image.pixels)
            )
        if isinstance(sweep, PreparedSweep):
            self._show(sweep, parcel.lead_frame)

    def _show(self, sweep: PreparedSweep, frame: str) -> None:
        vertices = sweep.image.vertices
        painters = (
            lambda: vertices / (abs(vertices) + _SHOWN_RANGE_M),
            lambda: normal_map(vertices, sweep.image.grid)[..., :3],
            lambda: sweep.imu_image.transpose(1, 2, 0),
        )
        for publisher, paint in zip(self._pictures, painters, strict=True):
            if publisher.get_subscription_count():
                publisher.publish(picture_message(sweep.stamp_ns, frame, (1 + paint()) / 2))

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
