"""What a LiDAR sees of a road that is too fine for triangles: its relief, stains and markings."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter, map_coordinates

from learned_odom.arrays import Array
from learned_odom.simulation.route import Route

# The textures repeat after 41 m, which is more than two scans share.
_TEXELS, _TEXEL_M = 1024, 0.04
# In texels: the blurs that are summed, from coarse grains to patches.
_GRAINS = (1.0, 2.5, 6.0)
_LANE_M, _LINE_M, _DASH_M, _DASH_PERIOD_M = 3.4, 0.15, 3.0, 9.0
_PAINT_GAIN = 4.0


@dataclass(frozen=True)
class Paving:
    """The sigmas of the road's `relief` (m), and of its log reflectance, which is its `mottling`.

    `markings` are a solid line to the right of the base's lane, and a dashed one to its left.
    """

    relief: float = 0.003
    mottling: float = 0.1
    markings: bool = True


class PavedRoad:
    def __init__(self, rng: np.random.Generator, paving: Paving, route: Route) -> None:
        self._paving, self._route = paving, route
        self._heights, self._stains = _random_field(rng), _random_field(rng)

    def heights(self, positions: Array) -> Array:
        """Above the road's triangles (N,), at positions (N, 2)."""
        return self._paving.relief * _sampled(self._heights, positions)

    def gains(self, positions: Array) -> Array:
        """The factors (N,) of its reflectance."""
        gains = np.exp(self._paving.mottling * _sampled(self._stains, positions))
        if self._paving.markings:
            gains[self._is_painted(positions)] *= _PAINT_GAIN
        return np.asarray(gains)

    def _is_painted(self, positions: Array) -> Array:
        gaps, nearest = self._route.tree.query(positions, distance_upper_bound=_LANE_M)
        distances = self._route.distances[np.where(np.isfinite(gaps), nearest, 0)]
        centres, headings = self._route.place(distances, 0.0)
        places = (positions - centres) @ [1, 1j] * np.exp(-1j * headings)
        is_line = np.isfinite(gaps) & (np.abs(np.abs(places.imag) - _LANE_M / 2) < _LINE_M / 2)
        is_dash = (distances + places.real) % _DASH_PERIOD_M < _DASH_M
        return np.asarray(is_line & (is_dash | (places.imag < 0)))


def _random_field(rng: np.random.Generator) -> Array:
    noises = rng.standard_normal((len(_GRAINS), _TEXELS, _TEXELS), np.float32)
    pairs = zip(_GRAINS, noises, strict=True)
    field = np.sum([size * gaussian_filter(noise, size, mode="wrap") for size, noise in pairs], 0)
    return np.asarray(field / field.std())


def _sampled(field: Array, positions: Array) -> Array:
    return np.asarray(map_coordinates(field, positions.T / _TEXEL_M, order=1, mode="grid-wrap"))
