"""A bundle's equations, against a plain statement of the same problem."""

import numpy as np
import pytest

from learned_odom.geometry.multiview import Bundle, inverse_depths, moved_points
from learned_odom.geometry.se3 import boxplus, inverse

VIEWS, COUNT = 4, 12


def scene(seed, **common):
    rng = np.random.default_rng(seed)
    steps = rng.normal(0, [0.3] * 3 + [0.05] * 3, (VIEWS, 6))
    cameras = np.array([boxplus(np.eye(4), step) for step in steps])
    points = rng.uniform([-0.5, -0.5, 0.1], [0.5, 0.5, 0.4], (COUNT, 3))
    places = seen(cameras, points)
    places[: COUNT // 2, 0] = np.nan
    priors = np.column_stack([points[:, 2], np.full(COUNT, 0.01)])
    return Bundle(cameras, places, points, priors, rng.uniform(1, 2, COUNT), **common)


def seen(cameras, points):
    views = [moved_points(inverse(camera) @ cameras[-1], points)[:, :2] for camera in cameras]
    return np.stack(views, axis=1)


@pytest.mark.parametrize("seed", range(3))
def test_the_equations_are_the_schur_complement_of_the_whole_problem(seed):
    bundle, size = scene(seed), 6 * VIEWS
    bundle.places[:] += np.random.default_rng(seed).normal(0, 1e-3, bundle.places.shape)

    def residuals(change):
        cameras = np.array(list(map(boxplus, bundle.cameras, change[:size].reshape(-1, 6))))
        points = bundle.points + change[size:].reshape(-1, 3)
        errors = np.nan_to_num(bundle.places - seen(cameras, points)).reshape(COUNT, -1)
        prior = (bundle.priors[:, 0] - points[:, 2]) * np.sqrt(bundle.priors[:, 1])
        return (np.column_stack([errors, prior]) * np.sqrt(bundle.weights)[:, None]).ravel()

    units = 1e-6 * np.eye(size + 3 * COUNT)
    jacobian = np.column_stack([residuals(-unit) - residuals(unit) for unit in units]) / 2e-6
    whole, pull = jacobian.T @ jacobian, jacobian.T @ residuals(0 * units[0])
    gain = whole[:size, size:] @ np.linalg.inv(whole[size:, size:])
    information, vector = bundle.normal_equations()
    assert information == pytest.approx(whole[:size, :size] - gain @ whole[size:, :size], abs=1e-6)
    assert vector == pytest.approx(pull[:size] - gain @ pull[size:], abs=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_a_part_never_holds_more_information_than_the_whole(seed):
    """Else the filter could take out more than it has put in."""
    bundle = scene(seed, scale_sigma=2.0, slip=(0.01, 0.03))
    whole = bundle.normal_equations().information
    rows = np.delete(np.arange(6 * VIEWS).reshape(-1, 6), 1, axis=0).ravel()
    part = bundle.part(np.arange(COUNT) % 3 > 0, [0, 2, 3]).normal_equations().information
    whole[np.ix_(rows, rows)] -= part
    assert np.linalg.eigvalsh(whole).min() > -1e-9


def test_points_are_found_from_a_poor_guess():
    true = scene(0)
    guess = np.column_stack([true.points[:, :2], np.full(COUNT, 0.05)])
    priors = np.tile([0.05, 1e-9], (COUNT, 1))
    found, errors = Bundle(true.cameras, true.places, guess, priors, true.weights).triangulated()
    assert found.points == pytest.approx(true.points, abs=1e-5) and errors.max() < 1e-6
    motion = inverse(true.cameras[-2]) @ true.cameras[-1]
    assert inverse_depths(motion, true.places[:, -2:]) == pytest.approx(true.points[:, 2], 1e-4)
