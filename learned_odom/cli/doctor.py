"""`doctor`: is this machine set up, or is this recording fit to use?"""

import importlib.util
import os
import platform
from importlib import metadata
from pathlib import Path
from typing import Annotated

from typer import Argument

from learned_odom import __version__
from learned_odom.cli import options
from learned_odom.cli.terminal import print_rows, say
from learned_odom.config import Config
from learned_odom.results.tables import Rows
from learned_odom.support.notes import Notes

_LIBRARIES = ("numpy", "numba", "onnxruntime", "onnxruntime-gpu", "rosbags", "torch")
_ROS_PACKAGES = (
    "rclpy", "launch", "launch_ros", "tf2_ros", "tf2_msgs", "message_filters", "sensor_msgs",
    "sensor_msgs_py", "nav_msgs", "diagnostic_msgs", "std_srvs",
)  # fmt: skip


def doctor(
    recording: Annotated[
        list[Path] | None, Argument(metavar="recording", help=options.RECORDING_HELP)
    ] = None,
    model: options.Model = None,
    device: options.Device = None,
    config: options.ConfigFile = None,
    assignments: options.Assignments = None,
) -> None:
    """Check this machine and time a step. With a recording, say what it holds and what is wrong."""
    settings = options.resolve_config(config, assignments, model=model, device=device)
    notes = Notes(None)
    if not recording:
        print_rows(_installation())
        _check_machine(settings, notes)
        return
    from learned_odom.recordings.opening import open_recording
    from learned_odom.runs.inspection import inspect

    print_rows(inspect(open_recording(recording, settings, notes), settings, notes))
    for text in notes.guesses.values():
        say(f"Found: {text}")
    for text in notes.warnings.values():
        say(f"Problem: {text}")
    if not notes.warnings:
        say("No problem was found.")


def _installation() -> Rows:
    rows = [("learned_odom", __version__), ("Python", platform.python_version())]
    for name in _LIBRARIES:
        rows += [(name, found.version) for found in list(metadata.distributions(name=name))[:1]]
    if {"onnxruntime", "onnxruntime-gpu"} <= {name for name, _ in rows}:
        rows.append(
            (
                "Problem",
                "The two ONNX Runtimes overwrite each other. Uninstall both, then install one.",
            )
        )
    missing = [name for name in _ROS_PACKAGES if importlib.util.find_spec(name) is None]
    ros = f"missing {', '.join(missing)}. Run rosdep install." if missing else "all packages found"
    if "rclpy" in missing:
        ros = "no rclpy. Source your ROS 2 setup.bash to use the nodes."
    return [*rows, (f"ROS 2 {os.environ.get('ROS_DISTRO', '')}".strip(), ros)]


def _check_machine(config: Config, notes: Notes) -> None:
    from learned_odom.cli import machine_check

    print_rows(machine_check.timed_step(config, notes))
    if config.device != "cpu":
        print_rows(machine_check.models_on_gpu(config))
