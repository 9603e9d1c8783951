"""Depth images, and joining each to the colour image that it is registered to."""

from dataclasses import replace
from typing import Any

import cv2
import numpy as np

from learned_odom.arrays import Array
from learned_odom.sensors.images import image_rows
from learned_odom.sensors.measurements import CameraImage
from learned_odom.support.errors import InputError

# By REP 118: millimetres as integers, or metres as floats.
_ENCODINGS = {"16uc1": ("u2", 1e-3), "mono16": ("u2", 1e-3), "32fc1": ("f4", 1.0)}
_SLOP_NS = 15_000_000


def decode_depth(message: Any) -> Array:
    """(H, W) in metres, and 0 where there is none."""
    encoding = getattr(message, "encoding", "compressed").lower()
    if encoding not in _ENCODINGS:
        raise InputError(
            f"The depth encoding '{encoding[:40]}' is not read. Publish 16UC1 or 32FC1."
        )
    kind, metres = _ENCODINGS[encoding]
    values = image_rows(message, int(kind[1])).view((">" if message.is_bigendian else "<") + kind)
    return np.nan_to_num(values * np.float32(metres), posinf=0.0, neginf=0.0).astype(np.float32)


class DepthPairing:
    """An image waits for its depth until the next image comes."""

    def __init__(self) -> None:
        self._image: CameraImage | None = None
        self._depth: tuple[int, Array] | None = None

    def add_image(self, image: CameraImage) -> list[CameraImage]:
        alone, self._image = self.finish(), image
        return alone + self._paired()

    def add_depth(self, stamp_ns: int, depth: Array) -> list[CameraImage]:
        self._depth = stamp_ns, depth
        return self._paired()

    def finish(self) -> list[CameraImage]:
        image, self._image = self._image, None
        return [] if image is None else [image]

    def _paired(self) -> list[CameraImage]:
        image, depth = self._image, self._depth
        if image is None or depth is None or abs(image.stamp_ns - depth[0]) > _SLOP_NS:
            return []
        self._image = None
        sized = cv2.resize(depth[1], image.pixels.shape[1::-1], interpolation=cv2.INTER_NEAREST)
        return [replace(image, depth=sized)]
