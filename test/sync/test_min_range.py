"""The default `min_range`, for a small robot in a passage and for a large one's own body."""

import numpy as np
import pytest

from learned_odom import Config, ConfigError, Scan, load_config
from learned_odom.sync.scan_conditioning import in_range

ANGLES = (np.arange(360) + 0.5) * np.pi / 180


def ring(ranges):
    return Scan(0, ranges[:, None] * np.column_stack([np.cos(ANGLES), np.sin(ANGLES), 0 * ANGLES]))


def passage(width):
    return np.minimum(width / 2 / np.abs(np.sin(ANGLES)), 3.5)


@pytest.mark.parametrize("width", [0.4, 0.6, 0.8])
def test_the_walls_of_a_narrow_passage_are_kept(width):
    assert len(in_range(ring(passage(width)), Config()).points) == 360
    assert len(in_range(ring(passage(width)), Config(min_range=0.5)).points) < 220


@pytest.mark.parametrize(("width", "hidden"), [(1.6, 20), (3.0, 120), (6.0, 230)])
def test_a_large_robots_body_is_dropped(width, hidden):
    ranges = passage(width)
    ranges[180 - hidden // 2 : 180 + hidden // 2] = np.linspace(0.15, 0.48, hidden)
    assert len(in_range(ring(ranges), Config()).points) == 360 - hidden


@pytest.mark.parametrize("value", ["near", -1, float("nan")])
def test_a_bad_value_names_both_forms(value):
    with pytest.raises(ConfigError, match=r"'min_range' cannot be .*: give auto, or metres"):
        load_config(overrides={"min_range": value})
