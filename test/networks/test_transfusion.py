import numpy as np
import pytest
import torch

from learned_odom.inference import designs
from learned_odom.models.older import design1
from learned_odom.models.transfusion.network import TransFusionOdom
from learned_odom.networks import solve as tensor_solve
from learned_odom.training.recipe import Recipe


@pytest.mark.parametrize("autocast", [False, True])
def test_every_parameter_learns_and_the_imu_reaches_the_pixels(autocast):
    torch.manual_seed(0)
    network = TransFusionOdom(Recipe())
    imu = torch.randn(2, 3, 16, 8, requires_grad=True)
    with torch.autocast("cpu", enabled=autocast):
        outputs = network(torch.randn(2, 12, 32, 256), torch.randn(2, 12, 32, 256), imu)
    size = outputs["static_logit"].square().sum()
    assert torch.autograd.grad(size, imu, retain_graph=True)[0].any()
    sum(output.square().mean() for output in outputs.values()).backward()
    assert [
        n for n, p in network.named_parameters() if not (p.grad.any() and p.grad.isfinite().all())
    ] == []


def solved(width, jacobians, step, false_share=0.0):
    rng = np.random.default_rng(0)
    outputs = {
        "weight": rng.uniform(50, 99, 400),
        "pose": rng.normal(size=6),
        "log_variance": np.append(rng.normal(0, 0.3, 14), [false_share] * 2)[:width],
    }
    terms = -jacobians @ step, jacobians, np.ones(6)
    batched = {name: torch.tensor(value[None]).float() for name, value in outputs.items()}
    solve_step = {12: design1.solve_step, 16: tensor_solve.solve_step}[width]
    twins = solve_step(batched, *(torch.tensor(t[None]).float() for t in terms))
    return designs.solve_step(outputs, *terms), *(twin[0].numpy() for twin in twins)


@pytest.mark.parametrize("width", [12, 16])
def test_both_solves_find_a_known_step_and_agree(width):
    rng = np.random.default_rng(0)
    jacobians, step = rng.normal(size=(400, 6)), rng.normal(0, 0.1, 6)
    found, twin, covariance = solved(width, jacobians, step)
    assert np.allclose(found.step, step, atol=1e-3)
    assert np.allclose(twin, found.step, atol=1e-5)
    whole = found.kept @ found.prior @ found.kept.T + found.noise
    assert np.allclose(covariance, whole, rtol=1e-3, atol=1e-9)


def test_a_direction_that_only_noise_holds_keeps_the_guess_and_its_variance():
    jacobians = np.random.default_rng(0).normal(size=(400, 6)) * [0.01, 1, 1, 1, 1, 1]
    found = solved(16, jacobians, np.full(6, 0.1), false_share=1.0)[0]
    assert np.allclose(found.step, [0, *[0.1] * 5], atol=2e-3)
    assert np.allclose(np.diag(found.kept), [1, 0, 0, 0, 0, 0], atol=0.01)
