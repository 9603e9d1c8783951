"""A folder of scans, and what the data set readers share for their folders."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from learned_odom.arrays import Array
from learned_odom.config import Config
from learned_odom.recordings.name_stamps import stamps_in_names
from learned_odom.recordings.recording import Recording, interleaved
from learned_odom.recordings.scan_files import SUFFIXES, bin_columns, read_records
from learned_odom.recordings.stamp_files import listed_order, read_stamps
from learned_odom.recordings.stamps import natural_order
from learned_odom.sensors.counters import Counter
from learned_odom.sensors.images import decompress
from learned_odom.sensors.measurements import NS_PER_S, CameraImage, Rig, Scan
from learned_odom.sensors.point_records import scan_from_records
from learned_odom.support.errors import InputError
from learned_odom.support.notes import Notes

_TIME_FILES = ("times.txt", "timestamps.txt")


def files_in(folder: Path, *suffixes: str) -> list[Path]:
    """Hidden files are left out: macOS leaves one beside each file that it copies."""
    if not folder.is_dir():
        return []
    files = (
        p for p in folder.iterdir() if p.suffix.lower() in suffixes and not p.name.startswith(".")
    )
    return sorted(files, key=natural_order)


def scan_files_in(folder: Path) -> list[Path]:
    """Those of the commonest format. A map that lies among them is no scan."""
    files = max((files_in(folder, suffix) for suffix in SUFFIXES), key=len)
    if (folder / "summary.json").is_file():
        files = [file for file in files if file.name != "map.ply"]
    numbered = [file for file in files if any(map(str.isdecimal, file.stem))]
    return numbered if 2 * len(numbered) > len(files) else files


def stamps_of_files(files: list[Path], times: Path) -> Array:
    """Where the stamps cover more than the files, a file's number picks its line."""
    stamps = read_stamps(times)
    if len(stamps) < len(files):
        raise InputError(
            f"{times} has {len(stamps)} stamps for {len(files)} files. Give one line for each file."
        )
    if len(stamps) > len(files) and all(
        f.stem.isdecimal() and int(f.stem) < len(stamps) for f in files
    ):
        return stamps[[int(file.stem) for file in files]]
    return stamps[: len(files)]


def read_scans(
    files: list[Path], stamps: Array | None, columns: int, config: Config, notes: Notes
) -> Iterator[tuple[int, Scan]]:
    """Each readable scan, after its place in `files`."""
    counter = Counter()
    for index, file in enumerate(files):
        stamp_ns = None if stamps is None else int(stamps[index])
        counted_ns = round(index * NS_PER_S / config.scan_rate)
        try:
            scan = scan_from_records(
                read_records(file, columns), stamp_ns, config, notes, counter, counted_ns
            )
        except InputError as error:
            notes.skip_scan("unreadable", str(error))
            continue
        if stamps is None and scan.stamp_ns == counted_ns:
            notes.warn(
                "scan rate",
                f"The scans have no stamps, so {config.scan_rate:g} Hz is assumed. "
                "Add a times.txt, or set scan_rate.",
            )
        yield index, scan


def read_images(
    files: list[Path], stamps: Array, intrinsics: Array, distortion: tuple[float, ...], notes: Notes
) -> Iterator[CameraImage]:
    for file, stamp_ns in zip(files, stamps, strict=True):
        try:
            yield CameraImage(int(stamp_ns), decompress(file.read_bytes()), intrinsics, distortion)
        except (InputError, OSError):
            notes.warn("bad image", f"{file} cannot be read, and is skipped.")


def _stamped(files: list[Path], folder: Path, notes: Notes) -> tuple[list[Path], Array | None]:
    """The files in order of time. A file of stamps wins over the names."""
    times = [parent / name for parent in (folder, folder.resolve().parent) for name in _TIME_FILES]
    found = next((path for path in times if path.is_file()), None)
    try:
        stamps = stamps_in_names(files)
    except InputError:
        if found is None:
            raise
        stamps = None
    if stamps is not None:
        files, stamps = _in_order(files, stamps)
    # One beside the folder may be another sensor's.
    if found and (stamps is None or found.parent == folder or _has_rows(found, len(files))):
        notes.guess("stamps", f"The scans' stamps come from {found}.")
        listed = read_stamps(found)
        if rows := listed_order(found, len(listed), files):
            return _in_order(files, listed[rows])
        return files, stamps_of_files(files, found)
    if stamps is not None:
        notes.guess("stamps", "The scans' stamps come from their names.")
    return files, stamps


def _in_order(files: list[Path], stamps: Array) -> tuple[list[Path], Array]:
    order = np.argsort(stamps, kind="stable")
    return [files[index] for index in order], stamps[order]


def _has_rows(times: Path, count: int) -> bool:
    try:
        return len(read_stamps(times)) == count
    except InputError:
        return False


def open_scan_folder(folder: Path, config: Config, notes: Notes) -> Recording:
    files = scan_files_in(folder)
    if others := set(files_in(folder, files[0].suffix.lower())) - set(files):
        listed = ", ".join(sorted(file.name for file in others)[:5])
        notes.guess("other files", f"These are not read as scans: {listed}.")
    files, stamps = _stamped(files, folder, notes)
    columns = config.scan_columns
    if not columns and files[0].suffix.lower() == ".bin":
        columns = bin_columns(files)
        notes.guess("columns", f"The scans hold {columns} floats a point (scan_columns).")

    def scans() -> Iterator[Scan]:
        return (scan for _, scan in read_scans(files, stamps, columns, config, notes))

    return Recording(
        folder.resolve().name, Rig(), frozenset({"lidar"}), interleaved(lidar=scans), len(files)
    )
