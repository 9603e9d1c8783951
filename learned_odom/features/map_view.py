"""A scan against the local map and earlier scans, laid out as `warp` lays out a pair.

A walker moves a hand's breadth between two scans, and metres against the map.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from learned_odom.arrays import Array, kernel
from learned_odom.features.normals import vertex_ranges
from learned_odom.features.projection import Projection, index_image, pixel_coordinates
from learned_odom.features.range_image import RangeImage
from learned_odom.features.warp import Guess, WarpedPair, cues
from learned_odom.geometry.se3 import inverse, se3_log, transformed
from learned_odom.sensors.measurements import NS_PER_S

# Columns of a point's residual to the map, after its axis. ON_PLANE is 1 or 0. FULLNESS and AGE
# are the finest voxel's, the latter in scans.
DISTANCE, VARIANCE, TILT_VARIANCE, ON_PLANE, FULLNESS, AGE = range(3, 9)
# So many scans back lie those whose rays are compared.
LAGS = (1, 4, 16)
CHANNELS = 2 + 2 * len(LAGS)
_GAP_M, _SAME_M, _SIGMA_M, _OLD = 0.2, 0.1, 0.05, 32


@dataclass(frozen=True)
class PlacedScan:
    """An earlier scan, with T_odom_lidar and the body twist that were found for it."""

    image: RangeImage
    pose: Array
    twist: Array

    @cached_property
    def ranges(self) -> Array:
        """(H, W), deskewed, and zero where empty."""
        vertices = self.image.deskewed(self.twist)
        indices = index_image(vertices.reshape(-1, 3), self.image.grid)
        return np.asarray(vertex_ranges(vertices).take(indices) * (indices >= 0))


class Surroundings(NamedTuple):
    """`residuals` takes offsets and normals (N, 3) along the odom frame's axes, and a position.

    The last of the `scans` is the one before this.
    """

    residuals: Callable[[Array, Array, Array], Array]
    scans: Sequence[PlacedScan]


class MapView(NamedTuple):
    """`pair` has the map in the previous scan's place, and no residual along a surface.

    `history` (CHANNELS, H, W) is what no pair shows. `variances` (H W,) are the map's.
    """

    pair: WarpedPair
    history: Array
    variances: Array


def map_view(current: RangeImage, guess: Guess, around: Surroundings) -> MapView:
    last, count = around.scans[-1], current.times.size
    interval = (current.stamp_ns - last.image.stamp_ns) / NS_PER_S
    sources = current.deskewed(se3_log(guess.motion) / interval)
    ranges, sources = vertex_ranges(sources).reshape(-1), sources.reshape(-1, 3)
    pose, motion = last.pose @ guess.motion, guess.motion.astype(np.float32)
    filled, to_odom = np.flatnonzero(ranges > 0), pose[:3, :3].T
    found = around.residuals(
        sources.take(filled, 0) @ to_odom,
        current.shapes.take(filled, 0)[:, :3] @ to_odom,
        pose[:3, 3],
    )
    found[:, :3] = found[:, :3] @ last.pose[:3, :3]
    moved, history = transformed(motion, sources), np.zeros((CHANNELS, count), np.float32)
    # A change of the motion also changes the deskew.
    leverage = 1.0 + current.times.reshape(-1) / np.float32(interval)
    targets, normals, matches, residuals, jacobians, variances = _as_matches(
        found, filled, moved, motion, leverage, current.turns is None, history
    )
    for row, lag in enumerate(LAGS, 1):
        scan = around.scans[-min(lag, len(around.scans))]
        points = transformed((inverse(scan.pose) @ pose).astype(np.float32), sources)
        _compare_rays(points, filled, scan.ranges, scan.image.grid, history[2 * row : 2 * row + 2])
    own = sources, ranges, current.shapes, moved
    vertex, normal = cues(last.image, current, guess, own, (targets, normals, matches, residuals))
    pair = WarpedPair(vertex, normal, residuals, jacobians)
    return MapView(pair, history.reshape(CHANNELS, *current.times.shape), variances)


@kernel
def _as_matches(
    found: Array,
    pixels: Array,
    moved: Array,
    motion: Array,
    leverage: Array,
    turn_is_guessed: bool,
    history: Array,
) -> tuple[Array, Array, Array, Array, Array, Array]:
    """Each pixel's foot on the map is its match. Fills in the map's age and sigma."""
    count = len(moved)
    targets, normals = moved.copy(), np.zeros((count, 4), np.float32)
    matches, variances = np.full(count, -1, np.int32), np.zeros(count, np.float32)
    residuals, jacobians = np.zeros(2 * count, np.float32), np.zeros((2 * count, 6), np.float32)
    for k, n in enumerate(pixels):
        age = min(found[k, AGE], _OLD)
        history[0, n] = math.log1p(age) / math.log1p(_OLD) if age else -1.0
        if found[k, VARIANCE] == 0:
            continue
        # As in a pair, the normal faces the sensor.
        px, py, pz = moved[n, 0] - motion[0, 3], moved[n, 1] - motion[1, 3], moved[n, 2]
        pz -= motion[2, 3]
        sign = -1.0 if px * found[k, 0] + py * found[k, 1] + pz * found[k, 2] > 0 else 1.0
        matches[n], residuals[n], variances[n] = n, sign * found[k, DISTANCE], found[k, VARIANCE]
        for i in range(3):
            normals[n, i] = sign * found[k, i]
            targets[n, i] -= residuals[n] * normals[n, i]
            jacobians[n, i] = leverage[n] * normals[n, i]
        x, y, z, scale = normals[n, 0], normals[n, 1], normals[n, 2], 1.0
        if turn_is_guessed:
            scale = leverage[n]
        jacobians[n, 3], jacobians[n, 4] = scale * (py * z - pz * y), scale * (pz * x - px * z)
        jacobians[n, 5], normals[n, 3] = scale * (px * y - py * x), found[k, ON_PLANE]
        history[1, n] = _SIGMA_M / (math.sqrt(variances[n]) + _SIGMA_M)
    return targets, normals, matches, residuals, jacobians, variances


@kernel
def _compare_rays(
    points: Array, pixels: Array, ranges: Array, grid: Projection, out: Array
) -> None:
    """With the four rays of an earlier scan that went nearest to each point, into `out` (2, H W).

    The first row is positive if all passed through its place, and negative if all ended before it.
    The second is high if one ended there.
    """
    rows, columns = pixel_coordinates(points, grid)
    for n in pixels:
        if not (0 <= rows[n] < grid.rows and 0 <= columns[n] < grid.columns):
            continue
        own = math.sqrt(points[n, 0] ** 2 + points[n, 1] ** 2 + points[n, 2] ** 2)
        top = min(max(int(rows[n] - 0.5), 0), grid.rows - 2)
        left = min(max(int(columns[n] - 0.5), 0), grid.columns - 2)
        least, most, nearest = np.inf, -np.inf, np.inf
        for row in range(top, top + 2):
            for column in range(left, left + 2):
                if ranges[row, column] > 0:
                    gap = ranges[row, column] - own
                    least, most, nearest = min(least, gap), max(most, gap), min(nearest, abs(gap))
        if nearest < np.inf:
            gap = max(least, 0.0) + min(most, 0.0)
            out[0, n], out[1, n] = gap / (abs(gap) + _GAP_M), _SAME_M / (nearest + _SAME_M)
