import contextlib
import io
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from learned_odom import CameraImage, Config, InputError, Scan
from learned_odom.recordings.bags.serialisation import deserialise
from learned_odom.recordings.bags.storage import Topic
from learned_odom.sensors.images import decode_image, decode_pixels
from learned_odom.sensors.messages import decode_scan
from learned_odom.sensors.point_times import sweep_fractions
from learned_odom.simulation.drive import simulate
from learned_odom.simulation.scenario import plain_scenario
from learned_odom.support.notes import Notes
from test.forms import MAKER, TYPES, cloud, serialised

RGB = np.random.default_rng(0).integers(0, 256, (6, 8, 3), np.uint8)
KINDS = st.sampled_from(["i2", "i4", "f4", "f8"])


def decode(message):
    return decode_scan(message, Config(), Notes(None))


def image(pixels, encoding, padding=0, big_endian=False):
    data = pixels.astype(pixels.dtype.newbyteorder("<>"[big_endian]))
    rows = np.pad(
        np.ascontiguousarray(data).view(np.uint8).reshape(len(pixels), -1), ((0, 0), (0, padding))
    )
    return replace(
        MAKER.image(5, "camera", RGB),
        encoding=encoding,
        is_bigendian=int(big_endian),
        step=rows.shape[1],
        data=rows.reshape(-1),
    )


@given(
    st.permutations(["x", "y", "z", "time", "ring"]),
    KINDS,
    st.integers(1, 4),
    st.booleans(),
    st.integers(0, 5),
    st.integers(0, 9),
)
def test_any_cloud_layout_round_trips(order, kind, height, big_endian, padding, row_padding):
    points = np.random.default_rng(1).integers(-99, 99, (12, 3))
    times = np.linspace(0, 0.1, 12, dtype="f4")
    columns = dict(zip("xyz", points.astype(kind).T, strict=True)) | {
        "time": times,
        "ring": np.ones(12, "u1"),
    }
    scan = decode(
        cloud(
            10**18,
            {name: columns[name] for name in order},
            height,
            big_endian,
            padding,
            row_padding,
        )
    )
    assert np.array_equal(scan.points, points)
    assert np.allclose(scan.times, times)


@given(
    st.booleans(),
    st.booleans(),
    st.integers(0, 170),
    st.binary(min_size=1, max_size=6),
    st.booleans(),
)
def test_damaged_bytes_raise_only_our_own_error(is_cloud, ros1, place, junk, cut):
    columns = {name: np.linspace(0, 0.1, 6, dtype="f4") for name in ("x", "y", "z", "t")}
    message = cloud(10**18, columns, 2) if is_cloud else image(RGB, "rgb8")
    data = serialised(message, ros1)
    damaged = data[:place] + junk + (b"" if cut else data[place + len(junk) :])
    with contextlib.suppress(InputError):
        read = deserialise(damaged, Topic(message.__msgtype__, ros1, 1))
        assert (decode(read).points if is_cloud else decode_pixels(read)).size <= len(data)


def test_sizes_past_the_limits_are_refused_before_anything_is_made():
    with pytest.raises(InputError, match="over the limit"):
        decode(replace(cloud(1, {name: np.zeros(4, "f4") for name in "xyz"}), width=2**31))
    with pytest.raises(InputError, match="does not fit"):
        decode(replace(cloud(1, {name: np.zeros(4, "f4") for name in "xyz"}), width=9_000_000))
    with pytest.raises(InputError, match="must have 1 to"):
        decode_pixels(replace(image(RGB, "rgb8"), height=10**5, width=10**5))


@given(
    st.sampled_from(["rgb", "bgr", "rgba", "bgra", "mono"]),
    st.booleans(),
    st.integers(0, 7),
    st.booleans(),
)
def test_any_image_layout_round_trips(name, deep, padding, big_endian):
    channels = [0] if name == "mono" else ["rgba".index(c) for c in name]
    pixels = np.dstack([RGB, RGB[..., 0]])[..., channels]
    message = image(
        pixels * np.uint16(257) if deep else pixels,
        name + ("16" if deep else "8"),
        padding,
        big_endian,
    )
    assert np.array_equal(decode_pixels(message), RGB[..., 0] if name == "mono" else RGB)


@pytest.mark.parametrize("pattern", ["rggb", "bggr", "gbrg", "grbg"])
def test_bayer_patterns_give_their_colour(pattern):
    colour = {"r": 200, "g": 100, "b": 30}
    mosaic = np.tile(np.array([colour[c] for c in pattern], np.uint8).reshape(2, 2), (3, 4))
    assert decode_pixels(image(mosaic, f"bayer_{pattern}8"))[2, 3].tolist() == [200, 100, 30]


@pytest.mark.parametrize("kind", ["PNG", "JPEG"])
def test_compressed_images_are_decoded_and_damaged_ones_refused(kind):
    file = io.BytesIO()
    Image.new("RGB", (16, 8), (200, 100, 30)).save(file, kind)
    message = TYPES["sensor_msgs/msg/CompressedImage"](
        MAKER.header(1, ""), kind, np.frombuffer(file.getvalue(), "u1")
    )
    assert np.allclose(decode_pixels(message), [200, 100, 30], atol=3)
    with pytest.raises(InputError, match="damaged"):
        decode_pixels(replace(message, data=message.data[:45]))


def test_camera_info_is_scaled_to_the_image_or_refused_with_the_reason():
    intrinsics, notes = np.array([[20.0, 0, 7.5], [0, 20, 5.5], [0, 0, 1]]), Notes(None)
    info = MAKER.camera_info(
        CameraImage(0, np.zeros((12, 16)), distortion=(0.1, 0, 0, 0, 0)), intrinsics, ""
    )
    decoded = decode_image(image(RGB, "rgb8"), info, notes)
    assert decoded.intrinsics[:2].tolist() == [[10, 0, 3.5], [0, 10, 2.5]]
    assert (decoded.distortion[0], notes.warnings) == (0.1, {})
    for other, reason in (
        (replace(info, height=30), "Calibrate it at this size"),
        (None, "Publish CameraInfo"),
    ):
        assert decode_image(image(0 * RGB, "rgb8"), other, notes).intrinsics is None
        assert reason in notes.warnings["camera info"]
    assert "black" in notes.warnings["black image"]


def first_scan(lidar, **changes):
    scenario = plain_scenario(lidar=lidar, duration=0.5)
    return next(
        simulate(replace(scenario, lidar=replace(scenario.lidar, **changes))).measurements(
            ["lidar"]
        )
    )


def ring_by_ring(scan):
    rings = np.round(
        np.degrees(np.arcsin(scan.points[:, 2] / np.linalg.norm(scan.points, axis=1))) * 2
    )
    order = np.argsort(rings, kind="stable")
    return Scan(0, scan.points[order], scan.times[order])


@pytest.mark.parametrize(("clockwise", "by_ring"), [(True, False), (False, False), (True, True)])
@pytest.mark.parametrize("seam", [0.0, 2.0])
def test_times_come_from_the_azimuth_where_the_order_shows_a_spin(clockwise, by_ring, seam):
    scan = first_scan("spinning16", clockwise=clockwise, seam=seam)
    scan = ring_by_ring(scan) if by_ring else scan
    assert (
        np.percentile(np.abs((sweep_fractions(scan.points) - 0.5) * 0.1 - scan.times), 97) < 0.003
    )


def test_a_stray_firing_does_not_hide_the_spin():
    scan = first_scan("spinning16")
    points = scan.points.copy()
    points[5000:5008, :2] = points[5000:5008, :2] @ [[0, 1], [-1, 0]]
    assert np.percentile(np.abs((sweep_fractions(points) - 0.5) * 0.1 - scan.times), 97) < 0.003


def test_the_azimuth_is_not_used_where_it_would_mislead():
    sorted_later = ring_by_ring(first_scan("spinning16", clockwise=False))
    dome = first_scan("dome")
    for points in (
        first_scan("rosette").points,
        dome.points,
        dome.points[::-1],
        sorted_later.points,
    ):
        assert sweep_fractions(points) is None


def test_the_lens_follows_the_topic_and_the_distortion_model():
    matrix = np.array([[50.0, 0, 16], [0, 50, 12], [0, 0, 1]])
    pixels = np.full((24, 32), 99, np.uint8)
    info = MAKER.camera_info(
        CameraImage(1, pixels, matrix, (0.1, 0.2, 0.3, 0.4, 0.0)), matrix, "camera"
    )
    info.p[0] = 40.0

    def lens(topic, **changes):
        image = decode_image(
            MAKER.image(1, "camera", pixels), replace(info, **changes), Notes(None), topic
        )
        return image.intrinsics[0, 0], image.distortion

    assert lens("/direct/image_raw") == (50, (0.1, 0.2, 0.3, 0.4, 0.0))
    assert lens("/left/image_rect_color") == (40, ())
    assert lens("/image", distortion_model="equidistant") == (50, (0.1, 0.2, 0.3, 0.4))
    assert lens("/image", d=np.array([0.1, 0.2, 0.3, 0.4])) == (50, (0.1, 0.2, 0.3, 0.4, 0.0))
