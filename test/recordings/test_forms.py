"""Each form of one drive gives the clean trajectory, or drifts little where it loses something."""

from dataclasses import replace

import numpy as np
import pytest

from learned_odom import Config, InputError, open_recording
from learned_odom.recordings.pose_files import read_poses
from learned_odom.runs.running import run_recording
from learned_odom.support.notes import Notes
from test import forms
from test.drives import clean_trajectory, gap_between, street
from test.forms import changed, cloud, messages, seconds_in, xyz

pytestmark = pytest.mark.usefixtures("no_report")
HALF_SWEEP_NS = 50_000_000


def timed(name, kind, per_second, header_ns=-HALF_SWEEP_NS, absolute=False):
    def as_cloud(scan):
        origin = scan.stamp_ns / 1e9 if absolute else -header_ns / 1e9
        times = (scan.times.astype(float) + origin) * per_second
        return cloud(scan.stamp_ns + header_ns, xyz(scan) | {name: times.astype(kind)})

    return as_cloud


def laid_out(kind="f4", order="xyzt", **options):
    def as_cloud(scan):
        columns = xyz(scan, kind) | {"t": scan.times}
        # Rows are filled up with missing returns.
        spare = -len(scan.times) % options.get("height", 1)
        return cloud(
            scan.stamp_ns,
            {n: np.pad(columns[n], (0, spare), constant_values=np.nan) for n in order},
            **options,
        )

    return as_cloud


def with_bad_points(scan):
    bad = np.tile([[np.nan] * 3, [np.inf, 1, 1], [0, 0, 0], [0.2, 0.1, -0.1]], (200, 1)).astype(
        "f4"
    )
    spoilt = replace(scan, points=np.vstack([bad, scan.points]))
    return cloud(
        scan.stamp_ns, xyz(spoilt) | {"time": np.append(np.zeros(len(bad), "f4"), scan.times)}
    )


CLOUDS = {
    "t in ns": timed("t", "u4", 1e9),
    "offset_time in ns": timed("offset_time", "u4", 1e9),
    "time from the start": timed("time", "f4", 1),
    "time up to the end": timed("time", "f4", 1, HALF_SWEEP_NS),
    "time in us": timed("time", "u4", 1e6),
    "time in ms": timed("time", "f4", 1e3),
    "timestamp in s": timed("timestamp", "f8", 1, absolute=True),
    "timestamp in us": timed("timestamp", "f8", 1e6, absolute=True),
    "timestamp in ns, header at the end": timed("timestamp", "f8", 1e9, HALF_SWEEP_NS, True),
    "padded and reordered": laid_out(order="tzxy", padding=3),
    "float64, big-endian": laid_out("f8", big_endian=True),
    "organised, padded rows": laid_out(height=16, row_padding=7),
    "bad points": with_bad_points,
}
CONTAINERS = {
    "sqlite": lambda path, m: forms.ros2_bag(path, m, "SQLITE3"),
    "bare db3": lambda path, m: next(forms.ros2_bag(path, m, "SQLITE3").glob("*.db3")),
    "zstd file": lambda path, m: forms.ros2_bag(path, m, "SQLITE3", "FILE"),
    "zstd messages": lambda path, m: forms.ros2_bag(path, m, "SQLITE3", "MESSAGE"),
    "ros1": forms.ros1_bag,
    "ros1 lz4": lambda path, m: forms.ros1_bag(path, m, "LZ4"),
    "mcap with no definitions": forms.bare_mcap,
    "mcap with no chunks": lambda path, m: forms.bare_mcap(path, m, use_chunking=False),
    "mcap, ros1 profile": lambda path, m: forms.bare_mcap(path, m, ros1=True),
    "twelve parts": forms.split_bag,
}


def scan_places(entries):
    return [index for index, (topic, *_) in enumerate(entries) if topic == "/points"]


def with_scans(**places):
    """Puts a spoilt copy of a scan after it."""
    entries = messages()
    for kind, number in sorted(places.items(), key=lambda item: -item[1]):
        index = scan_places(entries)[number]
        topic, time_ns, message = entries[index]
        stamp_ns = {"zero": 0, "future": time_ns + 10**12}.get(kind, time_ns - HALF_SWEEP_NS // 2)
        count = {"empty": 0, "five": 5}.get(kind, message.width)
        copy = replace(message, width=count, row_step=count * message.point_step)
        if kind != "duplicate":
            copy.header = forms.MAKER.header(stamp_ns, "lidar")
        entries.insert(index + (number > 0), (topic, time_ns, copy))
    return entries


def swapped_imu():
    entries = messages()
    for k in range(5, len(entries) - 2, 7):
        if entries[k][0] == entries[k + 1][0] == "/imu":
            entries[k : k + 2] = [
                (*entries[k][:2], entries[k + 1][2]),
                (*entries[k + 1][:2], entries[k][2]),
            ]
    return entries


def recorded_late(topic, delay_ns):
    entries = [(name, time_ns + delay_ns * (name == topic), m) for name, time_ns, m in messages()]
    return sorted(entries, key=lambda entry: entry[1])


def imu_scaled(acceleration=1.0, rate=1.0):
    return messages(
        changed(
            imu=lambda s: replace(
                s,
                acceleration=s.acceleration * acceleration,
                angular_velocity=s.angular_velocity * rate,
            )
        )
    )


def without_gravity(sample):
    T_world_imu = street().truth.at(np.array([sample.stamp_ns]))[0] @ street().rig.T_base_imu
    return replace(sample, acceleration=sample.acceleration - 9.80665 * T_world_imu[2, :3])


# The messages, and what a warning must say.
STREAMS = {
    "empty and tiny scans": (lambda: with_scans(empty=0, five=9), "Skipped 2 scans"),
    "duplicate scan": (lambda: with_scans(duplicate=7), "no later than"),
    "zero stamp": (lambda: with_scans(zero=12), "far from its neighbours"),
    "zero stamp first": (lambda: with_scans(zero=0), "far from its neighbours"),
    "stamp far ahead": (lambda: with_scans(future=12), "far from its neighbours"),
    "swapped imu samples": (swapped_imu, None),
    "scans recorded late": (lambda: recorded_late("/points", 700_000_000), None),
    "imu recorded late": (lambda: recorded_late("/imu", 700_000_000), None),
    "tf recorded late": (lambda: recorded_late("/tf_static", 3 * 10**9), None),
    "frames with slashes": (lambda: list(forms.with_slashes(messages())), None),
    "acceleration in g": (lambda: imu_scaled(acceleration=1 / 9.80665), "in g"),
    "gravity removed": (lambda: messages(changed(imu=without_gravity)), "gravity removed"),
}


def shifted_imu(seconds):
    """Recorded on time, and stamped by a clock that is off."""
    return [
        (
            topic,
            time_ns,
            replace(m, header=forms.MAKER.header(time_ns + round(seconds * 1e9), "imu"))
            if topic == "/imu"
            else m,
        )
        for topic, time_ns, m in messages(street(8.0))
    ]


def long_drive(scan=None, imu=None, as_cloud=None):
    return messages(changed(scan, imu, street(8.0)), as_cloud)


def outside(start, end):
    return lambda m: None if start < seconds_in(m) < end else m


def shuffled(scan):
    order = np.random.default_rng(0).permutation(len(scan.points))
    return replace(scan, points=scan.points[order], times=None)


def with_turned_imu():
    rig = street(8.0).rig
    return messages(
        replace(
            street(8.0), rig=replace(rig, T_base_imu=rig.T_base_imu @ np.diag([1.0, -1, -1, 1]))
        )
    )


LOSSY = {
    "no times": (lambda: long_drive(lambda s: replace(s, times=None)), "from their azimuth"),
    "constant times": (
        lambda: long_drive(lambda s: replace(s, times=0 * s.times)),
        "from their azimuth",
    ),
    "no times, no order": (lambda: long_drive(shuffled), "not deskewed"),
    "no imu": (lambda: long_drive(imu=lambda _: None), None),
    "imu gap": (lambda: long_drive(imu=outside(3, 5)), "IMU has a gap"),
    "imu at 10 Hz": (
        lambda: long_drive(imu=lambda s: s if round(seconds_in(s) * 200) % 20 == 0 else None),
        None,
    ),
    "imu 30 ms ahead": (lambda: shifted_imu(0.03), "clock is off: -"),
    "imu 30 ms behind": (lambda: shifted_imu(-0.03), "clock is off: +"),
    "imu 0.7 s ahead": (lambda: shifted_imu(0.7), "imu_time_offset to -0.7"),
    "imu 0.7 s behind": (lambda: shifted_imu(-0.7), "imu_time_offset to 0.7"),
    "imu on another epoch": (lambda: shifted_imu(-1.6e9), "s behind the LiDAR's"),
    "wrong extrinsic": (with_turned_imu, "extrinsic rotation is wrong"),
    "no scans for 1.5 s": (lambda: long_drive(outside(3, 4.5)), "No scans came"),
    "no scans or imu for 1.5 s": (
        lambda: long_drive(outside(3, 4.5), lambda _: None),
        "No scans came",
    ),
    "40 % dropped": (
        lambda: long_drive(
            lambda s: s if np.random.default_rng(s.stamp_ns).random() > 0.4 else None
        ),
        None,
    ),
}


def run(path, out, truth=None, **settings):
    config, notes = Config(**settings), Notes(None)
    outcome = run_recording(open_recording(path, config, notes), config, notes, out, truth)
    return read_poses(out / "trajectory.tum"), outcome.summary


def assert_clean(path, tmp_path, warning=None, duration=4.0):
    clean = clean_trajectory(duration)
    trajectory, summary = run(path, tmp_path / "out")
    assert gap_between(trajectory, clean) < 0.01
    assert np.abs(trajectory.stamps_ns - clean.stamps_ns).max() < 2e6
    assert (
        any(warning in text for text in summary["warnings"]) if warning else not summary["warnings"]
    )


def assert_same_drive(path, tmp_path):
    """Each measurement is compared, so a short drive shows as much as a long one."""
    read, drive = open_recording(path, notes=Notes(None)), street(1.0)
    for ours, theirs in zip(*(r.measurements(["lidar"]) for r in (read, drive)), strict=True):
        ranges = np.linalg.norm(ours.points, axis=1)
        returns = np.isfinite(ranges) & (ranges > 0.5)
        assert np.array_equal(ours.points[returns], theirs.points)
        times = (ours.stamp_ns - theirs.stamp_ns) / 1e9 + ours.times[returns]
        assert np.abs(times - theirs.times).max() < 1e-5
    for ours, theirs in zip(*(r.measurements(["imu"]) for r in (read, drive)), strict=True):
        assert ours.stamp_ns == theirs.stamp_ns
        assert np.array_equal(ours.acceleration, theirs.acceleration)
        assert np.array_equal(ours.angular_velocity, theirs.angular_velocity)
    assert_clean(path, tmp_path, duration=1.0)


@pytest.mark.parametrize("form", CLOUDS)
def test_a_point_layout_gives_the_clean_trajectory(form, tmp_path):
    entries = messages(street(1.0), CLOUDS[form])
    assert_same_drive(forms.bare_mcap(tmp_path / "bag", entries), tmp_path)


@pytest.mark.parametrize("form", CONTAINERS)
def test_a_kind_of_bag_gives_the_clean_trajectory(form, tmp_path):
    assert_same_drive(CONTAINERS[form](tmp_path / "my bäg", messages(street(1.0))), tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("write", [forms.ros1_bag, forms.ros2_bag])
def test_livox_messages_are_read_without_the_driver(write, tmp_path):
    trajectory, _ = run(
        write(tmp_path / "bag", messages(street(1.0), forms.livox)), tmp_path / "out"
    )
    assert gap_between(trajectory, clean_trajectory(1.0)) < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("form", STREAMS)
def test_a_quirk_that_loses_nothing_gives_the_clean_trajectory(form, tmp_path):
    make, warning = STREAMS[form]
    assert_clean(forms.bare_mcap(tmp_path / "bag", make()), tmp_path, warning)


@pytest.mark.slow
def test_a_gyro_in_degrees_costs_only_the_scans_before_its_unit_is_found(tmp_path):
    bag = forms.bare_mcap(tmp_path / "bag", imu_scaled(rate=180 / np.pi))
    trajectory, summary = run(bag, tmp_path / "out")
    assert gap_between(trajectory, clean_trajectory(4.0)) < 0.025
    assert any("degrees a second" in text for text in summary["warnings"])


@pytest.mark.slow
@pytest.mark.parametrize("form", LOSSY)
def test_a_form_that_loses_something_still_drifts_little_and_says_so(form, tmp_path):
    make, warning = LOSSY[form]
    _, summary = run(forms.bare_mcap(tmp_path / "bag", make()), tmp_path / "out", street(8.0).truth)
    assert summary["metrics"]["short_t_rel_percent"] < 1.5
    assert warning is None or any(warning in text for text in summary["warnings"]), summary[
        "warnings"
    ]
    if "30 ms" in form:
        assert abs(summary["imu"]["time_offset_s"]) == pytest.approx(0.03, abs=0.005)
        assert summary["imu"]["trusted"]
    if form == "wrong extrinsic":
        assert summary["imu"]["extrinsic_error_deg"] > 150
        assert not summary["imu"]["trusted"]


@pytest.mark.parametrize(
    "form", ["bare db3", "ros1", "ros1 lz4", "mcap with no definitions", "mcap with no chunks"]
)
def test_a_truncated_bag_gives_what_is_readable_and_says_so(form, tmp_path):
    path = CONTAINERS[form](tmp_path / "bag", messages())
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    trajectory, summary = run(path, tmp_path / "out")
    assert 15 < len(trajectory) < 35
    assert np.abs(trajectory.poses - clean_trajectory().poses[: len(trajectory)]).max() < 0.02
    assert summary["partial"]
    assert any("truncated" in text for text in summary["warnings"])


@pytest.mark.slow
def test_a_looped_bag_resets(tmp_path):
    once = messages()
    twice = once + [(topic, time_ns + 5 * 10**9, message) for topic, time_ns, message in once]
    _, summary = run(forms.bare_mcap(tmp_path / "bag", twice), tmp_path / "out")
    positions = np.loadtxt(tmp_path / "out" / "trajectory.tum")[:, 1:4]
    assert np.abs(positions[40:] - positions[:40]).max() < 0.02
    assert any("reset" in text for text in summary["warnings"])


@pytest.mark.slow
def test_missing_tf_names_both_frames_and_the_config_can_stand_in(tmp_path):
    path = forms.bare_mcap(tmp_path / "bag", messages()[1:])
    _, summary = run(path, tmp_path / "out")
    assert any("'lidar' to 'imu'" in text and "left out" in text for text in summary["warnings"])
    with pytest.raises(InputError, match="'base_link' to 'lidar'"):
        run(path, tmp_path / "out", base_frame="base_link")
    poses = {
        "lidar_pose": (0.6, 0.1, 1.8, *np.radians([0, 3, 20])),
        "imu_pose": "-0.2 0.3 0.5 0.70711 0.70711 0 0",
    }
    assert gap_between(run(path, tmp_path / "out", **poses)[0], clean_trajectory()) < 0.01


def test_two_cloud_topics_and_a_misspelt_one_get_the_candidates(tmp_path):
    entries = messages(street(1.0))
    path = forms.bare_mcap(
        tmp_path / "bag", entries + [("/rear", *e[1:]) for e in entries if e[0] == "/points"]
    )
    for settings in ({}, {"lidar_topic": "/pionts"}):
        with pytest.raises(InputError, match="lidar_topic to one of: /points, /rear"):
            run(path, tmp_path / "out", **settings)
    assert len(run(path, tmp_path / "out", lidar_topic="rear")[0]) == 10
