"""Starting, overloading and stopping the installed nodes."""

import json
import shutil
import signal
import time

import numpy as np
import pytest
from rcl_interfaces.srv import DescribeParameters, GetParameters

from learned_odom import Config
from learned_odom.results.metrics import evaluate
from test.drives import street
from test.ros.robot import messages_of, trajectory_in, wait_until


@pytest.mark.parametrize(
    ("executable", "parameter", "phrase"),
    [
        ("sync_node", "lidar_topik:=/a", "Did you mean 'lidar_topic'"),
        ("preprocess_node", "max_range:=-1", "max_range"),
        ("inference_node", "model:=nowhere.onnx", "There is no model"),
        ("inference_node", "odom_topic:=not a topic", "topic"),
        ("composed_nodes", "lidar_topic:=not a topic", "topic"),
        ("composed_nodes", "config:=absent.yaml", "Cannot read absent.yaml"),
        ("composed_nodes", "bag:=absent", "does not exist"),
    ],
)
def test_a_bad_parameter_is_refused_at_start(robot, executable, parameter, phrase):
    program = robot.start(
        shutil.which(executable, path=robot.environment["PATH"]), "--ros-args", "-p", parameter
    )
    assert program.process.wait(60) == 1
    assert program.says("Error:", phrase)


def test_a_bad_argument_ends_the_whole_launch(robot):
    program = robot.launch(mode="magic", composed="false")
    program.process.wait(60)
    assert program.says("Setting 'mode' cannot be 'magic'")


def test_parameters_show_the_resolved_config_with_descriptions(robot, tmp_path):
    (tmp_path / "mine.yaml").write_text(
        "/**:\n  ros__parameters:\n    max_range: 80\n    odom_frame: a\n"
    )
    robot.launch(config=tmp_path / "mine.yaml", odom_frame="b", use_sim_time="true")
    assert wait_until(lambda: robot.status("inference_node"))
    names = ["max_range", "odom_frame", "use_sim_time"]
    values = robot.call(
        GetParameters, "/inference_node/get_parameters", GetParameters.Request(names=names)
    ).values
    assert (values[0].double_value, values[1].string_value, values[2].bool_value) == (
        80.0,
        "b",
        True,
    )
    request = DescribeParameters.Request(names=list(Config.model_fields))
    descriptors = robot.call(
        DescribeParameters, "/sync_node/describe_parameters", request
    ).descriptors
    assert [d.description for d in descriptors] == [
        f.description for f in Config.model_fields.values()
    ]


def test_under_overload_old_scans_are_dropped_and_counted_and_it_still_tracks(robot, tmp_path):
    (tmp_path / "hasty.yaml").write_text("max_latency: 0.001\nmax_outage: 0.001\n")
    messages = messages_of(street(8.0))
    robot.launch(config=tmp_path / "hasty.yaml")
    robot.advertise(messages)
    robot.wait_for_nodes("/points", "/imu")
    # Bursts of four scans, as from a driver that stalls, and far faster than any step.
    size = len(messages) // 20
    for start in range(0, len(messages), size):
        burst = messages[start : start + size]
        robot.publish(
            sorted(burst, key=lambda entry: entry[0] == "/points"), rate=1e6, patient=False
        )
        time.sleep(0.2)
    robot.wait_for_last(messages)

    def dropped():
        return sum(
            int(robot.status(node)["scans_dropped"])
            for node in ("preprocess_node", "inference_node")
        )

    assert len(robot.odometry) < 75
    assert wait_until(lambda: dropped() + len(robot.odometry) == 80, 5)
    assert any("Falling behind" in s.message for s in robot.statuses("_node"))
    found = trajectory_in(robot.odometry)
    assert np.all(np.diff(found.stamps_ns) > 0)
    assert evaluate(found, street(8.0).truth).short_t_rel_percent < 1.5


@pytest.mark.parametrize(("composed", "processes"), [("true", 1), ("false", 3)])
def test_ctrl_c_ends_every_process_cleanly_and_keeps_the_result(
    robot, tmp_path, composed, processes
):
    program = robot.drive(messages_of(street(1.0)), composed=composed, out=tmp_path / "out")
    program.signal(signal.SIGINT)
    assert program.process.wait(20) == 0
    assert program.output.count("process has finished cleanly") == processes
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["scans_used"] == 10


def test_ctrl_c_many_times_over_still_ends_a_node(robot):
    program = robot.start(shutil.which("composed_nodes", path=robot.environment["PATH"]))
    assert wait_until(lambda: robot.status("inference_node"))
    for _ in range(5000):
        program.signal(signal.SIGINT)
    assert program.process.wait(20) == 0
