"""The camera in `fused` mode, in a corridor with textured walls and no shape."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from learned_odom import CameraImage, InputError, Odometry, Rig, open_recording
from learned_odom.geometry.se3 import transform
from learned_odom.geometry.so3 import so3_exp
from learned_odom.results.metrics import evaluate
from learned_odom.simulation.drive import simulate
from test.drives import (
    KITTI_RAW,
    drift,
    frozen,
    gap_between,
    textured_corridor,
    track,
    trajectory_of,
)

pytestmark = pytest.mark.slow


@cache
def corridor():
    """It starts on the move, which an IMU cannot know. Its camera keeps its own time."""
    walk = textured_corridor(5, duration=5.0)
    camera = replace(walk.camera, width=320, height=180, focal=200.0, rate_hz=13.0)
    walk = replace(
        walk,
        gait=replace(walk.gait, flying_start=True),
        lidar=replace(walk.lidar, columns=600),
        camera=camera,
    )
    return frozen(simulate(walk))


def with_images(change):
    held = [change(m) if isinstance(m, CameraImage) else m for m in corridor().measurements()]
    return frozen(corridor(), [m for m in held if m is not None])


@cache
def blind_trajectory():
    return trajectory_of(track(corridor(), sensors="lidar,imu")[0])


@pytest.mark.parametrize("sensors", ["", "lidar,camera"])
def test_the_camera_carries_the_direction_that_the_scan_leaves_free(sensors):
    estimates, notes = track(corridor(), sensors=sensors)
    assert drift(estimates, corridor()) < 2.0
    assert np.mean([estimate.status == "ok" for estimate in estimates]) > 0.9
    assert evaluate(blind_trajectory(), corridor().truth).short_t_rel_percent > 20.0
    assert notes.warnings == {}


def test_a_camera_that_is_slower_than_the_lidar_serves_too():
    stamps = [image.stamp_ns for image in corridor().measurements(["camera"])][::2]
    assert (
        drift(track(with_images(lambda m: m if m.stamp_ns in stamps else None))[0], corridor())
        < 5.0
    )


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        (lambda m: replace(m, pixels=m.pixels // 40), "dark"),
        (
            lambda m: replace(m, pixels=next(corridor().measurements(["camera"])).pixels),
            "do not change",
        ),
        (lambda m: replace(m, intrinsics=None), "no calibration"),
        (lambda m: replace(m, intrinsics=np.zeros((3, 3))), "does not fit"),
        (lambda m: replace(m, stamp_ns=m.stamp_ns - 90 * 10**9), "one clock"),
    ],
)
def test_a_useless_camera_is_named_and_changes_nothing(change, warning):
    estimates, notes = track(with_images(change))
    assert any(warning in text for text in notes.warnings.values()), notes.warnings
    assert gap_between(trajectory_of(estimates), blind_trajectory()) < 1e-6


@pytest.mark.parametrize(
    ("turn", "zoom"), [((0, 0.1, 0), 1.0), ((0, 0, 0.2), 1.0), ((0, 0, 0), 1.25)]
)
def test_a_miscalibrated_camera_is_found_out_and_left_out(turn, zoom):
    recording = with_images(
        lambda m: replace(m, intrinsics=m.intrinsics * (1 + (zoom - 1) * np.diag([1, 1, 0])))
    )
    extrinsics = recording.rig.T_base_camera @ transform(
        so3_exp(np.array(turn, float)), np.zeros(3)
    )
    estimates, notes = track(
        replace(recording, rig=replace(recording.rig, T_base_camera=extrinsics))
    )
    assert "camera miscalibrated" in notes.warnings
    assert all(e.status.startswith(("degenerate", "ambiguous")) for e in estimates[25:])


def test_a_real_camera_passes_the_checks_and_leaves_sound_scans_alone(data):
    recording = open_recording(data / KITTI_RAW)
    (seeing, notes), (blind, _) = track(recording), track(recording, sensors="lidar,imu")
    assert not [kind for kind in notes.warnings if "camera" in kind]
    assert gap_between(trajectory_of(seeing), trajectory_of(blind)) < 1e-9


def test_an_image_of_the_wrong_kind_gets_its_cause():
    with pytest.raises(InputError, match="uint8"):
        Odometry(rig=Rig(T_base_camera=np.eye(4))).add(CameraImage(0, np.zeros((40, 40))))
