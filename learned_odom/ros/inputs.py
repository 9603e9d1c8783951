"""A sensor's subscription: it finds the topic, and matches the publisher's QoS."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription

from learned_odom.ros.ages import MessageAges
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
_STALL_S = 0.25
_GIVES_INFO = hasattr(Subscription, "CallbackType")
# A DDS endpoint's id begins with that of its participant, of which a process has one.
_PARTICIPANT_BYTES = 12


def published_topics(node: OdometryNode) -> dict[str, str]:
    """Names and types of the topics that others publish."""
    outputs = (node.config.odom_topic, node.config.imu_rate_odom_topic)
    ours = {node.resolve_topic_name(topic) for topic in outputs if topic}
    return {
        name: kinds[0]
        for name, kinds in node.get_topic_names_and_types()
        if f"/{PREFIX}" not in name and name not in ours and node.count_publishers(name)
    }


def queued_messages(subscription: Any) -> Iterator[Any]:
    return (message for message, _ in _queued_with_info(subscription))


def _queued_with_info(subscription: Any) -> Iterator[tuple[Any, dict[str, Any]]]:
    """Takes what waits, up to the queue's depth."""
    for _ in range(subscription.qos_profile.depth):
        # rclpy has no public `take`. This is the call that its executor makes.
        with subscription.handle:
            taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
        if taken is None:
            return
        yield taken


class Arrival(NamedTuple):
    """`sent_s` is the monotonic time at which the message was published."""

    sent_s: float
    handle: Callable[[], None]


class Input:
    """A message calls `wake`, which is to `take` it. `sent_s` is that of the one being handled.

    A fast sensor has `is_awaited`, and wakes no one while that is false. rclpy builds its wait set
    anew for every message, and holds the GIL meanwhile, which at 400 Hz would stall the estimator.
    A fault of an `optional` sensor is logged, and is no `problem`. A `topic` takes the place of
    the sensor's setting.
    """

    def __init__(
        self,
        node: OdometryNode,
        sensor: str,
        handle: Callable[[Any], None],
        wake: Callable[[], None],
        is_awaited: Callable[[], bool] | None = None,
        optional: bool = False,
        topic: str = "",
    ) -> None:
        self._wake, self.is_fast = wake, is_awaited is not None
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
        self._group = is_awaited and Gate(is_awaited)
        self._kind: str | None = None
        self.is_reliable: bool | None = None
        self._candidates: list[str] = []
        self._count = 0
        self._started_s = self._changed_s = self._counted_s = time.monotonic()
        self._received_s: float | None = None
        self._taken: list[Arrival] = []
        self._ages, self.sent_s = MessageAges(), 0.0
        # What sends large messages from the same process, which may hold ours up.
        self.large_neighbours: list[str] = []

    @property
    def is_alive(self) -> bool:
        return self._received_s is not None and time.monotonic() - self._received_s < _SILENCE_S

    @property
    def is_expected(self) -> bool:
        return bool(self.topic or self._candidates)

    @property
    def senders(self) -> set[bytes]:
        """The processes that publish the topic."""
        publishers = self._node.get_publishers_info_by_topic(self.topic) if self.topic else []
        return {bytes(p.endpoint_gid[:_PARTICIPANT_BYTES]) for p in publishers}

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
        if self.large_neighbours and self._received_s is not None:
            hint = f"{self._stall_remedy()} If that is done, check its driver."
        return f"No {_NAMES[self._sensor]} arrive on {self.topic}. {hint}"

    def _stall_remedy(self) -> str:
        return (
            f"The same process sends {' and '.join(self.large_neighbours)}. In Fast DDS such large "
            "messages overwrite small ones, which a reliable reader then awaits for seconds. Set "
            "FASTRTPS_DEFAULT_PROFILES_FILE to config/fastdds_large_clouds.xml for that process."
        )

    def _subscribe(self, topic: str, graph: dict[str, str]) -> None:
        reliable = self._config.reliability == "reliable"
        if self._config.reliability == "auto":
            offers = [
                p.qos_profile.reliability for p in self._node.get_publishers_info_by_topic(topic)
            ]
            reliable = ReliabilityPolicy.BEST_EFFORT not in offers
        if (topic, reliable) == (self.topic, self.is_reliable):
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
        # rclpy passes the info only to a callback that cannot do without it, and Humble to none.
        callback = (lambda message, info: receive(message, info)) if _GIVES_INFO else receive
        self._subscription = self._node.create_subscription(
            kind, topic, callback, qos, callback_group=self._group, raw=is_raw
        )
        self.topic, self._kind, self.is_reliable = topic, graph[topic], reliable
        self._node.get_logger().info(
            f"Listening to {topic}, {'reliable' if reliable else 'best effort'}."
        )

    def take(self) -> list[Arrival]:
        """All that waits. The executor alone would take one message for each of its rounds."""
        for message, info in _queued_with_info(self._subscription) if self._subscription else ():
            self._keep(message, info)
        taken, self._taken = self._taken, []
        return taken

    def _receive(self, message: Any, info: dict[str, Any] | None = None) -> None:
        self._keep(message, info or {})
        self._wake()

    def _keep(self, message: Any, info: dict[str, Any]) -> None:
        self._count, self._received_s = self._count + 1, time.monotonic()
        age_s, delayed_s = self._ages.of(info)
        sent_s = self._received_s - age_s
        self._taken.append(Arrival(sent_s, partial(self._hand_on, message, sent_s)))
        if delayed_s > _STALL_S and self.large_neighbours:
            text = f"The {_NAMES[self._sensor]} on {self.topic} were sent on time, and came late."
            self._node.notes.warn(f"{self._sensor} stall", f"{text} {self._stall_remedy()}")

    def _hand_on(self, message: Any, sent_s: float) -> None:
        self.sent_s = sent_s
        self._handle(livox_message(message) if self._kind in LIVOX_TYPES else message)


class Gate(ReentrantCallbackGroup):  # type: ignore[misc]
    """The executor waits on what is in this group only while `is_open` says so."""

    def __init__(self, is_open: Callable[[], bool]) -> None:
        super().__init__()
        self._is_open = is_open

    def can_execute(self, entity: Any) -> bool:
        return self._is_open()
