"""Image and CompressedImage messages, and image files, as 8-bit grey or RGB."""

import io
import re
from typing import Any

import numpy as np

from learned_odom.arrays import Array
from learned_odom.sensors.lenses import lens
from learned_odom.sensors.measurements import CameraImage
from learned_odom.sensors.messages import stamp_ns_of
from learned_odom.support.errors import InputError
from learned_odom.support.notes import Notes

MAX_PIXELS = 64_000_000
_PLAIN = {"8uc1": "mono8", "16uc1": "mono16", "8uc3": "bgr8", "8uc4": "bgra8"}
_COLOURS = ("rgb", "rgba", "bgr", "bgra")
# OpenCV names a Bayer pattern by its second row, and ROS by its first.
_CONVERSIONS = {
    "rgba": "COLOR_RGBA2RGB",
    "bgr": "COLOR_BGR2RGB",
    "bgra": "COLOR_BGRA2RGB",
    "bayer_rggb": "COLOR_BayerBG2RGB",
    "bayer_bggr": "COLOR_BayerRG2RGB",
    "bayer_gbrg": "COLOR_BayerGR2RGB",
    "bayer_grbg": "COLOR_BayerGB2RGB",
    "yuv422": "COLOR_YUV2RGB_UYVY",
    "uyvy": "COLOR_YUV2RGB_UYVY",
    "yuv422_yuy2": "COLOR_YUV2RGB_YUY2",
    "yuyv": "COLOR_YUV2RGB_YUY2",
}


def _check_size(height: int, width: int) -> None:
    if not 0 < height * width <= MAX_PIXELS:
        raise InputError(
            f"An image has {width} x {height} pixels. It must have 1 to {MAX_PIXELS:,}."
        )


def _eight_bit(pixels: Array) -> Array:
    """Cameras put 10 to 16 bits into 16, so the range that is in use is what counts."""
    if pixels.dtype.itemsize == 1:
        return pixels
    bits = max(int(pixels.max()).bit_length(), 8)
    return (pixels >> (bits + bits % 2 - 8)).astype(np.uint8)


def image_rows(message: Any, pixel_bytes: int) -> Array:
    """An Image message's bytes (H, W * pixel_bytes), with no padding."""
    height, width, step = int(message.height), int(message.width), int(message.step)
    _check_size(height, width)
    data = np.frombuffer(message.data, np.uint8)
    if step < width * pixel_bytes or height * step > len(data):
        raise InputError(
            f"An image's layout ({width} x {height}, {step} bytes a row) does not fit its "
            f"{len(data)} bytes of data. Check the driver or the recording."
        )
    return data[: height * step].reshape(height, step)[:, : width * pixel_bytes].copy()


def decode_pixels(message: Any) -> Array:
    """(H, W) grey or (H, W, 3) RGB, uint8."""
    if hasattr(message, "format"):
        return decompress(bytes(message.data))
    encoding = _PLAIN.get(message.encoding.lower(), message.encoding.lower())
    sized = re.fullmatch(r"(mono|rgba?|bgra?|bayer_(?:rggb|bggr|gbrg|grbg))(8|16)", encoding)
    name, size = (sized[1], int(sized[2]) // 8) if sized else (encoding, 1)
    if not (sized or (name in _CONVERSIONS and name not in _COLOURS)):
        raise InputError(
            f"The image encoding '{encoding[:40]}' is not read. Publish mono8 or rgb8."
        )
    channels = len(name) if name in _COLOURS else 1 if sized else 2
    rows = image_rows(message, channels * size)
    kind = (">" if message.is_bigendian else "<") + f"u{size}"
    pixels = _eight_bit(rows.view(kind).reshape(len(rows), -1, channels))
    if name in _CONVERSIONS:
        return _converted(pixels, name)
    return pixels[..., 0] if name == "mono" else pixels


def _converted(pixels: Array, name: str) -> Array:
    import cv2

    try:
        return np.asarray(cv2.cvtColor(pixels, getattr(cv2, _CONVERSIONS[name])))
    except cv2.error as error:
        raise InputError(
            f"An image's size does not suit its encoding, {name}. Check the driver."
        ) from error


def decompress(data: bytes) -> Array:
    """JPEG or PNG. Pillow reads the size first, so a false header allocates nothing."""
    from PIL import Image

    try:
        with Image.open(io.BytesIO(data), formats=("JPEG", "PNG")) as image:
            _check_size(image.height, image.width)
            grey = image.mode in ("L", "I", "I;16", "I;16B")
            return _eight_bit(np.asarray(image if grey else image.convert("RGB")))
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        raise InputError(
            "An image is damaged, or neither JPEG nor PNG. Check its source."
        ) from error


def decode_image(message: Any, info: Any | None, notes: Notes, topic: str = "") -> CameraImage:
    """Intrinsics are scaled to the image, and are None where `info` cannot describe it."""
    pixels = decode_pixels(message)
    if pixels.max() < 8:
        notes.warn("black image", "Some images are black. Check the lens cap and the exposure.")
    try:
        return CameraImage(stamp_ns_of(message), pixels, *lens(info, topic, pixels.shape))
    except InputError as error:
        notes.warn("camera info", str(error))
        return CameraImage(stamp_ns_of(message), pixels)
