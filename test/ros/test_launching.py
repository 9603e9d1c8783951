"""The launch file alone, inside another, and once for each robot of a fleet."""

import os
import runpy
import signal
from copy import deepcopy

import pytest
from launch.actions import DeclareLaunchArgument
from nav_msgs.msg import Odometry

from learned_odom import Config
from learned_odom.recordings.bags.writer import write_bag
from test.drives import ROOT, clean_trajectory, gap_between, street
from test.ros.robot import messages_of, trajectory_in, wait_until

PARENT = """
from ament_index_python.packages import get_package_share_directory
from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, OpaqueFunction
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.actions import Node

def show(context):
    values = context.launch_configurations
    print("parent has", values["model"], values["device"], flush=True)

def generate_launch_description():
    ours = get_package_share_directory("learned_odom") + "/launch/transfusion.launch.py"
    return LaunchDescription([
        DeclareLaunchArgument("model", default_value="robot.urdf", description="Its own"),
        DeclareLaunchArgument("mode", default_value="mapping", description="Its own"),
        DeclareLaunchArgument("base_frame", default_value="chassis", description="Shared"),
        IncludeLaunchDescription(
            PythonLaunchDescriptionSource(ours), launch_arguments=[("max_range", "70")]
        ),
        DeclareLaunchArgument("device", default_value="/dev/ttyUSB0", description="Its own"),
        OpaqueFunction(function=show),
        Node(package="learned_odom", executable="sync_node", namespace="other", output="screen"),
    ])
"""


def test_every_setting_is_an_argument_and_the_others_are_documented():
    file = ROOT / "launch" / "transfusion.launch.py"
    entities = runpy.run_path(str(file))["generate_launch_description"]().entities
    arguments = {e.name: e.description for e in entities if isinstance(e, DeclareLaunchArgument)}
    for name, field in list(Config.model_fields.items())[1:]:
        assert arguments.pop(name) == field.description
    manual = (ROOT / "docs" / "ros.md").read_text()
    assert arguments and all(f"`{name}`" in manual for name in arguments)


def test_rviz_is_started_only_when_asked_for():
    file = ROOT / "launch" / "transfusion.launch.py"
    module = runpy.run_path(str(file))
    values = dict.fromkeys(("config", *module["SETTINGS"], *module["SWITCHES"]), "")
    for rviz, expected in (("True", ["composed_nodes", "rviz2"]), ("false", ["composed_nodes"])):
        context = type(
            "Context", (), {"launch_configurations": values | {"composed": "1", "rviz": rviz}}
        )
        assert [node.node_executable for node in module["nodes"](context)] == expected
    context.launch_configurations["rviz"] = "perhaps"
    with pytest.raises(ValueError, match="Give true or false"):
        module["nodes"](context)


def test_inside_another_launch_nothing_leaks_and_our_exit_leaves_the_parent_running(
    robot, tmp_path
):
    (tmp_path / "parent.launch.py").write_text(PARENT)
    program = robot.launch_file(tmp_path / "parent.launch.py")
    assert program.says("parent has robot.urdf /dev/ttyUSB0")
    assert program.says("ignores the parent's mode, model")
    assert wait_until(lambda: robot.status("inference_node"))
    found = [robot.get("inference_node", name) for name in ("model", "base_frame", "max_range")]
    assert found == ["transfusion", "chassis", 70.0]
    os.kill(program.pid_of("composed_nodes"), signal.SIGKILL)
    assert program.says("process has died")
    heard = len(robot.statuses("other/sync_node"))
    assert wait_until(lambda: len(robot.statuses("other/sync_node")) > heard + 2)


def test_a_node_that_dies_is_started_again_if_asked_and_a_files_sim_time_counts(robot, tmp_path):
    (tmp_path / "mine.yaml").write_text("/**: {ros__parameters: {use_sim_time: true}}")
    program = robot.launch(respawn="true", config=tmp_path / "mine.yaml")
    os.kill(program.pid_of("composed_nodes"), signal.SIGKILL)
    assert program.pid_of("composed_nodes", 1)
    assert wait_until(lambda: robot.status("inference_node"))
    assert robot.get("sync_node", "use_sim_time") is True


def test_names_that_look_like_numbers_stay_names(robot, tmp_path):
    write_bag(street(0.5), tmp_path / "08")
    assert robot.launch(bag="08", out="1e3").process.wait(90) == 0
    assert (tmp_path / "1e3" / "summary.json").exists()


def of_robot(name, messages):
    for topic, time_ns, original in messages:
        message = deepcopy(original)
        for entry in getattr(message, "transforms", [message]):
            entry.header.frame_id = f"{name}/{entry.header.frame_id}"
            if topic == "/tf_static":
                entry.child_frame_id = f"{name}/{entry.child_frame_id}"
        yield topic if topic == "/tf_static" else f"/{name}{topic}", time_ns, message


def test_two_robots_each_take_their_own_topics_section_and_names(robot):
    heard = {name: robot.listen(f"/{name}/odom", Odometry) for name in ("robot1", "robot2")}
    first, second = (list(of_robot(name, messages_of(street(1.0)))) for name in heard)
    first[0][2].transforms += second.pop(0)[2].transforms
    messages = sorted(first + second, key=lambda entry: entry[1])
    robot.launch_file("learned_odom", "two_robots.launch.py")
    robot.advertise(messages)
    robot.wait_for_nodes(*(topic for topic in robot.publishers if topic != "/tf_static"))
    assert wait_until(lambda: all(robot.status(f"{name}/inference_node") for name in heard))
    robot.publish(messages, rate=0.3, patient=False)
    for name, odometry in heard.items():
        assert wait_until(lambda: len(odometry) == 10)  # noqa: B023
        assert (odometry[-1].header.frame_id, odometry[-1].child_frame_id) == (
            f"{name}/odom",
            f"{name}/base_link",
        )
        assert gap_between(trajectory_in(odometry), clean_trajectory(1.0)) < 0.5
        assert robot.status(f"{name}/sync_node")["lidar_topic"] == f"/{name}/points"
    assert [robot.get(f"{name}/sync_node", "max_range") for name in heard] == [150.0, 60.0]
    assert len({s.name for s in robot.statuses("_node")}) == 6
