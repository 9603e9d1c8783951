"""Points that several cameras saw. A place is x / z and y / z, and NaN where a point was not seen.

A point is its place and its inverse depth in the anchor, which is the last camera.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from learned_odom.arrays import Array, kernel
from learned_odom.geometry.se3 import carried

# Of the depth in the anchor. A point that comes nearer to another camera has been mistracked.
_LEAST_DEPTH_SHARE = 0.05
_ROUNDS = 3


def moved_points(T_camera_anchor: Array, points: Array) -> Array:
    """The same points (N, 3), with another camera as their anchor."""
    seen = np.insert(points, 2, 1.0, axis=1) @ T_camera_anchor[:3].T
    depths = np.maximum(seen[:, 2:], _LEAST_DEPTH_SHARE)
    return np.asarray(np.column_stack([seen[:, :2], points[:, 2]]) / depths)


def unit_rays(places: Array) -> Array:
    rays = np.insert(places, 2, 1.0, axis=-1)
    return np.asarray(rays / np.linalg.norm(rays, axis=-1, keepdims=True))


def inverse_depths(T_before_now: Array, places: Array) -> Array:
    """In the second of two views (N, 2, 2), by linear triangulation."""
    before, now = unit_rays(places[:, 0]), np.insert(places[:, 1], 2, 1.0, axis=1)
    turned, shift = (
        np.cross(before, now @ T_before_now[:3, :3].T),
        np.cross(before, T_before_now[:3, 3]),
    )
    return np.asarray(
        np.maximum(-(turned * shift).sum(axis=1), 0.0) / (np.square(shift).sum(axis=1) + 1e-12)
    )


@kernel
def _linearise(camera: Array, anchor: Array, point: Array, place: Array, rows: Array) -> None:
    """Fills `rows` (2, 10) with the Jacobians by the point and by the camera, and the residual."""
    x, y, z = (
        anchor[0, 0] * point[0] + anchor[0, 1] * point[1] + anchor[0, 2],
        anchor[1, 0] * point[0] + anchor[1, 1] * point[1] + anchor[1, 2],
        anchor[2, 0] * point[0] + anchor[2, 1] * point[1] + anchor[2, 2],
    )
    u, v, w = anchor[0, 3] - camera[0, 3], anchor[1, 3] - camera[1, 3], anchor[2, 3] - camera[2, 3]
    x, y, z = x + point[2] * u, y + point[2] * v, z + point[2] * w
    depth = max(x * camera[0, 2] + y * camera[1, 2] + z * camera[2, 2], _LEAST_DEPTH_SHARE)
    for i in range(2):
        expected = (x * camera[0, i] + y * camera[1, i] + z * camera[2, i]) / depth
        a = (camera[0, i] - expected * camera[0, 2]) / depth
        b = (camera[1, i] - expected * camera[1, 2]) / depth
        c = (camera[2, i] - expected * camera[2, 2]) / depth
        for j in range(2):
            rows[i, j] = a * anchor[0, j] + b * anchor[1, j] + c * anchor[2, j]
        rows[i, 2] = a * u + b * v + c * w
        rows[i, 3], rows[i, 4], rows[i, 5] = -point[2] * a, -point[2] * b, -point[2] * c
        rows[i, 6], rows[i, 7], rows[i, 8] = b * z - c * y, c * x - a * z, a * y - b * x
        rows[i, 9] = place[i] - expected


@kernel
def _eliminate(system: Array) -> None:
    """Turns the rows (3, K) of normal equations into those of their Cholesky factor."""
    for i in range(3):
        for j in range(i):
            factor = system[j, i]
            for k in range(system.shape[1]):
                system[i, k] -= factor * system[j, k]
        pivot = math.sqrt(max(system[i, i], 1e-30))
        for k in range(system.shape[1]):
            system[i, k] /= pivot


@kernel
def _point_equations(
    cameras: Array, places: Array, point: Array, prior: Array, rows: Array, system: Array
) -> None:
    """Fills each view's `rows`, and the point's `system` (3, 4), which may go on by each camera."""
    system[:] = 0.0
    system[2, 2], system[2, 3] = prior[1], prior[1] * (prior[0] - point[2])
    for view in range(len(cameras)):
        if math.isnan(places[view, 0]):
            rows[view] = 0.0
            continue
        _linearise(cameras[view], cameras[-1], point, places[view], rows[view])
        for i in range(2):
            for j in range(3):
                system[j, 3] += rows[view, i, j] * rows[view, i, 9]
                for k in range(3):
                    system[j, k] += rows[view, i, j] * rows[view, i, k]
                for k in range(6 * (system.shape[1] > 4)):
                    system[j, 4 + 6 * view + k] += rows[view, i, j] * rows[view, i, 3 + k]
    _eliminate(system)


@kernel
def _triangulate(cameras: Array, places: Array, points: Array, priors: Array) -> Array:
    """Refines the points in place, and gives their sums of squared errors (N,)."""
    rows, system, errors = np.zeros((len(cameras), 2, 10)), np.zeros((3, 4)), np.zeros(len(points))
    for n in range(len(points)):
        for _ in range(_ROUNDS):
            _point_equations(cameras, places[n], points[n], priors[n], rows, system)
            z = max(system[2, 3] / system[2, 2], -points[n, 2])
            y = (system[1, 3] - system[1, 2] * z) / system[1, 1]
            points[n, 0] += (system[0, 3] - system[0, 1] * y - system[0, 2] * z) / system[0, 0]
            points[n, 1], points[n, 2] = points[n, 1] + y, points[n, 2] + z
        errors[n] = priors[n, 1] * (points[n, 2] - priors[n, 0]) ** 2
        for view in range(len(cameras)):
            errors[n] += rows[view, 0, 9] ** 2 + rows[view, 1, 9] ** 2
    return errors


@kernel
def _camera_equations(
    cameras: Array, places: Array, points: Array, priors: Array, weights: Array
) -> tuple[Array, Array]:
    """Each camera's own equations (W, 6, 7), and the points' eliminated ones (N, 3, 4 + 6 W)."""
    views = len(cameras)
    rows, own = np.zeros((views, 2, 10)), np.zeros((views, 6, 7))
    systems = np.zeros((len(points), 3, 4 + 6 * views))
    for n in range(len(points)):
        _point_equations(cameras, places[n], points[n], priors[n], rows, systems[n])
        for view in range(views):
            for i in range(2):
                for j in range(6):
                    for k in range(7):
                        own[view, j, k] += weights[n] * rows[view, i, 3 + j] * rows[view, i, 3 + k]
    return own, systems


class Equations(NamedTuple):
    """The cost e' information e / 2 - vector' e, for the cameras' steps e (6 W,)."""

    information: Array
    vector: Array


@dataclass(frozen=True)
class Bundle:
    """`cameras` (W, 4, 4) saw the `points` (N, 3) at `places` (N, W, 2).

    `priors` (N, 2) are each inverse depth's mean, and its information over that of a place.
    `weights` (N,) are the information of each point's places. All priors may be off together, by
    the share `scale_sigma`. So may the step between two cameras, by the shares `slip`: any way,
    and along itself.
    """

    cameras: Array
    places: Array
    points: Array
    priors: Array
    weights: Array
    scale_sigma: float = 0.0
    slip: tuple[float, ...] = (0.0, 0.0)

    def triangulated(self) -> tuple["Bundle", Array]:
        """With each point's squared error (N,) for one degree of freedom."""
        points = self.points.copy()
        errors = _triangulate(self.cameras, self.places, points, self.priors)
        freedoms = 2 * np.isfinite(self.places[..., 0]).sum(axis=1) - 3
        return replace(self, points=points), errors / np.maximum(freedoms, 1)

    def part(self, tracks: Array, views: list[int] | slice = slice(None)) -> "Bundle":
        return replace(
            self,
            cameras=self.cameras[views],
            places=np.ascontiguousarray(self.places[tracks][:, views]),
            points=self.points[tracks],
            priors=self.priors[tracks],
            weights=self.weights[tracks],
        )

    def without(self, view: int) -> "Bundle":
        places = self.places.copy()
        places[:, view] = np.nan
        return replace(self, places=places)

    def normal_equations(self) -> Equations:
        """With the points and the common errors marginalised."""
        fields = self.cameras, self.places, self.points, self.priors, self.weights
        (own, systems), size = _camera_equations(*fields), 6 * len(self.cameras)
        rows = (systems[..., 3:] * np.sqrt(self.weights)[:, None, None]).reshape(-1, 1 + size)
        reduced, views = rows.T @ rows, np.arange(len(own))
        information, vector = -reduced[1:, 1:], own[..., 6].ravel() - reduced[0, 1:]
        information.reshape(len(own), 6, -1, 6)[views, :, views] += own[..., :6]
        levers = self.cameras[:, :3, 3] - self.cameras[-1, :3, 3]
        system = np.eye(size) + information @ self._common_errors(levers)
        both = np.linalg.solve(system, np.column_stack([information, vector]))
        # The points move with the anchor.
        relative = np.eye(size)
        relative[:, -6:] -= np.vstack([carried(lever) for lever in levers])
        information = relative.T @ (both[:, :-1] + both[:, :-1].T) / 2 @ relative
        return Equations(information, relative.T @ both[:, -1])

    def _common_errors(self, levers: Array) -> Array:
        """Their covariance, as steps of the cameras. Scaling the priors is scaling the levers."""
        steps, views = np.diff(levers, axis=0, append=levers[-1:]), np.arange(len(levers))
        along = steps[:, :, None] * steps[:, None]
        each = self.slip[0] ** 2 * np.trace(along, 0, 1, 2)[:, None, None] * np.eye(3)
        sums = np.cumsum((each + self.slip[1] ** 2 * along)[::-1], axis=0)[::-1]
        covariance = np.zeros((len(levers), 6, len(levers), 6))
        covariance[:, :3, :, :3] = sums[np.maximum.outer(views, views)].swapaxes(1, 2)
        covariance[:, :3, :, :3] += self.scale_sigma**2 * np.multiply.outer(levers, levers)
        return covariance.reshape(6 * len(levers), -1)
