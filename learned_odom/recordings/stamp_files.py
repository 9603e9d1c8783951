"""A file with one stamp a line, perhaps among other columns."""

import re
from itertools import pairwise
from pathlib import Path

import numpy as np

from learned_odom.arrays import Array
from learned_odom.recordings.stamps import date_seconds, parse_pairs, parse_stamps
from learned_odom.support.errors import InputError
from learned_odom.support.textfiles import (
    TIME_COLUMN,
    content_lines,
    is_number,
    parse_rows,
    read_header,
    split_cells,
)

_DATE = re.compile(
    r"(\d{4})[-/.](\d\d)[-/.](\d\d)[ T\t,;]+(\d?\d):(\d\d):(\d\d)(\.\d+)?(?:Z|[+-]\d\d:?\d\d)?"
)
_GROUPED_THOUSANDS = re.compile(r"(?<![\d.,])\d(,\d{3}){3}(?=\.\d|$)")
_SECONDS = r"(.*[_.])?(secs?|seconds?)|s"
_FRACTION_DIGITS = {
    r"(.*[_.])?(nanosec(ond)?s?|nsecs?|nanos)|ns": 9,
    r"(.*[_.])?(microsec(ond)?s?|usecs?|micros)|us": 6,
    r"(.*[_.])?(millisec(ond)?s?|msecs?|millis)|ms": 3,
}
# Seconds since 1970 have been larger since 1998, and no count of scans is.
_CALENDAR = 9e8


def read_stamps(path: Path) -> Array:
    """A header says which column holds them. With none, the values must show it."""
    lines = _lines(path)
    last = next(filter(None, (split_cells(line) for _, line in reversed(lines))), [])
    places = [place for place, cell in enumerate(last) if is_number(cell)]
    rows = parse_rows(lines, path, places)
    columns = dict(zip(places or [0], map(list, zip(*rows, strict=True)), strict=False))
    if len(columns) == 1:
        return parse_stamps(columns.popitem()[1], path)
    header = read_header(path, len(places))
    for fraction, digits in _FRACTION_DIGITS.items():
        named = header.places([f"{_SECONDS}|{TIME_COLUMN}", fraction])
        if named and all(place in columns and _are_whole(columns[place]) for place in named):
            pairs = zip(*(columns[place] for place in named), strict=True)
            return parse_stamps([f"{whole}.{part.zfill(digits)}" for whole, part in pairs], path)
    for name in (TIME_COLUMN, _SECONDS):
        if (named := header.places([name])) and named[0] in columns:
            return parse_stamps(columns[named[0]], path)
    return _by_values(columns, path)


def listed_order(path: Path, count: int, files: list[Path]) -> list[int] | None:
    """Each file's place among the `count` rows of stamps, if those name their files."""
    rows = [cells for _, line in _lines(path) if (cells := split_cells(line))][-count:]
    row_of = {Path(cell).name: row for row, cells in enumerate(rows) for cell in cells}
    return [row_of[f.name] for f in files] if all(f.name in row_of for f in files) else None


def _lines(path: Path) -> list[tuple[int, str]]:
    """With each date and time as a number of seconds."""

    def seconds(date: re.Match[str]) -> str:
        whole = date_seconds(date.groups()[:6])
        return date[0] if whole is None else f"{whole}{date[7] or ''}"

    return [
        (number, _DATE.sub(seconds, _GROUPED_THOUSANDS.sub(lambda m: m[0].replace(",", ""), line)))
        for number, line in content_lines(path)
    ]


def _are_whole(cells: list[str]) -> bool:
    return all(map(str.isdecimal, cells))


def _rises(values: Array) -> bool:
    """Mostly, since a recorder may write a scan twice or out of turn."""
    return len(values) < 2 or bool(np.mean(np.diff(values) > 0) > 0.75)


def _by_values(columns: dict[int, list[str]], path: Path) -> Array:
    """Of the columns that rise, a calendar time wins over a fraction, and that over a count."""
    values = {place: np.array(cells, float) for place, cells in columns.items()}
    # Each is a rank, the columns that it takes, and its stamps.
    readings: list[tuple[int, str, Array]] = []
    paired: set[int] = set()
    for left, right in pairwise(columns):
        if _are_whole(columns[left] + columns[right]) and _is_split(values[left], values[right]):
            stamps = parse_pairs(list(zip(columns[left], columns[right], strict=True)), path)
            if _rises(stamps):
                paired |= {left, right}
                rank = 2 + (values[left].max() > _CALENDAR)
                readings.append((rank, f"{left + 1} with {right + 1}", stamps))
    for place in sorted(columns.keys() - paired):
        if _rises(own := values[place]):
            rank = 3 if own.max() > _CALENDAR else 2 if (own % 1).any() else int(not _counts(own))
            readings.append((rank, str(place + 1), parse_stamps(columns[place], path)))
    top = max((rank for rank, _, _ in readings), default=0)
    best = {name: stamps for rank, name, stamps in readings if rank == top > 0}
    if len(best) != 1:
        found = f"columns {' and '.join(best)} could each be" if best else "no column rises like"
        raise InputError(
            f"In {path}, {found} the scans' stamps. Leave one stamp in each line, or add a header "
            "that names their column `timestamp`, or their two `sec` and `nanosec`."
        )
    return best.popitem()[1]


def _counts(values: Array) -> bool:
    return len(values) > 1 and bool(np.all(np.diff(values) == 1))


def _is_split(whole: Array, fraction: Array) -> bool:
    """Whether they can be seconds and their fraction. An index runs on when the second changes."""
    if whole.max() > 10 * _CALENDAR or fraction.max() >= 1e9:
        return False
    is_calendar = whole.max() > _CALENDAR
    is_index = _counts(fraction) and (np.ptp(whole) > 0 or is_calendar)
    return bool(not is_index and (is_calendar or not _rises(whole)))
