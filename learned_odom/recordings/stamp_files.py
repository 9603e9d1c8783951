"""A file with one stamp a line, perhaps among other columns."""

import re
from decimal import Decimal
from itertools import pairwise
from pathlib import Path

import numpy as np

from learned_odom.arrays import Array
from learned_odom.recordings.stamps import date_seconds, parse_pairs, parse_stamps
from learned_odom.support.errors import InputError
from learned_odom.support.textfiles import (
    TIME_COLUMN,
    Header,
    content_lines,
    header_names,
    is_number,
    parse_rows,
    read_text,
    split_cells,
)

_DATE = re.compile(
    r"(\d{4})[-/.](\d\d)[-/.](\d\d)[ T\t,;]+(\d?\d):(\d\d):(\d\d)(\.\d+)?(?:Z|[+-]\d\d:?\d\d)?"
)
_TIME_OF_DAY = re.compile(r"\d:\d\d:\d\d")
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
    # A title, a total or a bad row is less likely in the middle.
    numeric = [cells for _, cells in lines if any(map(is_number, cells))] or [[""]]
    model = numeric[len(numeric) // 2]
    places = [place for place, cell in enumerate(model) if is_number(cell)]
    rows = parse_rows(lines, path, places)
    columns = dict(zip(places, map(list, zip(*rows, strict=True)), strict=True))
    if len(model) == 1:
        return parse_stamps(columns[0], path)
    above = read_text(path).splitlines()[: lines[-len(rows)][0] - 1]
    header = Header(path, list(map(header_names, above)), len(model))
    stamps = _by_names(columns, header)
    return _by_values(columns, path) if stamps is None else stamps


def _by_names(columns: dict[int, list[str]], header: Header) -> Array | None:
    either = f"{_SECONDS}|{TIME_COLUMN}"
    forms = [([either, fraction], digits) for fraction, digits in _FRACTION_DIGITS.items()]
    for names, digits in [*forms, ([TIME_COLUMN], 0), ([_SECONDS], 0)]:
        if not (named := header.places(names)):
            continue
        if not set(named) <= columns.keys():
            raise InputError(f"The stamps' column of {header.path} holds no numbers. Give seconds.")
        if not digits:
            return parse_stamps(columns[named[0]], header.path)
        pairs = zip(*(map(Decimal, columns[place]) for place in named), strict=True)
        return parse_stamps(
            [str(whole + part.scaleb(-digits)) for whole, part in pairs], header.path
        )
    return None


def listed_order(path: Path, count: int, files: list[Path]) -> list[int] | None:
    """Each file's place among the `count` rows of stamps, if those name their files."""
    rows = [cells for _, cells in _lines(path)[-count:]]
    row_of = {Path(cell).name: row for row, cells in enumerate(rows) for cell in cells}
    return [row_of[f.name] for f in files] if all(f.name in row_of for f in files) else None


def _lines(path: Path) -> list[tuple[int, list[str]]]:
    """Each line's number and cells, with a date and time as a number of seconds."""

    def seconds(date: re.Match[str]) -> str:
        whole = date_seconds(date.groups()[:6])
        return date[0] if whole is None else f"{whole}{date[7] or ''}"

    lines = [
        (number, _DATE.sub(seconds, _GROUPED_THOUSANDS.sub(lambda m: m[0].replace(",", ""), line)))
        for number, line in content_lines(path)
    ]
    unread = [number for number, line in lines if _TIME_OF_DAY.search(line)]
    if 2 * len(unread) >= len(lines) > 0:
        raise InputError(
            f"{path}, line {unread[-1]}: its day and month are not clear. Write dates as "
            "2024-05-17 14:03:58.512, or give seconds."
        )
    return [(number, cells) for number, line in lines if (cells := split_cells(line))]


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
