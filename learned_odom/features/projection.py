"""Spherical projection (TransFusionOdom eq. 1), with a field of view fitted to each scan."""

import math
from typing import NamedTuple

import numpy as np

from learned_odom.arrays import Array, kernel
from learned_odom.features.sampling import even_picks

_TWO_PI = 2.0 * math.pi
_FIT_POINTS = 4096
_AZIMUTH_BINS = 72
_MIN_SPAN = math.radians(2.0)


class Projection(NamedTuple):
    """A pixel grid. Column 0 starts at azimuth `left` and row 0 at elevation `top` (radians)."""

    left: float
    top: float
    column_angle: float
    row_angle: float
    rows: int
    columns: int


def fit_projection(points: Array, rows: int, columns: int) -> Projection:
    """The grid that just covers where a scan's points (N, 3) lie."""
    x, y, z = even_picks(points, _FIT_POINTS).T
    elevations = np.sort(np.arctan2(z, np.hypot(x, y)))
    stray = _FIT_POINTS // 500
    low, high = float(elevations[stray]), float(elevations[-1 - stray])
    # Half a row of margin puts evenly spaced beams on row centres.
    row_angle = max(high - low, _MIN_SPAN) / (rows - 1)
    left, span = _azimuth_extent(np.arctan2(y, x))
    return Projection(left, high + row_angle / 2, span / columns, row_angle, rows, columns)


def _azimuth_extent(azimuths: Array) -> tuple[float, float]:
    """Left edge and width: the full circle, unless over a quarter of it is blind."""
    width = _TWO_PI / _AZIMUTH_BINS
    bins = ((azimuths + math.pi) / width).astype(np.intp) % _AZIMUTH_BINS
    seen = np.flatnonzero(np.bincount(bins))
    gaps = np.diff(seen, append=seen[0] + _AZIMUTH_BINS) - 1
    widest = int(np.argmax(gaps))
    if gaps[widest] <= _AZIMUTH_BINS // 4:
        return math.pi, _TWO_PI
    return float((seen[widest] + 1) * width - math.pi), float(_TWO_PI - gaps[widest] * width)


@kernel
def _atan2(y: float, x: float) -> float:
    """atan2 to 2e-4 rad, a small part of a pixel, in a form that the compiler vectorises."""
    across, along = abs(y), abs(x)
    ratio = min(across, along) / (max(across, along) + np.float32(1e-20))
    squared = ratio * ratio
    angle = np.float32(0.1462766) - np.float32(0.0389929) * squared
    angle = ratio * (np.float32(0.9992150) + squared * (np.float32(-0.3211819) + squared * angle))
    angle = np.float32(math.pi / 2) - angle if across > along else angle
    angle = np.float32(math.pi) - angle if x < 0 else angle
    return -angle if y < 0 else angle  # type: ignore[return-value]


@kernel
def pixel_coordinates(points: Array, grid: Projection) -> tuple[Array, Array]:
    """Fractional rows and columns (N,) of float32 points (N, 3). They may lie off the grid."""
    rows, columns = np.empty(len(points), np.float32), np.empty(len(points), np.float32)
    left, top, circle = np.float32(grid.left), np.float32(grid.top), np.float32(_TWO_PI)
    per_row, per_column = np.float32(1.0 / grid.row_angle), np.float32(1.0 / grid.column_angle)
    flat = points.reshape(-1)
    for n in range(len(points)):
        x, y, z = flat[3 * n], flat[3 * n + 1], flat[3 * n + 2]
        rows[n] = (top - _atan2(z, np.sqrt(x * x + y * y))) * per_row
        turn = left - _atan2(y, x)
        columns[n] = (turn + circle if turn < 0 else turn) * per_column
    return rows, columns


@kernel
def index_image(points: Array, grid: Projection) -> Array:
    """For each pixel (H, W), the point nearest its centre, or -1. Points at the origin are none.

    Taking the closest return instead would favour fog, dust and negative range noise.
    """
    rows, columns = pixel_coordinates(points, grid)
    flat, outside = points.reshape(-1), np.uint32(grid.rows * grid.columns)
    height, width, half = np.float32(grid.rows), np.float32(grid.columns), np.float32(0.5)
    pixels, offsets = np.empty(len(points), np.uint32), np.empty(len(points), np.float32)
    # This loop has no branch, so that it can be vectorised.
    for n in range(len(points)):
        row, column = np.floor(rows[n]), np.floor(columns[n])
        is_inside = (row >= 0) & (row < height) & (column >= 0) & (column < width)
        is_point = (flat[3 * n] != 0) | (flat[3 * n + 1] != 0) | (flat[3 * n + 2] != 0)
        pixels[n] = np.int32(row * width + column) if is_inside & is_point else outside
        offsets[n] = (rows[n] - row - half) ** 2 + (columns[n] - column - half) ** 2
    indices, least = np.full(outside + 1, -1, np.int32), np.full(outside + 1, np.inf, np.float32)
    for n in range(len(points)):
        if offsets[n] < least[pixels[n]]:
            least[pixels[n]], indices[pixels[n]] = offsets[n], n
    return indices[:outside].reshape(grid.rows, grid.columns)
