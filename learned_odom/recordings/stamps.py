"""Stamps written as text, read without losing a nanosecond."""

import math
import re
from collections.abc import Sequence
from datetime import datetime, timezone
from decimal import Decimal
from pathlib import Path

import numpy as np

from learned_odom.arrays import Array
from learned_odom.sensors.measurements import NS_PER_S
from learned_odom.support.errors import InputError

NANOSECOND_DIGITS = 9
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


def parse_pairs(pairs: list[tuple[str, str]], source: object) -> Array:
    """From whole seconds and their fractions, as digits.

    A short fraction has lost zeros: a decimal at its end, and a count at its start. Only a decimal
    can still begin with one. Failing that, the steadier reading is the right one.
    """
    decimal = parse_stamps([f"{whole}.{fraction}" for whole, fraction in pairs], source)
    if any(fraction[0] == "0" and len(fraction) > 1 for _, fraction in pairs):
        return decimal
    longest = max(len(fraction) for _, fraction in pairs)
    counted = [
        parse_stamps([f"{whole}.{fraction.zfill(digits)}" for whole, fraction in pairs], source)
        for digits in (3, 6, NANOSECOND_DIGITS)
        if digits >= longest
    ]
    # A float never prints nine decimals of a calendar time, so in a tie they are nanoseconds.
    readings = [*counted, decimal] if longest == NANOSECOND_DIGITS else [decimal, *counted]
    return min(readings, key=_unsteadiness)


def _unsteadiness(stamps: Array) -> float:
    steps = np.diff(np.sort(stamps)).astype(float)
    return float(np.abs(steps - np.median(steps)).sum() / steps.sum()) if steps.any() else np.inf


def date_seconds(fields: Sequence[str]) -> int | None:
    """Since 1970, from a year, month, day, hour, minute and second in UTC. None for no date."""
    year, month, day, hour, minute, second = map(int, fields)
    try:
        return int(datetime(year, month, day, hour, minute, second, 0, timezone.utc).timestamp())
    except ValueError:
        return None


def natural_order(path: Path) -> list[int | str]:
    """A sort key by which part 10 follows part 9."""
    return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", path.name)]
