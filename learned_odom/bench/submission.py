"""The archive that KITTI's odometry benchmark takes: `11.txt` to `21.txt`, a row for each scan."""

import io
from collections.abc import Iterator
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile

from learned_odom.bench.plan import Trial, file_name
from learned_odom.bench.table import Results
from learned_odom.recordings.kitti_odometry import is_kitti_sequence
from learned_odom.recordings.stamp_files import read_stamps
from learned_odom.results.result_folder import KITTI_TRAJECTORY

SEQUENCES = tuple(str(number) for number in range(11, 22))


def _test_sequence(trial: Trial) -> Path | None:
    """People also point at the scans inside a sequence."""
    folders = (trial.path.resolve(), trial.path.resolve().parent)
    return next((f for f in folders if f.name in SEQUENCES and is_kitti_sequence(f)), None)


def submissions(results: Results, out: Path) -> Iterator[tuple[str, bytes | None, str]]:
    """For each config that ran a test sequence: a file name, the archive if whole, and a note."""
    found: dict[str, dict[str, bytes]] = {}
    for trial, result in results.items():
        if sequence := _test_sequence(trial):
            files = found.setdefault(trial.variant, {})
            rows = (
                (trial.folder_in(out) / KITTI_TRAJECTORY).read_bytes() if result.is_whole else b""
            )
            if rows and rows.count(b"\n") == len(read_stamps(sequence / "times.txt")):
                files[sequence.name] = rows
    for variant, files in found.items():
        name = f"kitti-{file_name(variant)}.zip"
        if lacking := ", ".join(number for number in SEQUENCES if number not in files):
            yield name, None, f"{variant} has no KITTI archive: it needs whole runs of {lacking}."
            continue
        with ZipFile(data := io.BytesIO(), "w", ZIP_DEFLATED) as archive:
            for number in SEQUENCES:
                archive.writestr(f"{number}.txt", files[number])
        yield name, data.getvalue(), f"The KITTI submission of {variant} is {name}."
