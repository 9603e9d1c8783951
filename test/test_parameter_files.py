"""Which sections of a ROS parameter file a robot takes."""

import pytest
import yaml

from learned_odom import Config, ConfigError, load_config
from learned_odom.parameter_files import own_values
from learned_odom.sensors.messages import CLOUD
from learned_odom.sensors.topics import choose_topic
from test.drives import ROOT

FLEET = """
/robot1/sync_node: {ros__parameters: {max_range: 10, threads: 1}}
robot1:
  inference_node: {ros__parameters: {threads: 3}}
/robot2/**: {ros__parameters: {max_range: 20}}
/robot2/amcl: {ros__parameters: {max_particles: 5}}
/*/preprocess_node: {ros__parameters: {planar: true}}
/**: {ros__parameters: {max_range: 30, min_range: 1}}
"""


@pytest.mark.parametrize(
    ("namespace", "node", "expected"),
    [
        ("robot1", "sync_node", {"max_range": 10, "threads": 1}),
        ("/robot1", "inference_node", {"max_range": 10, "threads": 3}),
        ("robot2", "sync_node", {"max_range": 20}),
        ("robot3", "sync_node", {"max_range": 30}),
    ],
)
def test_each_node_takes_its_own_section_over_the_general_ones(tmp_path, namespace, node, expected):
    (tmp_path / "fleet.yaml").write_text(FLEET)
    general = {"min_range": 1, "planar": True}
    assert own_values(tmp_path / "fleet.yaml", namespace, node) == general | expected


def test_a_fleets_file_needs_a_robots_name_and_a_single_robots_does_not(tmp_path):
    (path := tmp_path / "fleet.yaml").write_text(FLEET)
    with pytest.raises(ConfigError, match="Set namespace to one of: robot1, robot2"):
        load_config(path)
    path.write_text("/robot1/sync_node: {ros__parameters: {max_range: 10}}")
    assert load_config(path).max_range == 10
    with pytest.raises(ConfigError, match="no section for the namespace 'robot2'"):
        load_config(path, {"namespace": "robot2"})


def test_topics_are_sought_in_the_robots_namespace_unless_they_are_named():
    topics = dict.fromkeys(["/robot1/points", "/robot10/points", "/points"], CLOUD)
    for named, chosen in [
        ("", "/robot1/points"),
        ("points", "/robot1/points"),
        ("/points", "/points"),
    ]:
        assert (
            choose_topic("lidar", topics, Config(namespace="/robot1", lidar_topic=named)) == chosen
        )


def test_the_examples_load_and_are_level():
    names = ("robots/nav2.yaml", "robots/fleet.yaml", "robot_localization.yaml")
    nav2, second, ekf = (load_config(ROOT / "config" / n, {"namespace": "robot2"}) for n in names)
    assert load_config(ROOT / "config/robots/nav2_localisation.yaml").grid_heights == (0.1, 0.8)
    assert nav2.planar and second.level_odom and ekf.level_odom
    assert (nav2.lifecycle, second.odom_frame, ekf.publish_odom_tf) == (True, "robot2/odom", False)
    theirs = yaml.safe_load((ROOT / "config" / names[2]).read_text())["ekf_filter_node"]
    assert ekf.base_frame == theirs["ros__parameters"]["base_link_frame"]
