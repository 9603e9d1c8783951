"""A LaserScan gives the points and times that its definition says, or a named cause."""

import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from learned_odom import Config, InputError
from learned_odom.sensors.measurements import MAX_SWEEP_S, Rig
from learned_odom.sensors.messages import LASER_SCAN, decode_scan
from learned_odom.support.notes import Notes
from learned_odom.sync.synchroniser import Synchroniser
from test.forms import MAKER, TYPES
from test.lasers import START_NS, laser_fields, room_scan

NO_RETURNS = [np.nan, np.inf, -np.inf, 0.0, -1.0, 12.0, 12.5]
SCALARS = ["angle_min", "angle_increment", "time_increment", "scan_time", "range_min", "range_max"]


def decode(fields, notes=None, **settings):
    message = TYPES[LASER_SCAN](header=MAKER.header(START_NS, "laser"), **fields)
    return decode_scan(message, Config(**settings), notes or Notes(None))


@given(
    seed=st.integers(0, 2**32),
    count=st.integers(2, 1500),
    first=st.floats(-2 * np.pi, 2 * np.pi),
    span=st.floats(0.5, 2 * np.pi),
    direction=st.sampled_from([1, -1]),
    sweep_s=st.sampled_from([0.0, 0.025, 0.1, -0.04]),
    scan_time=st.sampled_from([0.0, 0.1]),
    range_min=st.sampled_from([0.0, 0.125]),
    spare_intensities=st.sampled_from([0, 1, -1, -2000]),
)
def test_rays_come_back_at_their_range_angle_and_time(
    seed, count, first, span, direction, sweep_s, scan_time, range_min, spare_intensities
):
    rng, notes = np.random.default_rng(seed), Notes(None)
    ranges, valid = rng.uniform(0.2, 11.9, count), rng.random(count) < 0.7
    ranges[~valid] = rng.choice([*NO_RETURNS, range_min / 2], np.sum(~valid))
    intensities = rng.random(max(count + spare_intensities, 0), "f4")
    fields = laser_fields(
        ranges,
        angle_min=first,
        angle_increment=direction * span / (count - 1),
        time_increment=sweep_s / (count - 1),
        scan_time=scan_time,
        range_min=range_min,
        intensities=intensities,
    )
    scan = decode(fields, notes)
    true = ranges[valid] * np.exp(1j * np.linspace(first, first + direction * span, count)[valid])
    assert scan.stamp_ns == START_NS
    assert np.allclose(scan.points[:, 0] + 1j * scan.points[:, 1], true, atol=1e-5)
    assert not scan.points[:, 2].any()
    assert np.allclose(scan.times, np.linspace(0, sweep_s, count)[valid], atol=1e-8)
    if spare_intensities:
        assert scan.intensities is None
    else:
        assert np.array_equal(scan.intensities, intensities[valid])
    assert (notes.dropped_points, notes.warnings) == (np.sum(~valid), {})


def test_the_axes_are_those_of_the_definition_and_range_min_is_a_return():
    scan = decode(laser_fields([1, 2, 0.125, 4], angle_min=0.0))
    assert np.allclose(scan.points, [[1, 0, 0], [0, 2, 0], [-0.125, 0, 0], [0, -4, 0]], atol=1e-6)


@pytest.mark.parametrize(
    ("increment", "scan_time"),
    [(0.1, 0.1), (1e-3, 0.1), (-1e-3, 0.1), (0.1, 0.0), (1.5e5, 1.1e8), (np.nan, 0.1), (np.inf, 0)],
)
def test_a_time_increment_that_is_no_sweep_gives_zero_times_and_a_warning(increment, scan_time):
    fields = laser_fields(np.ones(360), time_increment=increment, scan_time=scan_time)
    notes, told = Notes(None), Notes(None)
    assert np.array_equal(decode(fields, notes).times, np.zeros(360))
    assert "time_increment" in notes.warnings["time increment"]
    decode(fields, told, point_times="none")
    assert not told.warnings


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("angle_increment", 0.0),
        ("angle_increment", 1.0),
        ("angle_increment", np.nan),
        ("angle_min", -180.0),
        ("angle_min", np.inf),
        ("range_max", 0.0),
        ("range_min", np.nan),
    ],
)
def test_nonsense_limits_are_refused_by_name(field, value):
    with pytest.raises(InputError, match=rf"{field} \(?{value:.6g}"):
        decode(laser_fields(np.ones(360), **{field: value}))


@pytest.mark.filterwarnings("error")
@given(
    st.dictionaries(st.sampled_from(SCALARS), st.floats(width=32), max_size=2),
    st.lists(st.floats(width=32), max_size=20),
)
def test_any_values_give_a_finite_scan_or_our_own_error(changes, ranges):
    with contextlib.suppress(InputError):
        scan = decode(laser_fields(ranges, **changes))
        assert np.isfinite(scan.points).all()
        assert not ranges or (np.abs(scan.times) <= MAX_SWEEP_S).all()


@pytest.mark.parametrize("sweep_s", [0.1, 0.0, -0.1])
def test_200_rays_in_a_narrow_corridor_pass_the_synchroniser_stamped_mid_sweep(sweep_s):
    fields, _ = room_scan(0, rays=200, size=(6.0, 0.8))
    notes = Notes(None)
    scan = decode(fields | {"time_increment": sweep_s / 200}, notes)
    (group,) = Synchroniser(Config(), Rig(), notes).groups([scan])
    assert group.stamp_ns == pytest.approx(START_NS + round(sweep_s * 5e8), abs=1e6)
    assert np.ptp(group.scan.times) == pytest.approx(abs(sweep_s), abs=1e-3)
    assert not notes.warnings
