"""Farthest-point sampling and multi-scale grouping, for set abstraction (ELiOT, III-C)."""

import numpy as np

from learned_odom.arrays import Array, kernel
from learned_odom.features.sampling import fitted_cell, one_per_cell, scattered

# Beyond this (m) points are lone returns, which farthest-point sampling would seek out.
_REACH_M = 60.0
_CANDIDATES_PER_KEYPOINT = 16


@kernel
def farthest_points(points: Array, count: int) -> Array:
    """Indices (count,) of the points (N, 3): each is the farthest from those before it."""
    x, y, z = points[:, 0].copy(), points[:, 1].copy(), points[:, 2].copy()
    chosen, gaps = np.zeros(count, np.int32), np.full(len(points), np.inf, np.float32)
    for k in range(1, count):
        a, b, c = x[chosen[k - 1]], y[chosen[k - 1]], z[chosen[k - 1]]
        for n in range(len(points)):
            gaps[n] = min(gaps[n], (x[n] - a) ** 2 + (y[n] - b) ** 2 + (z[n] - c) ** 2)
        chosen[k] = np.argmax(gaps)
    return chosen


@kernel
def ball_groups(points: Array, keys: Array, radii: Array, size: int) -> Array:
    """Indices (R, K, size) of points within each radius of each key. A key pads its own group."""
    groups = np.empty((len(radii), len(keys), size), np.int32)
    for k in range(len(keys)):
        key, counts = keys[k], np.zeros(len(radii), np.int32)
        groups[:, k] = key
        for n in range(len(points)):
            squared = (points[n, 0] - points[key, 0]) ** 2 + (points[n, 1] - points[key, 1]) ** 2
            squared += (points[n, 2] - points[key, 2]) ** 2
            if squared < radii[-1] ** 2:
                for r in range(len(radii)):
                    if squared < radii[r] ** 2 and counts[r] < size:
                        groups[r, k, counts[r]] = n
                        counts[r] += 1
    return groups


@kernel
def nearest_keys(points: Array, keys: Array) -> Array:
    x, y, z = points[:, 0].copy(), points[:, 1].copy(), points[:, 2].copy()
    nearest, gaps = np.zeros(len(points), np.int32), np.full(len(points), np.inf, np.float32)
    for k in range(len(keys)):
        a, b, c = keys[k, 0], keys[k, 1], keys[k, 2]
        for n in range(len(points)):
            squared = (x[n] - a) ** 2 + (y[n] - b) ** 2 + (z[n] - c) ** 2
            nearest[n] = k if squared < gaps[n] else nearest[n]
            gaps[n] = min(squared, gaps[n])
    return nearest


def keypoint_sets(
    vertices: Array, count: int, radii: tuple[float, ...], size: int
) -> dict[str, Array]:
    """Flat pixel indices of a vertex map's `keys` and `groups`, and each pixel's `owners`."""
    points = np.ascontiguousarray(vertices.reshape(-1, 3))
    ranges = np.linalg.norm(points, axis=1)
    pixels = np.flatnonzero((ranges > 0) & (ranges < max(_REACH_M, np.median(ranges))))
    pixels = pixels if len(pixels) else np.zeros(1, int)
    pixels = pixels[one_per_cell(points[pixels], fitted_cell(points[pixels]))]
    # In a scattered order, the first points found in a ball are spread over it.
    order = np.argsort(scattered(np.arange(len(pixels))))
    pixels = pixels[order[: count * _CANDIDATES_PER_KEYPOINT]]
    keys = farthest_points(points[pixels], count)
    groups = ball_groups(points[pixels], keys, np.array(radii, np.float32), size)
    return {
        "keys": pixels[keys].astype(np.int32),
        "groups": pixels[groups].astype(np.int32),
        "owners": nearest_keys(points, points[pixels[keys]]).astype(np.int16),
    }
