"""Training in the loop, and through the filter's solve."""

from itertools import islice

import numpy as np
import pytest
import torch

from learned_odom.training.losses import registration_loss
from learned_odom.training.rollouts import drive_examples
from learned_odom.training.weights import load_model


@pytest.mark.slow
def test_a_drive_gives_passes_over_the_map_that_the_truth_explains():
    recipe, network = load_model("transfusion")
    passes = (each for each in drive_examples(recipe, network.eval(), 1) if each["history"].any())
    misses = []
    for example in islice(passes, 8):
        count = example["static"].size
        jacobians, residuals = (example[name][:count] for name in ("jacobians", "residuals"))
        left = residuals + jacobians @ example["true_step"]
        misses.append(np.median(np.abs(left[(example["static"] == 1) & jacobians.any(axis=1)])))
        assert not example["registration"][example["static"] != 1].any()
    assert len(misses) == 8 and np.median(misses) < 0.05


def test_the_solve_teaches_a_low_weight_for_points_that_are_biased():
    torch.manual_seed(0)
    jacobians, is_biased = torch.randn(1, 400, 6), torch.arange(400) < 100
    batch = {
        "registration": torch.full((1, 400), 1e3),
        "jacobians": jacobians,
        "residuals": 0.1 * is_biased * jacobians[..., 0],
        "true_step": torch.zeros(1, 6),
    }
    assert registration_loss(torch.ones(1, 400), batch) == pytest.approx(0, abs=1e-6)
    weights = torch.where(is_biased, 0.2, 1.0)[None]
    assert registration_loss(weights, batch) < -1 < 0 < registration_loss(1.2 - weights, batch)
