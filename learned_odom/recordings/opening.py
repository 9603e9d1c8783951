"""Telling what kind of recording a path holds."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

from learned_odom.config import Config
from learned_odom.geometry.se3 import inverse
from learned_odom.recordings.bags.finding import bag_files, own_bag_files
from learned_odom.recordings.euroc import is_euroc, open_euroc
from learned_odom.recordings.evalio_data import open_evalio
from learned_odom.recordings.folders import files_in, open_scan_folder, scan_files_in
from learned_odom.recordings.kitti_odometry import is_kitti_sequence, open_kitti_sequence
from learned_odom.recordings.kitti_raw import is_kitti_drive, open_kitti_drive
from learned_odom.recordings.named import evalio_name
from learned_odom.recordings.packets.capture import open_capture
from learned_odom.recordings.penncosyvio import is_penncosyvio, open_penncosyvio
from learned_odom.recordings.recording import Recording
from learned_odom.recordings.scan_files import SUFFIXES
from learned_odom.recordings.stamps import natural_order
from learned_odom.sensors.extrinsics import configured_pose
from learned_odom.sensors.measurements import Rig
from learned_odom.support.errors import InputError
from learned_odom.support.notes import Notes

CAPTURE_SUFFIXES = (".pcap", ".pcapng")
_KINDS = (
    "a bag, a PCAP file, a KITTI drive or sequence, a EuRoC or PennCOSYVIO folder, or a folder of "
    ".bin, .pcd, .ply, .las or .laz scans"
)


def open_recording(
    path: str | Path | Sequence[str | Path],
    config: Config | None = None,
    notes: Notes | None = None,
) -> Recording:
    """Opens a bag, a PCAP file, a KITTI drive or sequence, a EuRoC folder or a folder of scans.

    Several bags are one recording. Nothing large is read until `measurements` is.
    Raises `InputError`.
    """
    given = [path] if isinstance(path, str | PathLike) else path
    paths = [Path(each).expanduser() for each in given]
    if len(paths) == 1 and (name := evalio_name(paths[0])):
        return _remounted(open_evalio(name, notes or Notes()), config or Config())
    try:
        return _open([_checked(each) for each in paths], config or Config(), notes or Notes())
    except OSError as error:
        raise InputError(f"Cannot read {error.filename or paths[0]}: {error.strerror}.") from error


def _checked(path: Path) -> Path:
    if not path.exists():
        raise InputError(f"{path} does not exist. Give {_KINDS}.")
    if path.suffix.lower() in SUFFIXES and path.is_file():
        raise InputError(f"{path} is a single scan. Give its folder.")
    return path.parent if path.name == "metadata.yaml" else path


def _open(paths: list[Path], config: Config, notes: Notes) -> Recording:
    if len(paths) == 1 and paths[0].is_dir() and (folder := _open_folder(paths[0], config, notes)):
        return _remounted(folder, config)
    files: dict[Path, Path] = {}
    for path in paths:
        found = bag_files(path) or files_in(path, *CAPTURE_SUFFIXES) if path.is_dir() else [path]
        if not found and len(paths) > 1:
            raise InputError(f"{path} is no bag, and only bags can be joined. Give it alone.")
        if not found:
            raise InputError(f"{path} is no recording. Give {_KINDS}.{_hint(path)}")
        files |= {file.resolve(): file for file in found}
    if not files:
        raise InputError(f"No recording is named. Give {_KINDS}.")
    # A shell lists part 10 before part 2.
    ordered = sorted(
        files.values(), key=lambda file: (natural_order(file.parent), natural_order(file))
    )
    if all(file.suffix.lower() in CAPTURE_SUFFIXES for file in ordered):
        return _remounted(open_capture(ordered, config, notes), config)
    from learned_odom.recordings.bags.reader import open_bag

    return open_bag(paths[0].resolve().name, ordered, config, notes)


def _open_folder(folder: Path, config: Config, notes: Notes) -> Recording | None:
    # People also point at the scans inside a KITTI folder.
    whole = folder.resolve()
    for inner in ("data", "velodyne_points", "velodyne"):
        whole = whole.parent if whole.name == inner else whole
    if is_kitti_drive(whole):
        return open_kitti_drive(whole, config, notes)
    if is_kitti_sequence(whole):
        return open_kitti_sequence(whole, config, notes)
    if is_euroc(folder):
        return open_euroc(folder, notes)
    if is_penncosyvio(folder):
        return open_penncosyvio(folder, notes)
    if not own_bag_files(folder):
        for candidate in (folder, folder / "velodyne"):
            if scan_files_in(candidate):
                return open_scan_folder(candidate, config, notes)
    return None


def _hint(folder: Path) -> str:
    inside = [
        path
        for pattern in ("*/", "*/*/")
        for path in sorted(folder.glob(pattern))[:200]
        if path.is_dir()
        and (
            is_kitti_drive(path)
            or (path / "velodyne").is_dir()
            or (path / "metadata.yaml").is_file()
        )
    ]
    return f" There is one inside it: {inside[0]}" if inside else ""


def _remounted(recording: Recording, config: Config) -> Recording:
    """A data set has no base but its LiDAR, unless the config puts that on one."""
    old, T_base_lidar = recording.rig, configured_pose(config, "lidar")
    if T_base_lidar is not None:
        truth, scored = recording.truth, recording.T_base_kitti
        recording = replace(
            recording,
            truth=truth
            and replace(truth, poses=T_base_lidar @ truth.poses @ inverse(T_base_lidar)),
            T_base_kitti=None if scored is None else T_base_lidar @ scored,
        )
    shift = old.T_base_lidar if T_base_lidar is None else T_base_lidar
    poses = []
    for sensor, known in (("imu", old.T_base_imu), ("camera", old.T_base_camera)):
        given = configured_pose(config, sensor)
        poses.append(given if given is not None or known is None else shift @ known)
    return replace(recording, rig=Rig(shift, poses[0], poses[1], old.camera_height))
