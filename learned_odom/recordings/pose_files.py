"""Trajectory files: TUM, KITTI and EuRoC."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from learned_odom.arrays import Array
from learned_odom.geometry.earth import are_degrees, enu_of_geodetic
from learned_odom.geometry.se3 import transform
from learned_odom.geometry.so3 import from_quaternion_xyzw, quaternion_xyzw
from learned_odom.geometry.trajectory import Trajectory
from learned_odom.recordings.stamps import format_stamp, parse_stamps
from learned_odom.support.errors import InputError
from learned_odom.support.textfiles import TIME_COLUMN, Header, read_header, read_rows, read_text

_FORMATS = "TUM has 8 columns, KITTI 12 or 13, EuRoC 8 or 17, and positions alone 4 (t x y z)"
_COLUMNS = (
    TIME_COLUMN,
    *(rf"(t|p|pos|position|p_rs_r)?[_.]?{axis}" for axis in "xyz"),
    *(rf"(q|quat|orientation|q_rs)[_.]?{axis}" for axis in "xyzw"),
)
_GEODETIC = (TIME_COLUMN, r"lat(itude)?", r"lon(g|gitude)?|lng", r"alt(itude)?|h(eight)?")


@dataclass(frozen=True)
class NumberedPoses:
    """Poses (N, 4, 4) with the number (N,) of each one's scan, and no stamps."""

    numbers: Array
    poses: Array


def read_poses(path: Path) -> Trajectory | NumberedPoses:
    named, is_geodetic = _named_columns(read_header(path))
    rows = read_rows(path, named)
    table, firsts = np.array(rows, float), [row[0] for row in rows]
    if is_geodetic:
        if not are_degrees(table[:, 1:4]):
            raise InputError(f"{path} holds latitudes that are no degrees. Convert them to that.")
        table[:, 1:4] = enu_of_geodetic(table[:, 1:4])
    columns, has_rotations = table.shape[1], bool(table[:, 4:8].any())
    if columns in (12, 13):
        poses = _from_matrices(table[:, -12:].reshape(-1, 3, 4), path)
        if columns == 12:
            return NumberedPoses(np.arange(len(poses)), poses)
        if np.all(table[:, 0] % 1 == 0) and np.abs(table[:, 0]).max() < 1e8:
            numbers, kept = np.unique(table[:, 0].astype(int), return_index=True)
            return NumberedPoses(numbers, poses[kept])
    elif columns in (4, 8, 11, 17) and not has_rotations:
        poses = transform(np.tile(np.eye(3), (len(table), 1, 1)), table[:, 1:4])
    elif columns in (8, 11, 17):
        w_first = not named and (columns > 8 or _has_w_first(path, table))
        quaternions = np.roll(table[:, 4:8], -1, axis=1) if w_first else table[:, 4:8]
        _require(np.abs(np.linalg.norm(quaternions, axis=1) - 1) < 0.05, "a unit quaternion", path)
        poses = transform(from_quaternion_xyzw(quaternions), table[:, 1:4])
    else:
        raise InputError(
            f"{path} has {columns} columns, but {_FORMATS}. Convert it to one of those."
        )
    stamps, kept = np.unique(parse_stamps(firsts, path), return_index=True)
    return Trajectory(stamps, poses[kept], has_rotations)


def _named_columns(header: Header) -> tuple[list[int], bool]:
    """Where t x y z, and qx qy qz qw if they are there, stand. Empty unless the header tells.

    Also whether those are a latitude, a longitude and a height.
    """
    # Wider rows may hold a rotation under other names.
    has_room_for_rotations = header.row_width >= len(_COLUMNS) - 1
    if named := header.places(_COLUMNS[: None if has_room_for_rotations else 4]):
        return named, False
    if named := header.places([*_GEODETIC, *_COLUMNS[4:]]) or header.places(_GEODETIC):
        return named, True
    if header.places(_GEODETIC[1:2]):
        raise InputError(f"{header.path} holds latitudes. Name its columns time, lat, lon and alt.")
    return [], False


def _has_w_first(path: Path, table: Array) -> bool:
    """The header tells, where there is one. Else nanosecond stamps and commas mean EuRoC."""
    head = read_text(path)[:2000].lower()
    named = re.search(r"\bq(?:_?rs)?[_.]?([wx])\b", head)
    return named[1] == "w" if named else bool(table[0, 0] > 1e14 and "," in head)


def _from_matrices(matrices: Array, path: Path) -> Array:
    """Rotations are kept as they are written, as the KITTI benchmark keeps them."""
    rotations = matrices[:, :, :3]
    errors = np.abs(rotations @ np.swapaxes(rotations, 1, 2) - np.eye(3)).max(axis=(1, 2))
    _require((errors < 0.05) & (np.linalg.det(rotations) > 0), "a rotation matrix", path)
    return transform(rotations, matrices[:, :, 3])


def _require(sound: Array, what: str, path: Path) -> None:
    if not sound.all():
        raise InputError(f"{path}: pose {np.argmin(sound) + 1} does not hold {what}. {_FORMATS}.")


def position_and_quaternion(pose: Array) -> list[float]:
    """x y z qx qy qz qw."""
    return [*pose[:3, 3].tolist(), *quaternion_xyzw(pose[:3, :3].copy()).tolist()]


def tum_line(stamp_ns: int, pose: Array) -> str:
    return " ".join([format_stamp(stamp_ns), *map(repr, position_and_quaternion(pose))]) + "\n"


def kitti_line(pose: Array) -> str:
    return " ".join(map(repr, pose[:3].reshape(-1).tolist())) + "\n"
