import tracemalloc

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from learned_odom import Config, ImuSample, Rig, Scan
from learned_odom.support.notes import Notes
from learned_odom.sync.synchroniser import Synchroniser

START_NS = 10**18
POINTS = np.random.default_rng(0).uniform(1, 9, (120, 3))


def scan(k):
    return Scan(START_NS + k * 10**8, POINTS, np.linspace(-0.05, 0.05, len(POINTS)))


def sample(k):
    return ImuSample(START_NS + k * 10**7, np.array([0, 0, 9.8]), np.array([k, 0, 0.0]))


def synchroniser(live=False):
    return Synchroniser(Config(), Rig(T_base_imu=np.eye(4)), Notes(None), live)


@given(
    st.permutations([scan(k) for k in range(8)] * 2 + [sample(k) for k in range(-10, 90)]),
    st.booleans(),
)
def test_any_arrival_order_gives_ordered_sweeps_and_every_scan_is_accounted_for(measurements, live):
    joiner = synchroniser(live)
    groups = list(joiner.groups(measurements))
    stamps = [group.scan.stamp_ns for group in groups]
    assert stamps == sorted(set(stamps))
    assert [group.previous_stamp_ns for group in groups] == [None, *stamps[:-1]]
    assert len(groups) + joiner._notes.skipped_scans.total() == 16
    assert all(np.all(np.diff(group.imu.stamps_ns) > 0) for group in groups if group.imu)


@given(st.lists(st.booleans(), min_size=108, max_size=108))
def test_how_the_two_sensors_interleave_does_not_change_a_sweep(turns):
    scans, samples = [scan(k) for k in range(8)], [sample(k) for k in range(-10, 90)]
    expected = list(synchroniser().groups(samples + scans))
    mixed = [(scans if scans and (turn or not samples) else samples).pop(0) for turn in turns]
    for ours, theirs in zip(synchroniser().groups(mixed), expected, strict=True):
        assert np.array_equal(ours.imu.readings, theirs.imu.readings)
        assert ours.imu.stamps_ns[-1] >= ours.scan.end_ns


def test_live_it_stops_waiting_for_a_silent_imu():
    joiner = synchroniser(live=True)
    released = [len(joiner.add(scan(k))) for k in range(8)]
    assert released[-3:] == [1, 1, 1]
    assert sum(released) == 8


def test_memory_levels_off_when_only_the_imu_arrives(monkeypatch):
    monkeypatch.setattr("learned_odom.sync.imu_buffer.MAX_SAMPLES", 2000)
    joiner, sizes = synchroniser(), []
    tracemalloc.start()
    for k in range(6000):
        joiner.add(sample(k))
        if k % 2000 == 1999:
            sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[2] < 1.1 * sizes[0]
