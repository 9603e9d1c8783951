import numpy as np
import pytest

from learned_odom.estimator.mapping.local_map import LocalMap
from learned_odom.features.map_view import PlacedScan, Surroundings, map_view
from learned_odom.features.prepared import prepare
from learned_odom.features.warp import Guess
from learned_odom.geometry.se3 import boxplus
from learned_odom.sensors.measurements import MeasurementGroup, Scan
from learned_odom.support.background import Background

ROOM, SHAPE = np.array([8.0, 5.0, 2.0]), (32, 256)


def room(number, has_board=False):
    """From its middle. The board stands 3 m ahead."""
    up, around = np.meshgrid(np.linspace(-0.4, 0.4, 32), np.linspace(-3.14, 3.14, 900))
    rays = np.stack([np.cos(around), np.sin(around), np.tan(up)], axis=2).reshape(-1, 3)
    points = rays / np.abs(rays / ROOM).max(axis=1, keepdims=True)
    if has_board:
        hidden = np.abs(around.ravel()) < 0.2
        points[hidden] = 3 * rays[hidden] / rays[hidden, :1]
    scan = Scan(10**8 * (number + 1), points.astype(np.float32), np.zeros(len(rays), np.float32))
    return prepare(MeasurementGroup(scan, None, None), SHAPE)


def viewed(current, motion, count=5):
    local_map, scans = LocalMap(Background(threaded=False)), []
    for group in map(room, range(count)):
        local_map.insert(group.points, group.normals, np.eye(4), group.cell)
        scans.append(PlacedScan(group.range_image, np.eye(4), np.zeros(6)))
    around = Surroundings(lambda *given: local_map.residuals(*given, current.cell), scans)
    return map_view(current.range_image, Guess(motion, 0.1, 0.01), around)


def test_its_residuals_lead_back_from_a_wrong_guess():
    error = np.array([0.04, -0.03, 0.02, 0.002, -0.001, 0.003])
    view = viewed(room(5), boxplus(np.eye(4), error))
    weights = np.divide(1, view.variances + 1e-4) * (view.variances > 0)
    jacobians, residuals = view.pair.jacobians[: len(weights)], view.pair.residuals[: len(weights)]
    step = -np.linalg.solve(jacobians.T * weights @ jacobians, jacobians.T * weights @ residuals)
    assert step[:3] == pytest.approx(-error[:3], abs=0.005)
    assert step[3:] == pytest.approx(-error[3:], abs=0.001)


def test_something_new_lies_where_rays_have_passed_and_the_map_has_nothing():
    current = room(5, has_board=True)
    history = viewed(current, np.eye(4)).history
    x, y, _ = np.moveaxis(current.range_image.vertices, 2, 0)
    is_board, is_wall = (np.abs(x - 3) < 0.01) & (np.abs(y) < 0.5), x < -7.99
    age, _, *rays = history
    assert np.median(age[is_board]) == -1 and np.median(age[is_wall]) > 0.4
    for passed, ended in zip(rays[::2], rays[1::2], strict=True):
        assert np.median(passed[is_board]) > 0.9 and abs(np.median(passed[is_wall])) < 0.1
        assert np.median(ended[is_board]) < 0.1 and np.median(ended[is_wall]) > 0.8
