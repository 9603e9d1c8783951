"""`map.ply`: the run's static points, written as they come."""

import itertools
import os
import tempfile
from pathlib import Path

from learned_odom.arrays import Array
from learned_odom.pipeline.observation import Observation
from learned_odom.results.clouds import RecentCells, steady_cell
from learned_odom.support.errors import OutputError

_POINT_BYTES = 12
_HEADER_BYTES = 192
_COMMENT = "comment learned_odom map"


def _header(count: int) -> bytes:
    """Its comment is padded, so that the header keeps its size as the count grows."""
    start = f"ply\nformat binary_little_endian 1.0\n{_COMMENT} 1, odom frame, metres"
    fields = "".join(f"property float {axis}\n" for axis in "xyz")
    end = f"\nelement vertex {count}\n{fields}end_header\n"
    return (start.ljust(_HEADER_BYTES - len(end)) + end).encode()


def numbered(path: Path) -> Path:
    """The first of `map.1.ply`, `map.2.ply` and so on that is free."""
    names = (path.with_suffix(f".{number}{path.suffix}") for number in itertools.count(1))
    return next(name for name in names if not os.path.lexists(name))


def save_map(path: Path, points: Array, keep_earlier: bool) -> Path | None:
    """All at once, in place of no file but an earlier map. Returns where that is kept."""
    if not len(points):
        raise OutputError("There is no map so far. It needs a LiDAR model that is tracking.")
    try:
        if path.exists():
            with path.open("rb") as file:
                if _COMMENT.encode() not in file.read(_HEADER_BYTES):
                    raise OutputError(f"{path} is no earlier map. Choose another map_file.")
        with tempfile.TemporaryDirectory(prefix=".unfinished-", dir=path.parent) as staging:
            whole = Path(staging) / path.name
            whole.write_bytes(_header(len(points)) + points.astype("<f4").tobytes())
            kept = path.rename(numbered(path)) if keep_earlier and path.exists() else None
            whole.replace(path)
            return kept
    except OSError as error:
        raise OutputError(
            f"Cannot write {path}: {error.strerror}. Choose another map_file."
        ) from error


class MapFile:
    def __init__(self, path: Path) -> None:
        self._file, self._cells = path.open("wb", buffering=0), RecentCells()
        self._file.write(_header(0))

    def add(self, observation: Observation) -> None:
        points = self._cells.fresh(observation.map_points, steady_cell(observation.cell))
        rest = points.astype("<f4").tobytes()
        while rest:
            rest = rest[self._file.write(rest) :]

    def close(self) -> int:
        """Returns the number of points. One that a full disk cut short is dropped."""
        with self._file as file:
            count = (file.tell() - _HEADER_BYTES) // _POINT_BYTES
            file.truncate(_HEADER_BYTES + count * _POINT_BYTES)
            file.seek(0)
            file.write(_header(count))
        return count
