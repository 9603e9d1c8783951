"""Classical dense optical flow (OpenCV's DIS), on top of the image motion that is expected."""

from dataclasses import dataclass
from functools import lru_cache

import cv2
import numpy as np

from learned_odom.arrays import Array
from learned_odom.features.rectification import grey
from learned_odom.sensors.measurements import CalibratedImage

_WINDOW = (7, 7)
# Differences of a grey level or two are noise.
_NOISE_VARIANCE = 4.0


@dataclass(frozen=True)
class Flow:
    """For each current pixel (H, W): its pixel (x, y) in the previous image, and how sure that is.

    `likeness` is the correlation of the two patches, and 0 where the source is out of view.
    """

    sources: Array
    likeness: Array


@lru_cache(maxsize=4)
def pixel_grid(shape: tuple[int, ...]) -> Array:
    """(H, W, 2): each pixel's own x and y."""
    return np.dstack(np.meshgrid(np.arange(shape[1]), np.arange(shape[0]))).astype(np.float32)


def contrast(image: CalibratedImage) -> Array:
    """The image with its local mean taken out, so that exposure and vignetting do not count."""
    pixels = grey(image.pixels).astype(np.float32)
    mean = cv2.blur(pixels, (15, 15))
    return np.asarray((pixels - mean) * (128.0 / (mean + 32.0)))


def eight_bit(contrasts: Array) -> Array:
    return np.asarray(cv2.convertScaleAbs(np.maximum(2 * contrasts + 128, 0)))


def structure(image: Array) -> Array:
    """(H, W, 3): the local means of gx², gx gy and gy²."""
    x, y = (cv2.Sobel(image, -1, *order, scale=0.125) for order in ((1, 0), (0, 1)))
    return np.asarray(cv2.blur(cv2.merge([x * x, x * y, y * y]), _WINDOW))


def homography(
    previous: CalibratedImage, current: CalibratedImage, motion: Array, plane: Array
) -> Array:
    """From current to previous pixels, for T_previous_current and a plane such as `ground`."""
    moved = motion[:3, :3] + np.outer(motion[:3, 3], plane)
    return previous.intrinsics @ moved @ np.linalg.inv(current.intrinsics)


def dense_flow(previous: Array, current: Array, expected: Array) -> Flow:
    """Between two `contrast` images. Only what the `expected` homography leaves is searched for."""
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    warped = cv2.warpPerspective(previous, expected, current.shape[::-1], flags=flags)
    solver = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_FAST)
    solver.setFinestScale(0)
    solver.setPatchStride(5)
    solver.setGradientDescentIterations(10)
    solver.setVariationalRefinementIterations(0)
    pair = eight_bit(current), eight_bit(warped)
    ends = pixel_grid(current.shape) + solver.calc(*pair, None)  # type: ignore[call-overload]
    sources = cv2.perspectiveTransform(ends, expected)
    matched = cv2.remap(previous, sources, None, cv2.INTER_LINEAR)  # type: ignore[call-overload]
    both, first, second = (
        cv2.blur(a * b, _WINDOW) for a, b in ((matched, current), (matched,) * 2, (current,) * 2)
    )
    return Flow(sources, both / np.sqrt((first + _NOISE_VARIANCE) * (second + _NOISE_VARIANCE)))
