"""Each point's nearest neighbour in another range image, looked for where the point falls on it."""

import math

import numpy as np

from learned_odom.arrays import Array, kernel
from learned_odom.features.projection import Projection, pixel_coordinates

_MAX_REACH, _MAX_STRIDE = 7, 4


def search_window(lookup: Array, grid: Projection, rotation_sigma: float) -> tuple[Array, Array]:
    """How many pixels it takes to each side (rows, columns), and how far apart.

    A thin scan has fewer points to match, so each can afford a wider window. A vague turn spreads
    the same number of pixels further.
    """
    angles = np.array([grid.row_angle, grid.column_angle])
    reach = min(1.5 * lookup.size / max(int(np.count_nonzero(lookup >= 0)), 1), _MAX_REACH)
    reaches = np.maximum(reach * math.sqrt(angles.prod()) / angles, 1).astype(np.int64)
    return reaches, np.clip(rotation_sigma / angles / reaches, 1, _MAX_STRIDE).astype(np.int64)


@kernel
def nearest_matches(
    moved: Array,
    ranges: Array,
    targets: Array,
    lookup: Array,
    grid: Projection,
    reaches: Array,
    strides: Array,
) -> Array:
    """For each moved point (N, 3), a target's index or -1. `lookup` is their `index_image`."""
    rows, columns = pixel_coordinates(moved, grid)
    matches = np.full(len(moved), -1, np.int32)
    down, across = reaches[0] * strides[0], reaches[1] * strides[1]
    for n in range(len(moved)):
        if ranges[n] == 0 or columns[n] >= grid.columns:
            continue
        row, column = int(np.floor(rows[n])), int(columns[n])
        best, match = np.float32(np.inf), -1
        r, first = max(row - down, 0), max(column - across, 0)
        last = min(column + across + 1, grid.columns)
        while r < min(row + down + 1, grid.rows):
            c = first
            while c < last:
                m = lookup[r, c]
                if m >= 0:
                    dx, dy = moved[n, 0] - targets[m, 0], moved[n, 1] - targets[m, 1]
                    dz = moved[n, 2] - targets[m, 2]
                    squared = dx * dx + dy * dy + dz * dz
                    match = m if squared < best else match
                    best = min(best, squared)
                c += strides[1]
            r += strides[0]
        matches[n] = match
    return matches
