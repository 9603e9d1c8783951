"""Warping one range image on to another: the compact network's input, and its solve's terms."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from learned_odom.arrays import Array, kernel
from learned_odom.features.matching import nearest_matches, search_window
from learned_odom.features.normals import vertex_ranges
from learned_odom.features.projection import Projection, index_image, pixel_coordinates
from learned_odom.features.range_image import RangeImage, shapes_of
from learned_odom.geometry.se3 import se3_log, transformed
from learned_odom.sensors.measurements import NS_PER_S

CHANNELS = 12
_RANGE_NOISE_M = 0.03
_UNKNOWN_SPEED = 12.0
_UNKNOWN_TURN_RATE = 0.7


@dataclass(frozen=True)
class Guess:
    """A motion T_previous_current, with how far off it may be along an axis (m and rad)."""

    motion: Array
    translation_sigma: float
    rotation_sigma: float

    @property
    def sigmas(self) -> Array:
        return np.repeat([self.translation_sigma, self.rotation_sigma], 3)


def blind_guess(gyro_turn: Array | None, interval: float) -> Guess:
    """What can be said of `interval` seconds of motion when the velocity is unknown."""
    motion = np.eye(4)
    if gyro_turn is None:
        return Guess(motion, _UNKNOWN_SPEED * interval, min(_UNKNOWN_TURN_RATE * interval, 0.5))
    motion[:3, :3] = gyro_turn
    return Guess(motion, _UNKNOWN_SPEED * interval, 0.02 * interval)


@dataclass(frozen=True)
class WarpedPair:
    """Everything is laid out on the current image's pixels.

    The features are (CHANNELS, H, W). `residuals` (2 H W,) are each pixel's distance from its
    match in metres: first across the surface, then along it, which serves where there is no plane.
    `jacobians` (2 H W, 6) are by a step of the motion. Both are 0 if unmatched.
    """

    vertex_features: Array
    normal_features: Array
    residuals: Array
    jacobians: Array


def _surfaces(image: RangeImage, twist: Array) -> tuple[Array, Array]:
    """The deskewed vertices (H, W, 3), and their normals with their flatness (H * W, 4)."""
    vertices = image.deskewed(twist)
    return vertices, image.shapes if vertices is image.vertices else shapes_of(vertices, image.grid)


def warp_pair(
    previous: RangeImage,
    current: RangeImage,
    guess: Guess,
    surfaces: Callable[[RangeImage, Array], tuple[Array, Array]] = _surfaces,
    window: Callable[[Array, Projection, float], tuple[Array, Array]] = search_window,
) -> WarpedPair:
    """Deskew both scans with the guessed motion, and match the current one to the previous."""
    interval = (current.stamp_ns - previous.stamp_ns) / NS_PER_S
    twist = se3_log(guess.motion) / interval
    targets, target_normals = surfaces(previous, twist)
    sources, source_normals = surfaces(current, twist)
    ranges = vertex_ranges(sources).reshape(-1)
    targets, sources = targets.reshape(-1, 3), sources.reshape(-1, 3)
    motion = guess.motion.astype(np.float32)
    moved = transformed(motion, sources)
    lookup = index_image(targets, previous.grid)
    reaches, strides = window(lookup, previous.grid, guess.rotation_sigma)
    matches = nearest_matches(moved, ranges, targets, lookup, previous.grid, reaches, strides)
    # A change of the motion also changes the deskew, by more the further apart the two times are.
    leverage = 1.0 + (current.times.reshape(-1) - previous.times.take(matches)) / interval
    residuals, jacobians = _distances(
        moved, source_normals, targets, target_normals, matches, motion, leverage,
        current.turns is None,
    )  # fmt: skip
    own = sources, ranges, source_normals, moved
    features = cues(previous, current, guess, own, (targets, target_normals, matches, residuals))
    return WarpedPair(*features, residuals, jacobians)


def cues(
    previous: RangeImage,
    current: RangeImage,
    guess: Guess,
    own: tuple[Array, Array, Array, Array],
    matched: tuple[Array, Array, Array, Array],
) -> tuple[Array, Array]:
    """The vertex and the normal features, from the arrays that `_features` takes first."""
    changes, motion = _range_changes(previous, current), guess.motion.astype(np.float32)
    sigmas, matches = (guess.translation_sigma, guess.rotation_sigma), matched[2]
    vertex, normal = _features(*own, *matched, changes, motion, *sigmas)
    # Points that the previous scan did not see pile up on those at the edge of its view.
    normal[7] = (matches >= 0) / np.bincount(matches + 1).astype(np.float32).take(matches + 1)
    shape = (CHANNELS, *current.times.shape)
    return vertex.reshape(shape), normal.reshape(shape)


def _range_changes(previous: RangeImage, current: RangeImage) -> Array:
    """How each ray's range changed, with no warp: nil on whatever travels with the sensor."""
    rays = current.vertices.reshape(-1, 3)
    return _ray_differences(rays, vertex_ranges(previous.vertices), previous.grid)


@kernel
def _ray_differences(rays: Array, ranges: Array, grid: Projection) -> Array:
    rows, columns = pixel_coordinates(rays, grid)
    changes = np.full(len(rays), np.inf, np.float32)
    for n in range(len(rays)):
        if 0 <= rows[n] < grid.rows and 0 <= columns[n] < grid.columns:
            before = ranges[int(rows[n]), int(columns[n])]
            if before > 0:
                changes[n] = np.sqrt(rays[n, 0] ** 2 + rays[n, 1] ** 2 + rays[n, 2] ** 2) - before
    return changes


@kernel
def _rotate(T: Array, vectors: Array, n: int) -> tuple[float, float, float]:
    x, y, z = vectors[n, 0], vectors[n, 1], vectors[n, 2]
    return (
        T[0, 0] * x + T[0, 1] * y + T[0, 2] * z,
        T[1, 0] * x + T[1, 1] * y + T[1, 2] * z,
        T[2, 0] * x + T[2, 1] * y + T[2, 2] * z,
    )


@kernel
def _distances(
    moved: Array,
    source_normals: Array,
    targets: Array,
    target_normals: Array,
    matches: Array,
    motion: Array,
    leverage: Array,
    turn_is_guessed: bool,
) -> tuple[Array, Array]:
    """Along the mean of both normals, which is exact on an evenly curved surface, and across it."""
    count = len(moved)
    residuals = np.zeros(2 * count, np.float32)
    jacobians = np.zeros((2 * count, 6), np.float32)
    for n in range(count):
        m = matches[n]
        if m < 0:
            continue
        x, y, z = _rotate(motion, source_normals, n)
        x, y, z = x + target_normals[m, 0], y + target_normals[m, 1], z + target_normals[m, 2]
        dx, dy = moved[n, 0] - targets[m, 0], moved[n, 1] - targets[m, 1]
        dz = moved[n, 2] - targets[m, 2]
        scale = leverage[n] if turn_is_guessed else np.float32(1.0)
        px, py = scale * (moved[n, 0] - motion[0, 3]), scale * (moved[n, 1] - motion[1, 3])
        pz = scale * (moved[n, 2] - motion[2, 3])
        for row in range(n, 2 * count, count):
            length = np.sqrt(x * x + y * y + z * z)
            if length >= (0.5 if row == n else 1e-6):
                x, y, z = x / length, y / length, z / length
                residuals[row] = x * dx + y * dy + z * dz
                jacobians[row, 0], jacobians[row, 1] = leverage[n] * x, leverage[n] * y
                jacobians[row, 2], jacobians[row, 3] = leverage[n] * z, py * z - pz * y
                jacobians[row, 4], jacobians[row, 5] = pz * x - px * z, px * y - py * x
            x, y, z = dx - residuals[row] * x, dy - residuals[row] * y, dz - residuals[row] * z
    return residuals, jacobians


@kernel
def _squash(value: float, scale: float) -> float:
    """Into (-1, 1), half way there at `scale`."""
    return value / (abs(value) + scale)


@kernel
def _features(
    sources: Array,
    ranges: Array,
    source_normals: Array,
    moved: Array,
    targets: Array,
    target_normals: Array,
    matches: Array,
    residuals: Array,
    range_changes: Array,
    motion: Array,
    translation_sigma: float,
    rotation_sigma: float,
) -> tuple[Array, Array]:
    """Bounded geometric cues. Reflectance is left out: no two sensors agree on it."""
    # One spare cache line a row keeps the 24 rows from competing for the same cache sets.
    both = np.zeros((2 * CHANNELS, len(sources) + 16), np.float32)
    vertex, normal = both[:CHANNELS], both[CHANNELS:]
    for n in range(len(sources)):
        distance = ranges[n]
        if distance == 0:
            continue
        x, y, z = sources[n, 0] / distance, sources[n, 1] / distance, sources[n, 2] / distance
        nx, ny, nz = _rotate(motion, source_normals, n)
        expected = _RANGE_NOISE_M + translation_sigma + rotation_sigma * distance
        vertex[0, n] = 1.0
        vertex[1, n] = 2.0 * _squash(distance, 10.0) - 1.0
        vertex[2, n], vertex[3, n] = x, y
        vertex[4, n] = _squash(sources[n, 2], 2.0)
        vertex[5, n] = 1.0 - _squash(min(abs(range_changes[n]), 1e3), 0.1)
        normal[0, n], normal[1, n], normal[2, n] = nx, ny, nz
        normal[3, n] = -(
            x * source_normals[n, 0] + y * source_normals[n, 1] + z * source_normals[n, 2]
        )
        normal[4, n] = source_normals[n, 3]
        normal[5, n] = _squash(nx * motion[0, 3] + ny * motion[1, 3] + nz * motion[2, 3], 0.3)
        normal[6, n] = 2.0 * _squash(expected, 0.3) - 1.0
        m = matches[n]
        if m < 0 or residuals[n] == 0:
            continue
        dx, dy = moved[n, 0] - targets[m, 0], moved[n, 1] - targets[m, 1]
        dz = moved[n, 2] - targets[m, 2]
        surprise = _squash(residuals[n], expected)
        vertex[6, n] = 1.0 - _squash(abs(residuals[n]), 0.04)
        vertex[7, n] = _squash(residuals[n], 0.5)
        vertex[8, n] = abs(surprise)
        vertex[9, n] = _squash(np.sqrt(dx * dx + dy * dy + dz * dz), 0.5)
        vertex[10, n] = _squash(x * dx + y * dy + z * dz, 1.0)
        vertex[11, n] = surprise
        cosine = nx * target_normals[m, 0] + ny * target_normals[m, 1] + nz * target_normals[m, 2]
        normal[8, n] = 1.0 - _squash(max(1.0 - cosine, 0.0), 0.01)
        normal[9, n] = target_normals[m, 3]
        normal[10, n], normal[11, n] = surprise * nx, surprise * ny
    return vertex[:, : len(sources)], normal[:, : len(sources)]
