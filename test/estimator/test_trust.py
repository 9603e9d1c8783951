"""Mishaps that would mislead the odometry. It must be right, or say how wrong it may be."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.trust_figures import steps_of
from learned_odom import open_recording
from learned_odom.estimator.constraints import jackknife
from learned_odom.recordings.pose_files import read_poses
from learned_odom.simulation import mishaps
from learned_odom.simulation.drive import simulate
from learned_odom.simulation.scenario import plain_scenario
from learned_odom.support.notes import Notes
from test.drives import street, track

NOISE = np.random.default_rng(0).uniform(-150, 150, (50, 6))


def followed(recording, truth=None, **settings):
    """The position errors (m), the steps' figures, the statuses and the notes."""
    estimates, notes = track(recording, **settings)
    steps = steps_of(estimates, recording.truth if truth is None else truth)
    return np.linalg.norm(steps.errors[:, :3], axis=1), steps, [e.status for e in estimates], notes


def parked(world, platform, duration):
    plain = plain_scenario(world, platform, "spinning16", duration, seed=5, speed=0.0)
    return replace(plain, lidar=replace(plain.lidar, columns=500))


@pytest.mark.parametrize(
    ("kind", "fault"),
    [
        ("spikes", mishaps.burst(1.5, np.array([[34.9]]), [5])),
        ("spikes", mishaps.burst(1.5, np.array([[32767.0]]), [0])),
        ("bursts", mishaps.burst(1.5, NOISE, list(range(6)))),
        ("frozen", mishaps.frozen(1.0, 3.0)),
        ("clipped", mishaps.clipped(0.5, 1)),
        # This one begins at its limit.
        ("clipped", mishaps.clipped(0.5, 0)),
    ],
)
def test_a_faulty_imu_costs_nothing_and_is_named_for_what_it_is(kind, fault):
    errors, _, _, notes = followed(mishaps.with_imu_fault(street(), fault))
    assert errors.max() < 0.25
    assert notes.imu_faults[kind] > 0
    assert set(notes.warnings) <= {f"imu {name}" for name in notes.imu_faults}


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["fused", "geometric"])
def test_a_parked_robot_stays_while_lorries_pull_away(mode):
    scenario = replace(parked("street", "car", 6.0), escorts=4, escort_wander=0.0, escort_pull=0.8)
    errors, *_ = followed(simulate(scenario), mode=mode)
    assert errors[-1] < 0.25


@pytest.mark.slow
@pytest.mark.parametrize("sensors", ["lidar", "lidar,imu"])
def test_lorries_in_fog_are_not_followed_in_silence(sensors):
    plain = plain_scenario("motorway", "car", "spinning16", 3.0, seed=3)
    lidar = replace(plain.lidar, columns=500, fog=0.2, max_range=25.0)
    errors, steps, *_ = followed(simulate(replace(plain, escorts=4, lidar=lidar)), sensors=sensors)
    # One scan pair may fit at the flanks by chance, and nothing yet speaks against it.
    assert not np.any((steps.is_ok & steps.is_wrong)[3:])
    assert errors[-1] < 3 * np.linalg.norm(steps.sigmas[-1, :3])


@pytest.mark.slow
def test_a_ride_in_a_lift_is_ambiguous_and_the_covariance_covers_it():
    ride = mishaps.in_a_lift(simulate(parked("room", "robot", 6.0)), 2.0, 5.0, 3.0)
    errors, steps, statuses, _ = followed(ride)
    assert set(statuses[1:20]) == {"ok"}
    assert set(statuses[27:45]) == {"ambiguous"}
    assert errors[-1] < 3 * steps.sigmas[-1, 2] < 15


@pytest.mark.slow
def test_the_imu_carries_an_outage_of_the_lidar():
    errors, steps, *_ = followed(mishaps.without_scans(street(8.0), 1.5, 7.0))
    assert errors[-1] < 2.0
    assert steps.within_percent() == 100


@pytest.mark.parametrize(
    ("name", "metres"),
    [
        ("gyro_spike", 0.25),
        ("lorries_leave", 0.25),
        ("lidar_outage", 2.0),
        ("lift", np.inf),
    ],
)
def test_the_recordings_of_mishaps_end_near_their_truth_or_within_their_sigma(data, name, metres):
    folder = data / "faults" / name
    recording = open_recording(folder / "bag", notes=Notes(None))
    errors, steps, _, notes = followed(recording, read_poses(folder / "truth.tum"))
    assert errors[-1] < min(metres, 0.25 + 3 * np.linalg.norm(steps.sigmas[-1, :3]))
    assert steps.wrong_percent == 0
    assert not any("degrees a" in text or "clock" in text for text in notes.warnings.values())


@pytest.mark.parametrize("mode", ["fused", "geometric"])
def test_an_unseen_turn_in_a_square_room_is_found_or_called_ambiguous(data, mode):
    """Four headings fit alike, and there is no IMU. The scans seldom show the height."""
    folder = data / "faults" / "gap_in_square_room"
    recording = open_recording(folder / "bag", notes=Notes(None))
    _, steps, statuses, _ = followed(recording, read_poses(folder / "truth.tum"), mode=mode)
    x, y, *_, yaw = steps.errors[-1]
    is_found = np.hypot(x, y) < 0.25 and abs(yaw) < np.radians(5)
    assert is_found or "ambiguous" in statuses
    assert steps.within_percent() == 100
    assert steps.wrong_percent == 0


def test_the_jackknife_sees_an_error_that_a_regions_points_share():
    """Each region measures a scalar with a sigma of 0.01 by its Hessian, and of 1 in truth."""
    rng, hessians = np.random.default_rng(0), np.full((jackknife.REGIONS, 1, 1), 1e4)
    spreads = [
        jackknife.spread(hessians, 1e4 * rng.standard_normal((jackknife.REGIONS, 1)), np.eye(1))
        for _ in range(300)
    ]
    assert np.mean(spreads) == pytest.approx(1 / jackknife.REGIONS, rel=0.15)
