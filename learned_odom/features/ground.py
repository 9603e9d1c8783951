"""The fine texture of the ground near the sensor: its relief, and its reflectance.

Each beam has a range bias and a gain of its own, which are larger than that texture. So it is what
a high-pass filter along each ring leaves.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from learned_odom.arrays import Array, kernel
from learned_odom.features.prepared import Group, PreparedGroup
from learned_odom.features.surfaces import LEVEL_COSINE
from learned_odom.geometry.se3 import apply, inverse, transform

# Further out, the rings lie too far apart to meet the same ground twice.
REACH_M = 12.0
_MIN_POINTS = 100
# From the ground's plane: the tolerances of its fit, and of what is then taken for the ground.
_FIT_TOLERANCES_M, _TOLERANCE_M = (0.4, 0.2, 0.1), 0.2
# Anything up to this height blocks its cell and those around it. Where a ring meets a wall, a wheel
# or a foot, it makes a pattern that moves neither with the ground nor with the sensor.
_OBSTACLE_M, _OBSTACLE_CELL_M = 1.0, 0.125
# The most by which a ring's elevation and its azimuth change from one point to the next.
_RING_STEP = (math.radians(0.2), math.radians(3.0))
# Along a ring: the length of the mean that is taken off, and of the one that sets the contrast.
_DETAIL_M, _CONTRAST_M = 0.15, 3.0
# In mean deviations, so that a kerb or a foot counts no more than a few grains do.
_CLIP = 3.0
# m, and a share of the reflectance: less than a real sensor's noise. In a cloud with none, the
# scaling would else make a texture of the rings' own curvature.
_DITHER = np.array([[0.001], [0.02]])
_REMEMBERED = 5


class Ground(NamedTuple):
    """Points (N, 3) with their rings smoothed, their times (N,), and one or two `textures` (C, N).

    The ground's frame lies under the sensor, with its z axis along the ground's normal.
    """

    points: Array
    times: Array
    textures: Array
    T_sensor_ground: Array


class Grounds:
    """Finds a scan's ground only when it is asked for, and remembers those last asked for."""

    def __init__(self) -> None:
        self._known: deque[tuple[Group, Ground | None]] = deque(maxlen=_REMEMBERED)

    def of(self, group: Group, up: Array) -> Ground | None:
        if not isinstance(group, PreparedGroup):
            return None
        found = next((each for each in self._known if each[0] is group), None)
        found = found or (group, ground_of(group, up))
        self._known = deque([*(k for k in self._known if k is not found), found], _REMEMBERED)
        return found[1]


def ground_of(group: PreparedGroup, up: Array) -> Ground | None:
    """None if the scan shows no ground. `up` (3,) may be 45 degrees off."""
    scan, frame = group.scan, _ground_frame(group, up)
    if scan is None or frame is None:
        return None
    placed = apply(inverse(frame).astype(np.float32), scan.points)
    heights, kept = placed[:, 2], open_ground(placed)
    if len(kept) < _MIN_POINTS:
        return None
    x, y, z = scan.points.take(kept, axis=0).T
    radii, azimuths = np.sqrt(x * x + y * y), np.arctan2(y, x)
    order = np.argsort(azimuths)
    kept, radii, azimuths = kept[order], radii[order], azimuths[order]
    previous = ring_links(np.arctan2(z[order], radii), azimuths)
    arcs = np.abs(azimuths - azimuths[previous]) * radii
    dither = _DITHER * np.random.default_rng(abs(group.stamp_ns)).standard_normal((2, len(kept)))
    channels = [heights[kept] + dither[0]]
    channels += [] if scan.intensities is None else [scan.intensities[kept] * (1 + dither[1])]
    textures = np.array([_texture(each, previous, arcs) for each in channels], np.float32)
    # Near points lie dense, and their sums would outweigh the far ones.
    textures *= np.sqrt(radii)
    # The calibration may have given the image other times than the scan came with.
    points, image = scan.points.take(kept, axis=0), group.range_image
    # Range noise makes a point both high and near, which would stripe every ring alike.
    below = np.maximum(np.linalg.norm(frame[:3, 3]) - heights[kept], _TOLERANCE_M)
    smoothed = points * (1 + _detail(heights[kept], previous, arcs)[0] / below)[:, None]
    times = image.times.take(image.pixels_of(points))
    return Ground(smoothed.astype(np.float32), times, textures, frame)


def _ground_frame(group: PreparedGroup, up: Array) -> Array | None:
    """T_sensor_ground, from a robust fit to the level surfaces below the sensor."""
    cosines, is_near = group.normals @ up, np.linalg.norm(group.points, axis=1) < REACH_M
    is_level = (np.abs(cosines) > LEVEL_COSINE) & (group.points @ up < 0) & is_near
    if is_level.sum() < _MIN_POINTS:
        return None
    points = group.points[is_level].astype(float)
    normal = np.median(group.normals[is_level] * np.sign(cosines[is_level, None]), axis=0)
    normal = normal / np.linalg.norm(normal)
    centre = normal * np.median(points @ normal)
    for tolerance in _FIT_TOLERANCES_M:
        inliers = points[np.abs((points - centre) @ normal) < tolerance]
        if len(inliers) < _MIN_POINTS:
            return None
        centre, normal = inliers.mean(axis=0), np.linalg.eigh(np.cov(inliers.T))[1][:, 0]
    normal *= np.sign(normal @ up)
    left = np.cross(normal, np.eye(3)[np.argmin(np.abs(up))])
    left /= np.linalg.norm(left)
    axes = np.column_stack([np.cross(left, normal), left, normal])
    return transform(axes, normal * (centre @ normal))


def _detail(values: Array, previous: Array, arcs: Array) -> tuple[Array, Array]:
    """It fades towards a ring's ends, which are the edges of shadows and do not stay in place."""
    values = np.nan_to_num(values.astype(float), posinf=0.0, neginf=0.0)
    means, support = ring_means(values, previous, np.exp(-arcs / _DETAIL_M))
    return (values - means) * support**2, support


def _texture(values: Array, previous: Array, arcs: Array) -> Array:
    detail, support = _detail(values, previous, arcs)
    contrast = ring_means(np.abs(detail), previous, np.exp(-arcs / _CONTRAST_M))[0]
    return np.asarray(np.clip(detail / (contrast + 1e-6), -_CLIP, _CLIP) * support)


@kernel
def open_ground(points: Array) -> Array:
    """Indices of the points (N, 3), in the ground's frame, that lie on it clear of obstacles."""
    half = int(REACH_M / _OBSTACLE_CELL_M) + 2
    is_blocked, cells = np.zeros((2 * half, 2 * half), np.bool_), np.full(len(points), -1)
    for n in range(len(points)):
        x, y, z = points[n, 0], points[n, 1], points[n, 2]
        if x * x + y * y < REACH_M**2 and -_TOLERANCE_M < z < _OBSTACLE_M:
            row, column = int(x / _OBSTACLE_CELL_M + half), int(y / _OBSTACLE_CELL_M + half)
            if z < _TOLERANCE_M:
                cells[n] = row * 2 * half + column
            else:
                is_blocked[row - 1 : row + 2, column - 1 : column + 2] = True
    return np.flatnonzero((cells >= 0) & ~is_blocked.ravel()[cells])


@kernel
def ring_links(elevations: Array, azimuths: Array) -> Array:
    """For points (N,) in the order of their azimuth, the one before on the same ring, or -1.

    A cloud need not name its rings, and one that was deskewed has bent them.
    """
    rise, gap = _RING_STEP
    latest, previous = np.full(int(2 * math.pi / rise) + 6, -1), np.full(len(elevations), -1)
    for n in range(len(elevations)):
        row, least = int((2 * elevations[n] + math.pi) / rise) + 2, 1.0
        for m in latest[row - 2 : row + 3]:
            cost = abs(elevations[n] - elevations[m]) / rise + (azimuths[n] - azimuths[m]) / gap
            if m >= 0 and cost < least:
                least, previous[n] = cost, m
        latest[row] = n
    return previous


@kernel
def ring_means(values: Array, previous: Array, decays: Array) -> tuple[Array, Array]:
    """The average (N,) of the exponential means to either side of each point, which a slope keeps.

    `decays` (N,) are over each link. Also returns the product of the two sides' weights, up to 1.
    """
    sums, weights = np.zeros((2, len(values))), np.zeros((2, len(values)))
    for n in range(len(values)):
        m = previous[n]
        if m >= 0:
            sums[0, n] = values[m] + decays[n] * (sums[0, m] - values[m])
            weights[0, n] = 1.0 + decays[n] * (weights[0, m] - 1.0)
    for n in range(len(values) - 1, -1, -1):
        m = previous[n]
        if m >= 0:
            sums[1, m] = values[n] + decays[n] * (sums[1, n] - values[n])
            weights[1, m] = 1.0 + decays[n] * (weights[1, n] - 1.0)
    means = sums[0] / (weights[0] + 1e-12) + sums[1] / (weights[1] + 1e-12)
    return means / 2, weights[0] * weights[1]
