"""Which simulated world a recipe makes of a seed."""

from dataclasses import replace

import numpy as np

from learned_odom.simulation.busy import busy_scenario
from learned_odom.simulation.scenario import Scenario
from learned_odom.simulation.variety import indoor_scenario, random_scenario
from learned_odom.training.recipe import DataRecipe

# No scenario draws from these streams, so the choice says nothing about the world.
_REALISM_STREAM, _CROWD_STREAM, _TRAFFIC_STREAM = 11, 12, 13
_CROWDED_SHARE = 0.3


def is_realistic(seed: int, data: DataRecipe) -> bool:
    draw = np.random.default_rng([seed, _REALISM_STREAM]).random()
    return data.setting == "any" and draw < data.realism


def is_busy(seed: int, data: DataRecipe) -> bool:
    draw = np.random.default_rng([seed, _TRAFFIC_STREAM]).random()
    return data.setting == "any" and draw < data.traffic


def training_scenario(seed: int, data: DataRecipe, duration: float) -> Scenario:
    if data.setting == "indoor":
        return indoor_scenario(seed, duration)
    if is_busy(seed, data):
        return busy_scenario(seed, duration)
    scenario = random_scenario(seed, duration, is_realistic(seed, data))
    rng = scenario.random(_CROWD_STREAM)
    if is_realistic(seed, data) and scenario.platform != "car" and rng.random() < _CROWDED_SHARE:
        return replace(scenario, crowd=int(rng.integers(4, 50)))
    return scenario
