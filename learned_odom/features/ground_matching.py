"""The motion over the ground between two scans, by the cross-correlation of their textures.

What moves with the sensor correlates too: its own errors, its rings, and kerbs or ruts that run
along the way. That gives the highest peak, near a standstill. But such a pattern is the same in
both scans, so it correlates alike when they are swapped, whereas the ground then moves backwards.
So a motion counts only by its lead over the swapped pair. Near a standstill that says nothing,
since the rings slide over the ground as the robot pitches.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter
from scipy.special import ndtri

from learned_odom.arrays import Array, kernel
from learned_odom.features.ground import REACH_M, Ground
from learned_odom.geometry.deskew import swept_offsets
from learned_odom.geometry.se3 import inverse

SIZE = 192
CELL_M = 2 * REACH_M / SIZE
# The search's steps along x, y and yaw, and at most so many of them to each side.
_STEPS, _MOST_STEPS = np.array([CELL_M, CELL_M, 0.016]), np.array([36, 36, 6])
# So many steps hold half of a peak.
_PEAK_STEPS = 2
# Two scans must lie so far apart to match clear of the sensor's own pattern.
BASELINE_M = 0.5
# In cells: the blur of the correlation, and that of the power spectrum which whitens it.
_BLUR, _SPECTRUM_BLUR = 0.8, 1.5
# No band is raised above one that has this share of the mean power.
_LEAST_POWER = 0.3
# A peak with a lead of so many sigmas is off by about its own width.
_UNIT_LEAD = 2.0
_FREQUENCIES = np.hypot(fft.fftfreq(SIZE)[:, None], fft.rfftfreq(SIZE))
_LOW_PASS = np.exp(-2 * (math.pi * _BLUR * _FREQUENCIES) ** 2).astype(np.float32)
# The shifts over which the correlation's noise is taken.
_NOISE_SHIFTS = np.ix_(*(np.arange(-30, 31, 2),) * 2)


class GroundMatch(NamedTuple):
    """The `error` (3,) of a guess along the ground's x, y and yaw, and its covariance (3, 3)."""

    error: Array
    covariance: Array


def ground_axes(ground: Ground, pose: Array) -> Array:
    """The x, y and yaw (3, 6) of the ground, as directions of the pose of the scan that saw it."""
    axes, directions = (pose[:3, :3] @ ground.T_sensor_ground[:3, :3]).T, np.zeros((3, 6))
    directions[:2, :3], directions[2, 3:] = axes[:2], axes[2]
    return directions


class GroundSearch(NamedTuple):
    """For the error of a step between two guessed poses, along the axes of its first ground.

    All scans are deskewed by the one body `twist`, so that the sensor's pattern stays alike in
    them. Gaussian noise alone gives a match with less than the chance of a `false_alarm`.
    """

    twist: Array
    false_alarm: float

    def direct(
        self, grounds: Sequence[Ground], poses: Sequence[Array], covariance: Array
    ) -> GroundMatch | None:
        """Of two scans, as far as the `covariance` (3, 3) of their step reaches."""
        return _match(grounds[0], grounds[1], inverse(poses[0]) @ poses[1], covariance, *self)

    def by_way_of(
        self, grounds: Sequence[Ground], poses: Sequence[Array], covariance: Array
    ) -> GroundMatch | None:
        """Of the last two of three scans. Each is matched to the first, within the `covariance`."""
        keyframe, before = (ground_axes(grounds[k], poses[k]) for k in (0, 1))
        turn = before @ keyframe.T
        end = self.direct(grounds[::2], poses[::2], turned := turn.T @ covariance @ turn)
        if end is None or (start := self.direct(grounds[:2], poses[:2], turned)) is None:
            return None
        covariance = turn @ (start.covariance + end.covariance) @ turn.T
        return GroundMatch(turn @ (end.error - start.error), covariance)


def _match(
    before: Ground, now: Ground, guess: Array, covariance: Array, twist: Array, false_alarm: float
) -> GroundMatch | None:
    """Near a `guess` of T_before_now."""
    planar = inverse(before.T_sensor_ground) @ guess @ before.T_sensor_ground
    centre = np.array([*planar[:2, 3], math.atan2(planar[1, 0], planar[0, 0])])
    shifts, yaws = _candidates(centre, covariance)
    if not len(shifts):
        return None
    pair = _Pair(before, now, twist)
    scores, leads = pair.scores(shifts, yaws)
    best = np.unravel_index(leads.argmax(), leads.shape)
    peaks = max(leads.size / (2 * _PEAK_STEPS + 1) ** 3, 1.0)
    # One at the rim of those that are left out may be the flank of a peak among them.
    is_clear = math.hypot(*shifts[best[0]]) * CELL_M >= BASELINE_M + CELL_M
    if not is_clear or leads[best] < -ndtri(false_alarm / leads.size):
        return None
    if pair.agreement(shifts[best[0]], yaws[best[1]]) < -ndtri(false_alarm / peaks):
        return None
    # The centroid of all that reaches half the height, so that a second peak widens the answer.
    weights = scores - scores[best] / 2
    high = np.nonzero((weights > 0) & (leads > leads[best] / 4))
    errors = np.column_stack([shifts[high[0]] * CELL_M, yaws[high[1]]]) - centre
    spread = np.cov(errors.T, aweights=weights[high], ddof=0) + np.diag(_STEPS**2 / 12)
    return GroundMatch(np.average(errors, 0, weights[high]), spread * _UNIT_LEAD / leads[best])


def _candidates(centre: Array, covariance: Array) -> tuple[Array, Array]:
    """The shifts (S, 2), in cells, and the yaws (Y,) that are tried about a `centre` (3,)."""
    widened = covariance + np.diag(_STEPS**2)
    reach = np.minimum(np.round(3 * np.sqrt(np.diag(widened)) / _STEPS), _MOST_STEPS).astype(int)
    # Each yaw costs as much as all the shifts do, so one that is known is not searched.
    reach[2] *= covariance[2, 2] > (_STEPS[2] / 100) ** 2
    rows, columns, turns = (np.arange(-each, each + 1) for each in reach)
    shifts = np.stack(np.meshgrid(rows, columns), axis=-1).reshape(-1, 2)
    is_near = np.sum(shifts @ np.linalg.inv(widened[:2, :2]) * shifts, axis=1) < (4 / CELL_M) ** 2
    shifts = np.round(centre[:2] / CELL_M).astype(int) + shifts[is_near]
    return shifts[np.hypot(*shifts.T) * CELL_M >= BASELINE_M], centre[2] + _STEPS[2] * turns


class _Pair:
    """Two scans, along the axes of the first one's ground. The second is shifted and turned."""

    def __init__(self, before: Ground, now: Ground, twist: Array) -> None:
        to_ground = inverse(before.T_sensor_ground)
        twist = (twist.reshape(2, 3) @ to_ground[:3, :3].T).ravel()
        count = min(len(before.textures), len(now.textures))
        self._scans = [
            (swept_offsets(each.points, each.times, to_ground, twist), each.textures[:count])
            for each in (before, now)
        ]
        self._spectra = fft.rfft2([rasterised(*scan, 0.0) for scan in self._scans])
        self._whitened = self._spectra * _whitening(self._spectra)

    def scores(self, shifts: Array, yaws: Array) -> tuple[Array, Array]:
        """(S, Y), in sigmas: the correlation, and its lead over the swapped pair's best nearby."""
        # Rings look much alike at any yaw, so the swapped pair counts at its best one, or at none.
        swapped = np.max([self._correlation(1, yaw) for yaw in {0.0, *yaws}], axis=0, initial=0.0)
        swapped = maximum_filter(swapped, 2 * _PEAK_STEPS + 1, mode="wrap")
        direct, cells = [self._correlation(0, yaw) for yaw in yaws], tuple(shifts.T % SIZE)
        sigma = np.median(np.abs([each[_NOISE_SHIFTS] for each in direct])) / ndtri(0.75) + 1e-20
        scores = np.column_stack([each[cells] for each in direct])
        return scores / sigma, (scores - swapped[cells][:, None]) / sigma

    def agreement(self, shift: Array, yaw: float) -> float:
        """One motion's correlation, in the sigmas that the scatter of its own patches gives.

        It is at most the root of their number. So a few bright spots that meet by chance, as the
        tips of a rosette or the feet of a walker do, cannot make it large.
        """
        moved = np.roll(rasterised(*self._scans[1], yaw), shift, axis=(1, 2))
        products = fft.irfft2(self._whitened[0]) * moved
        patches = products.reshape(-1, *(SIZE // _PEAK_STEPS, _PEAK_STEPS) * 2).sum(axis=(0, 2, 4))
        return float(patches.sum() / np.linalg.norm(patches))

    def _correlation(self, fixed: int, yaw: float) -> Array:
        """(H, W), for each shift of the other scan."""
        other = 1 - fixed
        turned = fft.rfft2(rasterised(*self._scans[other], yaw)) if yaw else self._spectra[other]
        return np.asarray(fft.irfft2((self._whitened[fixed] * turned.conj()).sum(axis=0)))


def _whitening(spectra: Array) -> Array:
    """For both scans' spectra (2, C, H, W): a filter (C, H, W) under which each band counts alike.

    Whatever runs along the road would else give a ridge that hides the peak.
    """
    filters = []
    for power in fft.fftshift(np.square(np.abs(spectra)).sum(axis=0), axes=1):
        smooth = fft.ifftshift(cv2.GaussianBlur(power, (0, 0), _SPECTRUM_BLUR), axes=0)
        filters.append(_LOW_PASS / (smooth + _LEAST_POWER * smooth.mean() + 1e-9))
    return np.array(filters, np.float32)


@kernel
def rasterised(points: Array, textures: Array, yaw: float) -> Array:
    """The sums (C, H, W) of textures (C, N) in the cells of points (N, 3), turned by a yaw."""
    images = np.zeros((len(textures), SIZE, SIZE), np.float32)
    cos, sin = math.cos(yaw) / CELL_M, math.sin(yaw) / CELL_M
    for n in range(len(points)):
        row = int(np.floor(cos * points[n, 0] - sin * points[n, 1])) + SIZE // 2
        column = int(np.floor(sin * points[n, 0] + cos * points[n, 1])) + SIZE // 2
        if 0 <= row < SIZE and 0 <= column < SIZE:
            for channel in range(len(textures)):
                images[channel, row, column] += textures[channel, n]
    return images
