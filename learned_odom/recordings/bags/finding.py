"""Which files make up a recording's bags."""

from pathlib import Path

from learned_odom.recordings.folders import files_in
from learned_odom.sensors import topics
from learned_odom.support.errors import InputError
from learned_odom.support.notes import Notes

BAG_SUFFIXES = (".bag", ".active", ".mcap", ".db3", ".zstd", ".zst")
_MAX_SENSOR_BAGS = 8


def own_bag_files(folder: Path) -> list[Path]:
    """Playing a compressed bag leaves unpacked copies beside its files."""
    files = files_in(folder, *BAG_SUFFIXES)
    return [file for file in files if file.with_suffix("") not in files]


def bag_files(folder: Path) -> list[Path]:
    """The folder's own, and those of the bags inside it if each holds other sensors than the rest.

    Bags that share a sensor are recordings of their own.
    """
    own = own_bag_files(folder)
    inner = (own_bag_files(path) for path in sorted(folder.glob("[!.]*/")))
    bags = [files for files in (own, *inner) if files]
    if not 1 < len(bags) <= _MAX_SENSOR_BAGS:
        return own
    sensors = [sensor for files in bags for sensor in _sensors_in(files[0])]
    return [file for files in bags for file in files] if len(sensors) == len({*sensors}) else own


def _sensors_in(file: Path) -> set[str]:
    from learned_odom.recordings.bags.bag import Bag

    try:
        kinds = Bag([file], Notes(None)).kinds
    except InputError:
        return set()
    sensors = {sensor for sensor in ("lidar", "imu", "camera") if topics.candidates(sensor, kinds)}
    return sensors | ({"lidar"} if topics.packet_topics(kinds) else set())
