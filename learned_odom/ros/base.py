"""What the three nodes share: parameters from the one config, notes, timers and diagnostics."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.exceptions import InvalidTopicNameException
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.validate_topic_name import validate_topic_name

from learned_odom.config import ROS_OWN_PARAMETERS, Config, settings_among
from learned_odom.parameter_files import own_values
from learned_odom.settings import build_settings
from learned_odom.support.errors import ConfigError
from learned_odom.support.notes import Notes

PREFIX = "learned_odom/"
_CONFIG_HELP = "A YAML file of settings. Parameters that are given win over it."
_DIAGNOSTICS_PERIOD_S = 1.0
# Each with the node that uses it.
CHANGEABLE = {
    **dict.fromkeys(("min_range", "max_range", "crop_box"), "sync_node"),
    **dict.fromkeys(("publish_odom_tf", "invert_odom_tf", "map_file"), "inference_node"),
}


class _RosLog(logging.Handler):
    def __init__(self, node: Node) -> None:
        super().__init__()
        self._log = node.get_logger()

    def emit(self, record: logging.LogRecord) -> None:
        # rclpy ties a severity to the line that logs, so each needs its own.
        if record.levelno >= logging.WARNING:
            self._log.warning(record.getMessage())
        else:
            self._log.info(record.getMessage())


def ros_value(value: Any) -> Any:
    """ROS has no type for an empty list."""
    return (list(value) or "") if isinstance(value, tuple) else value


def _check_topic(setting: str, topic: str) -> None:
    try:
        validate_topic_name(topic)
    except InvalidTopicNameException as error:
        raise ConfigError(
            f"Setting '{setting}' cannot be '{topic}': use letters, digits, _ and /."
        ) from error


class OdometryNode(Node):  # type: ignore[misc]
    """Nodes in one process share their `notes`. A bad parameter raises `ConfigError`.

    Its own `CHANGEABLE` settings may be set while it runs, and `config` then follows.
    """

    def __init__(self, name: str, notes: Notes | None = None) -> None:
        super().__init__(name, automatically_declare_parameters_from_overrides=True)
        self._role, self.config = name, self._declare_config(name)
        self.add_on_set_parameters_callback(self._on_parameters)
        # A launch file that names the composed process gives that name to all three nodes.
        path = f"{self.get_namespace()}/{self.get_name()}".lstrip("/")
        self._label = f"learned_odom: {path}" + f" {name}" * (self.get_name() != name)
        log = logging.Logger(name, logging.INFO)
        log.addHandler(_RosLog(self))
        self.notes = notes or Notes(log, is_live=True)
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self.every(_DIAGNOSTICS_PERIOD_S, self._publish_diagnostics)

    def _declare_config(self, role: str) -> Config:
        given = {
            name: parameter.value
            for name, parameter in self.get_parameters_by_prefix("").items()
            if not name.startswith(ROS_OWN_PARAMETERS)
        }
        for name in given:
            self.undeclare_parameter(name)
        file = str(given.pop("config", ""))
        given = {name: value for name, value in given.items() if value is not None}
        if namespace := self.get_namespace().strip("/"):
            given["namespace"] = namespace
        space = str(given.get("namespace", ""))
        filed = own_values(Path(file).expanduser(), space, role) if file else {}
        config = build_settings(Config, settings_among(filed) | given)
        # rclpy declares it by itself, and has no public way to tell whether it was given.
        if filed.get("use_sim_time") is True and "use_sim_time" not in self._parameter_overrides:
            self.set_parameters([Parameter("use_sim_time", value=True)])
        self._check_topics(config)
        described = {
            name: (getattr(config, name), f.description) for name, f in Config.model_fields.items()
        }
        for name, (value, description) in {**described, "config": (file, _CONFIG_HELP)}.items():
            # rclpy refuses a read-only one in its own words, before we can name the right node.
            is_free = name in CHANGEABLE and not config.bag
            descriptor = ParameterDescriptor(
                description=description,
                additional_constraints=self._elsewhere(name, role) if is_free else "",
                read_only=not is_free,
                dynamic_typing=is_free,
            )
            self.declare_parameter(name, ros_value(value), descriptor, ignore_override=True)
        return config

    def _check_topics(self, config: Config) -> None:
        for name, value in config:
            if name.endswith("_topic") and value:
                for topic in config.lidar_topics if name == "lidar_topic" else [value]:
                    _check_topic(name, topic)
        ours = self.resolve_topic_name(config.odom_topic)
        if (
            config.wheel_topic
            and self.resolve_topic_name(config.wheel_topic) == ours
            and not config.bag
        ):
            raise ConfigError(
                f"wheel_topic and odom_topic are both {ours}. Give odom_topic another name, such "
                "as odom_lidar."
            )

    def _elsewhere(self, setting: str, role: str) -> str:
        owner = f"{self.get_namespace().rstrip('/')}/{CHANGEABLE[setting]}"
        return f"Set {setting} on {owner}, which uses it." * (CHANGEABLE[setting] != role)

    def _on_parameters(self, parameters: list[Parameter]) -> SetParametersResult:
        changes = {p.name: p.value for p in parameters if p.name in CHANGEABLE}
        if reason := " ".join(filter(None, (self._elsewhere(n, self._role) for n in changes))):
            return SetParametersResult(successful=False, reason=reason)
        try:
            self.config = build_settings(Config, dict(self.config) | changes)
        except ConfigError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    def every(self, seconds: float, callback: Callable[[], None]) -> Any:
        """A timer on the steady clock, which runs whether or not /clock does."""
        return self.create_timer(
            seconds, self.guarded(callback), clock=Clock(clock_type=ClockType.STEADY_TIME)
        )

    def guarded(self, callback: Callable[..., None]) -> Callable[..., None]:
        """One bad message must never end a node."""

        def safely(*arguments: Any) -> None:
            try:
                callback(*arguments)
            except Exception as error:
                self.get_logger().error(
                    f"A message was dropped: {type(error).__name__}: {error}",
                    throttle_duration_sec=5.0,
                )

        return safely

    def health(self) -> tuple[bytes, str, dict[str, Any]]:
        """A DiagnosticStatus level, a verdict, and figures since the last call."""
        raise NotImplementedError

    def close(self) -> None:
        """Ends the node's threads."""

    def _publish_diagnostics(self) -> None:
        level, message, figures = self.health()
        array = DiagnosticArray(status=[self.status(level, message, figures)])
        array.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(array)

    def status(self, level: bytes, message: str, figures: dict[str, Any]) -> DiagnosticStatus:
        values = [
            KeyValue(key=key, value=f"{v:.4g}" if isinstance(v, float) else str(v))
            for key, v in figures.items()
        ]
        hardware = f"{self.get_namespace()}/learned_odom".lstrip("/")
        return DiagnosticStatus(
            level=level, name=self._label, message=message, hardware_id=hardware, values=values
        )
