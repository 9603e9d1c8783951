"""Today's surface holds all of the release's. test/ros/test_release.py adds the ROS graph."""

import pytest

from test.drives import ROOT
from test.release import surface

PARTS = {
    "python_names": surface.python_names,
    "settings": surface.settings,
    "recipe_keys": lambda: surface.recipe_keys(ROOT),
    "shipped_files": lambda: surface.shipped_files(ROOT),
    "installation": lambda: surface.installation(ROOT),
    "launch_arguments": lambda: surface.launch_arguments(ROOT),
}


# All sensors now include the wheels. Recipes of version 1 load as they did: see test_files.py.
# `min_range: auto` is still 0.5 m, but in narrow spaces.
CHANGED = {
    "python_names": [
        "Recording.measurements() takes sensors in place 0 = ['camera', 'depth', 'imu', 'lidar']"
    ],
    "recipe_keys": ["format_version = 1"],
    "settings": ["min_range = 0.5"],
}


@pytest.mark.parametrize("part", PARTS)
def test_nothing_released_is_lost(part):
    assert surface.lost(part, PARTS[part]()) == CHANGED.get(part, [])


def test_every_released_command_and_flag_is_there(succeed):
    """The default of `--workers` now follows the cores. It changes no weight, and 0 still works."""
    changed = [f"learned-odom {name} --workers = 0" for name in ("ablate", "train")]
    assert surface.lost("commands", surface.commands(succeed)) == changed


def test_results_have_every_released_file_column_and_key(succeed, drive, tmp_path):
    assert surface.lost("result_files", surface.result_files(succeed, drive, tmp_path)) == []
