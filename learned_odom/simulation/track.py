"""A smooth line beside which others travel, with coordinates along it and to its left."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from learned_odom.arrays import Array
from learned_odom.simulation.motion import Motion
from learned_odom.simulation.route import Route

STEP_S = 0.1
_SPACING_M = 0.5
_OVERRUN_M = 400.0


class Track:
    """The route, smoothed over `smoothing` metres. With None it is the x axis, as in a room.

    `base` (T, 2) holds the base's coordinates at `times` (T,).
    """

    def __init__(self, motion: Motion, smoothing: float | None) -> None:
        self.times = np.arange(motion.times[0], motion.times[-1], STEP_S)
        self.base_positions = np.column_stack(
            [np.interp(self.times, motion.times, axis) for axis in motion.footprint[:, :2].T]
        )
        if smoothing is None:
            self._distances = np.array([-_OVERRUN_M, _OVERRUN_M])
            self._points, self._headings = np.outer(self._distances, [1, 0]), np.zeros(2)
            self.base = self.base_positions
            return
        route = Route(motion, _OVERRUN_M)
        sigma = max(smoothing / _SPACING_M, 1.0)
        self._points = gaussian_filter1d(route.points[:, :2], sigma, axis=0, mode="nearest")
        dx, dy = np.gradient(self._points, axis=0).T
        self._distances = np.cumsum(np.hypot(dx, dy))
        self._headings = np.unwrap(np.arctan2(dy, dx))
        along = np.interp(route.progress(self.times), route.distances, self._distances)
        centres, headings = self.place(along, 0.0)
        left_over = (self.base_positions - centres) @ [1, 1j] * np.exp(-1j * headings)
        self.base = np.column_stack([along + left_over.real, left_over.imag])

    def place(self, distances: Array, offsets: Array | float) -> tuple[Array, Array]:
        """Positions (..., 2) in the world, and the track's headings (...) there."""
        x, y, headings = (
            np.interp(distances, self._distances, values)
            for values in (*self._points.T, self._headings)
        )
        positions = [x - offsets * np.sin(headings), y + offsets * np.cos(headings)]
        return np.stack(positions, axis=-1), headings


def stop_and_go(rng: np.random.Generator, times: Array, ramp_s: float) -> Array:
    """From 0 to 1 (T,): spells of rest and of motion. The first change comes early in the run."""
    first = rng.uniform(0.2, 0.6) * min(times[-1], 12.0)
    changes = first + np.cumsum([0.0, *(ramp_s + rng.uniform(1.5, 8.0, len(times) // 10))])
    is_going = (np.searchsorted(changes, times) + rng.integers(2)) % 2
    return ramped(is_going, ramp_s)


def ramped(switch: Array, ramp_s: float) -> Array:
    """Each change of a switch (T,) takes `ramp_s`. Further from one, it is exactly as it was."""
    sigma = ramp_s / STEP_S / 4
    return np.asarray(gaussian_filter1d(switch.astype(float), sigma, mode="nearest", truncate=2.0))
