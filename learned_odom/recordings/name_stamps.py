"""Stamps in the names of files."""

import re
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from learned_odom.arrays import Array
from learned_odom.recordings.stamps import (
    NANOSECOND_DIGITS,
    date_seconds,
    natural_order,
    parse_pairs,
    parse_stamps,
)
from learned_odom.sensors.measurements import NS_PER_S
from learned_odom.support.errors import InputError

_DATE = re.compile(
    r"(?<!\d)(19[7-9]\d|20\d\d)\D?(\d\d)\D?(\d\d)\D{0,4}(\d\d)\D?(\d\d)\D?(\d\d)\D?(\d{0,9})(?!\d)"
)
# After a date whose day and month cannot be told apart, or after none.
_TIME_OF_DAY = re.compile(r"(?<!\d)(\d\d)[-_:.h](\d\d)[-_:.m](\d\d)[-_.,s](\d{3,9})\D*$")
_DECIMAL = re.compile(r"(\d+)[.,](\d+)")
_SEPARATED = re.compile(r"(?<!\d)(\d{10})[_-](\d{1,9})$")
_WHOLE = re.compile(r"\d{9,}")
# No scans come closer together. A count after a date, read as its fraction, would.
_MIN_STEP_NS = NS_PER_S // 200


def stamps_in_names(paths: list[Path]) -> Array | None:
    """None if the names merely count, or give no more than the second."""
    source = paths[0].parent
    dates = _last_matches(_DATE, paths)
    dates = dates if all(date_seconds(date[:6]) is not None for date in dates) else []
    if (stamps := _from_dates(dates, source)) is not None:
        return stamps
    times = [("1970", "1", "1", *time) for time in _last_matches(_TIME_OF_DAY, paths)]
    if not dates and (stamps := _from_dates(times, source)) is not None:
        return _checked(stamps, paths, _TIME_OF_DAY)
    if dates:
        # The digits of a date are no stamp by themselves.
        paths = [path.with_stem(_DATE.sub("_", path.stem)) for path in paths]
    pairs = _last_matches(_DECIMAL, paths)
    is_calendar = any(len(whole) >= 9 for whole, _ in pairs)
    is_long = is_calendar or any(len(fraction) >= 3 for _, fraction in pairs)
    # A version or a range in the name is the same in all, while a stamp is not.
    if is_long and len(set(pairs)) >= min(len(paths), 2):
        stamps = parse_pairs(pairs, source)
        return stamps if is_calendar else _checked(stamps, paths, _DECIMAL)
    pairs = _last_matches(_SEPARATED, paths)
    if pairs and max(len(fraction) for _, fraction in pairs) == NANOSECOND_DIGITS:
        return parse_pairs(pairs, source)
    cells = _last_matches(_WHOLE, paths)
    return parse_stamps(cells, source) if cells and max(map(int, cells)) >= 10**7 else None


def _last_matches(pattern: re.Pattern[str], paths: list[Path]) -> list[Any]:
    """Each name's last match. Empty unless all have one."""
    found = [pattern.findall(path.stem) for path in paths]
    return [matches[-1] for matches in found] if all(found) else []


def _from_dates(dates: list[tuple[str, ...]], source: Path) -> Array | None:
    """Each is six fields and a fraction, which may be empty."""
    seconds = [date_seconds(date[:6]) for date in dates]
    if not dates or None in seconds:
        return None
    pairs = [(str(whole), date[6] or "0") for whole, date in zip(seconds, dates, strict=True)]
    stamps = parse_pairs(pairs, source)
    steps = np.diff(np.sort(stamps))
    return stamps if len(steps) == 0 or np.quantile(steps, 0.25) >= _MIN_STEP_NS else None


def _checked(stamps: Array, paths: list[Path], pattern: re.Pattern[str]) -> Array:
    """A short stamp may be only the end of a longer one, and then begins again on the way."""
    heads = [
        natural_order(Path(path.stem[: list(pattern.finditer(path.stem))[-1].start()]))
        for path in paths
    ]
    ordered = sorted(zip(heads, stamps.tolist(), paths, strict=True))
    for (_, before, first), (_, after, second) in pairwise(ordered):
        if after < before:
            raise InputError(
                f"The names {first.name} and {second.name} do not show which number is the "
                f"stamp. Add a times.txt to {first.parent}, or name the files by their seconds."
            )
    return stamps
