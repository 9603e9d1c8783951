"""Sensors in several bags, an IMU on two topics, and damage in the middle of a file."""

from dataclasses import replace

import numpy as np
import pytest
from rosbags import rosbag1

from learned_odom import InputError, open_recording
from learned_odom.support.notes import Notes
from test import forms
from test.drives import street
from test.forms import MAKER, TYPES, messages
from test.groups import assert_same_groups, groups_of

PAGE = 4096


def apart(duration=4.0):
    entries = messages(street(duration))
    return [e for e in entries if e[0] != "/imu"], [e for e in entries if e[0] != "/points"]


def test_bags_that_are_named_together_or_lie_together_are_one_recording(tmp_path):
    """Longer than a scan waits for its IMU."""
    lidar, imu = apart()
    paths = [forms.split_bag(tmp_path / "lidar", lidar), forms.ros2_bag(tmp_path / "imu", imu)]
    for source in (paths, tmp_path):
        groups, notes = groups_of(source)
        assert_same_groups(groups, street())
        assert not notes.warnings
    forms.ros1_bag(tmp_path / "lidar" / "imu", imu)
    assert_same_groups(groups_of(tmp_path / "lidar")[0], street())


def test_a_folder_of_whole_recordings_is_not_taken_for_one(tmp_path):
    for name in ("monday", "tuesday"):
        forms.ros2_bag(tmp_path / name, messages(street(1.0)))
    with pytest.raises(InputError, match=r"one inside it: .*monday"):
        open_recording(tmp_path)
    (tmp_path / "empty").mkdir()
    with pytest.raises(InputError, match="only bags can be joined"):
        open_recording([tmp_path / "monday", tmp_path / "empty"])


def test_the_commands_take_several_bags(command, tmp_path):
    paths = [forms.bare_mcap(tmp_path / n, e) for n, e in zip("ab", apart(1.0), strict=True)]
    assert command("convert", *paths, "--out", tmp_path / "both")[0] == 0
    assert_same_groups(groups_of(tmp_path / "both")[0], street(1.0))


def in_halves(gyro, accel, as_vectors=False):
    """The accelerometer's messages come late."""
    for topic, time_ns, message in messages(street(1.0)):
        if topic != "/imu":
            yield topic, time_ns, message
        elif as_vectors:
            kind = TYPES["geometry_msgs/msg/Vector3Stamped"]
            yield gyro, time_ns, kind(message.header, message.angular_velocity)
            yield accel, time_ns + 12_000_000, kind(message.header, message.linear_acceleration)
        else:
            zero = MAKER.vector([0, 0, 0])
            yield gyro, time_ns, replace(message, linear_acceleration=zero)
            yield accel, time_ns + 12_000_000, replace(message, angular_velocity=zero)


@pytest.mark.parametrize(
    ("halves", "settings"),
    [
        (("/camera/gyro/sample", "/camera/accel/sample"), {}),
        (("/camera/gyro/sample", "/camera/accel/sample"), {"imu_topic": "/camera/gyro/sample"}),
        (("/imu/angular_velocity", "/imu/acceleration", True), {}),
        (("/b", "/a"), {}),
        (("/b", "/a", True), {"imu_topic": "/b", "accel_topic": "/a"}),
    ],
)
def test_two_topics_make_one_imu(halves, settings, tmp_path):
    groups, notes = groups_of(forms.bare_mcap(tmp_path / "bag", in_halves(*halves)), **settings)
    assert_same_groups(groups, street(1.0))
    assert not notes.warnings


def test_a_slower_accelerometer_is_interpolated(tmp_path):
    entries = list(in_halves("/gyro", "/accel"))
    slow = [entry for entry in entries if entry[0] == "/accel"][::4]
    path = forms.bare_mcap(tmp_path / "bag", [e for e in entries if e[0] != "/accel"] + slow)
    read, clean = (
        list(r.measurements(["imu"]))
        for r in (open_recording(path, notes=Notes(None)), street(1.0))
    )
    assert read[5].stamp_ns == clean[5].stamp_ns
    assert np.array_equal(read[5].angular_velocity, clean[5].angular_velocity)
    between = 0.75 * clean[4].acceleration + 0.25 * clean[8].acceleration
    assert read[5].acceleration == pytest.approx(between)


def test_a_whole_imu_wins_over_its_halves(tmp_path):
    entries = [*in_halves("/gyro", "/accel"), *apart(1.0)[1]]
    _, notes = groups_of(forms.bare_mcap(tmp_path / "bag", entries))
    assert notes.guesses["imu_topic"].startswith("Reading /imu ")
    assert "accel_topic" not in notes.guesses


def zeroed(path, start, size=PAGE):
    data = bytearray(path.read_bytes())
    data[start : start + size] = bytes(size)
    path.with_stem("damaged").write_bytes(data)
    notes = Notes(None)
    recording = open_recording(path.with_stem("damaged"), notes=notes)
    return [(type(m), m.stamp_ns) for m in recording.measurements()], notes


def test_a_zeroed_page_of_a_db3_costs_only_the_messages_in_it(tmp_path):
    path = next(forms.ros2_bag(tmp_path / "bag", messages(street(1.0)), "SQLITE3").glob("*.db3"))
    clean = [(type(m), m.stamp_ns) for m in street(1.0).measurements()]
    # A page's first byte tells the table's leaves, those of an index, and the rest of a long row.
    kinds = np.frombuffer(path.read_bytes(), np.uint8)[::PAGE]
    leaves, index, overflow = (np.flatnonzero(kinds == kind) for kind in (13, 10, 0))
    for page, most in ((leaves[len(leaves) // 2], 12), (overflow[5], 1), (index[-1], 0)):
        read, notes = zeroed(path, page * PAGE)
        assert min(most, 1) <= len(clean) - len(read) <= most
        assert read == [each for each in clean if each in read]
        assert notes.damaged == (most > 0)


def small_ros1_chunks(path, entries):
    writer = rosbag1.Writer(path.with_suffix(".bag"))
    writer.set_compression(rosbag1.Writer.CompressionFormat.LZ4)
    writer.chunk_threshold = 1 << 16
    forms.write_entries(writer, entries, ros1=True)
    return path.with_suffix(".bag"), b"\x04\x22\x4d\x18"


def small_mcap_chunks(path, entries):
    return forms.bare_mcap(path, entries, chunk_size=1 << 16), b"\x04\x22\x4d\x18"


@pytest.mark.parametrize("write", [small_ros1_chunks, small_mcap_chunks])
def test_a_damaged_chunk_costs_only_the_messages_in_it(write, tmp_path):
    path, lz4_magic = write(tmp_path / "bag", messages(street(1.0)))
    read, notes = zeroed(path, path.read_bytes().index(lz4_magic, path.stat().st_size // 3))
    clean = [(type(m), m.stamp_ns) for m in street(1.0).measurements()]
    assert 0 < len(clean) - len(read) < 25
    assert (read[-50:], notes.damaged) == (clean[-50:], True)
