"""All the guessing about when each point was measured."""

import math
import re

import numpy as np

from learned_odom.arrays import Array
from learned_odom.config import Config
from learned_odom.sensors.counters import Counter, unwrapped
from learned_odom.sensors.measurements import MAX_SWEEP_S, NS_PER_S
from learned_odom.support.errors import InputError
from learned_odom.support.notes import Notes

TIME_FIELDS = (
    "t", "time", "timestamp", "offset_time", "timestamps", "time_stamp", "time_offset",
    "times", "stamps", "stamp", "point_time_offset", "gps_time", "point_time",
)  # fmt: skip
# As in Aeva's `time_offset_ns`.
_UNIT_SUFFIX = re.compile(r"_([mun]?s)$")
_SECONDS_PER_UNIT = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_USUAL_SWEEP_S = 0.1
_ORDER_SAMPLES = 4096


def find_time_field(names: tuple[str, ...], config: Config) -> str | None:
    if config.point_times == "none":
        return None
    if config.time_field and config.time_field not in names:
        raise InputError(
            f"The points have no field '{config.time_field}'. "
            f"Set time_field to one of: {', '.join(names)}."
        )
    by_lower_case = {_UNIT_SUFFIX.sub("", name.lower()): name for name in names}
    known = (by_lower_case[name] for name in TIME_FIELDS if name in by_lower_case)
    return config.time_field or next(known, None)


def times_from_field(
    values: Array, field: str, header_ns: int | None, config: Config, notes: Notes, counter: Counter
) -> tuple[int | None, Array | None]:
    """The scan's stamp, and float32 seconds from it; None for a field that tells nothing.

    The stamp is the header's, unless there is none and the points carry a clock.
    """
    if len(values) == 0:
        return header_ns, None
    low, high = _limits(values)
    if not low < high:
        return header_ns, None
    is_narrow = values.dtype.kind in "iu" and values.dtype.itemsize < 8
    if (counted := unwrapped(values, low, high)) is not None:
        values, (low, high) = counted, _limits(counted)
    unit = _unit_of(field, high - low, config)
    scale = _SECONDS_PER_UNIT[unit]
    if (high - low) * scale > MAX_SWEEP_S or abs(low) * scale > 9e9:
        notes.warn(
            "time field",
            f"The field '{field}' runs from {low:.6g} to {high:.6g} {unit}, which is no sweep, "
            "so it is ignored. Check time_field and time_unit.",
        )
        return header_ns, None
    first_s, span_s, first_ns = low * scale, (high - low) * scale, round(low * (scale * NS_PER_S))
    apart = (first_ns - (header_ns or 0)) / NS_PER_S
    if header_ns:
        counter.observe(header_ns, low, scale)
    as_offsets = math.inf if counter.is_running else _outside(first_s, span_s)
    if as_offsets <= min(max(span_s, _USUAL_SWEEP_S), _outside(apart, span_s)):
        meaning = "from the header's stamp"
    # Nanoseconds in 32 bits wrap every 4.3 s, which is no clock to go by.
    elif not header_ns and not (is_narrow and unit == "ns"):
        header_ns, first_s, meaning = first_ns, 0.0, "as the only clock"
    elif header_ns and abs(apart) < MAX_SWEEP_S / 2:
        first_s, meaning = apart, "on the header's clock"
    else:
        first_s, meaning = 0.0, "on another clock, so the header marks the sweep's start"
    notes.guess("point times", f"Point times come from the field '{field}', in {unit} {meaning}.")
    with np.errstate(all="ignore"):
        return header_ns, ((values - np.float64(low)) * scale + first_s).astype(np.float32)


def _unit_of(field: str, span: float, config: Config) -> str:
    if config.time_unit != "auto":
        return config.time_unit
    if named := _UNIT_SUFFIX.search(field.lower()):
        return named[1]
    # The units are a thousand apart, and sweeps differ by a factor of ten.
    size = math.log(span) - math.log(_USUAL_SWEEP_S / 3)
    return min(_SECONDS_PER_UNIT, key=lambda unit: abs(size + math.log(_SECONDS_PER_UNIT[unit])))


def _outside(first_s: float, span_s: float) -> float:
    """How far a sweep that starts at `first_s` would be from touching its header's stamp."""
    return max(first_s, -first_s - span_s, 0.0)


def _limits(values: Array) -> tuple[float, float]:
    low, high = float(values.min()), float(values.max())
    # Drivers leave the time of a missing return at zero or NaN, also where the rest are absolute.
    if not math.isfinite(high - low) or (
        low == 0 and not np.any((values > 0) & (values < high / 2))
    ):
        rest = values[np.isfinite(values) & (values != 0)]
        if len(rest) == 0:
            return 0.0, 0.0
        least, high = float(rest.min()), float(rest.max())
        low = least if least > high - least or not (values == 0).any() else min(least, 0.0)
    return low, high


def sweep_fractions(points: Array) -> Array | None:
    """How far through the sweep (0 to 1) each point is, if the order of the points shows a spin.

    That is so for points in firing order, and for clockwise rings one after another. Rings that
    run the other way were sorted after the fact, as in KITTI, and their start means nothing.
    """
    azimuths = np.arctan2(points[:, 1], points[:, 0])
    picks = azimuths[:: max(len(points) // _ORDER_SAMPLES, 1)].astype(float)
    steps = (np.diff(picks) + math.pi) % (2 * math.pi) - math.pi
    turns = float(steps.sum()) / (2 * math.pi)
    direction = math.copysign(1.0, turns)
    if 0.6 < abs(turns) < 1.15:
        progress = np.concatenate([[0.0], np.cumsum(steps)]) * direction
        # Medians pass over a stray firing, whose angle was garbled.
        steady = np.median(progress[: len(progress) // 8 * 8].reshape(-1, 8), axis=1)
        if np.max(np.maximum.accumulate(steady) - steady, initial=0.0) > 0.6:
            return None
        # Beams fire at slightly different azimuths, so the order settles which end a point is at.
        rough = np.interp(
            np.linspace(0, len(picks) - 1, len(points)), np.arange(len(picks)), progress
        )
        exact = direction * (azimuths - picks[0])
        exact += np.round((rough - exact) / (2 * math.pi)) * (2 * math.pi)
        return np.asarray(
            (exact - (exact.min() + exact.max()) / 2) / (2 * math.pi) + 0.5, np.float32
        )
    # A Livox dome also circles, but its elevation changes as it does.
    x, y, z = points[:: max(len(points) // _ORDER_SAMPLES, 1)].T
    elevations = np.arctan2(z, np.hypot(x, y))
    climbs = np.abs(np.diff(elevations)).sum() / max(float(np.ptp(elevations)), 1e-6)
    if turns < -7 and np.mean(steps < 0) > 0.9 and climbs < 1.5:
        seam = _seam(azimuths, np.arctan2(points[:, 2], np.hypot(points[:, 0], points[:, 1])))
        return (
            None
            if seam is None
            else np.asarray((seam - azimuths) / (2 * math.pi) % 1.0, np.float32)
        )
    return None


def _seam(azimuths: Array, elevations: Array) -> float | None:
    """The azimuth at which one ring gives way to the next."""
    starts = azimuths[1:][np.abs(np.diff(elevations)) > 0.002]
    if len(starts) < 7:
        return None
    directions = np.exp(1j * starts)
    if abs(directions.mean()) < 0.7:
        return None
    return float(np.angle(directions.mean()) + np.median(np.angle(directions / directions.mean())))
