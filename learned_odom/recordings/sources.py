"""Truth from a file or a recording, and telling whether a recording has changed."""

import hashlib
import os
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from learned_odom.config import Config
from learned_odom.geometry.trajectory import Trajectory
from learned_odom.recordings.bags.finding import BAG_SUFFIXES
from learned_odom.recordings.evalio_data import files_of
from learned_odom.recordings.named import evalio_name
from learned_odom.recordings.opening import open_recording
from learned_odom.recordings.pose_files import NumberedPoses, read_poses
from learned_odom.recordings.recording import Recording
from learned_odom.sensors.measurements import ImuSample, Scan
from learned_odom.support.errors import InputError
from learned_odom.support.notes import Notes

# A folder with one of these holds our own output, which may lie inside a recording's.
_OUTPUT_MARKS = {"summary.json", "recipe.yaml", "scores.json", "bench.json"}


def read_truth(path: Path) -> Trajectory | NumberedPoses:
    """From a file of poses, or from a recording that has truth."""
    if not (path.is_dir() or path.suffix in BAG_SUFFIXES or evalio_name(path)):
        return read_poses(path)
    truth = open_recording(path, notes=Notes(None)).truth
    if truth is None:
        raise InputError(f"{path} has no truth. Give a TUM, KITTI or EuRoC file.")
    return truth


def _files(path: Path, output: Path) -> Iterator[Path]:
    if path.is_file():
        yield path
    for folder, inner, names in os.walk(path, followlinks=True):
        is_output = _OUTPUT_MARKS & set(names) or Path(folder).resolve() == output
        if is_output and Path(folder) != path:
            inner.clear()
        else:
            yield from (Path(folder, name) for name in names if not name.startswith("."))


def _arrays(recording: Recording, are_files_all: bool) -> Iterator[Any]:
    yield from vars(recording.rig).values()
    if are_files_all:
        # Which of a data set's columns are the IMU's is the reader's choice, and not the files'.
        for sample in islice(recording.measurements(["imu"]), 0 if recording.topics else 1):
            yield from vars(sample).values()
        return
    for scan in islice(recording.measurements(["lidar"]), 2):
        assert isinstance(scan, Scan)
        yield from (scan.stamp_ns, scan.points, scan.times)
    for sample in recording.measurements(["imu"]):
        assert isinstance(sample, ImuSample)
        yield from (sample.stamp_ns, sample.acceleration, sample.angular_velocity)


def fingerprint(
    path: Path, config: Config, truth: Trajectory | NumberedPoses | None, output: Path
) -> str:
    """Changes when the recording or its `truth` does, but not with what is written to `output`.

    Truth, IMU and calibration count by their values, since a data set keeps them elsewhere. Scans
    and images are too large for that, and count by their files' sizes and times.
    """
    recording, digest = open_recording(path, config, Notes(None)), hashlib.sha256()
    if name := evalio_name(path):
        roots = files_of(name)
    else:
        whole = (path.parent if path.name == "metadata.yaml" else path).resolve()
        # The stamps of a folder of scans may lie beside it.
        roots = [whole, *whole.parent.glob("time*.txt")]
    for file in sorted(f for root in roots for f in _files(root, output.resolve()) if f.exists()):
        digest.update(repr((str(file), file.stat().st_size, file.stat().st_mtime_ns)).encode())
    true_values = () if truth is None else vars(truth).values()
    for values in (*true_values, *_arrays(recording, bool(name or recording.topics))):
        digest.update(b"none" if values is None else np.asarray(values).tobytes())
    return digest.hexdigest()
