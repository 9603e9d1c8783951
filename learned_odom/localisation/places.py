"""Where in the whole map a cloud may lie: correlation from above, and a vote on height and tilt.

Both are drawn as images of how much stands upright in each column, which needs neither the map's
normals nor the ground's height. Only what stands out from its surroundings counts, or every cloud
would fit best in the thickest wood.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import cv2
import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter1d

from learned_odom.arrays import Array, kernel
from learned_odom.features.sampling import one_per_cell
from learned_odom.geometry.se3 import transform
from learned_odom.geometry.so3 import so3_exp
from learned_odom.localisation.prior_map import TILE_M, PriorMap
from learned_odom.localisation.tuning import FINDING

# In pixels: how far the cloud reaches, a tile's side, and the part of it where the cloud fits in.
_REACH, _SIDE = 40, 256
_INNER = _SIDE - 2 * _REACH
# In pixels: the sigmas of a wall's blur and of its surroundings, and how far a peak reaches.
_BLUR, _SURROUNDINGS, _FLANK = 0.7, 3.0, 2
# A column of so many layers is as upright as any, and a mean square below this is faint.
_FULL, _FAINT = 3, 0.05
_SECTORS, _LAYERS, _STOREY_M = 18, 1 << 18, 2.0
# So many peaks are kept of one tile and sector, and so many storeys at one peak.
_MOST = 8
_TILTS = np.radians(2.0 * (np.indices((9, 9)).reshape(2, -1).T - 4))


class Peak(NamedTuple):
    score: float
    position: Array
    heading: float


@kernel
def upright_counts(cells: Array, side: int) -> Array:
    """For each column (side, side), how many of its layers have a point a little above them.

    The points (N, 3) are in pixels. A layer is half a pixel thick, and the 64 of them wrap.
    """
    layers, counts = np.zeros((side, side), np.uint64), np.zeros((side, side), np.float32)
    one = np.uint64(1)
    for n in range(len(cells)):
        i, j = math.floor(cells[n, 0]), math.floor(cells[n, 1])
        if 0 <= i < side and 0 <= j < side:
            layers[i, j] |= one << np.uint64(math.floor(2 * cells[n, 2]) & 63)
    for i in range(side):
        for j in range(side):
            filled, above = layers[i, j], np.uint64(0)
            # The next layer may be the same ground, on a slope.
            for gap in range(2, 5):
                above |= filled >> np.uint64(gap) | filled << np.uint64(64 - gap)
            both = filled & above
            while both:
                both &= both - one
                counts[i, j] += 1
    return counts


def _contrast(counts: Array) -> Array:
    image = np.sqrt(np.minimum(counts, _FULL), dtype=np.float32)
    near, far = (cv2.GaussianBlur(image, (0, 0), sigma) for sigma in (_BLUR, _SURROUNDINGS))
    return np.asarray(near - far)


def _whitened(view: Array) -> Array:
    """A long wall or a row has most of the power, and says least about the place along it."""
    spectrum = fft.fft2(view)
    power = fft.ifftshift(cv2.GaussianBlur(fft.fftshift(np.abs(spectrum) ** 2), (0, 0), _BLUR))
    return np.asarray(fft.ifft2(spectrum / np.sqrt(1 + power / (power.mean() + 1e-9))).real)


def _template(view: Array) -> Array:
    return np.asarray(fft.rfft2(view, (_SIDE, _SIDE)).conj())


def _inner(spectrum: Array) -> Array:
    rows = fft.ifft(spectrum, axis=0, overwrite_x=True)[:_INNER]
    return np.asarray(fft.irfft(rows, axis=1)[:, :_INNER])


def _turned(heading: float) -> Array:
    return so3_exp(np.array([0.0, 0.0, heading]))


def _tiles(prior: PriorMap, pixel: float) -> Array:
    """The least corners (T, 2) of the inner parts that hold any of the map."""
    size = _INNER * pixel
    steps = np.arange(0, TILE_M + size, size).clip(max=0.999 * TILE_M)
    offsets = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 1, 2)
    least = prior.corners.min(axis=0)
    cells = ((prior.corners - least + offsets) // size).reshape(-1, 2)
    return np.asarray(least + size * np.unique(cells, axis=0))


def _view(cells: Array, heading: float) -> Array:
    x, y = (cells @ _turned(heading)[:2].T + _REACH).astype(int).T
    counts = np.bincount(2 * _REACH * x + y, minlength=4 * _REACH**2)
    return _contrast(counts.reshape(2 * _REACH, -1))


def _correlated(prior: PriorMap, upright: Array, pixel: float) -> Iterator[Peak]:
    """The best few peaks of each tile and sector, so that a half turn on the spot is one too."""
    cells = upright[one_per_cell(upright, pixel / 2)] / pixel
    cells = cells[np.hypot(cells[:, 0], cells[:, 1]) < _REACH - 0.01]
    headings = np.arange(0, 2 * np.pi, FINDING.heading_step)
    sectors = []
    for sector in np.array_split(headings, _SECTORS):
        views = [_view(cells, heading) for heading in sector]
        # A narrow view is compared with the map only where it has something to show.
        footprint = cv2.GaussianBlur(np.square(views).sum(axis=0), (0, 0), _FLANK)
        templates = [_template(_whitened(view)) for view in views]
        sectors.append((sector, templates, _template(footprint / (footprint.sum() + 1e-9))))
    for corner in _tiles(prior, pixel):
        low = corner - _REACH * pixel
        points = prior.within(low, low + _SIDE * pixel, pixel / 2)
        image = _contrast(upright_counts((points - [*low, 0]) / pixel, _SIDE))
        spectrum, squares = fft.rfft2(image), fft.rfft2(image**2)
        for sector, templates, footprint in sectors:
            scores = np.array([_inner(spectrum * template) for template in templates])
            best = scores.max(axis=0) / np.sqrt(np.abs(_inner(squares * footprint)) + _FAINT)
            for _ in range(_MOST):
                i, j = divmod(int(best.argmax()), _INNER)
                heading = sector[scores[:, i, j].argmax()]
                yield Peak(float(best[i, j]), corner + pixel * np.array([i, j]), heading)
                best[max(i - _FLANK, 0) : i + _FLANK + 1, max(j - _FLANK, 0) : j + _FLANK + 1] = 0


def pixel_for(prior: PriorMap, upright: Array) -> float:
    """Most of the cloud then lies within the image, and the map within so many tiles."""
    reach = np.quantile(np.hypot(upright[:, 0], upright[:, 1]), 0.9)
    pixel = float(max(reach / _REACH, prior.spacing))
    while len(_tiles(prior, pixel)) > FINDING.max_tiles:
        pixel *= 1.2
    return pixel


def peaks(prior: PriorMap, upright: Array, pixel: float) -> list[Peak]:
    """The best distinct ones, for the points (N, 3) on a level cloud's upright surfaces."""
    kept: list[Peak] = []
    for peak in sorted(_correlated(prior, upright, pixel), key=lambda each: -each.score):
        if len(kept) > FINDING.peaks[1]:
            break
        if not any(
            np.abs(peak.position - other.position).max() < (_FLANK + 0.5) * pixel
            and math.cos(peak.heading - other.heading) > math.cos(4 * FINDING.heading_step)
            for other in kept
        ):
            kept.append(peak)
    return kept


def _voxels(points: Array, pixel: float) -> tuple[Array, Array]:
    """The columns and the layers (K,) of the image's voxels that hold any, in that order."""
    x, y, z = np.floor(points / pixel * [1, 1, 2] + [_REACH, _REACH, _LAYERS / 2]).astype(int).T
    is_in = (np.minimum(x, y) >= 0) & (np.maximum(x, y) < 2 * _REACH) & (z >= 0) & (z < _LAYERS)
    return np.divmod(np.unique(((2 * _REACH * x + y) * _LAYERS + z)[is_in]), _LAYERS)


def poses_at(prior: PriorMap, cloud: Array, pixel: float, peak: Peak) -> list[Array]:
    """Of a level cloud (N, 3) at a peak: one, or one for each storey that fits about as well.

    Each pair of a cloud's voxel and a map's in one column votes for its difference in height.
    """
    reach, rotation, layer = _REACH * pixel, _turned(peak.heading), pixel / 2
    theirs = prior.within(peak.position - reach, peak.position + reach, layer)
    our_columns, our_layers = _voxels(cloud @ rotation.T, pixel)
    their_columns, their_layers = _voxels(theirs - [*peak.position, 0], pixel)
    first, last = (np.searchsorted(their_columns, our_columns, side) for side in ("left", "right"))
    counts = last - first
    ours = np.repeat(np.arange(len(counts)), counts)
    if not len(ours):
        return []
    rises = their_layers[np.arange(len(ours)) + (last - np.cumsum(counts))[ours]] - our_layers[ours]
    # A wall fits at many heights, so each of its votes counts for less.
    weights = 1 / (counts * np.bincount(our_columns)[our_columns])[ours]
    x, y = 2.0 * (np.array(np.divmod(our_columns[ours], 2 * _REACH)) + 0.5 - _REACH)
    least, size = rises.min() - _REACH, np.ptp(rises) + 2 * _REACH + 1
    tilted = ((rises - least + 0.5 - roll * y + pitch * x).astype(int) for roll, pitch in _TILTS)
    votes = cv2.GaussianBlur(np.array([np.bincount(k, weights, size) for k in tilted]), (3, 1), 0)
    heights = votes.max(axis=0)
    is_peak = heights == maximum_filter1d(heights, 2 * round(_STOREY_M / layer) + 1)
    found = np.flatnonzero(is_peak & (heights > FINDING.storey_share * heights.max()))
    return [
        transform(
            so3_exp(np.append(_TILTS[votes[:, k].argmax()], 0.0)) @ rotation,
            np.append(peak.position, (k + least) * layer),
        )
        for k in found[np.argsort(-heights[found])[:_MOST]]
    ]
