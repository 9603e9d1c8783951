"""`sync_node`: joins each scan, or a camera model's each image, with the other sensors' data."""

import heapq
import time
from collections import deque
from functools import partial
from typing import Any, NamedTuple

from diagnostic_msgs.msg import DiagnosticStatus

from learned_odom.inference.plan import WHEELS_UNUSED, Plan
from learned_odom.ros.base import OdometryNode
from learned_odom.ros.camera import Camera
from learned_odom.ros.extrinsics import Extrinsics
from learned_odom.ros.inputs import Input, published_topics
from learned_odom.ros.motion_link import MotionSink
from learned_odom.ros.queues import QueuedGroup, Sink
from learned_odom.sensors import messages, topics
from learned_odom.sensors.header_clocks import HeaderClocks
from learned_odom.sensors.imu_halves import ImuHalves
from learned_odom.sensors.measurements import (
    NS_PER_S,
    CameraImage,
    MeasurementGroup,
    Rig,
    Scan,
)
from learned_odom.sensors.wheels import WheelDecoder, wheel_frame
from learned_odom.support.errors import InputError
from learned_odom.support.notes import Notes
from learned_odom.sync.image_pairing import EncodedImage
from learned_odom.sync.synchroniser import Synchroniser
from learned_odom.sync.warm_up import warm_up_groups

_TICK_S = 0.02
_SEARCH_PERIOD_S, _RECHECK_PERIOD_S = 0.1, 1.0
_MAX_HELD_SCANS = 8
# How long the first scans wait for an IMU that has a topic, and any scan for a silent one.
_IMU_START_WAIT_S = 0.5
_IMU_WAIT_S = 0.15
# How long a scan waits for an image that is stamped no more than this before it.
_IMAGE_WAIT_S, _IMAGE_LEAD_NS = 0.04, 55_000_000
_JOINT_WAIT_S = 0.1


class _Held(NamedTuple):
    """A scan or an image that waits for TF or for its image. A first LiDAR's has no topic."""

    received_s: float
    sent_s: float
    scan: Scan | CameraImage
    frame: str = ""
    further_topic: str = ""


class SyncNode(OdometryNode):
    def __init__(self, notes: Notes | None = None) -> None:
        super().__init__("sync_node", notes)
        self._inputs: dict[str, Input] = {}
        self._camera: Camera | None = None
        self._leads: list[Input] = []
        self._wheels, self._clock_ns = WheelDecoder(), 0
        self._halves: ImuHalves | None = None
        self._clocks = HeaderClocks(self.config, self.notes, "time of arrival")
        self._extrinsics: Extrinsics | None = None
        self._held: deque[_Held] = deque()
        self._sent_times: deque[float] = deque(maxlen=64)
        self._searched_s = 0.0
        self._started = False
        self._quiet_ticks = 0

    def listen(self, sink: Sink[MeasurementGroup], motion_sink: MotionSink, plan: Plan) -> None:
        """Subscribes only once all is warm, so that nothing piles up meanwhile."""
        warm_up_groups(plan.lead)
        self._sink, self._motion_sink = sink, motion_sink
        self._plan, self._applied = plan, self.config
        self._lead, self._extrinsics = plan.lead, Extrinsics(self, plan.lead)
        self.notes.unit = plan.unit
        self._synchroniser = Synchroniser(
            plan.applied_to(self.config), Rig(), self.notes, lead=plan.lead
        )
        wants_camera = "camera" in (*plan.needs, *self.config.sensors) or bool(
            self.config.image_topic
        )
        if "imu" in plan.sensors:
            self._listen_to_imu("imu")
        if "camera" in plan.sensors:
            self._camera = Camera(
                self, self._clocks, self._on_image, self._drain, optional=not wants_camera
            )
            self._inputs["camera"] = self._camera.input
            self._camera.input.is_required = wants_camera
        if self._camera and "depth" in plan.sensors:
            self._inputs["depth"] = self._camera.add_depth_input()
            self._inputs["depth"].is_required = True
        if self.config.wheel_topic and "wheels" in plan.sensors:
            self._inputs["wheels"] = Input(
                self, "wheels", self._on_wheels, self._drain, lambda: False
            )
        elif self.config.wheel_topic:
            self.notes.warn("no wheels", WHEELS_UNUSED)
        for number, topic in enumerate(self.config.lidar_topics or [""], 1):
            if plan.lead == "lidar":
                name = f"lidar_{number}" if number > 1 else "lidar"
                handle = partial(self._on_scan, name)
                self._inputs[name] = Input(self, "lidar", handle, self._drain, topic=topic)
                self._inputs[name].is_required = True
        self._leads = [entry for name, entry in self._inputs.items() if name.startswith(plan.lead)]
        self.every(_TICK_S, self._tick)

    def _listen_to_imu(self, half: str) -> None:
        handle = partial(self._on_imu, half)
        self._inputs[half] = Input(self, half, handle, self._drain, self._awaits_imu)

    def _drain(self) -> None:
        """Takes every queue whole, so that no sensor's traffic leaves another's to grow old.

        The samples go first, since the scans need them. The rest keep the order of publishing.
        """
        large = [e.take() for e in self._inputs.values() if not e.is_fast]
        fast = [each for e in self._inputs.values() if e.is_fast for each in e.take()]
        for arrival in (*fast, *heapq.merge(*large, key=lambda each: each.sent_s)):
            self.guarded(arrival.handle)()
        if samples := self._synchroniser.fresh_motion():
            self._motion_sink.put_motion([samples])

    def _are_others_ready(self) -> bool:
        return self._sink.is_ready() and self._motion_sink.is_ready()

    def _awaits_imu(self) -> bool:
        return bool(self.config.extrapolates or self._synchroniser.waiting)

    @property
    def _is_receiving(self) -> bool:
        return any(entry.is_alive for entry in self._leads)

    def _follow_changes(self) -> None:
        if self.config is not self._applied:
            self._applied, self._synchroniser.config = (
                self.config,
                self._plan.applied_to(self.config),
            )
        last_ns, self._clock_ns = self._clock_ns, self.get_clock().now().nanoseconds
        if self.get_clock().ros_time_is_active and self._clock_ns < last_ns - NS_PER_S:
            self._synchroniser.expect_loop()

    def _tick(self) -> None:
        assert self._extrinsics is not None
        self._follow_changes()
        self._extrinsics.tick()
        self._drain()
        now = time.monotonic()
        period = _RECHECK_PERIOD_S if self._started and self._is_receiving else _SEARCH_PERIOD_S
        if now - self._searched_s > period and self._are_others_ready():
            self._searched_s, graph = now, published_topics(self)
            self._find_large_neighbours()
            for entry in self._inputs.values():
                entry.refresh(graph)
            imu = self._inputs.get("imu")
            if imu and not self._halves and topics.needs_accel(imu.topic, graph, self.config):
                self._halves = ImuHalves()
                self._listen_to_imu("accel")
                self._inputs["accel"].refresh(graph)
            if all(entry.topic is None for entry in self._leads):
                # A LaserScan's frame and held scans give way to those of the cloud that follows.
                self._held.clear()
                self._extrinsics.frames.pop("lidar", None)
            self._extrinsics.refresh()
        if self._camera:
            self._camera.tick()
        self._admit_scans()
        # Ticks are counted, not seconds: after a stall here, the samples are still to come.
        self._quiet_ticks = self._quiet_ticks + 1 if self._synchroniser.waiting else 0
        if self._quiet_ticks * _TICK_S > _IMU_WAIT_S:
            self._send(self._synchroniser.release_waiting())

    def _on_imu(self, half: str, message: Any) -> None:
        assert self._extrinsics is not None
        self._quiet_ticks = 0
        self._clocks.restamp(*self._inputs[half].arrival(message))
        if half == "imu":
            self._extrinsics.see("imu", messages.frame_of(message))
        halves = self._halves
        for sample in halves.add(half, message) if halves else [messages.decode_imu(message)]:
            self._send(self._synchroniser.add(sample))

    def _on_wheels(self, message: Any) -> None:
        assert self._extrinsics is not None
        stamp_ns = self._clocks.stamp_of(*self._inputs["wheels"].arrival(message))
        self._extrinsics.see("wheels", wheel_frame(message))
        self._send(self._synchroniser.add(self._wheels.sample(message, stamp_ns)))

    def _find_large_neighbours(self) -> None:
        large = {
            str(e.topic): e.senders for e in self._inputs.values() if e.is_alive and not e.is_fast
        }
        for entry in self._inputs.values():
            own = entry.senders if entry.is_fast and entry.is_reliable else set()
            entry.large_neighbours = [topic for topic, theirs in large.items() if own & theirs]

    def _on_image(self, image: CameraImage | EncodedImage, frame: str) -> None:
        assert self._extrinsics is not None and self._camera is not None
        if self._camera.is_calibrated or self._lead == "camera":
            self._extrinsics.see_rectification(self._camera.rectification)
            self._extrinsics.see("camera", frame)
        if self._lead == "lidar":
            waiting = self._synchroniser.waiting
            self._synchroniser.add_image(image)
            if self._synchroniser.waiting > waiting:
                self._sent_times.append(self._camera.input.sent_s)
                self._send(self._synchroniser.due())
            self._admit_scans()
        elif decoded := image.decode() if isinstance(image, EncodedImage) else image:
            self._hold(_Held(time.monotonic(), self._camera.input.sent_s, decoded))

    def _on_scan(self, name: str, message: Any) -> None:
        assert self._extrinsics is not None
        try:
            scan = self._clocks.scan(*self._inputs[name].arrival(message))
        except InputError as error:
            self.notes.skip_scan("unreadable", str(error))
            return
        frame, topic = messages.frame_of(message), str(self._inputs[name].topic) * (name != "lidar")
        # The first LiDAR places the rig. Another does only if that is absent from the start.
        is_overdue = self._is_full and not self.config.lidar_pose
        if (
            len(scan.points)
            and "lidar" not in self._extrinsics.frames
            and (not topic or is_overdue)
        ):
            self._extrinsics.see("lidar", frame)
        self._hold(_Held(time.monotonic(), self._inputs[name].sent_s, scan, frame, topic))

    @property
    def _is_full(self) -> bool:
        """Whether one more scan would push out the oldest that is held."""
        return len(self._held) == _MAX_HELD_SCANS

    def _hold(self, held: _Held) -> None:
        self._held.append(held)
        if len(self._held) > _MAX_HELD_SCANS:
            self._held.popleft()
            self.notes.skip_scan("it came before TF did")
        self._admit_scans()

    def _admit_scans(self) -> None:
        assert self._extrinsics is not None
        placement = self._extrinsics.placement
        if placement is None or not self._held or self._lead not in self._extrinsics.frames:
            return
        imu = self._inputs.get("imu")
        imu_is_due = imu is not None and imu.is_expected and placement.rig.T_base_imu is None
        is_recent = time.monotonic() - self._held[0].received_s < _IMU_START_WAIT_S
        if not self._started and imu_is_due and is_recent and not self._is_full:
            return
        self._synchroniser.rig, self._started = placement.rig, True
        while self._held and not self._must_wait(self._held[0]):
            _, sent_s, scan, frame, topic = self._held.popleft()
            placed = (
                self._extrinsics.mounted(scan, frame, topic) if isinstance(scan, Scan) else scan
            )
            if placed:
                self._sent_times.append(sent_s)
                self._send(self._synchroniser.add(placed))

    def _must_wait(self, held: _Held) -> bool:
        received_s, _, scan, frame, _ = held
        if not isinstance(scan, Scan) or self._is_full:
            return False
        assert self._extrinsics is not None
        if self._extrinsics.lags(scan, frame) and time.monotonic() < received_s + _JOINT_WAIT_S:
            return True
        return (
            self._camera is not None
            and self._camera.input.is_alive
            and time.monotonic() < received_s + _IMAGE_WAIT_S
            and self._synchroniser.images.are_behind(scan.stamp_ns - _IMAGE_LEAD_NS)
        )

    def _send(self, groups: list[MeasurementGroup]) -> None:
        for number, group in enumerate(groups):
            assert self._extrinsics is not None and self._extrinsics.placement is not None
            placement, frame = (
                self._extrinsics.placement,
                self._extrinsics.frames.get(self._lead, ""),
            )
            sent_s = self._sent_times[number - len(groups) - self._synchroniser.waiting]
            T_base_lead = placement.rig.T_base_sensor(self._lead)
            assert T_base_lead is not None
            self._sink.put(QueuedGroup(group, T_base_lead, placement.base_frame, frame, sent_s))

    def health(self) -> tuple[bytes, str, dict[str, Any]]:
        figures: dict[str, Any] = {
            f"{name}_rate_hz": entry.rate_hz() for name, entry in self._inputs.items()
        }
        figures |= {f"{name}_topic": entry.topic or "none" for name, entry in self._inputs.items()}
        figures |= {
            "scans_skipped": self.notes.skipped_scans.total(),
            "points_dropped": self.notes.dropped_points,
        }
        if self._camera:
            figures["images_decoded"] = self._camera.received
        figures |= {f"warning: {kind}": text for kind, text in dict(self.notes.warnings).items()}
        if self._extrinsics is None:
            return DiagnosticStatus.OK, f"Replaying {self.config.bag}", figures
        if not self._are_others_ready():
            return DiagnosticStatus.WARN, "Waiting for preprocess_node and inference_node", figures
        sources: tuple[Input | Extrinsics, ...] = (
            self._inputs[self._lead],
            self._extrinsics,
            *self._inputs.values(),
        )
        problems = " ".join(dict.fromkeys(source.problem for source in sources if source.problem))
        if not self._is_receiving or not self._started:
            return (
                DiagnosticStatus.ERROR if problems else DiagnosticStatus.WARN,
                problems or f"Waiting for {self.notes.unit}s",
                figures,
            )
        return (
            DiagnosticStatus.WARN if problems else DiagnosticStatus.OK,
            problems or "Receiving",
            figures,
        )
