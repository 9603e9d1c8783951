"""The IMU of a KITTI odometry sequence, from the raw drive that it was cut from."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from learned_odom.arrays import Array
from learned_odom.recordings.folders import files_in, stamps_of_files
from learned_odom.recordings.kitti_raw import IMU_COLUMNS, oxts_row
from learned_odom.recordings.recording import Source
from learned_odom.recordings.stamp_files import read_stamps
from learned_odom.sensors.measurements import ImuSample
from learned_odom.support.errors import InputError

# By the odometry set's development kit: each sequence's date, drive and first frame.
# The drive of 03 is not published.
DRIVES = {
    "00": ("2011_10_03", 27, 0),
    "01": ("2011_10_03", 42, 0),
    "02": ("2011_10_03", 34, 0),
    "04": ("2011_09_30", 16, 0),
    "05": ("2011_09_30", 18, 0),
    "06": ("2011_09_30", 20, 0),
    "07": ("2011_09_30", 27, 0),
    "08": ("2011_09_30", 28, 1100),
    "09": ("2011_09_30", 33, 0),
    "10": ("2011_09_30", 34, 0),
}
_MARGIN_NS = 200_000_000


def raw_drive(root: Path, sequence: str) -> Path | None:
    """The synced drive, in `raw` inside the odometry set's folder or in `kitti_raw` beside it."""
    if sequence not in DRIVES:
        return None
    date, drive, _ = DRIVES[sequence]
    places = (
        raw / date / f"{date}_drive_{drive:04d}_sync"
        for raw in (root / "raw", root.parent / "kitti_raw")
    )
    return next((place for place in places if place.is_dir()), None)


def raw_imu(synced: Path, sequence: str, stamps: Array) -> Source:
    """On the clock of the sequence's `stamps`: 100 Hz from the `_extract` drive, or else 10 Hz."""
    clocks = (synced / part / "timestamps.txt" for part in ("image_00", "velodyne_points", "oxts"))
    frames = read_stamps(
        next((path for path in clocks if path.is_file()), synced / "oxts" / "timestamps.txt")
    )
    if len(frames) <= DRIVES[sequence][2]:
        raise InputError(f"{synced} is too short for sequence {sequence}. Download it again.")
    extract = synced.with_name(synced.name.replace("_sync", "_extract"))
    folder = (extract if (extract / "oxts").is_dir() else synced) / "oxts"
    files = files_in(folder / "data", ".txt")
    # The unsynced stamps have gaps and some disorder.
    times, order = np.unique(stamps_of_files(files, folder / "timestamps.txt"), return_index=True)
    times += stamps[0] - frames[DRIVES[sequence][2]]

    def samples() -> Iterator[ImuSample]:
        for stamp_ns, index in zip(times.tolist(), order, strict=True):
            if stamps[0] - _MARGIN_NS < stamp_ns < stamps[-1] + _MARGIN_NS:
                reading = np.array(oxts_row(files[index]))[IMU_COLUMNS]
                yield ImuSample(stamp_ns, reading[:3], reading[3:])

    return samples
