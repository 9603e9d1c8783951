from dataclasses import replace

import numpy as np
import pytest

from learned_odom.simulation.lidar import LIDARS
from learned_odom.simulation.thinning import Thinning
from learned_odom.simulation.variety import random_scenario, realistic_lidar
from learned_odom.simulation.vegetation import VEGETATED_WORLDS
from learned_odom.training import clips, store
from learned_odom.training.ablation import run_name
from learned_odom.training.recipe import DataRecipe, Recipe
from learned_odom.training.scan_examples import simulated_scan_examples
from learned_odom.training.worlds import is_realistic, training_scenario


@pytest.mark.parametrize("realism", [0.0, 0.4, 1.0])
def test_half_of_the_realistic_worlds_have_plants_and_the_rest_are_as_before(realism):
    data, seeds = DataRecipe(realism=realism), range(300)
    scenarios = [training_scenario(seed, data, 1.0) for seed in seeds]
    planted = np.mean([s.world in VEGETATED_WORLDS and s.roughness > 0 for s in scenarios])
    assert planted == pytest.approx(realism / 2, rel=0.25)
    plain = (s for s in scenarios if not is_realistic(s.seed, data))
    assert all(s.gait == random_scenario(s.seed, 1.0).gait for s in plain)


def test_realistic_lidars_have_effects_and_some_have_few_beams():
    rng = np.random.default_rng(0)
    models = [realistic_lidar(rng, 256) for _ in range(300)]
    assert {m.beams for m in models if m.pattern == "spinning"} >= {1, 2, 4, 8, 16, 64}
    assert all(m.divergence and m.elevation_error for m in models)


def test_thinned_scans_of_an_orchard_give_finite_examples_even_with_one_beam(monkeypatch):
    thinned, thin = [], Thinning.thin
    monkeypatch.setattr(Thinning, "thin", lambda *given: thinned.append(1) or thin(*given))
    recipe = Recipe(data=DataRecipe(realism=1.0, clips_per_world=2), window=1)
    lidars = iter(replace(LIDARS["spinning32"].with_effects(), beams=beams) for beams in (32, 1))
    monkeypatch.setattr(
        clips, "realistic_lidar", lambda *_: replace(next(lidars), highest=0.0, lowest=-0.1)
    )
    monkeypatch.setattr(clips, "random_thinning", lambda *_: Thinning(0.1))
    assert training_scenario(6, recipe.data, 10).world == "orchard"
    examples = list(simulated_scan_examples(recipe, seed=6))
    assert len(examples) == len(thinned) == 6
    assert all(np.isfinite(value).all() for example in examples for value in example.values())


def test_realism_renames_only_the_files_that_it_changes(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "simulated_scan_examples", lambda recipe, seed: [])
    plain, half = Recipe(), Recipe(data=DataRecipe(realism=0.5))
    for seed in range(8):
        same = store.world_file(tmp_path, plain, seed) == store.world_file(tmp_path, half, seed)
        assert same != is_realistic(seed, half.data)
    assert run_name(plain) != run_name(half)
