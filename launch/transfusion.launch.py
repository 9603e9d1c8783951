"""TransFusionOdom or another `model`, on live topics or on a recording with `bag:=PATH`."""

import atexit
import json
import re
import shutil
import tempfile
import traceback
from pathlib import Path
from typing import Any

from launch import LaunchContext, LaunchDescription  # type: ignore[attr-defined]
from launch.actions import (
    DeclareLaunchArgument,
    EmitEvent,
    IncludeLaunchDescription,
    LogInfo,
    OpaqueFunction,
    PopLaunchConfigurations,
    PushLaunchConfigurations,
)
from launch.events.process import ShutdownProcess
from launch.utilities import normalize_to_list_of_substitutions, perform_substitutions
from launch_ros.actions import Node

SHARE = Path(__file__).absolute().parent.parent
DEFAULTS = SHARE / "config" / "transfusion.yaml"
# Each is a parameter of the same name. Left empty, it comes from the config. They are read from
# the shipped file, since this Python may lack the package's libraries.
SETTINGS = {
    name: " ".join(comment.replace("#", "").split())
    for comment, name in re.findall(r"((?: +#.*\n)+) +(\w+):", DEFAULTS.read_text("utf-8"))
    if name != "format_version"
}
SWITCHES = {
    "composed": ("true", "Run the three nodes in one process."),
    "rviz": ("false", "Start RViz."),
    "use_sim_time": ("false", "Follow /clock. Left out, it comes from the config."),
    "respawn": ("false", "Start a node again if it dies. It goes on from its last pose."),
    "namespaced_tf": ("false", "Use the namespace's own tf and tf_static, as Nav2 does."),
}
# These mean the same in any launch file, so they are taken over from one that includes this.
SHARED = {
    "lidar_topic", "imu_topic", "image_topic", "camera_info_topic", "odom_topic", "base_frame",
    "odom_frame", "imu_rate_odom_topic", "lidar_pose", "imu_pose", "camera_pose", "camera_height",
    "publish_odom_tf", "invert_odom_tf", "use_sim_time",
}  # fmt: skip


def _is_ours(name: str, value: str) -> bool:
    is_model = value.endswith(".onnx") or (SHARE / "models" / f"{value}.onnx").exists()
    return name in SHARED or (name == "model" and is_model)


def _given_names(context: LaunchContext) -> set[str]:
    """The arguments of the include that runs this file. `ros2 launch` uses one too.

    The context cannot tell them from the parent's own, so the include is found on the stack.
    """
    for frame, _ in traceback.walk_stack(None):
        for value in frame.f_locals.values():
            if isinstance(value, IncludeLaunchDescription):
                names = (normalize_to_list_of_substitutions(n) for n, _ in value.launch_arguments)
                return {perform_substitutions(context, name) for name in names}
    return set(context.launch_configurations)


def scope(context: LaunchContext) -> list[LogInfo]:
    """Forgets the parent's `model`, `config` and the like, until this file ends."""
    values, given = context.launch_configurations, _given_names(context)
    inherited = sorted(values.keys() & {"config", *SETTINGS, *SWITCHES} - given)
    foreign = [name for name in inherited if not _is_ours(name, values[name])]
    for name in foreign:
        del values[name]
    # Empty, it is left to the config.
    values.setdefault("use_sim_time", "")
    text = (
        f"learned_odom ignores the parent's {', '.join(foreign)}. To use them, pass them as the "
        "include's arguments."
    )
    return [LogInfo(msg=text)] if foreign else []


def _is_on(name: str, value: str) -> bool:
    if value.lower() not in ("true", "false", "1", "0", ""):
        raise ValueError(f"{name} cannot be '{value}'. Give true or false.")
    return value.lower() in ("true", "1")


def nodes(context: LaunchContext) -> list[Node]:
    values = context.launch_configurations
    on = {name: _is_on(name, values[name]) for name in SWITCHES}
    clock = [{"use_sim_time": on["use_sim_time"]}] if values["use_sim_time"] else []
    respawns = on["respawn"] and not values["bag"]
    if respawns and not values["resume_folder"]:
        # It lasts as long as this launch, so the next one starts at the origin.
        values = {**values, "resume_folder": tempfile.mkdtemp(prefix="learned_odom-")}
        atexit.register(shutil.rmtree, values["resume_folder"], ignore_errors=True)
    # In quotes, since ROS would read the name 08 as a number.
    given = [
        part
        for name in ("config", *SETTINGS)
        if values[name]
        for part in ("-p", f"{name}:={json.dumps(values[name], ensure_ascii=False)}")
    ]
    common: dict[str, Any] = {
        "namespace": values["namespace"] or None,
        "parameters": clock,
        "remappings": [("/tf", "tf"), ("/tf_static", "tf_static")] * on["namespaced_tf"],
    }
    actions: list[Node] = []
    # Only our own processes end with one that does. A launch with no others then ends by itself.
    ending: dict[str, Any] = {
        "on_exit": EmitEvent(event=ShutdownProcess(process_matcher=lambda p: p in actions))
    }
    if respawns:
        ending = {"respawn": True, "respawn_delay": 1.0}
    executables = ["sync_node", "preprocess_node", "inference_node"]
    for name in ["composed_nodes"] if on["composed"] or values["bag"] else executables:
        actions.append(
            Node(
                package="learned_odom",
                executable=name,
                ros_arguments=given,
                output="screen",
                **common,
                **ending,
            )
        )
    if on["rviz"]:
        view = ["-d", str(DEFAULTS.with_name("learned_odom.rviz"))]
        # "2D Pose Estimate" gives its pose in the fixed frame.
        frame = "map" if values["prior_map"] else "odom"
        view += ["-f", values[f"{frame}_frame"] or frame]
        actions.append(Node(package="rviz2", executable="rviz2", arguments=view, **common))
    return actions


def generate_launch_description() -> LaunchDescription:
    arguments = {"config": (str(DEFAULTS), "A YAML file of settings.")}
    arguments |= {name: ("", text) for name, text in SETTINGS.items()} | SWITCHES
    return LaunchDescription(
        [
            PushLaunchConfigurations(),
            OpaqueFunction(function=scope),
            *(
                DeclareLaunchArgument(name, default_value=default, description=text)
                for name, (default, text) in arguments.items()
            ),
            OpaqueFunction(function=nodes),
            PopLaunchConfigurations(),
        ]
    )
