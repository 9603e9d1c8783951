"""A `sequences/NN` folder of the KITTI odometry set."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from learned_odom.arrays import Array
from learned_odom.config import Config
from learned_odom.geometry.se3 import inverse
from learned_odom.geometry.trajectory import Trajectory
from learned_odom.recordings.folders import files_in, read_images, read_scans, stamps_of_files
from learned_odom.recordings.kitti_calibration import (
    CAMERA_HEIGHT_M,
    T_LIDAR_IMU,
    Calibration,
    camera_of,
    corrected_elevations,
    rigid,
)
from learned_odom.recordings.kitti_imu import raw_drive, raw_imu
from learned_odom.recordings.pose_files import NumberedPoses, read_poses
from learned_odom.recordings.recording import Recording, Source, imu_samples, interleaved
from learned_odom.recordings.stamp_files import read_stamps
from learned_odom.sensors.measurements import Rig, Scan
from learned_odom.support.errors import InputError
from learned_odom.support.notes import Notes

_IMU_ROWS_PER_SCAN = 10


def is_kitti_sequence(folder: Path) -> bool:
    return (folder / "calib.txt").is_file() and (folder / "times.txt").is_file()


def open_kitti_sequence(folder: Path, config: Config, notes: Notes) -> Recording:
    folder = folder.resolve()
    root, times = folder.parent.parent, folder / "times.txt"
    calibration, stamps = Calibration(folder / "calib.txt"), read_stamps(times)
    T_reference_lidar = calibration.rigid("Tr")
    sources: dict[str, Source] = {}
    T_lidar_camera, last_ns = None, 0
    if files := files_in(folder / "velodyne", ".bin"):
        scan_stamps = stamps_of_files(files, times)
        last_ns = scan_stamps[-1]
        notes.guess(
            "kitti", "KITTI odometry scans are already deskewed. Their elevations are corrected."
        )
        sources["lidar"] = lambda: _scans(files, scan_stamps, config, notes)
    for number in (2, 0):
        if "camera" not in sources and (
            images := files_in(folder / f"image_{number}", ".png", ".jpg")
        ):
            intrinsics, T_camera_lidar = camera_of(
                calibration.matrix(f"P{number}", 3, 4), T_reference_lidar
            )
            T_lidar_camera = inverse(T_camera_lidar)
            arguments = (images, stamps_of_files(images, times), intrinsics, (), notes)
            sources["camera"] = partial(read_images, *arguments)
            last_ns = max(last_ns, arguments[1][-1])
    imu_file = root / "imus" / f"{folder.name}.mat"
    if imu_file.is_file() and config.uses("imu"):
        imu_stamps, readings = _read_imu(imu_file, stamps)
        during = imu_stamps <= (last_ns or stamps[-1]) + 200_000_000
        sources["imu"] = lambda: imu_samples(imu_stamps[during], readings[during])
    drive = raw_drive(root, folder.name) if config.uses("imu") else None
    if drive is not None and "imu" not in sources:
        sources["imu"] = raw_imu(drive, folder.name, stamps[stamps <= (last_ns or stamps[-1])])
    T_lidar_imu = _imu_extrinsics(drive, notes) if "imu" in sources else None
    return Recording(
        name=f"KITTI {folder.name}",
        rig=Rig(np.eye(4), T_lidar_imu, T_lidar_camera, CAMERA_HEIGHT_M),
        sensors=frozenset(sources),
        stream=interleaved(**sources),
        scan_count=len(files),
        truth=_truth(
            [root / "poses" / f"{folder.name}.txt", folder / "poses.txt"],
            stamps,
            T_reference_lidar,
            notes,
        ),
        T_base_kitti=inverse(T_reference_lidar),
        kitti_stamps_ns=stamps[stamps <= last_ns],
    )


def _imu_extrinsics(drive: Path | None, notes: Notes) -> Array:
    if drive is not None and (file := drive.parent / "calib_imu_to_velo.txt").is_file():
        return Calibration(file).rigid()
    notes.guess(
        "kitti imu", "The odometry set has no IMU calibration, so KITTI's nominal one is used."
    )
    return rigid(T_LIDAR_IMU[:3, :3], T_LIDAR_IMU[:3, 3])


def _scans(files: list[Path], stamps: Array, config: Config, notes: Notes) -> Iterator[Scan]:
    for _, scan in read_scans(files, stamps, 4, config, notes):
        times = np.zeros(len(scan.points), np.float32)
        yield replace(scan, points=corrected_elevations(scan.points), times=times)


def _read_imu(path: Path, scan_stamps: Array) -> tuple[Array, Array]:
    from scipy.io import loadmat

    try:
        readings = np.array(loadmat(path)["imu_data_interp"], float).reshape(-1, 6)
    # SciPy raises many kinds of error for a damaged file.
    except Exception as error:
        raise InputError(
            f"{path} holds no 'imu_data_interp'. Download it again, or use --sensors lidar."
        ) from error
    readings = readings[: _IMU_ROWS_PER_SCAN * (len(scan_stamps) - 1) + 1]
    places = np.arange(len(readings)) / _IMU_ROWS_PER_SCAN
    since_first = np.interp(places, np.arange(len(scan_stamps)), scan_stamps - scan_stamps[0])
    return scan_stamps[0] + since_first.round().astype(np.int64), readings


def _truth(
    paths: list[Path], stamps: Array, T_reference_lidar: Array, notes: Notes
) -> Trajectory | None:
    path = next((path for path in paths if path.is_file()), None)
    try:
        truth = None if path is None else read_poses(path)
    except InputError as error:
        notes.warn("truth", f"The run is not scored. {error}")
        return None
    if not isinstance(truth, NumberedPoses):
        return None
    known = (truth.numbers >= 0) & (truth.numbers < len(stamps))
    poses = inverse(T_reference_lidar) @ truth.poses[known] @ T_reference_lidar
    return Trajectory(stamps[truth.numbers[known]], poses)
