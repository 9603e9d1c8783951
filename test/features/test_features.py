import numpy as np
import pytest
from scipy.signal import savgol_filter

from learned_odom import Scan
from learned_odom.features.imu_image import imu_signal_image, warp_imu_image
from learned_odom.features.normals import normal_map
from learned_odom.features.projection import fit_projection, pixel_coordinates
from learned_odom.features.range_image import make_range_image
from learned_odom.features.sampling import one_per_cell
from learned_odom.features.warp import Guess, warp_pair
from learned_odom.geometry.se3 import boxplus, inverse
from learned_odom.geometry.so3 import so3_exp
from learned_odom.inference.designs import DESIGNS
from learned_odom.models.preprocessing import Preprocessing
from learned_odom.sensors.inertial import gyro_turn
from learned_odom.sensors.measurements import ImuWindow
from learned_odom.simulation.drive import simulate
from learned_odom.simulation.lidar import LIDARS
from learned_odom.simulation.scenario import plain_scenario
from test.drives import street

SHAPE = (32, 256)


def rays(beams, lowest=-25, highest=-5):
    up, around = np.meshgrid(
        np.radians(np.linspace(lowest, highest, beams)), np.linspace(-3.14, 3.14, 900)
    )
    return np.stack(
        [np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)], -1
    ).reshape(-1, 3)


def test_projection_agrees_with_numpy():
    points = np.random.default_rng(0).normal(0, 9, (2000, 3)).astype("f4")
    grid = fit_projection(points, *SHAPE)
    rows, columns = pixel_coordinates(points, grid)
    x, y, z = points.T
    assert np.allclose(rows, (grid.top - np.arctan2(z, np.hypot(x, y))) / grid.row_angle, atol=0.02)
    assert np.allclose(columns, (np.pi - np.arctan2(y, x)) / grid.column_angle, atol=0.02)


@pytest.mark.parametrize("lidar", LIDARS)
def test_the_image_fits_any_sensor_and_holds_its_points_with_their_times(lidar):
    scan = next(simulate(plain_scenario("room", "robot", lidar, 0.5)).measurements(["lidar"]))
    image, indices = make_range_image(scan, None, SHAPE)
    filled = indices >= 0
    # A spinning LiDAR fills no more rows than it has beams.
    is_sparse = LIDARS[lidar].pattern == "spinning" and LIDARS[lidar].beams < 16
    assert filled.mean() > (0.9 * LIDARS[lidar].beams / SHAPE[0] if is_sparse else 0.3)
    assert np.array_equal(image.vertices[filled], scan.points[indices[filled]])
    assert np.array_equal(image.times[filled], scan.times[indices[filled]])


@pytest.mark.parametrize("beams", [16, 32, 128])
def test_normals_of_a_tilted_floor_are_its_normal(beams):
    normal = so3_exp(np.array([0.03, -0.04, 0.0]))[:, 2]
    points = (rays(beams) * (-1.5 / (rays(beams) @ normal))[:, None]).astype("f4")
    image, indices = make_range_image(Scan(0, points), None, SHAPE)
    normals = normal_map(image.vertices, image.grid)[indices >= 0]
    assert np.mean(normals[:, :3] @ normal > 0.999) > 0.98


def test_the_normal_rule_agrees_with_a_plain_statement_of_it():
    points = (rays(32, -10, 10) * np.random.default_rng(0).uniform(30, 32, (32 * 900, 1))).astype(
        "f4"
    )
    image, _ = make_range_image(Scan(0, points), None, SHAPE)
    centre = image.vertices[10, 40].astype(float)
    others = [image.vertices[10 + r, 40 + c] for r, c in ((-1, 0), (0, 1), (1, 0), (0, -1))]
    arms = [
        np.exp(-0.5 * abs(np.linalg.norm(v) - np.linalg.norm(centre))) * (v - centre)
        for v in others
    ]
    total = sum(np.cross(arms[k], arms[(k + 1) % 4]) for k in range(4))
    expected = -np.sign(total @ centre) * total / np.linalg.norm(total)
    assert np.allclose(normal_map(image.vertices, image.grid)[10, 40, :3], expected, atol=1e-3)


def imu_shapes(rows, columns):
    return Preprocessing(imu_rows=rows, imu_columns=columns)


@pytest.mark.parametrize(("design", "window", "scale"), [(1, 9, 1.0), (2, 27, 0.5)])
def test_the_imu_image_is_smoothed_by_savitzky_golay(design, window, scale):
    readings = np.random.default_rng(0).normal(size=(41, 6))
    imu = ImuWindow(np.arange(41) * 10**6, readings)
    image = DESIGNS[design].imu_signal_image(imu, 0, 40 * 10**6, imu_shapes(41, 2))
    expected = savgol_filter(readings[:, 3:], window, 2, axis=0) / scale
    assert np.allclose(image[:, :, 1].T, expected, atol=1e-6)


def test_the_imu_image_of_a_slow_imu_loses_a_good_part_of_its_noise():
    windows = np.random.default_rng(0).normal(size=(200, 11, 6))
    stamps, shapes = np.arange(11) * 10**7, imu_shapes(11, 2)
    images = np.array([imu_signal_image(ImuWindow(stamps, w), 0, 10**8, shapes) for w in windows])
    assert 0.5 * images[..., 1].std() < 0.7


@pytest.mark.parametrize("rate", [10, 100, 1000])
def test_any_imu_rate_gives_the_same_image_and_turn(rate):
    times = np.arange(-rate // 5, rate // 2) / rate
    readings = np.outer(times, [9.80665, 0, 0, 0, 0, 20.0])
    imu = ImuWindow(np.round(times * 1e9).astype(int), readings)
    image = imu_signal_image(imu, 0, 10**8, imu_shapes(16, 8))
    assert np.allclose(image[0, :, 0], 0.05 + np.linspace(-0.05, 0.05, 16) * 9.80665 / 2, atol=1e-5)
    assert np.allclose(image[2, :, -1], np.linspace(0, 4.0, 16), atol=1e-5)
    assert np.allclose(gyro_turn(imu, 0, 10**8), so3_exp(np.array([0, 0, 0.1])))
    left = warp_imu_image(image, np.array([0, 0, 0.04]), 0.03, 0.1)[..., -1].mean(axis=1)
    assert np.allclose(left, [0, 0, 2], atol=1e-4)


def test_sampling_keeps_one_point_of_each_cell():
    points = np.random.default_rng(0).uniform(-4, 4, (20_000, 3)).astype("f4")
    cells = np.floor(points * 2).astype(int)
    kept = one_per_cell(points, 0.5)
    assert len(np.unique(cells[kept], axis=0)) == len(np.unique(cells, axis=0))
    assert len(kept) < 1.1 * len(np.unique(cells, axis=0))


def test_warp_residuals_vanish_at_the_true_motion_and_their_jacobians_point_back_to_it():
    scans = list(street().measurements(["lidar"]))[10:12]
    previous, current = (make_range_image(scan, None, SHAPE)[0] for scan in scans)
    before, after = (
        street().truth.at(np.array([s.stamp_ns for s in scans])) @ street().rig.T_base_lidar
    )
    motion, error = inverse(before) @ after, np.array([0, 0.06, 0.1, 0, 0, 0.003])
    at_truth, off = (
        warp_pair(previous, current, Guess(m, 0.1, 0.01)) for m in (motion, boxplus(motion, error))
    )
    matched = (at_truth.residuals != 0) & (off.residuals != 0)
    # The second half are along the surface, where a point has no true match.
    matched[len(matched) // 2 :] = False
    assert (
        np.median(np.abs(at_truth.residuals[matched]))
        < 0.03
        < np.median(np.abs(off.residuals[matched]))
    )
    assert np.median(np.abs(off.residuals - off.jacobians @ error)[matched]) < 0.03
