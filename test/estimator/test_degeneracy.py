"""A corridor along x, as residuals with noisy normals, and what may stand in it."""

import numpy as np
import pytest

from learned_odom.estimator.constraints.degeneracy import remove_false_information
from learned_odom.estimator.mapping.residuals import ON_PLANE, TILT_VARIANCE

ALONG, UP = np.eye(3)[[0, 2]]


def noisy(normals, sigma, rng):
    normals = normals + rng.normal(0, sigma, normals.shape)
    return normals / np.linalg.norm(normals, axis=1, keepdims=True)


def cleaned(count=0, own=ALONG, on_plane=True, walls=(1, 2), sigma=0.01):
    """The directions lost, and the information along x before and after.

    `count` more residuals face along x in the map, and along `own` in the scan.
    """
    rng = np.random.default_rng(0)
    true = np.eye(3)[rng.choice(walls, 2000)] * rng.choice([-1, 1], (2000, 1))
    offsets = np.where(true, 2 * true, rng.uniform([-15, -2, -2], [15, 2, 2], true.shape))
    offsets = np.vstack([offsets, rng.uniform([8, -2, -2], [15, 2, 2], (count, 3))])
    axes = noisy(np.vstack([true, np.tile(ALONG, (count, 1))]), 0.03, rng)
    normals = noisy(np.vstack([true, np.tile(own, (count, 1))]), 0.1, rng)
    residuals, ones = np.zeros((len(axes), 7)), np.ones(len(axes))
    residuals[:, :3], residuals[:, TILT_VARIANCE], residuals[:, ON_PLANE] = axes, 0.03**2, 1
    residuals[2000:, ON_PLANE] = on_plane
    jacobian = np.hstack([axes, np.cross(offsets, axes)])
    before = jacobian[:, 0] @ jacobian[:, 0]
    lost = remove_false_information(
        jacobian, offsets, normals, ones, ones, residuals, sigma**2 * np.eye(6)
    )
    return lost, before, np.linalg.eigvalsh(jacobian[:, :3].T @ jacobian[:, :3])[0]


def test_noise_alone_gives_no_information_along_a_corridor():
    lost, before, after = cleaned()
    assert np.abs(lost) == pytest.approx(np.eye(6)[:1], abs=0.01)
    assert before > 1.5
    assert after == pytest.approx(0, abs=1e-9)


def test_a_floor_alone_loses_both_shifts_along_it_and_the_turn_about_it():
    lost = cleaned(walls=(2,))[0]
    assert np.square(lost).sum(axis=0) == pytest.approx([1, 1, 0, 0, 0, 1], abs=0.01)


def test_a_few_points_on_a_door_hold_the_corridor_with_just_their_own_information():
    lost, before, after = cleaned(6)
    assert len(lost) == 0
    assert after == pytest.approx(6, abs=0.1)
    assert before > 7.5


def test_it_takes_more_of_them_where_the_prediction_is_vague():
    assert [len(cleaned(2, sigma=sigma)[0]) for sigma in (0.01, 1.0)] == [0, 1]


def test_planes_across_it_that_the_scans_own_normals_deny_hold_nothing():
    assert len(cleaned(20, own=UP)[0]) == 1


@pytest.mark.parametrize(("count", "lost"), [(20, 1), (200, 0)])
def test_scatter_holds_it_only_where_there_is_more_than_a_scans_pattern_makes(count, lost):
    assert len(cleaned(count, on_plane=False)[0]) == lost
