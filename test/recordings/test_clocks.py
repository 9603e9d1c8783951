"""Point times that are counters, and headers that hold no time."""

from dataclasses import replace

import numpy as np
import pytest

from learned_odom import open_recording
from learned_odom.recordings.name_stamps import stamps_in_names
from learned_odom.sensors.messages import stamp_ns_of
from learned_odom.support.notes import Notes
from test import forms
from test.drives import street
from test.forms import MAKER, cloud, messages, seconds_in, xyz
from test.groups import assert_same_groups, groups_of


def counted(name, kind, per_second, period, start):
    """The header marks the sweep's start, and the field is a counter that began at `start`."""

    def as_cloud(scan):
        first = float(scan.times.min())
        ticks = (seconds_in(scan) + scan.times.astype(float)) * per_second + start
        values = np.round(ticks % period).astype("i8") if kind[0] != "f" else ticks % period
        return cloud(scan.stamp_ns + round(first * 1e9), xyz(scan) | {name: values.astype(kind)})

    return as_cloud


def offsets(name, kind, per_second):
    """About a header in mid-sweep, so an unsigned field wraps below zero."""
    return lambda scan: cloud(
        scan.stamp_ns,
        xyz(scan) | {name: np.round(scan.times * per_second).astype("i8").astype(kind)},
    )


FIELDS = {
    "32 bits of ns": counted("t", "u4", 1e9, 2**32, 2**32 - 0.43e9),
    "signed 32 bits": counted("t", "i4", 1e9, 2**32, 2**31 - 0.43e9),
    "a counter that starts near zero": counted("t", "u4", 1e9, 2**32, 0.03e9),
    "ns within the second": counted("t", "u4", 1e9, 1e9, 0.55e9),
    "us past the hour": counted("time", "u4", 1e6, 3600e6, 3599.57e6),
    "s of the GPS week": counted("gps_time", "f8", 1, 604_800, 604_799.57),
    "Aeva": offsets("time_offset_ns", "i4", 1e9),
    "unsigned offsets": offsets("t", "u4", 1e9),
}


@pytest.mark.parametrize("field", FIELDS)
def test_a_time_field_gives_the_clean_groups(field, tmp_path):
    groups, notes = groups_of(
        forms.bare_mcap(tmp_path / "bag", messages(street(1.0), FIELDS[field]))
    )
    assert_same_groups(groups, street(1.0))
    assert not notes.warnings


def restamped(entries, stamps):
    """`stamps` maps topics to a function of the true stamp."""
    for topic, time_ns, message in entries:
        if topic in stamps:
            header = MAKER.header(stamps[topic](stamp_ns_of(message)), message.header.frame_id)
            message = replace(message, header=header)
        yield topic, time_ns, message


@pytest.mark.parametrize("stamp_ns", [0, 5 * 10**9])
@pytest.mark.parametrize("topics", [["/points"], ["/imu"], ["/points", "/imu"]])
def test_the_time_of_recording_stands_in_for_stamps_that_never_change(topics, stamp_ns, tmp_path):
    entries = restamped(messages(street(1.0)), dict.fromkeys(topics, lambda _: stamp_ns))
    groups, notes = groups_of(forms.bare_mcap(tmp_path / "bag", entries))
    assert_same_groups(groups, street(1.0))
    assert sorted(notes.warnings) == sorted(f"stamps of {topic}" for topic in topics)
    assert all("time of recording" in text for text in notes.warnings.values())


def test_it_is_moved_to_the_clock_of_the_other_sensor(tmp_path):
    shift_ns = -1_600_000_000 * 10**9
    stamps = {"/points": lambda _: 0, "/imu": lambda stamp_ns: stamp_ns + shift_ns}
    path = forms.bare_mcap(tmp_path / "bag", restamped(messages(street(1.0)), stamps))
    assert_same_groups(groups_of(path)[0], street(1.0), shift_ns=shift_ns)


def test_a_clock_in_the_points_wins_over_the_time_of_recording(tmp_path):
    def as_cloud(scan):
        return cloud(0, xyz(scan) | {"timestamp": scan.stamp_ns / 1e9 + scan.times.astype(float)})

    late = [
        (t, ns + 30_000_000 * (t == "/points"), m) for t, ns, m in messages(street(1.0), as_cloud)
    ]
    assert_same_groups(groups_of(forms.bare_mcap(tmp_path / "bag", late))[0], street(1.0))


def test_a_truth_with_no_stamps_or_quaternions_gives_positions(tmp_path):
    truth, entries = street(1.0).truth, messages(street(1.0))
    for stamp_ns, pose in zip(truth.stamps_ns.tolist(), truth.poses, strict=True):
        message = MAKER.stamped_pose(0, "world", pose)
        turn = message.pose.orientation
        turn.x = turn.y = turn.z = turn.w = 0.0
        entries.append(("/ground_truth", stamp_ns, message))
    read = open_recording(forms.bare_mcap(tmp_path / "bag", entries), notes=Notes(None)).truth
    assert (read.has_rotations, read.stamps_ns.tolist()) == (False, truth.stamps_ns.tolist())
    assert np.array_equal(read.poses[:, :3, 3], truth.poses[:, :3, 3])


NAMES = {
    "unpadded nanoseconds": (1, lambda s, ns: f"{s}.{ns}"),
    "unpadded, with an underscore": (1, lambda s, ns: f"scan_{s}_{ns}"),
    "unpadded microseconds": (1000, lambda s, ns: f"{s}.{ns // 1000}"),
    "padded": (1, lambda s, ns: f"{s}.{ns:09d}"),
    "decimals with no last zeros": (1000, lambda s, ns: f"{s}.{f'{ns:09d}'.rstrip('0') or 0}"),
    "a version before nanoseconds": (1, lambda s, ns: f"v1.000_{s}{ns:09d}"),
}


@pytest.mark.parametrize("form", NAMES)
@pytest.mark.parametrize(
    ("first_ns", "step_ns", "count"),
    [(87_654_321, 100_000_011, 25), (0, 50_000_000, 25), (123_450_000, 100_002_000, 8)],
)
def test_names_give_their_stamps(form, first_ns, step_ns, count, tmp_path):
    grain, name = NAMES[form]
    stamps = [(17 * 10**17 + first_ns + k * step_ns) // grain * grain for k in range(count)]
    paths = [tmp_path / f"{name(*divmod(stamp, 10**9))}.pcd" for stamp in stamps]
    assert stamps_in_names(paths).tolist() == stamps
