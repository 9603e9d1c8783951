"""What the three nodes share: parameters from the one config, notes, timers and diagnostics."""

import logging
from collections.abc import Callable
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.clock import Clock, ClockType
from rclpy.exceptions import InvalidTopicNameException
from rclpy.node import Node
from rclpy.validate_topic_name import validate_topic_name

from learned_odom.config import ROS_OWN_PARAMETERS, Config, load_config
from learned_odom.errors import ConfigError
from learned_odom.notes import Notes

PREFIX = "learned_odom/"
_CONFIG_HELP = "A YAML file of settings. Parameters that are given win over it."
_DIAGNOSTICS_PERIOD_S = 1.0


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
    """Nodes in one process share their `notes`. A bad parameter raises `ConfigError`."""

    def __init__(self, name: str, notes: Notes | None = None) -> None:
        super().__init__(name, automatically_declare_parameters_from_overrides=True)
        self.config = self._declare_config()
        log = logging.Logger(name, logging.INFO)
        log.addHandler(_RosLog(self))
        self.notes = notes or Notes(log)
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self.every(_DIAGNOSTICS_PERIOD_S, self._publish_diagnostics)

    def _declare_config(self) -> Config:
        given = {
            name: parameter.value
            for name, parameter in self.get_parameters_by_prefix("").items()
            if not name.startswith(ROS_OWN_PARAMETERS)
        }
        for name in given:
            self.undeclare_parameter(name)
        file = str(given.pop("config", ""))
        config = load_config(
            file, {name: value for name, value in given.items() if value is not None}
        )
        for name, value in config:
            if name.endswith("_topic") and value:
                _check_topic(name, value)
        described = {
            name: (getattr(config, name), f.description) for name, f in Config.model_fields.items()
        }
        for name, (value, description) in {**described, "config": (file, _CONFIG_HELP)}.items():
            descriptor = ParameterDescriptor(description=description, read_only=True)
            self.declare_parameter(name, ros_value(value), descriptor, ignore_override=True)
        return config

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
        values = [
            KeyValue(key=key, value=f"{v:.4g}" if isinstance(v, float) else str(v))
            for key, v in figures.items()
        ]
        name = f"learned_odom: {self.get_name()}"
        status = DiagnosticStatus(
            level=level, name=name, message=message, hardware_id="learned_odom", values=values
        )
        array = DiagnosticArray(status=[status])
        array.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(array)
