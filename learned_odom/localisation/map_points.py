"""The points of a PLY or PCD map, read in pieces so that its other fields take no memory."""

import io
import struct
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import lzf
import numpy as np

from learned_odom.arrays import Array
from learned_odom.recordings.scan_files import PLY_TYPES, header_lines, pcd_metadata
from learned_odom.support.errors import InputError

MAX_POINTS = 30_000_000
# A compressed PCD file can only be unpacked whole.
_MAX_UNPACKED_BYTES = 1 << 30
_PIECE_BYTES = 1 << 23
_ORDERS = {"ascii": "<", "binary_little_endian": "<", "binary_big_endian": ">"}


def read_map_points(path: Path) -> tuple[Array, Array]:
    """The finite points (N, 3) in float32, and the origin (3,) that they are relative to.

    A georeferenced map lies so far from zero that float32 would round it to half a metre.
    """
    try:
        if not path.is_file():
            raise InputError(f"The prior_map {path} is no file. Name a PLY or PCD file.")
        with path.open("rb") as file:
            layout, count, encoding = _described(file, path)
            points, origin, kept = np.empty((count, 3), np.float32), np.zeros(3), 0
            for piece in _pieces(file, layout, count, encoding):
                piece = piece[(np.abs(piece) < 1e8).all(axis=1)]
                if len(piece) and not kept:
                    origin = np.round(np.median(piece, axis=0), -2)
                points[kept : kept + len(piece)] = piece - origin
                kept += len(piece)
    except OSError as error:
        raise InputError(f"Cannot read the prior_map {path}: {error.strerror}.") from error
    except (ValueError, LookupError, TypeError, OverflowError, struct.error) as error:
        raise InputError(
            f"The prior_map {path} is damaged ({str(error)[:100]}). Copy or export it again."
        ) from error
    return points[:kept], origin


def _described(file: BinaryIO, path: Path) -> tuple[np.dtype[np.void], int, str]:
    """A point's layout, their count and their encoding, from the header."""
    start = file.read(1024).removeprefix(b"\xef\xbb\xbf").lstrip().lower()
    file.seek(0)
    if start.startswith(b"ply"):
        layout, count, encoding = _ply_header(header_lines(file, "end_header"))
    elif b"fields" in start:
        pcd = pcd_metadata({words[0].lower(): words[1:] for words in header_lines(file, "data")})
        layout, count, encoding = pcd.build_dtype(), pcd.points, pcd.data.value
    else:
        raise InputError(
            f"The prior_map {path} is {'neither PLY nor PCD' if start else 'empty'}. Name the "
            "point cloud that a mapper saved, such as map.ply."
        )
    if not {"x", "y", "z"} <= set(layout.names or ()):
        raise ValueError("its points have no x, y and z")
    unpacked = count * layout.itemsize * ("compressed" in encoding)
    if count > MAX_POINTS or unpacked > _MAX_UNPACKED_BYTES:
        raise InputError(
            f"The prior_map {path} has {count:,} points. The limit is {MAX_POINTS:,}, and 1 GiB "
            "unpacked if it is compressed. Thin it to one point in 10 cm or more."
        )
    return layout, count, encoding


def _ply_header(lines: list[list[str]]) -> tuple[np.dtype[np.void], int, str]:
    encoding = next((words[1] for words in lines if words[0] == "format"), "")
    first, end, *_ = [n for n, words in enumerate(lines) if words[0] in ("element", "end_header")]
    if lines[first][1] != "vertex":
        raise ValueError("it does not begin with vertices")
    properties = (words for words in lines[first:end] if words[0] == "property")
    fields = [(name, _ORDERS[encoding] + PLY_TYPES[kind]) for _, kind, name in properties]
    return np.dtype(fields), int(lines[first][2]), encoding


def _pieces(
    file: BinaryIO, layout: np.dtype[np.void], count: int, encoding: str
) -> Iterator[Array]:
    """Points (K, 3) in float64."""
    names, step = list(layout.names or ()), _PIECE_BYTES // max(layout.itemsize, 32)
    text = io.TextIOWrapper(file, "latin-1") if encoding == "ascii" else None
    columns = _unpacked(file, layout, count) if count and "compressed" in encoding else None
    for start in range(0, count, step):
        size = min(step, count - start)
        if text:
            # NumPy warns of blank lines, and of a file that ends early.
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                piece = np.loadtxt(
                    text, usecols=[names.index(axis) for axis in "xyz"], max_rows=size, ndmin=2
                )
        elif columns:
            piece = np.column_stack([column[start : start + size] for column in columns])
        else:
            data = file.read(size * layout.itemsize)
            records = np.frombuffer(data, layout, len(data) // layout.itemsize)
            piece = np.column_stack([records[axis] for axis in "xyz"])
        if len(piece) < size:
            raise ValueError(f"it ends after {start + len(piece):,} of {count:,} points")
        with np.errstate(invalid="ignore"):
            yield piece.astype(float)


def _unpacked(file: BinaryIO, layout: np.dtype[np.void], count: int) -> list[Array]:
    """The columns x, y and z. A compressed PCD file holds one field after another."""
    packed, size = struct.unpack("<II", file.read(8))
    data = lzf.decompress(file.read(packed), size) if size == count * layout.itemsize else None
    if data is None or len(data) != size:
        raise ValueError(f"it does not unpack to {count:,} points")
    assert layout.fields is not None
    fields = (layout.fields[axis] for axis in "xyz")
    return [np.frombuffer(data, field[0], count, count * field[1]) for field in fields]
