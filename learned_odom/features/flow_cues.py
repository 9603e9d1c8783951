"""The compact camera models' visual input: what the flow between two images says of the motion.

Flow gives the turn and the direction of travel, but each pixel gives the distance only as a share
of its depth. So every cell of a grid proposes a distance, as if it lay on the ground, and the
network decides which to believe. A second flow is found after warping by the ground's plane, since
a road's texture is too faint and too stretched for the first.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from learned_odom.arrays import Array
from learned_odom.features.epipolar import EpipolarFit, fit_epipolar, weighted_median
from learned_odom.features.flow import Flow, contrast, dense_flow, homography, pixel_grid, structure
from learned_odom.geometry.se3 import transform
from learned_odom.geometry.so3 import roll_pitch_yaw, rotation_angle
from learned_odom.sensors.measurements import CalibratedImage

CHANNELS = 18
# A cell off the ground is proposed at this depth (m), which the network then corrects.
_NOMINAL_DEPTH_M = 5.0
_LEAST_DISTANCE_M = 1e-4
# The ground further away than this many camera heights shows too little parallax.
_GROUND_REACH = 14.0
_SWEPT_HEIGHTS = np.sinh(np.linspace(0, 2.6, 56)) / 3
_SWEEP_STRIDE = 2
_SMALL_TURN, _GOOD_LIKENESS = 0.05, 0.5


@dataclass(frozen=True)
class FlowCues:
    """`cues` are (CHANNELS, h, w), and `distances` (2, h, w) each flow's proposals in log metres.

    The Euler angles `turn` and the unit `direction` (3,) are those of T_previous_current, by a
    classical fit. `consensus` is the log distance by fixed weights. `points` (5, h, w) is what
    `features.step_ratio` takes.
    """

    cues: Array
    distances: Array
    turn: Array
    direction: Array
    consensus: float
    points: Array


def _squash(values: Array | float, scale: float) -> Array:
    return np.asarray(values / (np.abs(values) + scale))


def _unit_rays(image: CalibratedImage, pixels: Array) -> Array:
    rays = np.column_stack([pixels, np.ones(len(pixels))]) @ np.linalg.inv(image.intrinsics).T
    return np.asarray(rays / np.linalg.norm(rays, axis=1, keepdims=True))


def _levelled(ground: Array, direction: Array) -> Array:
    """A vehicle pitches on its springs, but it travels along the ground."""
    tilt = ground @ direction / (np.linalg.norm(ground) + 1e-9)
    return ground - direction * (ground @ direction) * np.exp(-((tilt / 0.12) ** 4))


def _swept_distance(
    images: tuple[CalibratedImage, CalibratedImage],
    contrasts: tuple[Array, Array],
    fit: EpipolarFit,
    ground: Array,
) -> float:
    """The distance (m) at which the ground near the camera's way looks most alike in both."""
    (previous, current), (before, now) = images, contrasts
    pixels = pixel_grid(now.shape)[::_SWEEP_STRIDE, ::_SWEEP_STRIDE].reshape(-1, 2)
    rays, height = _unit_rays(current, pixels), 1 / np.linalg.norm(ground)
    nearness = rays @ ground * height
    aside = np.abs(rays @ np.cross(ground * height, fit.direction)) / np.maximum(nearness, 1e-3)
    weights = (nearness > 1 / _GROUND_REACH) / (1 + (aside / 2) ** 4)
    kept = np.flatnonzero(weights > 0.02)
    kept = kept[:: len(kept) // 2500 + 1]
    if len(kept) < 20:
        return 0.0
    before, now = (np.tanh(cv2.GaussianBlur(each, (0, 0), 0.8) / 6) for each in (before, now))
    # The homography is linear in the distance.
    still, moved = (
        homography(previous, current, transform(fit.rotation, way * fit.direction), ground)
        for way in (0.0, height)
    )
    places = pixels[None, kept]
    sources = np.concatenate(
        [
            cv2.perspectiveTransform(places, still + share * (moved - still))
            for share in _SWEPT_HEIGHTS
        ]
    )
    seen = cv2.remap(before, sources, None, cv2.INTER_LINEAR)  # type: ignore[call-overload]
    own = now[::_SWEEP_STRIDE, ::_SWEEP_STRIDE].reshape(-1)[kept]
    likeness = seen @ (weights[kept] * own) / np.sqrt(seen**2 @ weights[kept] + 1.0)
    return float(_SWEPT_HEIGHTS[np.argmax(likeness)] * height)


class _Cells:
    """The most textured pixel in each cell of a grid."""

    def __init__(self, current: CalibratedImage, levels: Array, shape: tuple[int, int]) -> None:
        tensor = structure(levels)
        strength = np.sqrt(np.abs(tensor[..., 0] * tensor[..., 2] - tensor[..., 1] ** 2))
        strength += 0.05 * (tensor[..., 0] + tensor[..., 2])
        rows, columns = (
            np.linspace(3, size - 4, 3 * count).round().astype(int).reshape(count, 3)
            for size, count in zip(levels.shape, shape, strict=True)
        )
        choices = (rows[:, None, :, None] * levels.shape[1] + columns[None, :, None]).reshape(-1, 9)
        self.indices = choices[np.arange(len(choices)), strength.take(choices).argmax(axis=1)]
        self.tensor, self.strength = self.of(tensor), self.of(strength)
        self.rays = _unit_rays(current, self.of(pixel_grid(levels.shape)))

    def of(self, values: Array) -> Array:
        return values.reshape(-1, *values.shape[2:])[self.indices]

    def matches(self, previous: CalibratedImage, flow: Flow) -> tuple[Array, Array]:
        return _unit_rays(previous, self.of(flow.sources)), self.of(flow.likeness)


def _parallax(rays: Array, sources: Array, fit: EpipolarFit) -> tuple[Array, Array, Array]:
    """Each ray's angle along and off its epipolar line, and the step over its range."""
    rays = rays @ fit.rotation.T
    normals = np.cross(rays, fit.direction)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-9
    along = np.sum(np.cross(rays, sources) * normals, axis=1)
    sines = np.linalg.norm(np.cross(sources, fit.direction), axis=1)
    return along, np.sum(sources * normals, axis=1), along / np.maximum(sines, 0.02)


def _first_matches(
    images: tuple[CalibratedImage, CalibratedImage],
    contrasts: tuple[Array, Array],
    cells: _Cells,
    turn: Array | None,
) -> tuple[Array, Array]:
    """From the gyro's turn, unless that is a long way off and no turn at all does better."""
    tries = []
    for rotation in [np.eye(3)] if turn is None else [turn, np.eye(3)]:
        expected = homography(*images, transform(rotation, np.zeros(3)), np.zeros(3))
        tries.append(cells.matches(images[0], dense_flow(*contrasts, expected)))
        if rotation_angle(rotation) < _SMALL_TURN or tries[0][1].mean() > _GOOD_LIKENESS:
            break
    return max(tries, key=lambda found: float(found[1].mean()))


def flow_cues(
    previous: CalibratedImage,
    current: CalibratedImage,
    turn: Array | None,
    shape: tuple[int, int],
    always_twice: bool,
) -> FlowCues:
    """For two `rectified` images. `turn` (3, 3) is the gyro's.

    With no ground, the first flow stands in for the second, unless that is found `always_twice`.
    """
    contrasts = contrast(previous), contrast(current)
    cells = _Cells(current, contrasts[1], shape)
    matches = [_first_matches((previous, current), contrasts, cells, turn)]
    weights = np.clip(matches[0][1], 0.01, 1) ** 6 * (_squash(cells.strength, 10.0) + 1e-3)
    fit = fit_epipolar(cells.rays, matches[0][0], weights, turn)
    ground, motion = _levelled(current.ground, fit.direction), transform(fit.rotation, np.zeros(3))
    if ground.any():
        swept = _swept_distance((previous, current), contrasts, fit, ground)
        motion[:3, 3] = swept * fit.direction
    if always_twice or ground.any():
        second = dense_flow(*contrasts, homography(previous, current, motion, ground))
        matches.append(cells.matches(previous, second))
    else:
        matches.append(matches[0])

    height = 1 / (np.linalg.norm(ground) or np.inf)
    nearness = np.maximum(cells.rays @ ground * height, 0.0)
    on_ground = nearness > 1 / _GROUND_REACH
    ranges = np.where(on_ground, height / np.maximum(nearness, 1e-3), _NOMINAL_DEPTH_M)
    aside = np.abs(cells.rays @ np.cross(ground * height, fit.direction)) / (nearness + 1e-3)
    along, off, shares = np.stack([_parallax(cells.rays, m[0], fit) for m in matches], axis=1)
    likeness = np.stack([m[1] for m in matches])
    distances = np.log(np.maximum(shares * ranges, _LEAST_DISTANCE_M))
    # Texture counts only where it crosses the epipolar line.
    line = fit.direction[:2] - cells.rays[:, :2] / cells.rays[:, 2:] * fit.direction[2]
    x, y = (line / (np.linalg.norm(line, axis=1, keepdims=True) + 1e-9)).T
    texture = _squash(
        np.sum(cells.tensor * np.column_stack([x * x, 2 * x * y, y * y]), axis=1), 4.0
    )
    trust = np.clip(likeness[1], 0.01, 1) ** 2 * (texture + 1e-3)
    consensus = weighted_median(distances[1], trust * (on_ground / (1 + (aside / 2) ** 4) + 1e-6))
    cues = [
        *cells.rays[:, :2].T,
        on_ground * _squash(nearness, 0.2),
        on_ground / (1 + aside / 2),
        texture,
        np.full(len(texture), float(ground.any())),
        *likeness,
        *_squash(along, 0.02),
        *_squash(np.abs(off), 0.002),
        *_squash(distances - consensus, 0.2),
        *_squash(distances - np.log(np.linalg.norm(motion[:3, 3]) + _LEAST_DISTANCE_M), 0.1),
        np.full(len(texture), fit.inliers),
        np.full(len(texture), _squash(fit.parallax, 0.005)),
    ]
    pixels = matches[1][0] @ previous.intrinsics.T
    places = pixels[:, 1::-1] / np.maximum(pixels[:, 2:], 1e-3) / previous.pixels.shape[:2]
    sines = np.linalg.norm(np.cross(cells.rays @ fit.rotation.T, fit.direction), axis=1)
    points = [shares[1], along[1] / np.maximum(sines, 0.02), *places.T, trust * sines**2]
    return FlowCues(
        np.array(cues, np.float32).reshape(CHANNELS, *shape),
        distances.astype(np.float32).reshape(2, *shape),
        roll_pitch_yaw(fit.rotation),
        fit.direction,
        consensus,
        np.array(points, np.float32).reshape(-1, *shape),
    )
