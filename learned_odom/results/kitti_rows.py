"""KITTI's pose files have no stamps: row n is scan n, so each scan needs one."""

from pathlib import Path

import numpy as np

from learned_odom.arrays import Array
from learned_odom.geometry.se3 import inverse
from learned_odom.geometry.trajectory import Trajectory
from learned_odom.recordings.pose_files import kitti_line
from learned_odom.support.notes import Notes


def fill_rows(
    path: Path, estimate: Trajectory, T_base_kitti: Array, stamps_ns: Array, notes: Notes
) -> None:
    """Writes the file anew with a row for each of the stamps, if it has fewer."""
    missing = len(stamps_ns) - len(estimate)
    if missing <= 0:
        return
    poses = inverse(T_base_kitti) @ estimate.at(stamps_ns) @ T_base_kitti
    filled = path.with_suffix(".filled")
    try:
        filled.write_text("".join(map(kitti_line, np.linalg.solve(poses[0], poses))))
        filled.replace(path)
        text = f"The rows of {path.name} for {missing} missing {notes.unit}s are interpolated."
    except OSError as error:
        filled.unlink(missing_ok=True)
        text = f"{path.name} lacks {missing} rows ({error.strerror}), so do not score it."
    notes.warn("kitti rows", text)
