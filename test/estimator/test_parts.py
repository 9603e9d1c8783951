"""The estimator's parts, each against a plain statement of the same thing."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

from learned_odom.estimator.constraints.scan_to_map import normal_equations
from learned_odom.estimator.filter import state as parts
from learned_odom.estimator.filter.prediction import predict
from learned_odom.estimator.mapping import voxels
from learned_odom.estimator.mapping.local_map import LocalMap
from learned_odom.estimator.mapping.residuals import (
    DISTANCE,
    FULLNESS,
    ON_PLANE,
    VARIANCE,
)
from learned_odom.estimator.search import _correlated
from learned_odom.estimator.tuning import MAP
from learned_odom.geometry.eigen import generalised_axes, thinnest_axis
from learned_odom.geometry.se3 import apply, boxminus, inverse, se3_log, transformed
from learned_odom.geometry.so3 import so3_exp
from learned_odom.sensors.measurements import ImuWindow
from learned_odom.simulation.imu import true_readings
from learned_odom.simulation.scenario import extrinsics, plain_scenario
from learned_odom.support.background import Background

MOTION = plain_scenario("street", "handheld", duration=3).make_motion()
T_LIDAR_IMU = extrinsics((0.5, -0.3, 0.2), (170, 10, 40))
TIMES = np.array([-0.05, 0.05], "f4")


def true_state(time):
    before, now, after = MOTION.poses(np.array([time - 1e-4, time, time + 1e-4]))
    state = parts.State(
        round(time * 1e9), now, np.zeros((parts.SIZE,) * 2), gravity=np.array([0, 0, -9.80665])
    )
    return state.moving_at(se3_log(inverse(before) @ after) / 2e-4)


def exact_imu():
    times = np.arange(0.5, 2.0, 0.0025)
    return ImuWindow(
        np.round(times * 1e9).astype(int), true_readings(MOTION, T_LIDAR_IMU, times)
    ).seen_from(T_LIDAR_IMU)


def test_an_offset_imu_predicts_the_true_pose_twist_and_sweep():
    predicted = predict(true_state(1.0), exact_imu(), 1_300_000_000, TIMES)
    expected = true_state(1.3)
    assert np.allclose(predicted.state.pose, expected.pose, atol=5e-4)
    assert np.allclose(predicted.state.body_twist, expected.body_twist, atol=3e-3)
    assert np.allclose(
        expected.pose @ predicted.sweep, MOTION.poses(1.3 + predicted.knots), atol=5e-4
    )


@pytest.mark.parametrize("inertial", [True, False])
def test_the_covariance_grows_as_a_small_error_does(inertial):
    imu, state = exact_imu() if inertial else None, true_state(1.0)
    error = np.random.default_rng(0).normal(0, 1e-2, parts.SIZE)
    if not inertial:
        error[parts.ROTATION] = 0.0
    plain = predict(state, imu, 1_100_000_000, TIMES).state
    spread = predict(
        replace(state, covariance=np.outer(error, error)), imu, 1_100_000_000, TIMES
    ).state
    off = predict(state.boxplus(error), imu, 1_100_000_000, TIMES).state
    grown = np.concatenate([boxminus(off.pose, plain.pose), off.velocity - plain.velocity])
    assert np.allclose(
        np.sqrt(np.diag(spread.covariance - plain.covariance)[:9]), np.abs(grown), atol=3e-3
    )


@given(st.integers(0, 10**6))
def test_the_thinnest_axis_is_the_smallest_eigenvector(seed):
    rng = np.random.default_rng(seed)
    axes, sizes = so3_exp(rng.normal(size=3)), rng.uniform([0, 0.01, 0.02], [0.001, 0.02, 0.3])
    covariance = axes * sizes @ axes.T
    least, middle, *normal = thinnest_axis(*covariance[np.triu_indices(3)])
    assert (least, middle) == pytest.approx(sizes[:2], abs=1e-6)
    assert abs(axes[:, 0] @ normal) == pytest.approx(1)


@given(st.integers(0, 10**6), st.integers(0, 3))
def test_generalised_axes_agree_with_scipy_at_any_rank(seed, rank):
    rng = np.random.default_rng(seed)
    factor, root = rng.normal(0, 100, (3, rank)), rng.normal(size=(3, 5))
    matrix, metric = factor @ factor.T, root @ root.T
    axes, sizes = generalised_axes(matrix, metric), scipy.linalg.eigvalsh(matrix, metric)
    diagonal, tolerance = axes @ matrix @ axes.T, 1e-9 * (1 + sizes[-1])
    assert np.allclose(axes @ metric @ axes.T, np.eye(3))
    assert np.allclose(np.sort(np.diag(diagonal)), sizes, atol=tolerance)
    assert np.allclose(np.triu(diagonal, 1), 0, atol=tolerance)


def test_transformed_points_agree_with_numpy():
    points = np.random.default_rng(0).normal(0, 20, (50, 3)).astype("f4")
    assert np.allclose(transformed(T_LIDAR_IMU, points), apply(T_LIDAR_IMU, points), atol=1e-4)


@pytest.mark.parametrize("shifts", [0, 3, 8])
def test_the_correlation_sums_the_grid_under_each_shift_of_the_probes_inside_it(shifts):
    rng, reach = np.random.default_rng(0), 20 + shifts
    grid = rng.integers(0, 64, (34, 2 * reach + 1, 2 * reach + 1), np.uint8)
    grid[-1] = 0
    probes, poses = rng.normal(0, 12, (200, 3)), np.array([np.eye(4), T_LIDAR_IMU])
    sums = _correlated(grid, probes.T.astype("f4", "C"), poses[:, :3].astype("f4"), shifts)
    for pose, found in zip(poses, sums, strict=True):
        cells = np.rint(apply(pose, probes)).astype(int)
        x, y, z = cells[np.all(np.abs(cells) <= [20, 20, 16], axis=1)].T
        steps = range(reach - shifts, reach + shifts + 1)
        assert 50 < len(x) < 200
        assert found.tolist() == [[grid[16 + z, x + i, y + j].sum() for j in steps] for i in steps]


def test_each_voxel_holds_the_count_mean_and_scatter_of_its_points():
    rng, table, origin = np.random.default_rng(0), voxels.empty_table(), np.array([40.0, -7, 2])
    offsets = rng.uniform(-2, 2, (600, 3))
    voxels.insert(table, offsets, 0 * offsets, origin, 0, 1, 1, MAP)
    keys = voxels.addressed(offsets, origin, 0, MAP.reach)[1]
    slots = voxels.find(table, keys, 1)
    for key in np.unique(keys):
        own = offsets[np.flatnonzero(keys == key) // voxels.LEVELS]
        row, centred = table.voxels[slots[keys == key][0]], own - own.mean(axis=0)
        level = np.flatnonzero(keys == key)[0] % voxels.LEVELS
        mean = voxels.locate(*own.mean(axis=0) + origin, level)[1:]
        assert row[voxels.COUNT] == len(own)
        assert np.allclose(row[voxels.MEAN :][:3], mean, atol=1e-4)
        scatter = (centred.T @ centred)[np.triu_indices(3)]
        assert np.allclose(row[voxels.SCATTER :][:6], scatter, atol=1e-2)
    assert np.all(voxels.find(table, keys, 2) == voxels.ABSENT)
    assert np.all(voxels.find(table, keys + (1 << 10), 1) == voxels.ABSENT)


def test_normal_equations_agree_with_numpy():
    rng = np.random.default_rng(0)
    jacobian, times, weights, residuals = rng.normal(size=(50, 6)), *rng.random((3, 50))
    jacobian = np.hstack([jacobian, times[:, None] * jacobian])
    regions = rng.integers(3, size=50)
    hessians, gradients = normal_equations(jacobian, times, weights, residuals, regions)
    for region in range(4):
        own = weights * (regions == region)
        assert np.allclose(hessians[region], jacobian.T * own @ jacobian)
        assert np.allclose(gradients[region], jacobian.T @ (own * residuals))


def test_the_map_gives_distances_to_a_floor_far_from_the_origin_and_forgets_what_is_far_behind():
    rng, local_map, pose = (
        np.random.default_rng(0),
        LocalMap(Background()),
        extrinsics((9e5, -4e5, 30)),
    )
    floor = np.column_stack([rng.uniform(-5, 5, (9000, 2)), rng.normal(-1.5, 0.01, 9000)])
    local_map.insert(floor, 0 * floor, pose, 0.25)
    above = np.column_stack([rng.uniform(-4, 4, (100, 2)), np.full(100, -1.4)])
    planes = local_map.residuals(above, 0 * above, pose[:3, 3], 0.25)
    assert np.median(planes[:, DISTANCE] * planes[:, 2]) == pytest.approx(0.1, abs=0.005)
    assert np.abs(local_map.points(pose[:3, 3], 0.25) - pose[:3, 3]).max(axis=0) == pytest.approx(
        [5, 5, 1.5], abs=0.2
    )
    for distance in range(20, 400, 6):
        local_map.insert(floor[:10], 0 * floor[:10], pose @ extrinsics((distance, 0, 0)), 0.25)
    assert not local_map.residuals(above, 0 * above, pose[:3, 3], 0.25).any()


def test_a_bush_gives_a_residual_along_a_scans_own_normal_that_faces_as_it_does():
    rng, local_map = np.random.default_rng(0), LocalMap(Background())
    centre = np.array([6.0, 2.0, 0.5])
    points, facing = centre + rng.normal(0, 0.1, (400, 3)), np.tile([-1.0, 0, 0], (400, 1))
    local_map.insert(points, facing, np.eye(4), 0.25)
    normals, beside = np.array([[-1.0, 0, 0], [0, 0, 0], [0, 0, 1]]), centre + 0.4 * facing[:3]
    known, *others = local_map.residuals(beside, normals, np.zeros(3), 0.25)
    assert known[[0, 1, 2, ON_PLANE]] == pytest.approx([-1, 0, 0, 0], abs=1e-9)
    assert 0.1 < known[DISTANCE] < 0.5
    assert 0.05**2 < known[VARIANCE] < 0.5**2
    assert not np.any(np.array(others)[:, :FULLNESS])
