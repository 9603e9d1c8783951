"""A scan as a vertex map with a time for each pixel."""

from dataclasses import dataclass, replace

import numpy as np

from learned_odom.arrays import Array, kernel
from learned_odom.features.normals import normal_map, vertex_ranges
from learned_odom.features.projection import (
    Projection,
    fit_projection,
    index_image,
    pixel_coordinates,
)
from learned_odom.features.rings import fill_ring_normals
from learned_odom.geometry.deskew import deskew, knot_times
from learned_odom.geometry.se3 import se3_exp
from learned_odom.sensors.inertial import gyro_rotations
from learned_odom.sensors.measurements import ImuWindow, Scan

_FACING_COSINE = 0.7


@dataclass(frozen=True)
class RangeImage:
    """Vertices (H, W, 3) as measured, zero where empty, and their times (H, W) from the stamp.

    `shapes` (H * W, 4) are the normals of those vertices and their flatness. `turns`
    (KNOT_COUNT, 3, 3) is how the sensor turned over the sweep, if a gyro saw it.
    """

    stamp_ns: int
    grid: Projection
    vertices: Array
    times: Array
    shapes: Array
    turns: Array | None = None

    @property
    def normals(self) -> Array:
        """(H * W, 3), of the vertices as measured. Zero where a pixel is empty."""
        return self.shapes[:, :3]

    @property
    def flatness(self) -> Array:
        """(H * W,), from 0 to 1."""
        return self.shapes[:, 3]

    def facing(self, axes: Array) -> Array:
        """The share (K,) of its pixels whose surface faces each of the unit axes (K, 3)."""
        return np.asarray(np.mean(np.abs(axes @ self.normals.T) > _FACING_COSINE, axis=1))

    def deskewed(self, twist: Array) -> Array:
        """The vertices as seen at the stamp, by a sensor that moves with this body twist."""
        knots = _knots(self.times)
        if knots[0] == knots[-1] == 0:
            return self.vertices
        poses = se3_exp(twist, knots)
        if self.turns is not None:
            poses[:, :3, :3] = self.turns
        moved = deskew(self.vertices.reshape(-1, 3), self.times.reshape(-1), knots, poses)
        return moved.reshape(self.vertices.shape)

    def turned_by(self, imu: ImuWindow | None) -> "RangeImage":
        """With the turns that this IMU saw, along the LiDAR's axes."""
        turns = None if imu is None else gyro_rotations(imu, self.stamp_ns, _knots(self.times))
        return replace(self, turns=turns)

    def pixels_of(self, points: Array) -> Array:
        """For points (N, 3) of the same scan, the flat index of a pixel on the same surface."""
        return _nearest_in_range(points, vertex_ranges(self.vertices), self.grid)


@kernel
def _nearest_in_range(points: Array, ranges: Array, grid: Projection) -> Array:
    rows, columns = pixel_coordinates(points, grid)
    pixels = np.empty(len(points), np.int32)
    for n in range(len(points)):
        distance = np.sqrt(points[n, 0] ** 2 + points[n, 1] ** 2 + points[n, 2] ** 2)
        top = min(max(int(rows[n] - 0.5), 0), grid.rows - 2)
        left = min(max(int(columns[n] - 0.5), 0), grid.columns - 2)
        best, pixel = np.float32(np.inf), 0
        for row in range(top, top + 2):
            for column in range(left, left + 2):
                gap = abs(ranges[row, column] - distance)
                pixel = row * grid.columns + column if gap < best else pixel
                best = min(best, gap)
        pixels[n] = pixel
    return pixels


def shapes_of(vertices: Array, grid: Projection) -> Array:
    """The normals and the flatness (H * W, 4) of vertices (H, W, 3)."""
    shapes = normal_map(vertices, grid)
    fill_ring_normals(shapes, vertices, grid)
    return shapes.reshape(-1, 4)


def _knots(times: Array) -> Array:
    return knot_times(float(times.min()), float(times.max()))


def make_range_image(
    scan: Scan, imu: ImuWindow | None, shape: tuple[int, int]
) -> tuple[RangeImage, Array]:
    """Project a clean scan. Also returns each pixel's point index (H, W), -1 where empty.

    `imu` is along the LiDAR's axes.
    """
    grid = fit_projection(scan.points, *shape)
    indices = index_image(scan.points, grid)
    empty = indices < 0
    vertices = scan.points.take(indices, axis=0)
    vertices[empty] = 0.0
    times = np.zeros(shape, np.float32)
    if scan.times is not None:
        times = np.where(empty, times, scan.times.take(indices))
    image = RangeImage(scan.stamp_ns, grid, vertices, times, shapes_of(vertices, grid))
    return image.turned_by(imu), indices
