"""Raw packets, in bags and in captures."""

import sys
from itertools import count

import numpy as np
import pytest

from learned_odom import Config, ImuSample, InputError, LearnedOdomError, open_recording
from learned_odom.support.notes import Notes
from test import forms, packets
from test.groups import groups_of
from test.packets import START_NS, capture, distances_to_walls


def assert_in_the_room(path, sweeps, **settings):
    groups, notes = groups_of(path, **settings)
    assert len(groups) == sweeps
    assert np.diff([group.stamp_ns for group in groups]) == pytest.approx(1e8, abs=2e6)
    for group in groups:
        assert len(group.scan.points) > 27_000
        assert np.ptp(group.scan.times) == pytest.approx(0.1, abs=0.003)
        assert distances_to_walls(group.scan).max() < 0.03
    return groups, notes


VELODYNES = {
    "ros1": lambda path, p: forms.ros1_bag(path, packets.velodyne_messages(p)),
    "ros2": lambda path, p: forms.ros2_bag(path, packets.velodyne_messages(p)),
    "pcap": lambda path, p: capture(path.with_suffix(".pcap"), p),
    "pcapng": lambda path, p: capture(path.with_suffix(".pcapng"), p),
}


@pytest.mark.parametrize("form", VELODYNES)
def test_velodyne_packets_give_the_room_also_across_the_hour(form, tmp_path):
    path = VELODYNES[form](tmp_path / "drive", packets.velodyne_packets(4, 3599.77))
    assert not assert_in_the_room(path, 4)[1].warnings


def test_a_velodyne_of_another_model_than_is_set_is_refused(tmp_path):
    path = capture(tmp_path / "drive.pcap", packets.velodyne_packets(2))
    for model, cause in (("HDL32E", "cannot be decoded .*model"), ("puck", "one of: .*VLP16")):
        with pytest.raises(InputError, match=cause):
            open_recording(path, Config(velodyne_model=model))
    assert_in_the_room(path, 2, velodyne_model="PuckLite")


def test_an_hdl64e_with_no_calibration_is_told_so(tmp_path):
    numbered = enumerate(packets.velodyne_packets(1))
    statuses = [(ns, data[:-2] + b"HMSDNYGTV"[n % 9 :][:1] + b"\1") for n, (ns, data) in numbered]
    with pytest.raises(InputError, match=r"HDL-64E.* lidar_metadata"):
        open_recording(capture(tmp_path / "big.pcap", statuses))


def test_one_of_two_velodynes_in_a_capture_is_chosen_by_its_address(tmp_path):
    twice, turns = [p for p in packets.velodyne_packets(3) for _ in range(2)], count()
    path = capture(tmp_path / "two.pcap", twice, lambda _: 2368 + next(turns) // 2 % 2)
    with pytest.raises(InputError, match=r"one of: 127.0.0.1:2368, 127.0.0.1:2369"):
        open_recording(path)
    assert_in_the_room(path, 3, lidar_topic="127.0.0.1:2369")


def test_a_damaged_capture_gives_what_is_readable(tmp_path):
    sent = list(packets.velodyne_packets(3))
    sent[100] = sent[100][0], bytes(1206)
    path = capture(tmp_path / "cut.pcap", sent)
    path.write_bytes(path.read_bytes()[:-1000])
    groups, notes = groups_of(path)
    assert (len(groups), notes.damaged) == (3, True)
    assert "odd packets" in notes.warnings
    path.write_text("no capture")
    with pytest.raises(InputError, match="no PCAP file"):
        open_recording(path)


@pytest.fixture(scope="module")
def ouster():
    return packets.ouster_packets(3), packets.ouster_info().to_json_string()


def ouster_capture(path, sent):
    return capture(path.with_suffix(".pcap"), sent, lambda data: 7502 + (len(data) == 48))


@pytest.mark.parametrize("form", ["bag with metadata", "old bag", "bag", "pcap"])
def test_ouster_packets_give_the_room_and_the_imu(form, ouster, tmp_path):
    (sent, metadata), path = ouster, tmp_path / "drive"
    if form == "bag with metadata":
        path = forms.ros2_bag(path, packets.ouster_messages(sent, metadata))
    else:
        old = packets.ouster_messages(sent, spare=b"\0")
        write = forms.ros2_bag if form == "bag" else forms.ros1_bag
        path = ouster_capture(path, sent) if form == "pcap" else write(path, old)
        with pytest.raises(InputError, match=r"metadata.* lidar_metadata"):
            open_recording(path)
        (tmp_path / "notes.json").write_text("{}")
        (tmp_path / "os1.json").write_text(metadata, "utf-8-sig")
    groups, notes = assert_in_the_room(path, 3)
    assert not notes.warnings
    readings = [*np.multiply(packets.ACCEL_G, 9.80665), *np.radians(packets.GYRO_DEG)]
    assert groups[1].imu.readings[3] == pytest.approx(readings)
    assert abs((groups[1].imu.stamps_ns[3] - START_NS + 5e6) % 1e7 - 5e6) < 1e4
    assert groups[1].imu.position == pytest.approx([0.006253, -0.011775, 0.007645])


def test_a_truncated_ouster_capture_says_so(ouster, tmp_path):
    path = ouster_capture(tmp_path / "cut", ouster[0])
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    path.with_suffix(".json").write_text(ouster[1])
    groups, notes = groups_of(path)
    assert (len(groups), notes.damaged) == (2, True)


@pytest.mark.parametrize("form", ["pcap", "bag"])
@pytest.mark.parametrize("init_ids", [(0, 0), (7, 8)])
def test_an_ouster_that_restarts_is_read_on(form, init_ids, tmp_path):
    sent = packets.ouster_packets(2, init_id=init_ids[0], first_id=500)
    sent += packets.ouster_packets(2, 10**9, init_ids[1], first=20)
    (tmp_path / "os1.json").write_text(packets.ouster_info(init_ids[0]).to_json_string())
    if form == "pcap":
        path = ouster_capture(tmp_path / "drive", sent)
    else:
        path = forms.ros1_bag(tmp_path / "drive", packets.ouster_messages(sent))
    groups, notes = groups_of(path)
    assert len(groups) == 4 and "lidar restart" in notes.warnings
    assert max(distances_to_walls(group.scan).max() for group in groups) < 0.03


def test_sweeps_that_lost_their_packets_are_counted(ouster, tmp_path):
    sent = [p for p in packets.ouster_packets(6) if not 1.2e8 < p[0] - START_NS < 3e8]
    groups, notes = groups_of(
        forms.ros1_bag(tmp_path / "a", packets.ouster_messages(sent, ouster[1]))
    )
    assert (len(groups), notes.skipped_scans) == (4, {"most of its packets are lost": 2})


def test_the_metadata_of_another_mode_is_named(ouster, tmp_path):
    faster = packets.ouster_info()
    faster.format.fps = 20
    faster.config.lidar_mode = packets.core.LidarMode._512x20
    entries = packets.ouster_messages(ouster[0], faster.to_json_string())
    with pytest.raises(InputError, match="another lidar_mode"):
        groups_of(forms.ros1_bag(tmp_path / "drive", entries))


def test_several_metadata_files_are_listed_unless_one_is_the_captures_namesake(ouster, tmp_path):
    path = ouster_capture(tmp_path / "drive", ouster[0])
    for name in ("drive_front", "drive_rear"):
        (tmp_path / f"{name}.json").write_text(ouster[1])
    with pytest.raises(InputError, match=r"one of: .*drive_front.json, .*drive_rear.json"):
        open_recording(path)
    path.with_suffix(".json").write_text(ouster[1])
    assert_in_the_room(path, 3)


@pytest.mark.parametrize("clock_ns", [50 * 10**9, START_NS])
def test_an_imu_topic_beside_the_packets_may_be_on_either_clock(clock_ns, ouster, tmp_path):
    def as_imu(time_ns):
        rate = np.array([0, 0, (time_ns - START_NS) / 1e9])
        sample = ImuSample(time_ns - START_NS + clock_ns, rate + 5.6, rate)
        return "/ouster/imu", time_ns, forms.MAKER.imu(sample, "os_imu")

    entries = [
        as_imu(entry[1]) if entry[0].endswith("imu_packets") else entry
        for entry in packets.ouster_messages(*ouster)
    ]
    groups, notes = assert_in_the_room(forms.ros2_bag(tmp_path / "drive", entries), 3)
    assert not notes.warnings
    assert groups[1].imu.resampled(START_NS, [0.15])[0, 5] == pytest.approx(0.15, abs=1e-3)


def test_the_metadata_of_another_sensor_is_named(ouster, tmp_path):
    sent, metadata = ouster
    path = forms.ros1_bag(
        tmp_path / "drive", packets.ouster_messages([(ns, d[:-9]) for ns, d in sent])
    )
    for text, cause in ((metadata, "No LiDAR packet fits"), ("{", "not an Ouster's metadata")):
        (tmp_path / "given.json").write_text(text)
        with pytest.raises(InputError, match=cause):
            open_recording(path, Config(lidar_metadata=str(tmp_path / "given.json")))


def test_a_missing_library_is_named_with_its_install(ouster, tmp_path, monkeypatch):
    bags = {
        "ouster.sdk": forms.ros1_bag(tmp_path / "os", packets.ouster_messages(*ouster)),
        "velodyne_decoder": VELODYNES["ros1"](tmp_path / "vlp", packets.velodyne_packets(1)),
    }
    for module, path in bags.items():
        monkeypatch.setitem(sys.modules, module, None)
        with pytest.raises(LearnedOdomError, match=rf"{module[:6]}.*pip install '.\[formats\]'"):
            open_recording(path)


def test_a_real_ouster_bag_gives_its_sweep_and_its_imu(data):
    recording = open_recording(data / "formats" / "ouster_raw_packets.bag", notes=Notes(None))
    (scan,), samples = (list(recording.measurements([sensor])) for sensor in ("lidar", "imu"))
    assert (len(scan.points), len(samples)) == (28_751, 10)
    assert np.ptp(scan.times) == pytest.approx(0.1, abs=0.002)
    assert np.linalg.norm(samples[0].acceleration) == pytest.approx(9.8, abs=0.3)
    assert abs(samples[5].stamp_ns - scan.stamp_ns) < 1.5e8
