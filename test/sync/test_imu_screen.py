"""Readings that no sound IMU gives, and those that only look like them."""

import numpy as np
import pytest

from learned_odom.simulation import mishaps
from learned_odom.support.notes import Notes
from learned_odom.sync.imu_screen import ImuScreen

TIMES = np.arange(600) / 200
STAMPS = np.round(TIMES * 1e9).astype(np.int64)


def readings(noise=(0.02, 0.002)):
    motion = np.sin(np.outer(TIMES, [2, 3, 4, 1, 2, 3])) * np.repeat([2.0, 0.5], 3)
    white = np.random.default_rng(0).standard_normal((600, 6)) * np.repeat(noise, 3)
    return motion + white + [0, 0, 9.81, 0, 0, 0]


def screened(values):
    """Windows of a tenth of a second that overlap, as the scans' do; and the notes."""
    notes = Notes(None)
    screen, parts = ImuScreen(notes), [slice(k, k + 30) for k in range(0, 571, 20)]
    return [(part, screen.screened(STAMPS[part], values[part])) for part in parts], notes


@pytest.mark.parametrize(
    "values",
    [
        readings(),
        readings(noise=(8.0, 0.6)),
        np.round(readings() / 0.05) * 0.05,
        np.tile([0, 0, 9.81, 0, 0, 0], (600, 1)),
    ],
    ids=["sound", "shaken", "coarsely rounded", "simulated at rest"],
)
def test_a_sound_imu_passes_unchanged(values):
    windows, notes = screened(values)
    assert all(np.array_equal(kept, values[part]) for part, kept in windows)
    assert not notes.warnings


@pytest.mark.parametrize(("channel", "value", "name"), [(5, 34.9, "wz"), (0, 32767.0, "ax")])
def test_a_spike_is_replaced_counted_once_and_named(channel, value, name):
    windows, notes = screened(
        mishaps.burst(1.02, np.array([[value]]), [channel])(TIMES, readings())
    )
    assert all(np.allclose(kept, readings()[part], atol=0.15) for part, kept in windows)
    assert notes.imu_faults == {"spikes": 1}
    assert f"({name})" in notes.warnings["imu spikes"]


@pytest.mark.parametrize(
    ("kind", "fault"),
    [
        ("bursts", mishaps.burst(1.0, np.random.default_rng(1).normal(0, 150, (40, 2)), [1, 4])),
        ("frozen", mishaps.frozen(1.0, 1.6)),
        ("clipped", mishaps.clipped(0.6, 3)),
    ],
)
def test_a_fault_that_lasts_costs_its_windows_and_no_others(kind, fault):
    faulty = fault(TIMES, readings())
    windows, notes = screened(faulty)
    for part, kept in windows:
        spoilt = np.any(faulty[part] != readings()[part], axis=1).mean()
        assert kept is None if spoilt > 0.5 else spoilt or kept is not None
    assert notes.imu_faults[kind] > 20
    assert f"imu {kind}" in notes.warnings
