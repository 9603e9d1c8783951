"""What a CameraInfo says of the images on one topic (REP 104)."""

import re
from typing import Any

import numpy as np

from learned_odom.arrays import Array
from learned_odom.support.errors import InputError

_RECTIFIED = re.compile(r"(^|[/_])rect(ified)?($|[/_])")
_SIZE_SLACK_PIXELS = 1.5


def _values(info: Any, name: str) -> Array:
    """ROS 1 names them in capitals."""
    return np.array(getattr(info, name if hasattr(info, "k") else name.upper()), float)


def _is_rectified(info: Any, topic: str) -> bool:
    """K and D describe the raw images, and R and P those on a topic such as `image_rect`."""
    return bool(_RECTIFIED.search(topic) and _values(info, "p")[0] > 0)


def R_camera_image(info: Any | None, topic: str) -> Array:
    """Rectifying a stereo pair turns each image away from its camera's optical frame, by R."""
    if info is None or not _is_rectified(info, topic):
        return np.eye(3)
    rotation = _values(info, "r").reshape(3, 3)
    # Many drivers leave it at zero.
    is_rotation = np.allclose(rotation @ rotation.T, np.eye(3), atol=1e-3)
    return rotation.T if is_rotation and np.linalg.det(rotation) > 0 else np.eye(3)


def lens(info: Any | None, topic: str, shape: tuple[int, ...]) -> tuple[Array, tuple[float, ...]]:
    """The camera matrix and the distortion of images of this shape. Raises `InputError`."""
    if info is None or not (_is_rectified(info, topic) or _values(info, "k")[0] > 0):
        raise InputError("The camera has no calibration, so it cannot be used. Publish CameraInfo.")
    matrix, terms = _values(info, "k").reshape(3, 3), _values(info, "d")
    if _is_rectified(info, topic):
        matrix, terms = _values(info, "p").reshape(3, 4)[:, :3].copy(), terms[:0]
    # Only the fisheye model has four terms here, however many the driver sends.
    if info.distortion_model in ("equidistant", "fisheye"):
        terms = terms[:4]
    elif 0 < len(terms) < 5:
        terms = np.pad(terms, (0, 5 - len(terms)))
    corner, scales = _window(info, np.array(shape[1::-1]))
    matrix[:2, 2] -= corner
    matrix[:2] *= scales[:, None]
    matrix[:2, 2] += (scales - 1) / 2
    return matrix, tuple(terms.tolist())


def _window(info: Any, size: Array) -> tuple[Array, Array]:
    """The image's corner on the full sensor, and its pixels to each of the sensor's, as x, y."""
    full, roi = np.array([info.width or size[0], info.height or size[1]]), info.roi
    corner, region = np.array([roi.x_offset, roi.y_offset]), np.array([roi.width, roi.height])
    # Some drivers describe the cropped image itself, and name its place on the sensor as well.
    if not region.all() or (corner + region > full).any() or (size == full).all():
        corner, region = np.zeros(2), full
    for binning in (np.maximum([info.binning_x, info.binning_y], 1), np.ones(2)):
        # Binning drops the pixels that fill no bin. Any other change of size is a resizing.
        binned = region // binning
        resizing = size[0] / max(binned[0], 1)
        if abs(resizing * binned[1] - size[1]) <= _SIZE_SLACK_PIXELS:
            return corner, resizing / binning
    raise InputError(
        f"CameraInfo is for {region[0]} x {region[1]} pixels and the images have {size[0]} x "
        f"{size[1]}, so the camera cannot be used. Calibrate it at this size."
    )
