"""A recipe's recordings, each with its truth."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from learned_odom.geometry.se3 import inverse
from learned_odom.geometry.trajectory import Trajectory
from learned_odom.recordings.named import Source, evalio_name, located
from learned_odom.recordings.opening import open_recording
from learned_odom.recordings.pose_files import NumberedPoses
from learned_odom.recordings.recording import Recording
from learned_odom.recordings.sources import read_truth
from learned_odom.support.errors import InputError
from learned_odom.support.notes import Notes
from learned_odom.training.recipe import Recipe

_DOWNLOADS = {
    "kitti": (
        "Download KITTI's odometry set (velodyne, colour images, calibration and poses) from "
        "cvlibs.net/datasets/kitti"
    ),
    "euroc": "Download the EuRoC MAV sequences in the ASL format from ETH Zurich's ASL",
    "penncosyvio": (
        "Download Tango Bottom with the tools of github.com/daniilidis-group/penncosyvio"
    ),
    "gazebo": (
        "Download the bag that "
        "github.com/RakugenSon/Multi-modal-dataset-for-odometry-estimation links to"
    ),
}


def path_of(recipe: Recipe, source: Source) -> Path:
    path = located(source.path, recipe.data.folder)
    if not (path.exists() or evalio_name(path)):
        download = next(
            (text for name, text in _DOWNLOADS.items() if name in source.path), "Put it there"
        )
        raise InputError(f"The folder {path} does not exist. {download}, or set data.folder.")
    return path


def _stamped(truth: NumberedPoses, recording: Recording, lead: str) -> Trajectory:
    """Row n of a KITTI file is scan or image n."""
    if (stamps := recording.kitti_stamps_ns) is None:
        stamps = np.array([each.stamp_ns for each in recording.measurements([lead])], np.int64)
    known = (truth.numbers >= 0) & (truth.numbers < len(stamps))
    frame = np.eye(4) if recording.T_base_kitti is None else recording.T_base_kitti
    return Trajectory(stamps[truth.numbers[known]], frame @ truth.poses[known] @ inverse(frame))


def open_source(recipe: Recipe, source: Source, notes: Notes | None = None) -> Recording:
    path = path_of(recipe, source)
    recording = open_recording(path, source.config(), notes)
    if not source.truth:
        return recording
    truth = read_truth(located(source.truth, recipe.data.folder))
    if isinstance(truth, NumberedPoses):
        truth = _stamped(truth, recording, recipe.inputs.lead)
    return replace(recording, truth=truth)


def truth_of(recording: Recording, source: Source) -> Trajectory:
    if not recording.truth:
        raise InputError(
            f"{source.path} has no truth, which training needs. List it as {{path: ..., truth: "
            "FILE}. For KITTI, download the poses; in a bag, name its topic /ground_truth. "
            "`adapt` needs none."
        )
    rotations = recording.truth.poses[:, :3, :3]
    if not recording.truth.has_rotations or (rotations == np.eye(3)).all():
        raise InputError(
            f"The truth of {source.path} holds only positions, and training needs rotations too. "
            "Give whole poses, or use `adapt`, which needs none."
        )
    return recording.truth
