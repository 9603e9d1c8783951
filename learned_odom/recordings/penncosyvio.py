"""A `tango_bottom/SEQUENCE` folder of PennCOSYVIO (Pfrommer et al. 2017), by its published layout.

The rig's body, which the truth follows, is the base. No real sample has tested this reader.
"""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import cv2
import numpy as np

from learned_odom.arrays import Array
from learned_odom.geometry.se3 import inverse, transform
from learned_odom.geometry.so3 import from_quaternion_xyzw
from learned_odom.geometry.trajectory import Trajectory
from learned_odom.recordings.folders import files_in, read_images, stamps_of_files
from learned_odom.recordings.pose_files import read_poses
from learned_odom.recordings.recording import Recording, Source, imu_samples, interleaved
from learned_odom.recordings.stamp_files import read_stamps
from learned_odom.recordings.stamps import parse_stamps
from learned_odom.sensors.measurements import CameraImage, Rig
from learned_odom.support.errors import InputError
from learned_odom.support.notes import Notes
from learned_odom.support.textfiles import read_rows

# The published calibration: each sensor's T_sensor_body as x y z qx qy qz qw.
_CAMERA = (-0.0684, 0.0841, 0.0440, 0.0493194617, -0.0262398038, -0.0026843734, 0.9984347037)
_IMU = (-0.0070, -0.0740, -0.0588, 0.9868684006, 0.0055677908, -0.0257824140, -0.1593581712)
INTRINSICS = np.array([[1959.84, 0, 981.87], [0, 1959.39, 524.94], [0, 0, 1]])
_DISTORTION = (0.21253, -0.46023, 0.0, 0.0, 0.0)


def is_penncosyvio(folder: Path) -> bool:
    return all(
        (folder / f"{name}.txt").is_file() for name in ("accelerometer", "gyroscope", "timestamps")
    )


def _on_body(pose: tuple[float, ...]) -> Array:
    return inverse(transform(from_quaternion_xyzw(np.array(pose[3:])), np.array(pose[:3])))


def _vectors(path: Path) -> tuple[Array, Array]:
    rows = read_rows(path)
    if len(rows[0]) != 4:
        raise InputError(f"{path} has {len(rows[0])} columns. It needs a time, and x, y and z.")
    return parse_stamps([row[0] for row in rows], path), np.array([row[1:] for row in rows], float)


def _video_images(video: Path, stamps: Array) -> Iterator[CameraImage]:
    capture = cv2.VideoCapture(str(video))
    try:
        for stamp_ns in stamps.tolist():
            found, pixels = capture.read()
            if not found:
                raise InputError(
                    f"{video} ends before its timestamps.txt does. Extract its frames."
                )
            yield CameraImage(
                stamp_ns, cv2.cvtColor(pixels, cv2.COLOR_BGR2RGB), INTRINSICS, _DISTORTION
            )
    finally:
        capture.release()


def open_penncosyvio(folder: Path, notes: Notes) -> Recording:
    folder, times = folder.resolve(), folder / "timestamps.txt"
    if folder.parent.name == "tango_top":
        raise InputError(
            f"{folder} is from a fisheye whose lens model is not read. Use tango_bottom."
        )
    (stamps, rates), (force_stamps, forces) = (
        _vectors(folder / f"{n}.txt") for n in ("gyroscope", "accelerometer")
    )
    forces = np.column_stack(
        [np.interp(stamps - stamps[0], force_stamps - stamps[0], axis) for axis in forces.T]
    )
    sources: dict[str, Source] = {"imu": partial(imu_samples, stamps, np.hstack([forces, rates]))}
    if frames := files_in(folder / "frames", ".png", ".jpg"):
        sources["camera"] = partial(
            read_images, frames, stamps_of_files(frames, times), INTRINSICS, _DISTORTION, notes
        )
    elif videos := files_in(folder, ".mp4"):
        sources["camera"] = partial(_video_images, videos[0], read_stamps(times))
    truth_file = folder.parent.parent / "ground_truth" / folder.name / "pose.txt"
    truth = read_poses(truth_file) if truth_file.is_file() else None
    return Recording(
        name=f"PennCOSYVIO {folder.name}",
        rig=Rig(T_base_imu=_on_body(_IMU), T_base_camera=_on_body(_CAMERA)),
        sensors=frozenset(sources),
        stream=interleaved(**sources),
        scan_count=len(read_stamps(times)),
        truth=truth if isinstance(truth, Trajectory) else None,
    )
