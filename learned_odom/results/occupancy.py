"""The 2D occupancy grid of a map, as the PGM and YAML files that Nav2's map server loads."""

import json
import math
import os
from collections.abc import Iterator
from typing import NamedTuple

import cv2
import numpy as np
from scipy.spatial import KDTree

from learned_odom.arrays import Array, kernel

MARK = "learned_odom map"
OCCUPIED, UNKNOWN, FREE = 0, 205, 254
_FINEST_M, _MAX_PIXELS = 0.05, 1 << 26
# m: the grid reaches so far from the path, and the robot has shown so much about it to be free.
_REACH_M, _BODY_M = 30.0, 0.15
# The ground's height is taken in patches (m). It may differ from the path's by a step and a slope.
_PATCH_M, _STEP_M, _SLOPE = 0.5, 0.1, 0.05
_PIECE = 1 << 19


class Grid(NamedTuple):
    """`pixels` (X, Y) are `resolution` metres wide, and begin at `origin` (2,)."""

    pixels: Array
    origin: Array
    resolution: float

    def pgm(self) -> bytes:
        width, height = self.pixels.shape
        return f"P5\n# {MARK}\n{width} {height}\n255\n".encode() + self.pixels.T[::-1].tobytes()

    def yaml(self, image: str) -> bytes:
        """Grey is a chance of 0.1961, so any higher `free_thresh` would make the unknown free."""
        rest = (
            f"mode: trinary\nresolution: {self.resolution}\n"
            f"origin: [{self.origin[0]:.3f}, {self.origin[1]:.3f}, 0.0]\n"
            "negate: 0\noccupied_thresh: 0.65\nfree_thresh: 0.196\n"
        )
        return b"\n".join([f"# {MARK}".encode(), image_line(image), rest.encode()])


def image_line(name: str) -> bytes:
    return os.fsencode(f"image: {json.dumps(name, ensure_ascii=False)}")


@kernel
def _clear_rays(pixels: Array, starts: Array, reach: int) -> None:
    """What a ray crosses is free, as far as the last ground or obstacle that it meets."""
    is_crossed, rays = np.zeros(pixels.shape, np.bool_), round(2 * math.pi * reach)
    for n in range(len(starts)):
        x, y = starts[n, 0], starts[n, 1]
        for ray in range(rays):
            dx, dy = math.cos(2 * math.pi * ray / rays), math.sin(2 * math.pi * ray / rays)
            seen, last_j = 0, int(y)
            for step in range(reach):
                i, j = math.floor(x + step * dx), math.floor(y + step * dy)
                if not (0 <= i < pixels.shape[0] and 0 <= j < pixels.shape[1]):
                    break
                # The second keeps a ray from slipping through a diagonal wall.
                if pixels[i, j] == OCCUPIED or pixels[i, last_j] == OCCUPIED:
                    seen = step
                    break
                seen, last_j = step if pixels[i, j] == FREE else seen, j
            for step in range(seen):
                is_crossed[math.floor(x + step * dx), math.floor(y + step * dy)] = True
    for i in range(pixels.shape[0]):
        for j in range(pixels.shape[1]):
            pixels[i, j] = FREE if is_crossed[i, j] else pixels[i, j]


def warm_up() -> None:
    """Compiling at the first save would hold up the odometry."""
    _clear_rays(np.zeros((1, 1), np.uint8), np.zeros((0, 2)), 1)


def _binned(points: Array, low: Array, size: Array, cell: float) -> Iterator[tuple[Array, Array]]:
    """In pieces, the cells (K, 2) and the heights (K,) of the points that lie in a rectangle."""
    for start in range(0, len(points), _PIECE):
        piece = points[start : start + _PIECE]
        places = piece[:, :2] - low
        is_in = ((places >= 0) & (places < size)).all(axis=1)
        yield (places[is_in] / cell).astype(np.intp), piece[is_in, 2]


def _ground(points: Array, trail: Array, low: Array, size: Array, patch: float) -> Array:
    """Its height (X, Y) in each patch: the lowest point's, if the path's height allows that."""
    lowest = np.full((size / patch).astype(int) + 1, np.inf, np.float32)
    for cells, heights in _binned(points, low, size, patch):
        np.minimum.at(lowest, tuple(cells.T), heights)
    seen = tuple(np.nonzero(np.isfinite(lowest)))
    distances, nearest = KDTree(trail[:, :2]).query(low + patch * (np.transpose(seen) + 0.5))
    # The median leaves out reflections from below a wet floor.
    rises = cv2.medianBlur(lowest, 3)[seen] - trail[nearest, 2]
    own = lowest[seen] - trail[nearest, 2]
    # The base is on the floor, or else is a sensor at some height above it.
    floor = min(float(np.median(own[distances <= np.quantile(distances, 0.1)])), 0.0)
    rises = np.where(np.isfinite(rises), rises, own) - floor
    allowed = _STEP_M + _SLOPE * distances
    lowest[seen] = trail[nearest, 2] + floor + np.clip(rises, -allowed, allowed)
    return lowest


def occupancy_grid(points: Array, trail: Array, spacing: float, band: tuple[float, ...]) -> Grid:
    """Of points (N, 3) that lie about `spacing` apart, and the base's positions (K, 3).

    An obstacle is what lies within the `band` of heights above the ground.
    """
    low = np.maximum(points[:, :2].min(axis=0), trail[:, :2].min(axis=0) - _REACH_M)
    high = np.minimum(points[:, :2].max(axis=0), trail[:, :2].max(axis=0) + _REACH_M)
    low = np.floor(np.minimum(low, trail[:, :2].min(axis=0)).astype(float)) - 1
    size = np.maximum(high, trail[:, :2].max(axis=0)) + 1 - low
    # Pixels that are finer than the points would leave holes in the walls.
    resolution = (
        math.ceil(100 * max(_FINEST_M, spacing, math.sqrt(size.prod() / _MAX_PIXELS))) / 100
    )
    pixels = np.full((size / resolution).astype(int) + 1, UNKNOWN, np.uint8)
    per_patch = max(round(_PATCH_M / resolution), 2)
    # A 2D LiDAR sees no ground, and all that it sees is in the way.
    is_flat = np.ptp(np.quantile(points[:: 1 + len(points) // _PIECE, 2], [0.01, 0.99])) < _STEP_M
    ground = None if is_flat else _ground(points, trail, low, size, per_patch * resolution)
    for cells, heights in _binned(points, low, size, resolution):
        rises = (
            np.full(len(cells), band[1])
            if ground is None
            else heights - ground[tuple(cells.T // per_patch)]
        )
        floor = tuple(cells[np.abs(rises) < band[0]].T)
        pixels[floor] = np.where(pixels[floor] == OCCUPIED, OCCUPIED, FREE)
        pixels[tuple(cells[(rises >= band[0]) & (rises <= band[1])].T)] = OCCUPIED
    places = (trail[:, :2] - low) / resolution
    for x, y in places.astype(int).tolist():
        cv2.circle(pixels, (y, x), int(_BODY_M / resolution), (FREE,), cv2.FILLED)
    starts = places[np.unique(places // 8, axis=0, return_index=True)[1]]
    _clear_rays(pixels, starts, min(round(_REACH_M / resolution), 300))
    return Grid(pixels, low, resolution)
