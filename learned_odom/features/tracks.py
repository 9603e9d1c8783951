"""Scan points followed from the current image into the one before, and what they say of motion."""

from dataclasses import dataclass

import numpy as np

from learned_odom.arrays import Array
from learned_odom.features.corners import there_and_back
from learned_odom.features.flow import contrast, eight_bit, structure
from learned_odom.geometry.multiview import Bundle, moved_points
from learned_odom.geometry.se3 import apply, boxplus, carried, inverse
from learned_odom.sensors.measurements import CalibratedImage

MAX_TRACKS = 192
_CELL_PIXELS = 9
_BORDER_PIXELS = 6
_NEAREST_M = 0.2
# The weaker gradient of a patch, squared, below which only noise would be followed.
_LEAST_TEXTURE = 1.0
_MAX_ROUND_TRIP_PIXELS = 0.7
# Tracks share the errors of the calibration and of the depth, so each counts for less.
_INDEPENDENT_SHARE = 0.1
_ITERATIONS = 4
# The information of a scan point's inverse depth, over that of its place in an image.
_KNOWN_DEPTH = 1e4


@dataclass(frozen=True)
class Tracks:
    """`points` (K, 3) are in the current camera's frame, and `indices` (K,) say which they were.

    `sources` (K, 2) is where each lay in the previous image, as x / z and y / z. `confidence` (K,)
    is from 0 to 1.
    """

    indices: Array
    points: Array
    sources: Array
    confidence: Array


NO_TRACKS = Tracks(np.zeros(0, int), np.zeros((0, 3)), np.zeros((0, 2)), np.zeros(0))


def project(intrinsics: Array, points: Array) -> Array:
    """Pixels (N, 2) of points in the camera's frame. Those behind it fall far outside."""
    depths = points[:, 2:]
    pixels = (points @ intrinsics[:2].T) / np.maximum(depths, _NEAREST_M)
    return np.where(depths > _NEAREST_M, pixels, -1e4)


def _inside(pixels: Array, shape: tuple[int, ...]) -> Array:
    return np.all(
        (pixels > _BORDER_PIXELS) & (pixels < np.array(shape[1::-1]) - 1 - _BORDER_PIXELS), axis=1
    )


def track_points(
    previous: CalibratedImage, current: CalibratedImage, points: Array, motion: Array
) -> Tracks:
    """Lucas-Kanade on the best textured of the points (N, 3), from the guess T_previous_current."""
    before, now = contrast(previous), contrast(current)
    pixels = project(current.intrinsics, points)
    guessed = project(previous.intrinsics, apply(motion, points))
    indices = np.flatnonzero(_inside(pixels, now.shape) & _inside(guessed, before.shape))
    columns, rows = pixels[indices].round().astype(int).T
    xx, xy, yy = structure(now)[rows, columns].T
    texture = (xx + yy) / 2 - np.hypot((xx - yy) / 2, xy)
    order = np.argsort(-texture)[: np.sum(texture > _LEAST_TEXTURE)]
    cells = rows // _CELL_PIXELS * now.shape[1] + columns // _CELL_PIXELS
    order = order[np.sort(np.unique(cells[order], return_index=True)[1])][:MAX_TRACKS]
    indices, texture = indices[order], texture[order]
    if len(indices) == 0 or before.shape != now.shape:
        return NO_TRACKS
    ends, trip, _ = there_and_back(
        eight_bit(now), eight_bit(before), pixels[indices], guessed[indices]
    )
    kept = (trip < _MAX_ROUND_TRIP_PIXELS) & _inside(ends, before.shape)
    sources = (ends - previous.intrinsics[:2, 2]) / np.diag(previous.intrinsics)[:2]
    confidence = texture / (texture + 5.0) / (1 + (trip / 0.1) ** 2)
    return Tracks(indices[kept], points[indices[kept]], sources[kept], confidence[kept])


def reprojection(
    tracks: Tracks, T_frame_previous: Array, T_frame_current: Array, pivot: Array
) -> tuple[Array, Array]:
    """Each track's error (K, 2) in x / z and y / z, given the two cameras' poses in one frame.

    Also its Jacobians (K, 2, 6) for a shift of the current one, and a turn of it about `pivot`.
    """
    placed, rotation = apply(T_frame_current, tracks.points), T_frame_previous[:3, :3]
    seen = (placed - T_frame_previous[:3, 3]) @ rotation
    depths = np.maximum(seen[:, 2:], _NEAREST_M)
    flat = seen[:, :2] / depths
    shifts = (rotation.T[:2] - flat[:, :, None] * rotation[:, 2]) / depths[:, None]
    turns = np.cross((placed - pivot)[:, None], shifts)
    return flat - tracks.sources, np.concatenate([shifts, turns], axis=2)


@dataclass(frozen=True)
class TrackedView:
    """Tracks, with the previous camera's pose, the LiDAR's, and the camera's offset from that.

    `sigma` is a track's, as a tangent. Along the `degenerate` directions (K, 6) the LiDAR's pose
    is only a prediction.
    """

    tracks: Tracks
    previous: Array
    pose: Array
    offset: Array
    sigma: float
    degenerate: Array

    @property
    def flow(self) -> float:
        now = self.tracks.points[:, :2] / self.tracks.points[:, 2:]
        return float(np.median(np.linalg.norm(now - self.tracks.sources, axis=1)))

    def normal_equations(self, step: Array) -> tuple[Array, Array, Array]:
        """The Hessian (6, 6), the gradient and each track's error, with the LiDAR a step on."""
        moved, (x, y, z) = boxplus(self.pose, step), self.tracks.points.T.astype(float)
        camera, points = moved @ self.offset, np.column_stack([x / z, y / z, 1 / z])
        seen = moved_points(inverse(self.previous) @ camera, points)[:, :2]
        sizes = np.linalg.norm(seen - self.tracks.sources, axis=1)
        robust = 1 / (1 + (sizes / (self.sigma + 0.7 * np.median(sizes))) ** 2) ** 2
        weights = 2 * _INDEPENDENT_SHARE * self.tracks.confidence * robust / self.sigma**2
        places = np.stack([self.tracks.sources, points[:, :2]], axis=1)
        priors = np.column_stack([points[:, 2], np.full(len(z), _KNOWN_DEPTH)])
        bundle = Bundle(np.array([self.previous, camera]), places, points, priors, weights)
        (information, vector), lever = (
            bundle.normal_equations(),
            carried(camera[:3, 3] - moved[:3, 3]),
        )
        return lever.T @ information[6:, 6:] @ lever, -lever.T @ vector[6:], sizes

    def solved(self, basis: Array, prior: Array) -> tuple[Array, Array, Array]:
        """The step (K,) along a `basis` (K, 6) that fits the images, with a prior's information.

        Also its covariance, and each track's error there.
        """
        step = np.zeros(len(basis))
        for _ in range(_ITERATIONS):
            hessian, gradient, errors = self.normal_equations(step @ basis)
            covariance = np.linalg.inv(basis @ hessian @ basis.T + prior)
            step = step - covariance @ (basis @ gradient + prior @ step)
        return step, covariance, errors
