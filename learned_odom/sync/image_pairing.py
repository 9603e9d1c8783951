"""Which images can be used, and which of them belongs to a scan."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from learned_odom.config import Config
from learned_odom.geometry.se3 import inverse
from learned_odom.sensors.measurements import (
    NS_PER_S,
    CalibratedImage,
    CameraImage,
    Rig,
    calibrated,
)
from learned_odom.support.notes import Notes

_MAX_IMAGES = 16
_SLOP_NS = 110_000_000
_DISTORTION_TERMS = (0, 4, 5, 8, 12, 14)
_MIN_SIDE = 16


def fault_of(image: CameraImage) -> str | None:
    """Why an image cannot be used, with the remedy."""
    if image.intrinsics is None:
        return "The camera has no calibration. Publish CameraInfo."
    height, width = image.pixels.shape[:2]
    (fx, _, cx), (_, fy, cy), _ = np.reshape(image.intrinsics, (3, 3))
    if min(height, width) < _MIN_SIDE:
        return f"The images have {width} x {height} pixels. Use at least {_MIN_SIDE} a side."
    # A region of interest may leave out the principal point, and zero means that it is not set.
    is_aimed = cx * cy != 0 and abs(cx - width / 2) < 2 * fx and abs(cy - height / 2) < 2 * fy
    if not (
        0.05 * width < min(fx, fy) <= max(fx, fy) < 50 * width
        and (is_aimed or (0 < cx < width and 0 < cy < height))
    ):
        return f"The camera matrix does not fit images of {width} x {height} pixels. Calibrate it."
    if len(image.distortion) not in _DISTORTION_TERMS or not np.isfinite(image.distortion).all():
        return "The camera's distortion model is unknown. Calibrate it with plumb_bob."
    return None


def placed_image(image: CameraImage, rig: Rig, lead: str, config: Config) -> CalibratedImage | None:
    T_base_lead, T_base_camera = rig.T_base_sensor(lead), rig.T_base_camera
    if T_base_lead is None or T_base_camera is None:
        return None
    height = config.camera_height or rig.camera_height
    ground = -T_base_camera[2, :3] / height if height else np.zeros(3)
    return calibrated(image, inverse(T_base_lead) @ T_base_camera, ground)


class EncodedImage(NamedTuple):
    """An image that is decoded only if a scan takes it. `decode` gives None if that fails."""

    stamp_ns: int
    decode: Callable[[], CameraImage | None]


class RecentImages:
    def __init__(self, notes: Notes) -> None:
        self._notes = notes
        self._images: deque[CameraImage | EncodedImage] = deque(maxlen=_MAX_IMAGES)
        self._misses = self._added = 0

    def add(self, image: CameraImage | EncodedImage) -> None:
        if isinstance(image, EncodedImage) or self.usable(image):
            self._images.append(image)
            self._added += 1

    def usable(self, held: CameraImage | EncodedImage | None) -> CameraImage | None:
        image = held.decode() if isinstance(held, EncodedImage) else held
        if image and (fault := fault_of(image)):
            self._notes.warn("camera info", f"The camera is left out. {fault}")
            return None
        return image

    def are_behind(self, stamp_ns: int) -> bool:
        """Whether a nearer image may yet come."""
        return not self._images or self._images[-1].stamp_ns < stamp_ns

    def nearest(self, stamp_ns: int) -> CameraImage | None:
        image = min(self._images, key=lambda i: abs(i.stamp_ns - stamp_ns), default=None)
        if image is None or abs(image.stamp_ns - stamp_ns) < _SLOP_NS:
            self._misses = 0
            return self.usable(image)
        self._misses, self._added = self._misses + (self._added > 0), 0
        if self._misses == _MAX_IMAGES:
            self._notes.warn(
                "camera clock",
                f"The images are stamped {(image.stamp_ns - stamp_ns) / NS_PER_S:+.1f} s from the "
                "scans, so the camera is left out. Put both on one clock.",
            )
        return None
