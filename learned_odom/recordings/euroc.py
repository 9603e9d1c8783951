"""A EuRoC MAV folder: the left camera, the IMU and the truth. The IMU is the base."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from learned_odom.arrays import Array
from learned_odom.geometry.se3 import inverse
from learned_odom.geometry.trajectory import Trajectory
from learned_odom.recordings.folders import files_in, read_images
from learned_odom.recordings.name_stamps import stamps_in_names
from learned_odom.recordings.pose_files import read_poses
from learned_odom.recordings.recording import Recording, Source, imu_samples, interleaved
from learned_odom.recordings.stamps import parse_stamps
from learned_odom.sensors.measurements import Rig
from learned_odom.settings import MAX_FILE_BYTES, parse_yaml
from learned_odom.support.errors import InputError
from learned_odom.support.notes import Notes
from learned_odom.support.textfiles import TIME_COLUMN, read_header, read_rows, read_text

# The data set's own names, and Kalibr's.
_IMU_COLUMNS = (
    TIME_COLUMN,
    *(rf"(w_rs_s|w|omega)_?{axis}" for axis in "xyz"),
    *(rf"(a_rs_s|a|alpha)_?{axis}" for axis in "xyz"),
)


def _root(folder: Path) -> Path:
    return folder / "mav0" if (folder / "mav0").is_dir() else folder


def is_euroc(folder: Path) -> bool:
    return (_root(folder) / "imu0" / "data.csv").is_file()


def open_euroc(folder: Path, notes: Notes) -> Recording:
    root = _root(folder)
    table = root / "imu0" / "data.csv"
    rows = read_rows(table, read_header(table).places(_IMU_COLUMNS))
    if len(rows[0]) != 7:
        raise InputError(
            f"{table} has {len(rows[0])} columns. It needs a stamp, the gyro and the accelerometer."
        )
    readings = np.roll(np.array([row[1:] for row in rows], float), 3, axis=1)
    sources: dict[str, Source] = {
        "imu": partial(imu_samples, parse_stamps([row[0] for row in rows], table), readings)
    }
    imu_sheet, T_imu_body, T_imu_camera = root / "imu0" / "sensor.yaml", np.eye(4), None
    if imu_sheet.is_file():
        T_imu_body = inverse(_numbers(imu_sheet, "T_BS", 16).reshape(4, 4))
    images = files_in(root / "cam0" / "data", ".png", ".jpg")
    if images and (stamps := stamps_in_names(images)) is not None:
        sheet = root / "cam0" / "sensor.yaml"
        T_imu_camera = T_imu_body @ _numbers(sheet, "T_BS", 16).reshape(4, 4)
        fx, fy, cx, cy = _numbers(sheet, "intrinsics", 4)
        distortion = (*_numbers(sheet, "distortion_coefficients", 4).tolist(), 0.0)
        intrinsics = np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]])
        sources["camera"] = partial(read_images, images, stamps, intrinsics, distortion, notes)
    truth_file = root / "state_groundtruth_estimate0" / "data.csv"
    truth = read_poses(truth_file) if truth_file.is_file() else None
    return Recording(
        name=folder.resolve().name,
        rig=Rig(T_base_imu=np.eye(4), T_base_camera=T_imu_camera),
        sensors=frozenset(sources),
        stream=interleaved(**sources),
        scan_count=len(images),
        truth=truth if isinstance(truth, Trajectory) else None,
    )


def _numbers(sheet: Path, key: str, count: int) -> Array:
    # OpenCV begins its files with a line that is not YAML.
    lines = [
        line for line in read_text(sheet, MAX_FILE_BYTES).splitlines() if not line.startswith("%")
    ]
    try:
        value: Any = parse_yaml("\n".join(lines).replace("!!opencv-matrix", ""), str(sheet))[key]
        return np.asarray_chkfinite(
            value["data"] if isinstance(value, dict) else value, float
        ).reshape(count)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{sheet} needs '{key}' with {count} numbers. Download it again."
        ) from error
