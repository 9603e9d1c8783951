"""The real recordings, in the folder that LEARNED_ODOM_DATA names."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from learned_odom import ImuSample, Recording, open_recording
from learned_odom.geometry.trajectory import Trajectory
from learned_odom.recordings.pose_files import read_poses
from learned_odom.results.metrics import KITTI_LENGTHS_M
from learned_odom.sensors.measurements import ImuWindow
from learned_odom.support.notes import Notes

DATA = Path(os.environ.get("LEARNED_ODOM_DATA", ""))
# The field recordings, with the stretches over which their drift is taken.
STRETCHES_M = {
    "avia_loop": (10,),
    "avia_shaken": (2,),
    "crop_rows": (20,),
    "segway": (50,),
    "kitti_00_thinned": KITTI_LENGTHS_M,
}
CLIPS = {
    "kitti-raw": "kitti_raw/2011_09_26/2011_09_26_drive_0013_sync",
    "kitti-01": "kitti_odometry/sequences/01",
    "kitti-04": "kitti_odometry/sequences/04",
}


def opened(path: Path) -> Recording:
    return open_recording(path, notes=Notes(None))


def reference_in(folder: Path) -> Trajectory:
    reference = read_poses(folder / "reference.tum")
    assert isinstance(reference, Trajectory)
    return reference


def imu_log(recording: Recording) -> ImuWindow:
    samples = [m for m in recording.measurements(["imu"]) if isinstance(m, ImuSample)]
    readings = np.array([[*s.acceleration, *s.angular_velocity] for s in samples])
    return ImuWindow(np.array([s.stamp_ns for s in samples]), readings)


def field_recording(folder: Path) -> Recording:
    return replace(opened(folder / "scans"), truth=reference_in(folder))


def real_recording(name: str) -> Recording:
    return opened(DATA / CLIPS[name]) if name in CLIPS else field_recording(DATA / "field" / name)
