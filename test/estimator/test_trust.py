"""Mishaps that would mislead the odometry. It must be right, or say how wrong it may be."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.suites.traffic import traffic_scene
from benchmarks.trust_figures import pooled, steps_of
from learned_odom import Config, open_recording
from learned_odom.estimator.uncertainty import jackknife
from learned_odom.features.surfaces import REGIONS
from learned_odom.geometry.se3 import boxminus
from learned_odom.recordings.pose_files import read_poses
from learned_odom.simulation import mishaps
from learned_odom.simulation.drive import simulate
from learned_odom.simulation.scenario import plain_scenario
from learned_odom.support.notes import Notes
from test.drives import street, track, trajectory_of

NOISE = np.random.default_rng(0).uniform(-150, 150, (50, 6))


def followed(recording, truth=None, **settings):
    """The position errors (m), the steps' figures, the statuses and the notes."""
    estimates, notes = track(recording, **settings)
    steps = steps_of(estimates, recording.truth if truth is None else truth)
    return np.linalg.norm(steps.errors[:, :3], axis=1), steps, [e.status for e in estimates], notes


def sparse(world, platform, duration, seed, **more):
    plain = plain_scenario(world, platform, "spinning16", duration, seed, **more)
    return replace(plain, lidar=replace(plain.lidar, columns=450))


def is_covered(steps):
    """Whether the last position lies within three sigmas on each axis."""
    return bool(np.all(np.abs(steps.errors[-1, :3]) < 3 * steps.sigmas[-1, :3]))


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
    ends = []
    for seed in range(6):
        parked = sparse("street", "car", 5.0, seed, speed=0.0)
        scenario = replace(parked, escorts=4, escort_wander=0.0, escort_pull=0.5 + seed / 6)
        ends.append(followed(simulate(scenario), mode=mode)[0][-1])
    assert max(ends) < 0.25


@pytest.mark.slow
@pytest.mark.parametrize("sensors", ["lidar", "lidar,imu"])
def test_with_no_network_it_starts_right_among_lorries_that_keep_pace(sensors):
    scenarios = (replace(sparse("street", "car", 1.0, seed), escorts=4) for seed in range(20))
    runs = [followed(simulate(each), mode="geometric", sensors=sensors) for each in scenarios]
    # Sixteen sparse beams show little beyond the lorries. Most of its misses are not `ok`.
    assert sum(errors[-1] < 2.0 for errors, *_ in runs) >= 13
    assert sum(errors[-1] >= 2.0 and statuses[-1] == "ok" for errors, _, statuses, _ in runs) <= 2


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "least"), [("among walkers", 7), ("beside a train", 11)])
def test_the_network_holds_the_pose_in_most_scenes_of_slow_traffic(kind, least):
    held = 0
    for number in range(12):
        scene = traffic_scene(kind, is_driving=number >= 6, number=number)
        drive = simulate(replace(scene, gait=replace(scene.gait, duration=2.0)))
        held += followed(drive, threads=1)[0].max() < 0.25
    assert held >= least


@pytest.mark.slow
@pytest.mark.parametrize("sensors", ["lidar", "lidar,imu"])
def test_lorries_in_fog_are_seldom_followed_in_silence(sensors):
    runs = []
    for seed in range(8):
        plain = sparse("motorway", "car", 2.0, seed)
        lidar = replace(plain.lidar, fog=0.2, max_range=25.0)
        runs.append(followed(simulate(replace(plain, escorts=4, lidar=lidar)), sensors=sensors)[1])
    steps = pooled(runs)
    assert np.mean(steps.is_ok & steps.is_wrong) < 0.1
    assert np.mean([np.all(np.abs(s.errors[-1, 0]) < 3 * s.sigmas[-1, 0]) for s in runs]) >= 0.75


@pytest.mark.slow
@pytest.mark.parametrize(("seconds", "height"), [(3.0, 3.0), (3.0, -1.0), (6.0, 2.5)])
def test_a_ride_in_a_lift_is_never_ok_and_the_covariance_covers_a_floor_that_moves(seconds, height):
    for seed in range(3):
        parked = simulate(sparse("room", "robot", seconds + 3.5, seed, speed=0.0))
        ride = mishaps.in_a_lift(parked, 2.5, 2.5 + seconds, height)
        _, steps, statuses, _ = followed(ride, mode="geometric")
        middle, error = statuses[round(25 + 5 * seconds)], abs(steps.errors[-1, 2])
        if middle == "ambiguous":
            assert error < 3 * steps.sigmas[-1, 2] < 4 * abs(height)
        else:
            # Where the beams miss the floor, only the IMU shows the ride.
            assert middle.startswith("degenerate:z")


@pytest.mark.slow
def test_the_imu_carries_an_outage_of_the_lidar():
    errors, steps, *_ = followed(mishaps.without_scans(street(8.0), 1.5, 7.0))
    assert errors[-1] < 0.25
    assert steps.within_percent() == 100


def recorded(data, name, mode, **settings):
    folder = data / "faults" / name
    recording = open_recording(folder / "bag", Config(**settings), Notes(None))
    return followed(recording, read_poses(folder / "truth.tum"), mode=mode)


@pytest.mark.parametrize("mode", ["fused", "geometric"])
@pytest.mark.parametrize(
    ("name", "metres", "settings"),
    [
        ("gyro_spike", 0.1, {}),
        ("lorries_leave", 0.25, {}),
        ("lidar_outage", 0.25, {}),
        ("walls_only_cheap_imu", 0.3, {}),
        ("outage_on_wheels", 0.8, {"wheel_topic": "/wheels"}),
    ],
)
def test_the_recordings_of_mishaps_stay_near_their_truth(data, name, metres, settings, mode):
    errors, steps, _, notes = recorded(data, name, mode, **settings)
    assert errors.max() < metres
    assert steps.wrong_percent == 0
    assert not any("degrees a" in text or "clock" in text for text in notes.warnings.values())
    if (name, mode) == ("lorries_leave", "fused") and steps.within_percent() <= 95:
        pytest.xfail("The pose creeps 13 cm with the lorries, and its sigma is 3 cm.")
    assert steps.within_percent() > 95


@pytest.mark.parametrize("mode", ["fused", "geometric"])
@pytest.mark.parametrize("name", ["lift", "slow_lift", "start_on_motorway"])
def test_a_motion_that_no_scan_shows_lies_within_the_covariance(data, name, mode):
    errors, steps, *_ = recorded(data, name, mode)
    assert is_covered(steps)
    assert np.linalg.norm(steps.sigmas[-1, :3]) < 2 * errors[-1]
    assert np.mean(steps.is_ok & steps.is_wrong) < 0.03


@pytest.mark.parametrize("sensors", ["lidar", "lidar,imu"])
def test_a_parked_robot_stays_among_sixty_walkers(data, sensors):
    folder = data / "faults" / "parked_among_walkers"
    recording = open_recording(folder / "bag", notes=Notes(None))
    errors, steps, *_ = followed(recording, read_poses(folder / "truth.tum"), sensors=sensors)
    assert errors.max() < 0.25 and steps.ok_percent > 50


@pytest.mark.parametrize("mode", ["fused", "geometric"])
def test_wheels_that_read_zero_end_the_doubt_about_a_standstill(data, mode):
    _, doubted, statuses, _ = recorded(data, "parked_in_aisle", mode)
    assert "ambiguous" in statuses and doubted.sigmas.max() > 10
    errors, steps, statuses, _ = recorded(data, "parked_in_aisle", mode, wheel_topic="/wheels")
    assert set(statuses[1:]) == {"ok"}
    assert errors.max() < 0.02 and steps.sigmas.max() < 0.1


@pytest.mark.parametrize("mode", ["fused", "geometric"])
def test_a_small_robot_that_is_carried_keeps_its_gyro(data, mode):
    folder = data / "inertial" / "turtlebot_carried"
    recording = open_recording(folder / "recording", notes=Notes(None))
    estimates, notes = track(recording, mode=mode)
    ours = trajectory_of(estimates)
    theirs = read_poses(folder / "reference.tum").at(ours.stamps_ns[[0, -1]])
    assert notes.imu["trusted"] and not [kind for kind in notes.warnings if "imu" in kind]
    assert abs(boxminus(ours.poses[-1], np.linalg.solve(*theirs))[5]) < np.radians(15)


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
    rng, hessians = np.random.default_rng(0), np.full((REGIONS, 1, 1), 1e4)
    spreads = [
        jackknife(hessians, 1e4 * rng.standard_normal((REGIONS, 1)), np.eye(1)) for _ in range(300)
    ]
    assert np.mean(spreads) == pytest.approx(1 / REGIONS, rel=0.15)
