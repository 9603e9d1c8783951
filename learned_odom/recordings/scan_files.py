"""One scan a file: `.bin`, PCD, PLY, LAS and LAZ."""

import io
import math
import re
import struct
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

import numpy as np
from numpy.lib.recfunctions import unstructured_to_structured
from pydantic import ValidationError

from learned_odom.arrays import Array
from learned_odom.sensors.point_records import check_point_count
from learned_odom.support.errors import InputError, needing_extra

if TYPE_CHECKING:
    from pypcd4.pypcd4 import MetaData

SUFFIXES = (".bin", ".pcd", ".ply", ".las", ".laz")
MAX_FILE_BYTES = 1 << 30
_MAX_HEADER_BYTES = 1 << 16
_MAX_POINT_VALUES = 256
# LZF cannot shrink data by more than this.
_MAX_LZF_RATIO = 100
_WEEK_S, _ADJUSTMENT_S, _GPS_EPOCH_S = 604_800, 10**9, 315_964_800
# GPS time has no leap seconds, so it gains one on UTC at each.
_LEAPS_BY_2006 = 14
_LATER_LEAPS_S = np.array(["2009-01", "2012-07", "2015-07", "2017-01"], "M8[s]").astype(int)
PLY_TYPES = {
    **{"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4"},
    **{"float": "f4", "double": "f8", "float32": "f4", "float64": "f8"},
    **{
        f"{sign}int{8 * size}": f"{sign or 'i'}{size}"
        for sign in ("", "u")
        for size in (1, 2, 4, 8)
    },
}


def read_records(path: Path, columns: int = 4) -> Array:
    """The points as a structured array. `columns` is the floats a point of a `.bin` file."""
    try:
        size = path.stat().st_size
        if size > MAX_FILE_BYTES:
            raise InputError(f"{path} is over 1 GiB, which is no single scan. Move it away.")
        with path.open("rb") as file:
            if path.suffix.lower() == ".bin":
                return _read_bin(file, size, columns)
            read = {".pcd": _read_pcd, ".ply": _read_ply}.get(path.suffix.lower(), _read_las)
            return read(file, size)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    except (ValueError, LookupError, TypeError, OverflowError, RuntimeError, struct.error) as error:
        raise InputError(
            f"{path} is damaged ({str(error)[:100]}). Copy or export it again."
        ) from error


def _read_bin(file: BinaryIO, size: int, columns: int) -> Array:
    if size % (4 * columns):
        raise ValueError(f"its size is no multiple of {columns} floats")
    check_point_count(size // (4 * columns))
    names = ["x", "y", "z", "intensity", *(f"column{n}" for n in range(4, columns))][:columns]
    return np.frombuffer(file.read(), [(name, "<f4") for name in names])


def bin_columns(paths: list[Path]) -> int:
    """Floats a point. A wrong count mixes the columns, which raises the variance of each."""
    sizes = np.array([path.stat().st_size for path in paths[:20]])
    values = np.fromfile(paths[int(np.argsort(sizes)[len(sizes) // 2])], "<f4", 600_000)
    with np.errstate(all="ignore"):
        values = np.clip(np.nan_to_num(values.astype(float)), -1e4, 1e4)
    log_sigmas = {
        count: float(
            np.log(
                values[: len(values) // count * count].reshape(-1, count).std(axis=0) + 1e-3
            ).mean()
        )
        for count in (3, 4, 5, 6, 7)
        if np.mean(sizes % (4 * count) == 0) > 0.6 and len(values) >= count
    }
    least = min(log_sigmas.values(), default=0.0)
    return next((count for count, value in log_sigmas.items() if value < least + 0.02), 4)


def header_lines(file: BinaryIO, last: str) -> list[list[str]]:
    """Leaves the file at its body, whose first byte may look like the rest of a line's end."""
    head, lines = file.read(_MAX_HEADER_BYTES), []
    ending = b"\r" if re.match(rb"[^\r\n]*\r+[^\r\n]", head) else b"\n"
    file.seek(0)
    for line in head.split(ending):
        file.seek(len(line) + 1, io.SEEK_CUR)
        if words := line.decode("utf-8-sig", "replace").split():
            lines.append(words)
            if words[0].lower() == last:
                return lines
    raise ValueError("its header does not end")


def _check_claim(count: int, point_bytes: float, available: int) -> None:
    """Before any memory is taken for the points that a header claims."""
    check_point_count(count)
    if not 0 <= count * point_bytes <= available:
        raise ValueError(f"its header claims {count} points, and it holds fewer")


def _read_pcd(file: BinaryIO, size: int) -> Array:
    """pypcd4 trusts a header and takes only its current form, so it gets one that is checked."""
    from pypcd4.pypcd4 import PointCloud

    metadata = pcd_metadata({words[0].lower(): words[1:] for words in header_lines(file, "data")})
    count, point_bytes = metadata.points, metadata.build_dtype().itemsize
    available = max(size - file.tell(), 0)
    if metadata.data == "ascii":
        _check_claim(count, 2 * sum(metadata.count) - 1, available)
        rows = (
            words for line in file.read().splitlines() if (words := line.partition(b"#")[0].split())
        )
        body = b"\n".join(map(b" ".join, islice(rows, count)))
    elif metadata.data == "binary" or count == 0:
        _check_claim(count, point_bytes, available)
        body = file.read(count * point_bytes)
    else:
        _check_claim(count, point_bytes / _MAX_LZF_RATIO, available)
        body = file.read()
        packed, unpacked = struct.unpack_from("<II", body)
        if packed > len(body) - 8 or unpacked != count * point_bytes:
            raise ValueError(f"its header claims {count} points, and it holds others")
    whole: io.BufferedReader = io.BufferedReader(
        io.BytesIO(metadata.compose_header().encode() + body)
    )
    records = np.atleast_1d(PointCloud.from_fileobj(whole).pc_data)
    _check_claim(count, 1, len(records))
    return records


def pcd_metadata(header: dict[str, list[str]]) -> "MetaData":
    """Older files have no COUNT, or only one of POINTS and WIDTH."""
    from pypcd4.pypcd4 import MetaData

    names, encoding = header.get("fields", []), header["data"][0].lower()
    if not 0 < len(names) == len(header.get("type", ())) == len(header.get("size", ())):
        raise ValueError("its header's FIELDS, TYPE and SIZE lines do not match")
    repeats = [int(repeat) for repeat in header.get("count", ["1"] * len(names))]
    if sum(map(abs, repeats)) > _MAX_POINT_VALUES:
        raise ValueError("its fields are not those of a scan")
    # PCL names all padding "_". Text may give a whole number as "3.0".
    fields = [
        (
            name if name.isidentifier() and name != "_" else f"_{number}",
            *(("F", "8") if encoding == "ascii" else (kind.upper(), size)),
            repeat,
        )
        for number, (name, kind, size, repeat) in enumerate(
            zip(names, header["type"], header["size"], repeats, strict=True)
        )
        if repeat
    ]
    extent = header.get("points") or [header["width"][0], header["height"][0]]
    count = math.prod(map(int, extent))
    columns = dict(zip(("fields", "type", "size", "count"), zip(*fields, strict=True), strict=True))
    try:
        return MetaData.model_validate(
            columns | {"points": count, "width": count, "data": encoding}
        )
    except ValidationError as error:
        raise ValueError(f"its header's {error.errors()[0]['loc'][0]} line is wrong") from error


def _read_las(file: BinaryIO, size: int) -> Array:
    """LAS or LAZ. Of the standard's fields, only those that a scan needs are kept."""
    with needing_extra("formats"):
        import laspy
        import lazrs
    try:
        with laspy.open(file, closefd=False, read_evlrs=False) as reader:
            header = reader.header
            point_bytes = 0 if header.are_points_compressed else header.point_format.size
            _check_claim(header.point_count, point_bytes, size - header.offset_to_point_data)
            points = reader.read_points(header.point_count)
    except (laspy.LaspyException, lazrs.LazrsError) as error:
        raise ValueError(str(error)) from error
    standard = [n for n in ("intensity", "gps_time") if n in header.point_format.dimension_names]
    names = ["x", "y", "z", *standard, *header.point_format.extra_dimension_names]
    columns = {name: np.asarray(points[name]) for name in names}
    if "gps_time" in columns and header.global_encoding.gps_time_type:
        columns["gps_time"] = _unix_times(columns["gps_time"])
    flat = {name: values for name, values in columns.items() if values.ndim == 1}
    layout = [(name, values.dtype) for name, values in flat.items()]
    return np.asarray(np.rec.fromarrays(list(flat.values()), np.dtype(layout)))


def _unix_times(adjusted: Array) -> Array:
    """From adjusted standard GPS time. Writers also set its flag over offsets and Unix times."""
    is_adjusted = (np.abs(adjusted) > _WEEK_S) & (adjusted < _ADJUSTMENT_S)
    times = adjusted + _ADJUSTMENT_S + _GPS_EPOCH_S
    leaps = _LEAPS_BY_2006 + np.searchsorted(_LATER_LEAPS_S, times)
    return np.where(is_adjusted, times - leaps, adjusted)


def _read_ply(file: BinaryIO, size: int) -> Array:
    lines = header_lines(file, "end_header")
    encoding = next((words[1] for words in lines if words[0] == "format"), "")
    elements = [number for number, words in enumerate(lines) if words[0] == "element"]
    if lines[0] != ["ply"] or lines[elements[0]][1] != "vertex":
        raise ValueError("it does not begin with PLY vertices")
    order = {"ascii": "<", "binary_little_endian": "<", "binary_big_endian": ">"}[encoding]
    fields = [
        (words[2].removeprefix("scalar_"), order + PLY_TYPES[words[1]])
        for words in lines[elements[0] : [*elements, len(lines)][1]]
        if words[0] == "property"
    ]
    layout, count, is_text = np.dtype(fields), int(lines[elements[0]][2]), encoding == "ascii"
    _check_claim(
        count, 2 * len(fields) - 1 if is_text else layout.itemsize, max(size - file.tell(), 0)
    )
    if not is_text or count == 0:
        return np.frombuffer(file.read(count * layout.itemsize), layout)
    table = np.loadtxt(io.TextIOWrapper(file, "latin-1"), max_rows=count, ndmin=2)
    if table.shape != (count, len(fields)):
        raise ValueError(f"its header claims {count} points of {len(fields)} values")
    return np.asarray(unstructured_to_structured(table, names=[name for name, _ in fields]))
