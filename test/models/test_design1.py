"""Design 1 shares most of its code with today's, and must not change when that does."""

import numpy as np
import pytest

from learned_odom.features.range_image import make_range_image
from learned_odom.features.warp import Guess
from learned_odom.geometry.se3 import transform
from learned_odom.inference.designs import DESIGNS
from learned_odom.training.recipe import Recipe
from learned_odom.training.scan_objective import ScanObjective
from test.drives import street

# The numbers in the weights that release 0.1.0 shipped, and each one's window.
RELEASED = {
    "transfusion": (375_294, 2),
    "dvlo": (182_930, 2),
    "eliot": (155_264, 2),
    "vift": (154_812, 11),
    "selective": (144_857, 11),
}
# The mean size of each channel, as that release computed it.
VERTEX = [0.402, 0.144, 0.243, 0.265, 0.191, 0.184, 0.108, 0.105, 0.06, 0.196, 0.113, 0.06]
NORMAL = [0.118, 0.184, 0.214, 0.194, 0.27, 0.158, 0.213, 0.365, 0.282, 0.268, 0.022, 0.035]


@pytest.mark.parametrize("model", RELEASED)
def test_a_version_1_recipe_builds_the_released_network_and_its_solve(model):
    size, window = RELEASED[model]
    recipe = Recipe.model_validate({"format_version": 1, "model": model, "window": window})
    network, objective = recipe.spec.network(recipe), recipe.spec.objective(recipe)
    assert sum(tensor.numel() for tensor in network.state_dict().values()) == size
    if isinstance(objective, ScanObjective):
        assert objective.solve_step is not ScanObjective(recipe.loss).solve_step


def test_the_warp_gives_the_features_that_the_release_gave():
    scans = list(street().measurements(["lidar"]))[10:12]
    previous, current = (make_range_image(scan, None, (32, 256))[0] for scan in scans)
    guess = Guess(transform(np.eye(3), np.array([1.0, 0.0, 0.0])), 0.1, 0.05)
    warped = DESIGNS[1].warp_pair(previous, current, guess)
    assert np.abs(warped.vertex_features).mean(axis=(1, 2)) == pytest.approx(VERTEX, abs=2e-3)
    assert np.abs(warped.normal_features).mean(axis=(1, 2)) == pytest.approx(NORMAL, abs=2e-3)
    assert warped.jacobians.shape == (32 * 256, 6)
