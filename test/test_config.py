import pytest

from learned_odom import Config, LearnedOdomError, load_config
from learned_odom.cli.reference import GENERATED
from test.drives import ROOT

FORMS = [
    "max_range: 80\nsensors: [lidar]\n",
    "\ufeff# é\r\nmax_range: 8e1\r\n\r\nsensors: lidar\r\nimu_topic:\r\n",
    "/**:\n  ros__parameters:\n    max_range: 80.0\n    sensors: [lidar]\n    use_sim_time: true\n",
    "ekf:\n  ros__parameters: {frequency: 3}\nrobot:\n"
    "  sync_node:\n    ros__parameters: {max_range: 80, sensors: lidar}\n",
]


@pytest.mark.parametrize("text", FORMS)
def test_a_config_loads_as_people_save_it(text, tmp_path):
    (tmp_path / "my é.yaml").write_bytes(text.encode())
    assert load_config(tmp_path / "my é.yaml") == Config(max_range=80.0, sensors=("lidar",))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("lidar_topik: a", "Did you mean 'lidar_topic'"),
        ("max_range: .nan", "max_range"),
        ("min_range: 200", "above min_range"),
        ("imu_pose: [1, 2, 3]", "roll pitch yaw"),
        ("format_version: 2", "format_version"),
        ("- a", "key: value"),
        ("a: " + "[" * 5000, "nested over"),
        (
            "a: &a [1, 1]\n"
            + "".join(
                f"{'a' * (n + 1)}: &{'a' * (n + 1)} [*{'a' * n}, *{'a' * n}]\n"
                for n in range(1, 60)
            ),
            "over 10000 values",
        ),
        ("#" * (2 << 20), "over 1 MiB"),
        ("a: !!python/name:os.getcwd", "not valid YAML"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_config_gets_its_cause(text, cause, tmp_path):
    (tmp_path / "config.yaml").write_text(text)
    with pytest.raises(LearnedOdomError, match=cause):
        load_config(tmp_path / "config.yaml")


@pytest.mark.parametrize("path", GENERATED)
def test_generated_files_are_up_to_date(path):
    assert (ROOT / path).read_text() == GENERATED[path](), "run `make reference`"


def test_the_shipped_config_holds_the_defaults():
    assert load_config(ROOT / "config" / "transfusion.yaml") == Config()
