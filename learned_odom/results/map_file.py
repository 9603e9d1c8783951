"""`map.ply`, which holds a run's static points, and the 2D grid beside it."""

import itertools
import os
import re
import tempfile
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from learned_odom.arrays import Array
from learned_odom.pipeline.observation import Observation
from learned_odom.results.clouds import (
    MAP_POINTS,
    TRAIL_CELL,
    TRAIL_POINTS,
    Overview,
    RecentCells,
    steady_cell,
)
from learned_odom.results.occupancy import MARK, image_line, occupancy_grid
from learned_odom.support.errors import OutputError

_POINT_BYTES = 12
_HEADER_BYTES = 192


def _header(count: int) -> bytes:
    """Its comment is padded, so that the header keeps its size as the count grows."""
    start = f"ply\nformat binary_little_endian 1.0\ncomment {MARK} 1, odom frame, metres"
    fields = "".join(f"property float {axis}\n" for axis in "xyz")
    end = f"\nelement vertex {count}\n{fields}end_header\n"
    return (start.ljust(_HEADER_BYTES - len(end)) + end).encode()


class SiteMap(NamedTuple):
    """Points (N, 3) that lie about `spacing` apart, and the base's positions (K, 3) among them."""

    points: Array
    trail: Array
    spacing: float

    def write_points(self, path: Path) -> None:
        with path.open("wb") as file:
            file.write(_header(len(self.points)))
            file.write(np.ascontiguousarray(self.points, "<f4").data)

    def write_grid(self, path: Path, band: tuple[float, ...]) -> None:
        """Beside the points' file."""
        if len(self.points) and len(self.trail):
            grid, (_, image, description) = occupancy_grid(*self, band), map_files(path)
            image.write_bytes(grid.pgm())
            description.write_bytes(grid.yaml(image.name))


def map_files(path: Path) -> tuple[Path, Path, Path]:
    """The points, the grid's image and its description."""
    stem = path.stem if path.suffix.lower() == ".ply" else path.name
    return path, path.with_name(f"{stem}.pgm"), path.with_name(f"{stem}.yaml")


def is_foreign(path: Path) -> bool:
    """Whether something is there that is no file of a map of ours."""
    try:
        with path.open("rb") as file:
            return MARK.encode() not in file.read(_HEADER_BYTES)
    except OSError:
        return os.path.lexists(path)


def is_prior_map(path: Path, prior_map: str) -> bool:
    try:
        return bool(prior_map) and path.samefile(Path(prior_map).expanduser())
    except OSError:
        return False


def numbered(path: Path) -> Path:
    """The first of `map.1.ply`, `map.2.ply` and so on that is free, as are its grid's names."""
    names = (path.with_suffix(f".{number}{path.suffix}") for number in itertools.count(1))
    return next(name for name in names if not any(map(os.path.lexists, map_files(name))))


def _set_aside(path: Path) -> Path:
    kept = numbered(path)
    for old, new in zip(map_files(path), map_files(kept), strict=True):
        if old.exists():
            old.rename(new)
    _, image, description = map_files(kept)
    if description.exists():
        line = image_line(image.name)
        description.write_bytes(re.sub(rb"(?m)^image:.*", lambda _: line, description.read_bytes()))
    return kept


def save_map(path: Path, site: SiteMap, band: tuple[float, ...], keep_earlier: bool) -> Path | None:
    """All at once, in place of no files but an earlier map's. Returns where that is kept."""
    if not len(site.points):
        raise OutputError("There is no map so far. It needs a LiDAR model that is tracking.")
    if foreign := next(filter(is_foreign, map_files(path)), None):
        raise OutputError(f"{foreign} is no earlier map. Choose another map_file.")
    try:
        with tempfile.TemporaryDirectory(prefix=".unfinished-", dir=path.parent) as staging:
            site.write_points(whole := Path(staging) / path.name)
            site.write_grid(whole, band)
            is_taken = any(each.exists() for each in map_files(path))
            kept = _set_aside(path) if keep_earlier and is_taken else None
            for each in filter(Path.exists, map_files(whole)):
                each.replace(path.with_name(each.name))
            return kept
    except OSError as error:
        raise OutputError(
            f"Cannot write {path}: {error.strerror}. Choose another map_file."
        ) from error


class MapFile:
    """The points are written as they come."""

    def __init__(self, path: Path) -> None:
        self._path, self._file, self._cells = path, path.open("wb", buffering=0), RecentCells()
        self._trail, self._spacings = Overview(TRAIL_POINTS), Counter[float]()
        self._file.write(_header(0))

    def add(self, observation: Observation, position: Array) -> None:
        """`position` is the base's."""
        cell = steady_cell(observation.cell)
        points = self._cells.fresh(observation.map_points, cell)
        self._spacings[cell] += len(points)
        self._trail.add(position[None][: len(observation.map_points)], TRAIL_CELL)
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

    def finish(self, band: tuple[float, ...]) -> int:
        """Once it is closed: thins a map that is too large, writes the grid, and counts anew."""
        if not self._spacings.total():
            return 0
        points = np.memmap(self._path, "<f4", "r", _HEADER_BYTES).reshape(-1, 3)
        site = SiteMap(points, self._trail.points, self._spacings.most_common(1)[0][0])
        if len(points) > MAP_POINTS:
            cloud, thinned = Overview(MAP_POINTS), self._path.with_suffix(".thinned")
            cloud.add(points, min(self._spacings))
            site = SiteMap(cloud.points, site.trail, max(site.spacing, cloud.cell))
            site.write_points(thinned)
            thinned.replace(self._path)
        site.write_grid(self._path, band)
        return len(site.points)
