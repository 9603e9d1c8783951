"""Stamps written as text, read without losing a nanosecond."""

import math
import re
from decimal import Decimal
from pathlib import Path

import numpy as np

from learned_odom.arrays import Array
from learned_odom.sensors.measurements import NS_PER_S
from learned_odom.support.errors import InputError
from learned_odom.support.textfiles import content_lines, read_rows

_DATE = re.compile(r"(\d{4}-\d\d-\d\d)[ T\t,;]+(\d\d:\d\d:\d\d(?:\.\d+)?)")
_NS_PER_UNIT = (NS_PER_S, 1_000_000, 1000, 1)


def parse_stamps(cells: list[str], source: object) -> Array:
    """Nanoseconds from seconds, or from ms, us or ns where their size or spacing shows that."""
    values = [Decimal(cell) for cell in cells]
    steps = np.abs(np.diff([float(value - values[0]) for value in values]))
    step = float(np.median(steps[steps > 0])) if steps.any() else 0.0
    size = float(max(map(abs, values)))
    # A calendar time tells its own unit. Otherwise, samples come from 2 kHz to one in 20 s.
    calendar = [unit for unit in _NS_PER_UNIT if 9e17 < size * unit < 4e18 and step * unit < 1e13]
    unit = (
        calendar[0]
        if calendar
        else _NS_PER_UNIT[min(int(math.log10(max(step / 0.02, 1.0)) // 3), 3)]
    )
    if size * unit >= 4e18:
        raise InputError(f"{source} has a stamp of {size:.4g}, which is no time. Give seconds.")
    return np.array([int((value * unit).to_integral_value()) for value in values], np.int64)


def format_stamp(stamp_ns: int) -> str:
    seconds, rest = divmod(abs(stamp_ns), NS_PER_S)
    return f"{'-' if stamp_ns < 0 else ''}{seconds}.{rest:09d}"


def read_stamps(path: Path) -> Array:
    """One stamp a line: a date and time, or a number, perhaps after an index."""
    lines = list(content_lines(path))
    dates = [_DATE.search(line) for _, line in lines]
    if not any(dates):
        return parse_stamps([row[-1] for row in read_rows(path)], path)
    stamps: list[np.datetime64] = []
    for (number, line), date in zip(lines, dates, strict=True):
        if date is None and not stamps and not re.search(r"\d", line):
            continue
        try:
            stamps.append(np.datetime64(f"{date[1]}T{date[2]}" if date else "?", "ns"))
        except ValueError as error:
            raise InputError(
                f"{path}, line {number}: this is no date and time. Mend it."
            ) from error
    return np.array(stamps).astype(np.int64)


def natural_order(path: Path) -> list[int | str]:
    """A sort key by which part 10 follows part 9."""
    return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", path.name)]
