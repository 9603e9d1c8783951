"""Corners, followed from image to image by Lucas-Kanade. Places are x / z and y / z."""

from dataclasses import dataclass

import cv2
import numpy as np

from learned_odom.arrays import Array
from learned_odom.features.flow import contrast, eight_bit
from learned_odom.sensors.measurements import CalibratedImage

MAX_CORNERS = 150
_BORDER_PIXELS = 4
_WINDOW, _LEVELS = (11, 11), 3
_STOP = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 12, 0.02)
_MAX_ROUND_TRIP_PIXELS = 0.5
# Faint corners are taken too, since a floor or a wall may be all that there is.
_QUALITY = 0.002
# Corners keep apart by this share of an even grid's pitch.
_SPACING = 0.45


@dataclass(frozen=True)
class Picture:
    """A rectified image's contrast, in 8 bits."""

    pixels: Array
    focal: Array
    centre: Array

    @staticmethod
    def of(image: CalibratedImage) -> "Picture":
        pixels = eight_bit(contrast(image))
        return Picture(pixels, np.diag(image.intrinsics)[:2], image.intrinsics[:2, 2])

    def to_pixels(self, places: Array) -> Array:
        return np.asarray(places * self.focal + self.centre, np.float32)

    def holds(self, pixels: Array) -> Array:
        ends = np.array(self.pixels.shape[::-1]) - 1 - _BORDER_PIXELS
        return np.all((pixels > _BORDER_PIXELS) & (pixels < ends), axis=1)

    def corners(self, taken: Array) -> Array:
        """New places (K, 2), apart from those that are `taken` (N, 2)."""
        spacing = int(_SPACING * np.sqrt(self.pixels.size / MAX_CORNERS)) + 1
        mask = np.zeros_like(self.pixels)
        mask[_BORDER_PIXELS + 1 : -_BORDER_PIXELS - 1, _BORDER_PIXELS + 1 : -_BORDER_PIXELS - 1] = 1
        for x, y in self.to_pixels(taken).round().astype(int).tolist():
            cv2.circle(mask, (x, y), spacing, 0, -1)
        found = None
        if len(taken) < MAX_CORNERS:
            count = MAX_CORNERS - len(taken)
            found = cv2.goodFeaturesToTrack(self.pixels, count, _QUALITY, spacing, None, mask, 5)
        return np.zeros((0, 2)) if found is None else (found[:, 0] - self.centre) / self.focal

    def follow(self, places: Array, other: "Picture", guesses: Array) -> Array:
        """Where these places (N, 2) lie in the other, or NaN."""
        ends, starts = np.full(places.shape, np.nan), self.to_pixels(places)
        tried = np.flatnonzero(other.holds(guesses := other.to_pixels(guesses)))
        if len(tried) and other.pixels.shape == self.pixels.shape:
            starts = starts[tried]
            there, trips, differences = there_and_back(
                self.pixels, other.pixels, starts, guesses[tried]
            )
            columns, rows = starts.round().astype(int).T
            textures = cv2.blur(cv2.convertScaleAbs(self.pixels, beta=-128), _WINDOW)[rows, columns]
            kept = (trips < _MAX_ROUND_TRIP_PIXELS) & (differences < textures) & other.holds(there)
            ends[tried[kept]] = (there[kept] - other.centre) / other.focal
        return ends


def there_and_back(
    first: Array, second: Array, starts: Array, guesses: Array
) -> tuple[Array, Array, Array]:
    """Where pixels (N, 2) of the first lie in the second, and how far off they return, or inf.

    Also the two patches' mean difference. That of unrelated ones exceeds their own contrast.
    """
    starts = starts.astype(np.float32)
    ends, is_there, differences = _follow(
        first, second, starts, guesses.astype(np.float32), _LEVELS
    )
    back, is_back, _ = _follow(second, first, ends, starts.copy(), 1)
    trips = np.where(is_there & is_back, np.linalg.norm(back - starts, axis=1), np.inf)
    return ends, trips, differences


def _follow(
    first: Array, second: Array, starts: Array, guesses: Array, levels: int
) -> tuple[Array, Array, Array]:
    ends, found, differences = cv2.calcOpticalFlowPyrLK(
        first, second, starts, guesses, None, None, _WINDOW, levels, _STOP,
        cv2.OPTFLOW_USE_INITIAL_FLOW,
    )  # fmt: skip
    return ends, found[:, 0] > 0, differences[:, 0]
