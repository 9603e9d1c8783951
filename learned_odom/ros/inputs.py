"""A sensor's subscription: it finds the topic, and matches the publisher's QoS."""

import time
from collections.abc import Callable, Iterator
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.qos import QoSProfile, ReliabilityPolicy

from learned_odom.ros.base import PREFIX, OdometryNode
from learned_odom.ros.conversions import message_class
from learned_odom.sensors import topics
from learned_odom.sensors.livox import livox_message
from learned_odom.sensors.messages import LASER_SCAN, LIVOX_TYPES
from learned_odom.support.errors import InputError

# After a resent message, a reliable link hands over all that waited behind it at once.
_DEPTHS = {"lidar": 15, "imu": 400, "accel": 400, "camera": 10, "depth": 10, "wheels": 200}
_NAMES = {
    "lidar": "scans",
    "imu": "IMU samples",
    "accel": "accelerations",
    "camera": "images",
    "depth": "depth images",
    "wheels": "wheel samples",
}
# Discovery finds topics one by one, so the first to appear may not be the only one.
_SETTLING_S = 0.25
# A cloud wins over a LaserScan, and may come from a process that takes longer to discover.
_LASER_SCAN_SETTLING_S = 2.0
_SILENCE_S = 1.0
_PATIENCE_S = 3.0


def published_topics(node: OdometryNode) -> dict[str, str]:
    """Names and types of the topics that others publish."""
    return {
        name: kinds[0]
        for name, kinds in node.get_topic_names_and_types()
        if f"/{PREFIX}" not in name and node.count_publishers(name)
    }


def queued_messages(subscription: Any) -> Iterator[Any]:
    """Takes what waits, up to the queue's depth. The executor would take one for each wake-up."""
    for _ in range(subscription.qos_profile.depth):
        # rclpy has no public `take`. This is the call that its executor makes.
        with subscription.handle:
            taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
        if taken is None:
            return
        yield taken[0]


class Input:
    """A fault of an `optional` sensor is logged, and is no `problem`.

    A `topic` takes the place of the sensor's setting.
    """

    def __init__(
        self,
        node: OdometryNode,
        sensor: str,
        handle: Callable[[Any], None],
        optional: bool = False,
        topic: str = "",
    ) -> None:
        self._node, self._sensor, self._handle, self._optional = node, sensor, handle, optional
        self.is_required = False
        setting = topics.SETTINGS[sensor]
        wanted = topic or getattr(node.config, setting)
        self._config = node.config.model_copy(
            update={setting: wanted and node.resolve_topic_name(wanted)}
        )
        self.topic: str | None = None
        self.problem: str | None = None
        self._subscription: Any = None
        self._group: Any = None
        self._kind: str | None = None
        self._reliable: bool | None = None
        self._candidates: list[str] = []
        self._count = 0
        self._started_s = self._changed_s = self._counted_s = time.monotonic()
        self._received_s: float | None = None

    @property
    def is_alive(self) -> bool:
        return self._received_s is not None and time.monotonic() - self._received_s < _SILENCE_S

    @property
    def is_expected(self) -> bool:
        return bool(self.topic or self._candidates)

    def arrival(self, message: Any) -> tuple[str, Any, int]:
        """A message that has just come, as `HeaderClocks` takes it."""
        return str(self.topic), message, self._node.get_clock().now().nanoseconds

    def rate_hz(self) -> float:
        """Since the last call."""
        now = time.monotonic()
        rate = self._count / max(now - self._counted_s, 1e-3)
        self._count, self._counted_s = 0, now
        return rate

    def refresh(self, graph: dict[str, str]) -> None:
        """Subscribe, or subscribe anew if the publisher has changed. Sets `problem`."""
        now, own = time.monotonic(), topics.in_namespace(graph, self._config)
        found = topics.candidates(self._sensor, own)
        if found != self._candidates:
            self._candidates, self._changed_s = found, now
        named = bool(getattr(self._config, topics.SETTINGS[self._sensor]))
        if not named and self._kind == LASER_SCAN:
            self._give_way_to_clouds(own)
        try:
            if self.topic in graph:
                self._subscribe(str(self.topic), graph)
            elif topic := topics.choose_topic(self._sensor, graph, self._config):
                if named or self._is_settled(graph[topic], now - self._changed_s):
                    self._subscribe(topic, graph)
            elif self.is_required and self.topic is None:
                raise InputError(topics.no_topic_message(self._sensor, own))
            problem = None if self.topic is None else self._silence(found)
        except InputError as error:
            problem = f"No {_NAMES[self._sensor]} arrive. {error}"
        if self._optional:
            if problem:
                self._node.notes.guess(f"{self._sensor} input", problem)
        elif now - self._started_s > _PATIENCE_S or self._received_s is not None:
            if problem and problem != self.problem:
                self._node.get_logger().warning(problem)
            self.problem = problem

    def _is_settled(self, kind: str, unchanged_s: float) -> bool:
        if kind != LASER_SCAN:
            return unchanged_s >= _SETTLING_S
        # A LaserScan does not stand in for a cloud whose driver is restarting.
        return self._kind in (None, LASER_SCAN) and unchanged_s >= _LASER_SCAN_SETTLING_S

    def _give_way_to_clouds(self, graph: dict[str, str]) -> None:
        """So that the order in which the drivers start does not decide which LiDAR is used."""
        clouds = [n for n in topics.preferred(self._sensor, graph) if graph[n] != LASER_SCAN]
        if clouds:
            self._node.get_logger().warning(
                f"Leaving {self.topic}, since a point cloud has appeared on {', '.join(clouds)}. "
                "Set lidar_topic to choose one from the start."
            )
            self._node.destroy_subscription(self._subscription)
            self._subscription = self.topic = self._kind = self._received_s = None

    def _silence(self, found: list[str]) -> str | None:
        if self.is_alive or (
            self._received_s is None and time.monotonic() - self._changed_s < _PATIENCE_S
        ):
            return None
        others = [name for name in found if name != self.topic]
        setting = topics.SETTINGS[self._sensor]
        hint = f"Set {setting} to one of: {', '.join(others)}." if others else "Check its driver."
        return f"No {_NAMES[self._sensor]} arrive on {self.topic}. {hint}"

    def _subscribe(self, topic: str, graph: dict[str, str]) -> None:
        reliable = self._config.reliability == "reliable"
        if self._config.reliability == "auto":
            offers = [
                p.qos_profile.reliability for p in self._node.get_publishers_info_by_topic(topic)
            ]
            reliable = ReliabilityPolicy.BEST_EFFORT not in offers
        if (topic, reliable) == (self.topic, self._reliable):
            return
        try:
            kind = message_class(graph[topic])
        except ImportError as error:
            raise InputError(
                f"{topic} is of type {graph[topic]}, which is not installed. Source the driver's "
                "workspace, or have it publish PointCloud2."
            ) from error
        if self._subscription is not None:
            self._node.destroy_subscription(self._subscription)
        policy = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
        qos = QoSProfile(depth=_DEPTHS[self._sensor], reliability=policy)
        receive, is_raw = self._node.guarded(self._receive), graph[topic] in LIVOX_TYPES
        self._subscription = self._node.create_subscription(
            kind, topic, receive, qos, callback_group=self._group, raw=is_raw
        )
        self.topic, self._kind, self._reliable = topic, graph[topic], reliable
        self._node.get_logger().info(
            f"Listening to {topic}, {'reliable' if reliable else 'best effort'}."
        )

    def _receive(self, message: Any) -> None:
        self._count, self._received_s = self._count + 1, time.monotonic()
        self._handle(livox_message(message) if self._kind in LIVOX_TYPES else message)


class Gate(ReentrantCallbackGroup):  # type: ignore[misc]
    """The executor waits on what is in this group only while `is_open` says so."""

    def __init__(self, is_open: Callable[[], bool]) -> None:
        super().__init__()
        self._is_open = is_open

    def can_execute(self, entity: Any) -> bool:
        return self._is_open()


class BatchedInput(Input):
    """For a fast sensor. Unless it `is_awaited`, its messages queue until `drain` takes them.

    rclpy builds its wait set anew for every message, and holds the GIL meanwhile. At 400 Hz that
    would stall the estimator, and on a busy machine leave the samples behind the scans.
    """

    def __init__(
        self,
        node: OdometryNode,
        sensor: str,
        handle: Callable[[Any], None],
        after_batch: Callable[[], None],
        is_awaited: Callable[[], bool],
    ) -> None:
        super().__init__(node, sensor, handle)
        self._after_batch = after_batch
        self._group, self._take = Gate(is_awaited), node.guarded(super()._receive)

    def _receive(self, message: Any) -> None:
        self._take(message)
        self.drain()

    def drain(self) -> None:
        if self._subscription:
            for message in queued_messages(self._subscription):
                self._take(message)
            self._after_batch()
