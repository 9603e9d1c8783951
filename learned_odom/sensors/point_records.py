"""Points with named fields, from a message or a file, as a scan."""

import numpy as np

from learned_odom.arrays import Array
from learned_odom.config import Config
from learned_odom.sensors.counters import Counter
from learned_odom.sensors.measurements import MAX_POINTS, Scan
from learned_odom.sensors.point_times import find_time_field, times_from_field
from learned_odom.support.errors import InputError
from learned_odom.support.notes import Notes

_INTENSITY_FIELDS = ("intensity", "reflectivity", "reflectance", "i")


def check_point_count(count: int) -> None:
    if count > MAX_POINTS:
        raise InputError(
            f"A scan has {count:,} points, over the limit of {MAX_POINTS:,}. Thin it first."
        )


def scan_from_records(
    records: Array,
    stamp_ns: int | None,
    config: Config,
    notes: Notes,
    counter: Counter,
    fallback_ns: int = 0,
) -> Scan:
    """`records` is structured, of any shape. `fallback_ns` serves if nothing gives a stamp."""
    names = records.dtype.names or ()
    if not {"x", "y", "z"} <= set(names):
        raise InputError(f"The points need the fields x, y and z, but have: {', '.join(names)}.")
    if records.size and "fields" not in notes.guesses:
        layout = ", ".join(f"{name} ({records.dtype[name].name})" for name in names[:20])
        notes.guess("fields", f"The points' fields are {layout}.")
    points = np.empty((records.size, 3), np.float32)
    with np.errstate(all="ignore"):
        for axis, name in enumerate("xyz"):
            points[:, axis] = records[name].reshape(-1)
        name = next((name for name in _INTENSITY_FIELDS if name in names), "")
        intensities = records[name].astype(np.float32).reshape(-1) if name else None
    times = None
    if field := find_time_field(names, config):
        values = records[field].astype(records.dtype[field].newbyteorder("=")).reshape(-1)
        stamp_ns, times = times_from_field(values, field, stamp_ns, config, notes, counter)
    return Scan(fallback_ns if stamp_ns is None else stamp_ns, points, times, intensities)
