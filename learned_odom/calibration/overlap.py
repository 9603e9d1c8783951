"""What the overlap of two scans says about the LiDAR that took them.

An error of the sensor bends each scan about its own origin, so two scans from different places
disagree in a way that no rigid motion explains. The map is left out, since it holds scans that were
corrected in different ways.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from learned_odom.arrays import Array, kernel
from learned_odom.calibration.tuning import LIDAR
from learned_odom.estimator.tuning import MAP
from learned_odom.features.sampling import even_picks
from learned_odom.geometry.eigen import thinnest_axis
from learned_odom.geometry.se3 import apply, inverse

_NEIGHBOURS = 8
# In sigmas: the robust kernel's width at each iteration.
_WIDTHS = (8.0, 4.0, 2.0, 2.0)


@dataclass(frozen=True)
class View:
    """A scan's points (N, 3), `cell` metres apart, and the sensor's pose and body twist.

    Each row of `delays` (H, N) is a hypothesis: by how many seconds the points must be deskewed.
    """

    points: Array
    delays: Array
    cell: float
    pose: Array
    twist: Array

    @cached_property
    def velocities(self) -> Array:
        return np.asarray(self.twist[:3] + np.cross(self.twist[3:], self.points))

    @cached_property
    def lifts(self) -> Array:
        """How each point (N, 3) moves as its beam is raised (m/rad)."""
        flat = np.hypot(*self.points[:, :2].T) + 1e-9
        return np.column_stack([self.points[:, :2] * (-self.points[:, 2] / flat)[:, None], flat])

    def corrected(self, hypothesis: int, elevation: float) -> Array:
        moved = self.delays[hypothesis, :, None] * self.velocities + elevation * self.lifts
        return np.asarray(self.points + moved)


class Evidence(NamedTuple):
    """Each hypothesis's robust weights (H, M), and the elevation (H,) that suits it best."""

    weights: Array
    elevations: Array
    information: Array


@kernel
def _planes(neighbours: Array, points: Array, least_width: float, flatness: float) -> Array:
    """The means, normals and variances (M, 7) of neighbours (M, K, 3), or NaN for no plane."""
    planes, count = np.zeros((len(points), 7)), neighbours.shape[1]
    for n, plane in enumerate(planes):
        xx = xy = xz = yy = yz = zz = apart = 0.0
        for i in range(3):
            for k in range(count):
                plane[i] += neighbours[n, k, i] / count
            apart += (points[n, i] - plane[i]) ** 2
        for k in range(count):
            x, y = neighbours[n, k, 0] - plane[0], neighbours[n, k, 1] - plane[1]
            z = neighbours[n, k, 2] - plane[2]
            xx, xy, xz = xx + x * x / count, xy + x * y / count, xz + x * z / count
            yy, yz, zz = yy + y * y / count, yz + y * z / count, zz + z * z / count
        least, middle, plane[3], plane[4], plane[5] = thinnest_axis(xx, xy, xz, yy, yz, zz)
        is_flat = middle > max(least_width**2, flatness**2 * least)
        plane[6] = least if is_flat and apart < 2 * (xx + yy + zz) else np.nan
    return planes


def compare(before: View, now: View, hypothesis: int, elevation: float) -> Evidence | None:
    """Points are paired under one hypothesis and elevation. None if too few lie on planes."""
    motion, targets = inverse(before.pose) @ now.pose, before.corrected(hypothesis, elevation)
    picks = np.flatnonzero(np.bincount(even_picks(np.arange(len(now.points)), LIDAR.probes)))
    points = apply(motion, now.corrected(hypothesis, elevation)[picks])
    if len(targets) < _NEIGHBOURS:
        return None
    near = KDTree(targets, balanced_tree=False, compact_nodes=False).query(points, _NEIGHBOURS)[1]
    planes = _planes(targets.take(near, 0), points, before.cell / 4, LIDAR.flatness)
    means, normals, variances = planes[:, :3], planes[:, 3:6], planes[:, 6]
    # One ring round a corner is flat too, but its plane holds the rays.
    faces = np.abs(np.sum(normals * means, axis=1)) > MAP.min_incidence * np.hypot(*means.T[:2])
    is_plane = faces & ~np.isnan(variances)
    if is_plane.sum() < LIDAR.min_planes:
        return None
    picks, points, near, means, normals, variances = (
        each.compress(is_plane, 0) for each in (picks, points, near, means, normals, variances)
    )
    own = normals @ motion[:3, :3]
    shifts = now.delays[:, picks] * np.sum(own * now.velocities[picks], axis=1)
    nearest = near[:, 0]
    shifts -= before.delays[:, nearest] * np.sum(normals * before.velocities[nearest], axis=1)
    lifts = np.sum(own * now.lifts[picks] - normals * before.lifts[near].mean(axis=1), axis=1)
    distances = np.sum(normals * (points - means), axis=1) + shifts - shifts[hypothesis]
    sigmas = np.sqrt(2 * variances + LIDAR.point_sigma**2)
    jacobian = np.column_stack([normals, np.cross(points, normals), lifts]) / sigmas[:, None]
    weights, steps, information = _solved(jacobian, distances / sigmas)
    return Evidence(weights, elevation + steps, information)


def _solved(jacobian: Array, distances: Array) -> Evidence:
    """Each row of whitened distances (H, M) gets its own step of the pose and the elevation."""
    outer = (jacobian[:, :, None] * jacobian[:, None]).reshape(len(jacobian), -1)
    prior = np.diag(np.repeat(LIDAR.prior_sigmas, [3, 3, 1]) ** -2.0)
    left = distances
    for width in _WIDTHS:
        weights = (1.0 + (left / width) ** 2) ** -2.0
        covariances = np.linalg.inv((weights @ outer).reshape(-1, 7, 7) + prior)
        steps = -(covariances @ (weights * distances @ jacobian)[..., None])[..., 0]
        left = distances + steps @ jacobian.T
    weights = 1.0 / (1.0 + (left / _WIDTHS[-1]) ** 2)
    return Evidence(weights, steps[:, 6], 1.0 / covariances[:, 6, 6])
