"""A point must land where the definition of CameraInfo puts it."""

from dataclasses import replace

import numpy as np
import pytest

from learned_odom import CameraImage, open_recording
from learned_odom.geometry.so3 import so3_exp
from learned_odom.sensors.images import decode_image
from learned_odom.support.notes import Notes
from learned_odom.sync.image_pairing import fault_of
from test import forms
from test.drives import street
from test.forms import MAKER, TYPES

FULL = np.array([[1000.0, 0, 599.5], [0, 1000, 449.5], [0, 0, 1]])
WHOLE = (0, 0, 0, 0)


def info(region=WHOLE, binning=(0, 0)):
    x, y, width, height = region
    roi = TYPES["sensor_msgs/msg/RegionOfInterest"](x, y, height, width, False)
    plain = MAKER.camera_info(CameraImage(1, np.zeros((900, 1200), "u1")), FULL, "camera")
    return replace(plain, roi=roi, binning_x=binning[0], binning_y=binning[1])


def picture(size, stamp_ns=1):
    return MAKER.image(stamp_ns, "camera", np.full(size[::-1], 99, np.uint8))


@pytest.mark.parametrize("topic", ["/image_raw", "/image_rect"])
@pytest.mark.parametrize(
    ("region", "binning", "size", "expected"),
    [
        ((100, 50, 800, 600), (0, 0), (800, 600), (1000, 1000, 499.5, 399.5)),
        ((700, 0, 400, 300), (1, 1), (400, 300), (1000, 1000, -100.5, 449.5)),
        (WHOLE, (2, 2), (600, 450), (500, 500, 299.5, 224.5)),
        (WHOLE, (4, 1), (300, 900), (250, 1000, 149.5, 449.5)),
        ((100, 50, 801, 601), (2, 2), (400, 300), (500, 500, 249.5, 199.5)),
        # Resized after the crop.
        ((100, 50, 800, 600), (0, 0), (200, 150), (250, 250, 124.5, 99.5)),
        # Drivers whose matrix already allows for what they did.
        ((100, 50, 1200, 900), (2, 1), (1200, 900), (1000, 1000, 599.5, 449.5)),
    ],
)
def test_the_matrix_follows_the_region_and_the_binning(region, binning, size, expected, topic):
    image = decode_image(picture(size), info(region, binning), Notes(None), topic)
    assert image.intrinsics[[0, 1, 0, 1], [0, 1, 2, 2]] == pytest.approx(expected)
    assert fault_of(image) is None


@pytest.mark.parametrize("topic", ["image_raw", "image_rect"])
def test_r_turns_only_rectified_images_and_a_region_may_move(topic, tmp_path):
    turn, entries = so3_exp(np.array([0.01, 0.05, -0.02])), forms.messages(street(1.0))[:40]
    for number, x in enumerate((100, 300), 1):
        time_ns = entries[-1][1] + number
        described = replace(info((x, 50, 800, 600)), r=turn.flatten())
        entries += [
            ("/left/camera_info", time_ns, described),
            (f"/left/{topic}", time_ns, picture((800, 600), time_ns)),
        ]
    entries.append(
        (
            "/tf_static",
            time_ns,
            MAKER.transforms([MAKER.transform(1, "base_link", "camera", np.eye(4))]),
        )
    )
    recording = open_recording(forms.bare_mcap(tmp_path / "bag", entries), notes=Notes(None))
    R_image_base = recording.rig.T_base_camera[:3, :3].T
    assert R_image_base == pytest.approx(turn if topic == "image_rect" else np.eye(3))
    assert [m.intrinsics[0, 2] for m in recording.measurements(["camera"])] == [499.5, 299.5]
