"""Yards of boxes as points, and the scans of a robot whose odometry is scripted."""

from functools import cache

import numpy as np

from learned_odom.estimator.step import Level
from learned_odom.features.surfaces import Surfaces
from learned_odom.geometry.se3 import apply, inverse
from learned_odom.localisation.prior_map import PriorMap
from learned_odom.localisation.scans import TrackedScan
from learned_odom.simulation.scenario import extrinsics

T_BASE_LIDAR = extrinsics((0.3, 0.1, 0.8), (0, 5, 30))
DENSITY = 25


def patch(rng, corner, first, second):
    normal = np.cross(first, second)
    count = int(DENSITY * np.linalg.norm(normal))
    points = corner + rng.random((count, 2)) @ [first, second] + rng.normal(0, 0.01, (count, 3))
    return points, np.tile(normal / np.linalg.norm(normal), (count, 1))


def joined(parts):
    return Surfaces(*(np.vstack(each) for each in zip(*(part[:2] for part in parts), strict=True)))


@cache
def yard(seed=0):
    """60 m by 40 m about the origin."""
    rng = np.random.default_rng(seed)
    parts = [patch(rng, [-30, -20, 0], [60, 0, 0], [0, 40, 0])]
    for _ in range(40):
        T = extrinsics((*rng.uniform([-27, -17], [27, 17]), 0), (0, 0, rng.uniform(0, 90)))
        x, y, z = (T[:3, :3] * rng.uniform(1, 4, 3)).T
        parts += [
            patch(rng, T[:3, 3] + to, side, z) for to, side in ((0, x), (0, y), (y, x), (x, y))
        ]
    return joined(parts)


def shifted(world, *xyz):
    return Surfaces(world.points + xyz, world.normals)


def prior_of(world):
    return PriorMap(world.points.astype(np.float32))


def path(x, y, degrees, count=8, z=0.0):
    return [
        extrinsics((x, y, z), (0, 0, degrees)) @ extrinsics((0.2 * k, 0, 0), (0, 0, k))
        for k in range(count)
    ]


def scans_along(world, poses, odometry=None, sigmas=None):
    """At 10 Hz. The `odometry` of the base is right unless it is given."""
    odometry = inverse(poses[0]) @ poses if odometry is None else odometry
    rng, scans = np.random.default_rng(1), []
    for k, (pose, counted) in enumerate(zip(poses, odometry, strict=True)):
        T = inverse(pose @ T_BASE_LIDAR)
        rows = rng.integers(len(world.points), size=12_000)
        points, heights = apply(T, world.points[rows]), world.points[rows, 2] - pose[2, 3]
        seen = (np.linalg.norm(points, axis=1) < 15) & (heights > -0.5) & (heights < 4.2)
        normals = world.normals[rows[seen]] @ T[:3, :3].T
        scans.append(
            TrackedScan(
                10**18 + k * 10**8, counted @ T_BASE_LIDAR,
                np.diag([0 if sigmas is None else sigmas[k] ** 2] * 3 + [0] * 3),
                points[seen].astype(np.float32), normals.astype(np.float32), 0.25,
                Level.OK if k else Level.STARTING, k == 0, T_BASE_LIDAR,
            )
        )  # fmt: skip
    return scans
