"""Images with their CameraInfo, and with their depth."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import CameraInfo

from learned_odom.arrays import Array
from learned_odom.ros.base import OdometryNode
from learned_odom.ros.inputs import Input
from learned_odom.sensors.depth import DepthPairing, decode_depth
from learned_odom.sensors.header_clocks import HeaderClocks
from learned_odom.sensors.images import decode_image
from learned_odom.sensors.lenses import R_camera_image
from learned_odom.sensors.measurements import CameraImage
from learned_odom.sensors.messages import frame_of, stamp_ns_of
from learned_odom.sensors.topics import info_topic
from learned_odom.support.errors import InputError
from learned_odom.sync.image_pairing import EncodedImage

_MAX_IMAGES_BEFORE_INFO = 8


class Camera:
    """`handle` gets each image, with its frame. The first ones wait a little for the CameraInfo."""

    def __init__(
        self,
        node: OdometryNode,
        clocks: HeaderClocks,
        handle: Callable[[CameraImage | EncodedImage, str], None],
        wake: Callable[[], None],
        optional: bool = False,
    ) -> None:
        self._node, self._handle_image = node, handle
        self._clocks, self._wake = clocks, wake
        self.input = Input(node, "camera", self._on_image, wake, optional=optional)
        self.received, self._frame = 0, ""
        self._depths: DepthPairing | None = None
        self._early: list[Any] | None = []
        self._info: CameraInfo | None = None
        self._info_subscription: Any = None

    @property
    def is_calibrated(self) -> bool:
        return self._info is not None

    @property
    def rectification(self) -> Array:
        return R_camera_image(self._info, self.input.topic or "")

    def tick(self) -> None:
        if self.input.topic and self._info_subscription is None:
            topic = info_topic(self.input.topic, self._node.config)
            self._info_subscription = self._node.create_subscription(
                CameraInfo, topic, self._on_info, qos_profile_sensor_data
            )

    def _on_info(self, info: CameraInfo) -> None:
        self._info = info

    def _on_image(self, message: Any) -> None:
        self._clocks.restamp(*self.input.arrival(message))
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
        self._frame = frame_of(message)
        if self._depths is None:
            encoded = EncodedImage(
                stamp_ns_of(message), cache(partial(self._decode, message, self._info))
            )
            self._handle_image(encoded, self._frame)
        elif image := self._decode(message, self._info):
            self._hand_on(self._depths.add_image(image))

    def _decode(self, message: Any, info: CameraInfo | None) -> CameraImage | None:
        try:
            image = decode_image(message, info, self._node.notes, self.input.topic or "")
        except InputError as error:
            self._node.notes.warn("bad image", f"Images are skipped. {error}")
            return None
        self.received += 1
        return image

    def _hand_on(self, images: list[CameraImage]) -> None:
        for image in images:
            self._handle_image(image, self._frame)

    def add_depth_input(self) -> Input:
        depths = self._depths = DepthPairing()

        def on_depth(message: Any) -> None:
            self._clocks.restamp(*source.arrival(message))
            self._hand_on(depths.add_depth(stamp_ns_of(message), decode_depth(message)))

        source = Input(self._node, "depth", on_depth, self._wake)
        return source
