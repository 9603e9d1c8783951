from dataclasses import replace

import numpy as np
import pytest

from learned_odom.estimator.step import Level
from learned_odom.features.surfaces import Surfaces
from learned_odom.geometry.se3 import apply, boxminus, inverse, lengths
from learned_odom.localisation.localiser import Localiser, rough_pose, stated_pose
from learned_odom.localisation.places import upright_counts
from learned_odom.localisation.prior_map import PriorMap
from learned_odom.simulation.scenario import extrinsics
from test.localisation.yards import joined, patch, path, prior_of, scans_along, shifted, yard

pytestmark = pytest.mark.slow


def statuses(localiser, scans, truth):
    """Every pose that is given out must be right, and within its own covariance."""
    found = [localiser.add(scan) for scan in scans]
    for each, pose in zip(found, truth, strict=True):
        assert (each.base is not None) == (each.status.value == "placed")
        if each.base:
            error = boxminus(each.base.pose, pose)
            assert np.all(lengths(error) < [0.05, 0.01])
            assert error @ np.linalg.solve(each.base.covariance, error) < 25
    return [each.status.value for each in found]


def test_upright_counts_are_the_layers_with_a_point_a_little_above():
    cells = np.random.default_rng(0).uniform([-1, -1, -9], [7, 7, 9], (900, 3))
    filled = {tuple(cell) for cell in np.floor(cells * [1, 1, 2]).astype(int).tolist()}
    expected = np.zeros((6, 6))
    for x, y, z in filled:
        if 0 <= x < 6 and 0 <= y < 6:
            expected[x, y] += any((x, y, z + gap) in filled for gap in (2, 3, 4))
    assert np.array_equal(upright_counts(cells, 6), expected)


def test_it_is_found_with_no_initial_pose_and_the_odometrys_drift_is_taken_out():
    poses = path(-12, 5, 140, 30)
    drift = [extrinsics((0.01 * k, 0, 0.005 * k), (0, 0, 0.1 * k)) for k in range(30)]
    scans = scans_along(yard(), poses, drift @ inverse(poses[0]) @ poses)
    assert (
        statuses(Localiser(prior_of(yard())), scans, poses) == ["searching"] * 2 + ["placed"] * 28
    )


def test_a_tilted_and_georeferenced_map_gives_poses_in_its_own_frame():
    T, poses = extrinsics((500_000, 5_400_000, 300), (20, -10, 70)), path(8, -3, -60)
    prior = PriorMap((yard().points @ T[:3, :3].T).astype(np.float32), T[:3, 3])
    assert statuses(Localiser(prior), scans_along(yard(), poses), T @ poses)[-1] == "placed"


@pytest.mark.parametrize("initial_pose", [None, (8, -3, 0)])
def test_another_sites_map_gives_no_pose(initial_pose):
    localiser, poses = Localiser(prior_of(yard(1))), path(8, -3, 0, 4)
    localiser.begin_anew(initial_pose and rough_pose(initial_pose))
    assert set(statuses(localiser, scans_along(yard(), poses), poses)[1:]) == {"not found"}


def half_turned(world):
    T = extrinsics((0, 0, 0), (0, 0, 180))
    half = Surfaces(*(each[world.points[:, 0] > 0] for each in world[:2]))
    return joined([half, Surfaces(apply(T, half.points), apply(T, half.normals))])


@pytest.mark.parametrize(
    ("make", "start", "hint"),
    [
        (lambda: joined([yard(), shifted(yard(), 70, 0, 0)]), (75, 2, 30), (76.5, 1, 0.8)),
        (
            lambda: joined([yard(), shifted(yard(), 0, 0, 5)]),
            (5, 2, 30, 8, 5),
            (6, 2, 5, 0, 0, 0.5),
        ),
        (lambda: half_turned(yard()), (-0.3, -0.3, 30), (0, 0, 0.3)),
    ],
    ids=["side by side", "storeys", "a half turn"],
)
def test_a_place_that_repeats_is_ambiguous_until_an_initial_pose_is_given(make, start, hint):
    world, poses = make(), path(*start)
    localiser, scans = Localiser(prior_of(world)), scans_along(world, poses)
    assert set(statuses(localiser, scans[:4], poses[:4])[1:]) == {"ambiguous"}
    localiser.begin_anew(rough_pose(hint))
    assert statuses(localiser, scans[4:], poses[4:])[1:] == ["placed"] * 3


def test_a_wrong_initial_pose_does_not_stand_against_the_right_place():
    localiser, poses = Localiser(prior_of(yard())), path(15, 5, 0)
    localiser.begin_anew(rough_pose((-15, 0, 2)))
    assert statuses(localiser, scans_along(yard(), poses), poses)[-1] == "placed"


def test_rvizs_zeros_mean_any_height_and_a_rough_tilt():
    given = np.diag([0.25, 0.25, 0, 0, 0, 0.07])
    sigmas = np.sqrt(np.diag(stated_pose(np.eye(4), given).covariance))
    assert sigmas[0] == 0.5 and sigmas[2] > 100 and sigmas[3] > 0.1


def test_a_robot_that_is_carried_off_says_so_at_once_and_finds_itself():
    poses = path(-15, 0, 0) + path(15, 5, 100, 16)
    found = statuses(
        Localiser(prior_of(yard())), scans_along(yard(), poses, path(0, 0, 0, 24)), poses
    )
    assert (found[7], found[8], found[-1]) == ("placed", "lost", "placed")


def test_a_robot_that_leaves_the_map_says_so_and_is_placed_when_it_returns():
    world = joined([yard(), shifted(yard(1), 60, 0, 0)])
    poses = [extrinsics((x, 0, 0)) for x in [*range(10, 55, 5), *[55] * 9, *range(50, 5, -5)]]
    found = statuses(Localiser(prior_of(yard())), scans_along(world, poses), poses)
    assert (found[3], found[9], found[17]) == ("placed", "lost", "not found")
    assert found[-1] == "placed"


def test_a_new_origin_and_a_lost_scan_cost_no_search_even_where_the_place_repeats():
    world, poses = joined([yard(), shifted(yard(), 70, 0, 0)]), path(5, 2, 30, 12)
    odometry = [*(inverse(poses[0]) @ poses[:6]), *(inverse(poses[6]) @ poses[6:])]
    scans, localiser = scans_along(world, poses, odometry), Localiser(prior_of(world))
    scans[6] = replace(scans[6], level=Level.STARTING, is_origin=True)
    scans[9] = replace(scans[9], level=Level.LOST)
    localiser.begin_anew(rough_pose((5, 2, 0.5)))
    assert statuses(localiser, scans, poses)[5:] == ["placed", "lost", "placed"] * 2 + ["placed"]


def test_between_bare_walls_the_odometry_carries_the_pose_until_it_is_too_uncertain():
    rng = np.random.default_rng(0)
    walls = [patch(rng, [30, y, 0], [80, 0, 0], [0, 0, 3]) for y in (-3, 3)]
    world = joined([yard(), patch(rng, [30, -3, 0], [80, 0, 0], [0, 6, 0]), *walls])
    poses = [extrinsics((x, 0, 0)) for x in range(20, 80, 2)]
    scans = scans_along(world, poses, sigmas=0.1 * np.maximum(np.arange(30) - 18, 0))
    found = statuses(Localiser(prior_of(world)), scans, poses)
    assert set(found[2:21]) == {"placed"} and "placed" not in found[-5:]
