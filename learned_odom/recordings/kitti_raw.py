"""A drive of the KITTI raw set, such as `2011_09_26/2011_09_26_drive_0013_sync`."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from learned_odom.arrays import Array
from learned_odom.config import Config
from learned_odom.geometry.se3 import inverse, transform
from learned_odom.geometry.so3 import from_roll_pitch_yaw
from learned_odom.geometry.trajectory import Trajectory
from learned_odom.recordings.folders import files_in, read_images, read_scans, stamps_of_files
from learned_odom.recordings.kitti_calibration import (
    CAMERA_HEIGHT_M,
    Calibration,
    camera_of,
    corrected_elevations,
)
from learned_odom.recordings.recording import Recording, Source, imu_samples, interleaved
from learned_odom.sensors.measurements import NS_PER_S, Rig, Scan
from learned_odom.support.errors import InputError
from learned_odom.support.notes import Notes
from learned_odom.support.textfiles import read_rows

_EARTH_RADIUS_M = 6378137.0
_OXTS_COLUMNS = 30
IMU_COLUMNS = [11, 12, 13, 17, 18, 19]
_USUAL_SWEEP_S = 0.1036


def is_kitti_drive(folder: Path) -> bool:
    return (folder / "velodyne_points").is_dir()


def open_kitti_drive(folder: Path, config: Config, notes: Notes) -> Recording:
    folder = folder.resolve()
    files = files_in(folder / "velodyne_points" / "data", ".bin")
    if not files:
        raise InputError(f"{folder} has no velodyne_points/data/*.bin. Download the synced drive.")
    stamps = stamps_of_files(files, folder / "velodyne_points" / "timestamps.txt")
    notes.guess(
        "kitti",
        "KITTI raw scans get their point times from the azimuth. Their elevations are corrected.",
    )
    sources: dict[str, Source] = {"lidar": partial(_scans, folder, files, stamps, config, notes)}
    T_lidar_imu = T_lidar_camera = truth = None
    oxts = files_in(folder / "oxts" / "data", ".txt")
    if oxts and (
        calibration := _calibration(folder, "imu_to_velo", "IMU and the truth are", notes)
    ):
        T_lidar_imu = calibration.rigid()
        oxts_stamps, kept = np.unique(
            stamps_of_files(oxts, folder / "oxts" / "timestamps.txt"), return_index=True
        )
        table = np.array([oxts_row(oxts[index]) for index in kept])
        sources["imu"] = partial(imu_samples, oxts_stamps, table[:, IMU_COLUMNS])
        poses = _oxts_poses(table) @ inverse(T_lidar_imu)
        at_scans = stamps[
            (stamps > oxts_stamps[0] - NS_PER_S // 10) & (stamps < oxts_stamps[-1] + NS_PER_S // 10)
        ]
        if len(at_scans):
            poses = Trajectory(oxts_stamps, poses).at(np.unique(at_scans))
            truth = Trajectory(np.unique(at_scans), inverse(poses[0]) @ poses)
    if camera := _camera(folder, notes):
        sources["camera"], T_lidar_camera = camera
    rig = Rig(np.eye(4), T_lidar_imu, T_lidar_camera, CAMERA_HEIGHT_M)
    return Recording(
        folder.name, rig, frozenset(sources), interleaved(**sources), len(files), truth
    )


def _calibration(folder: Path, name: str, what: str, notes: Notes) -> Calibration | None:
    for parent in (folder, folder.parent):
        if (parent / f"calib_{name}.txt").is_file():
            return Calibration(parent / f"calib_{name}.txt")
    notes.warn(name, f"The {what} left out: put the date's calib_{name}.txt in {folder.parent}.")
    return None


def _scans(
    folder: Path, files: list[Path], stamps: Array, config: Config, notes: Notes
) -> Iterator[Scan]:
    """The head turns clockwise, and faces forward at the stamp."""
    limits = [folder / "velodyne_points" / f"timestamps_{end}.txt" for end in ("start", "end")]
    groups = np.full(len(files), _USUAL_SWEEP_S)
    if all(path.is_file() for path in limits):
        measured = (
            stamps_of_files(files, limits[1]) - stamps_of_files(files, limits[0])
        ) / NS_PER_S
        groups = np.where(np.abs(measured - groups) < 0.03, measured, groups)
    for index, scan in read_scans(files, stamps, 4, config, notes):
        azimuths = np.arctan2(scan.points[:, 1], scan.points[:, 0])
        times = azimuths * np.float32(-groups[index] / (2 * math.pi))
        yield replace(scan, points=corrected_elevations(scan.points), times=times)


def oxts_row(path: Path) -> list[float]:
    row = read_rows(path)[0]
    if len(row) != _OXTS_COLUMNS:
        raise InputError(f"{path} has {len(row)} values, not {_OXTS_COLUMNS}. Download it again.")
    return [float(cell) for cell in row]


def _oxts_poses(table: Array) -> Array:
    """By the Mercator projection, as KITTI's development kit defines its truth."""
    latitudes, longitudes = np.radians(table[:, :2].T)
    scale = _EARTH_RADIUS_M * math.cos(latitudes[0])
    north = scale * np.log(np.tan(math.pi / 4 + latitudes / 2))
    positions = np.column_stack([scale * longitudes, north, table[:, 2]])
    return transform(from_roll_pitch_yaw(table[:, 3:6]), positions - positions[0])


def _camera(folder: Path, notes: Notes) -> tuple[Source, Array] | None:
    for number in ("02", "00"):
        images = files_in(folder / f"image_{number}" / "data", ".png", ".jpg")
        if not images:
            continue
        cameras, extrinsics = (
            _calibration(folder, n, "camera is", notes) for n in ("cam_to_cam", "velo_to_cam")
        )
        if cameras is None or extrinsics is None:
            return None
        rectify = transform(cameras.matrix("R_rect_00", 3, 3), np.zeros(3))
        intrinsics, T_camera_lidar = camera_of(
            cameras.matrix(f"P_rect_{number}", 3, 4), rectify @ extrinsics.rigid()
        )
        stamps = stamps_of_files(images, folder / f"image_{number}" / "timestamps.txt")
        return partial(read_images, images, stamps, intrinsics, (), notes), inverse(T_camera_lidar)
    return None
