"""Images with their CameraInfo, alone or paired with clouds."""

import time
from collections import deque
from collections.abc import Callable
from typing import Any

from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import CameraInfo

from learned_odom.errors import InputError
from learned_odom.ros.base import OdometryNode
from learned_odom.ros.inputs import Input
from learned_odom.ros.joining import Joiner
from learned_odom.sensors.depth import DepthPairing, decode_depth
from learned_odom.sensors.images import decode_image
from learned_odom.sensors.measurements import CameraImage
from learned_odom.sensors.messages import frame_of, stamp_ns_of
from learned_odom.sensors.topics import info_topic

_SLOP_S = 0.055
_WAIT_S = 0.04
_MAX_IMAGES_BEFORE_INFO = 8


class Camera:
    """`handle` gets each image, with its frame. The first ones wait a little for the CameraInfo."""

    def __init__(
        self, node: OdometryNode, handle: Callable[[CameraImage, str], None], optional: bool = False
    ) -> None:
        self._node, self._handle_image = node, handle
        self.input = Input(node, "camera", self._on_image, optional)
        self.received, self._frame = 0, ""
        self._depths: DepthPairing | None = None
        self._early: list[Any] | None = []
        self._info: CameraInfo | None = None
        self._info_subscription: Any = None

    def tick(self) -> None:
        if self.input.topic and self._info_subscription is None:
            topic = info_topic(self.input.topic, self._node.config)
            self._info_subscription = self._node.create_subscription(
                CameraInfo, topic, self._on_info, qos_profile_sensor_data
            )

    def _on_info(self, info: CameraInfo) -> None:
        self._info = info

    def _on_image(self, message: Any) -> None:
        messages = [*(self._early or ()), message]
        if (
            self._info is None
            and self._early is not None
            and len(messages) < _MAX_IMAGES_BEFORE_INFO
        ):
            self._early = messages
            return
        self._early = None
        for each in messages:
            self._take(each)

    def _take(self, message: Any) -> None:
        try:
            image = decode_image(message, self._info, self._node.notes, self.input.topic or "")
        except InputError as error:
            self._node.notes.warn("bad image", f"Images are skipped. {error}")
            return
        self.received += 1
        self._frame = frame_of(message)
        for each in self._depths.add_image(image) if self._depths else [image]:
            self._handle_image(each, self._frame)

    def add_depth_input(self) -> Input:
        depths = self._depths = DepthPairing()

        def on_depth(message: Any) -> None:
            for image in depths.add_depth(stamp_ns_of(message), decode_depth(message)):
                self._handle_image(image, self._frame)

        return Input(self._node, "depth", on_depth)


class CameraPairing(Camera):
    """Only images that pair with a cloud are decoded, just before `on_cloud` gets that cloud.

    It gets each cloud once and in order. None waits long, and not at all for a silent camera.
    """

    def __init__(
        self,
        node: OdometryNode,
        handle: Callable[[CameraImage, str], None],
        on_cloud: Callable[[Any], None],
        optional: bool,
    ) -> None:
        super().__init__(node, handle, optional)
        self._on_cloud, self._pairs = on_cloud, Joiner(node, 2, self._on_pair, _SLOP_S)
        self._waiting: deque[tuple[float, Any]] = deque()

    def add_cloud(self, cloud: Any) -> None:
        self._waiting.append((time.monotonic(), cloud))
        if self.input.topic:
            self._pairs.add(0, cloud)
        self.tick()

    def tick(self) -> None:
        super().tick()
        while self._waiting and (
            not self.input.is_alive or self._waiting[0][0] < time.monotonic() - _WAIT_S
        ):
            self._on_cloud(self._waiting.popleft()[1])

    def _on_image(self, message: Any) -> None:
        self._pairs.add(1, message)

    def _on_pair(self, cloud: Any, image: Any) -> None:
        # An image that is too late for its own cloud still serves the next.
        is_waiting = any(cloud is waiting for _, waiting in self._waiting)
        while is_waiting and (earlier := self._waiting.popleft()[1]) is not cloud:
            self._on_cloud(earlier)
        super()._on_image(image)
        if is_waiting:
            self._on_cloud(cloud)
