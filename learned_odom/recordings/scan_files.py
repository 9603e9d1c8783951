"""One scan a file: `.bin`, PCD and PLY."""

import io
import struct
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.lib.recfunctions import unstructured_to_structured

from learned_odom.arrays import Array
from learned_odom.errors import InputError
from learned_odom.sensors.point_records import check_point_count

SUFFIXES = (".bin", ".pcd", ".ply")
MAX_FILE_BYTES = 1 << 30
_MAX_HEADER_LINES = 200
_MAX_POINT_BYTES = 256
# LZF cannot shrink data by more than this.
_MAX_LZF_RATIO = 100
_PLY_TYPES = {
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
            return _read_pcd(file, size) if path.suffix.lower() == ".pcd" else _read_ply(file, size)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    except (ValueError, LookupError, TypeError, OverflowError, struct.error) as error:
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
    """Floats a point. A wrong count mixes the columns, which makes each of them spread more."""
    sizes = np.array([path.stat().st_size for path in paths[:20]])
    values = np.fromfile(paths[int(np.argsort(sizes)[len(sizes) // 2])], "<f4", 600_000)
    with np.errstate(all="ignore"):
        values = np.clip(np.nan_to_num(values.astype(float)), -1e4, 1e4)
    spreads = {
        count: float(
            np.log(
                values[: len(values) // count * count].reshape(-1, count).std(axis=0) + 1e-3
            ).mean()
        )
        for count in (3, 4, 5, 6, 7)
        if np.mean(sizes % (4 * count) == 0) > 0.6 and len(values) >= count
    }
    least = min(spreads.values(), default=0.0)
    return next((count for count, spread in spreads.items() if spread < least + 0.02), 4)


def _header(file: BinaryIO, last: str) -> list[list[str]]:
    lines = []
    for _ in range(_MAX_HEADER_LINES):
        words = file.readline(4096).decode("utf-8-sig", "replace").split()
        if words:
            lines.append(words)
            if words[0].lower() == last:
                return lines
    raise ValueError("its header does not end")


def _read_table(
    file: BinaryIO, size: int, layout: np.dtype[np.void], count: int, text: bool
) -> Array:
    check_point_count(count)
    names = list(layout.names or ())
    needed = 2 * len(names) - 1 if text else layout.itemsize
    if not 0 <= count * needed <= size - file.tell():
        raise ValueError(f"its header claims {count} points, and it holds fewer")
    if not text or count == 0:
        return np.frombuffer(file.read(count * layout.itemsize), layout)
    table = np.loadtxt(io.TextIOWrapper(file, "latin-1"), max_rows=count, ndmin=2)
    if table.shape != (count, len(names)):
        raise ValueError(f"its header claims {count} points of {len(names)} values")
    return np.asarray(unstructured_to_structured(table, names=names))


def _read_pcd(file: BinaryIO, size: int) -> Array:
    header = {words[0].lower(): words[1:] for words in _header(file, "data")}
    names, encoding = header["fields"], header["data"][0].lower()
    repeats = [int(repeat) for repeat in header.get("count", ["1"] * len(names))]
    kinds = [
        np.dtype(f"<{t.lower()}{int(s)}")
        for t, s in zip(header["type"], header["size"], strict=True)
    ]
    if (
        min(repeats) < 0
        or sum(repeats) > _MAX_POINT_BYTES
        or any(k.kind not in "iuf" for k in kinds)
    ):
        raise ValueError("its fields are not those of a scan")
    # PCL names all padding "_".
    fields = [
        (name if index == 0 and name != "_" else f"_{number}_{index}", kind)
        for number, (name, kind, repeat) in enumerate(zip(names, kinds, repeats, strict=True))
        for index in range(repeat)
    ]
    count = (
        int(header["points"][0])
        if "points" in header
        else int(header["width"][0]) * int(header["height"][0])
    )
    if encoding in ("ascii", "binary") or count == 0:
        return _read_table(file, size, np.dtype(fields), count, encoding == "ascii")
    data = _unpack_lzf(file, size, count, np.dtype(fields).itemsize)
    records, start = np.zeros(count, fields), 0
    for name, kind, repeat in zip(names, kinds, repeats, strict=True):
        if name != "_" and repeat:
            records[name] = np.frombuffer(data, kind, count * repeat, start)[::repeat]
        start += count * repeat * kind.itemsize
    return records


def _unpack_lzf(file: BinaryIO, size: int, count: int, point_bytes: int) -> bytes:
    import lzf

    check_point_count(count)
    packed, unpacked = struct.unpack("<II", file.read(8))
    if unpacked != count * point_bytes or packed > size or unpacked > _MAX_LZF_RATIO * packed:
        raise ValueError(f"its header claims {count} points, and it holds fewer")
    data: bytes | None = lzf.decompress(file.read(packed), unpacked)
    if data is None or len(data) != unpacked:
        raise ValueError("its compressed data are cut short")
    return data


def _read_ply(file: BinaryIO, size: int) -> Array:
    lines = _header(file, "end_header")
    encoding = next((words[1] for words in lines if words[0] == "format"), "")
    elements = [number for number, words in enumerate(lines) if words[0] == "element"]
    if lines[0] != ["ply"] or lines[elements[0]][1] != "vertex":
        raise ValueError("it does not begin with PLY vertices")
    order = {"ascii": "<", "binary_little_endian": "<", "binary_big_endian": ">"}[encoding]
    fields = [
        (words[2].removeprefix("scalar_"), order + _PLY_TYPES[words[1]])
        for words in lines[elements[0] : [*elements, len(lines)][1]]
        if words[0] == "property"
    ]
    return _read_table(
        file, size, np.dtype(fields), int(lines[elements[0]][2]), encoding == "ascii"
    )
