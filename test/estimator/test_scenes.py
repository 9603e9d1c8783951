"""Whole runs, against simulated and real truth."""

from contextlib import ExitStack
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from benchmarks.cases import scenario_of
from benchmarks.peers import kiss_icp
from benchmarks.recordings import CLIPS
from benchmarks.tape import taped
from benchmarks.trust_figures import steps_of, true_twists
from learned_odom import Config, InputError, Odometry, Scan, open_recording
from learned_odom.geometry.se3 import transform
from learned_odom.geometry.so3 import from_roll_pitch_yaw
from learned_odom.geometry.trajectory import Trajectory, distances_along
from learned_odom.results.metrics import evaluate
from learned_odom.simulation.drive import simulate
from learned_odom.simulation.motion import Motion
from learned_odom.simulation.scenario import plain_scenario
from test.drives import clean_trajectory, drift, frozen, street, track, trajectory_of
from test.estimator.fixed_weights import GRID, track_with_fixed_weights
from test.forms import changed, seconds_in


def scene(name, duration, seed=7):
    scenario = scenario_of(name, seed)
    return frozen(simulate(replace(scenario, gait=replace(scenario.gait, duration=duration))))


def twist_errors(estimates, truth):
    """Mean squared error over stated variance, for each of the six axes."""
    errors = [e.twist for e in estimates] - true_twists(truth, trajectory_of(estimates).stamps_ns)
    return np.mean(errors**2 / [np.diag(e.twist_covariance) for e in estimates], axis=0)


@pytest.fixture(scope="module")
def clips(data):
    with ExitStack() as stack:
        yield [stack.enter_context(taped(open_recording(data / path))) for path in CLIPS.values()]


def test_real_clips_drift_no_more_than_a_quarter_above_kiss_icp(clips):
    for clip in clips:
        stamps_ns, poses, _ = map(np.array, zip(*kiss_icp(clip), strict=True))
        theirs = evaluate(Trajectory(stamps_ns, poses), clip.truth).short_t_rel_percent
        assert drift(track(clip, device="cpu")[0], clip) < 1.25 * theirs


def test_the_network_alone_beats_the_same_solve_with_fixed_weights_on_real_clips(clips):
    learned = np.mean([drift(track(c, mode="network", device="cpu")[0], c) for c in clips])
    assert learned < 1.5
    for kernel in GRID:
        fixed = [drift(track_with_fixed_weights(c, "transfusion", *kernel), c) for c in clips]
        assert learned < np.mean(fixed)


def test_fog_gives_a_smooth_path_of_about_62_m(data):
    poses = trajectory_of(track(open_recording(data / "radiate_fog"))[0]).poses
    assert distances_along(poses)[-1] == pytest.approx(62, abs=2)
    assert np.abs(np.diff(poses[:, :3, 3], 2, axis=0)).max() < 0.15


@pytest.mark.parametrize("sensors", ["lidar,imu", "lidar"])
@pytest.mark.parametrize("name", ["rosette", "tilted", "flying-start", "lorries", "room"])
@pytest.mark.slow
def test_a_hard_scene_is_tracked_on_the_defaults(name, sensors):
    recording = scene(name, 6.0)
    estimates, notes = track(recording, sensors=sensors)
    if (name, sensors) == ("room", "lidar"):
        # Sixteen beams see little of a small room's floor, so the height needs the IMU.
        steps = steps_of(estimates, recording.truth)
        assert np.abs(steps.errors[:, :2]).max() < 0.05
        assert np.abs(steps.errors[:, 2]).max() < 0.3
        assert steps.within_percent() > 95
    else:
        assert drift(estimates, recording) < 1.0
    assert not notes.warnings
    second = estimates[1]
    before, after = recording.truth.at(np.array([e.stamp_ns for e in estimates[:2]]))
    assert np.allclose(second.pose, np.linalg.solve(before, after), atol=0.08)


@pytest.mark.parametrize(("mode", "limit"), [("fused", 0.3), ("geometric", 0.3), ("network", 2.5)])
def test_each_mode_tracks_and_repeats_itself_exactly(mode, limit):
    first, again = (track(street(), mode=mode)[0] for _ in range(2))
    assert drift(first, street()) < limit
    assert np.array_equal(trajectory_of(first).poses, trajectory_of(again).poses)
    assert np.allclose(first[0].pose, np.eye(4))


@pytest.mark.slow
def test_two_scans_a_second_with_no_imu_are_tracked():
    thinned = changed(
        lambda s: s if round(seconds_in(s) * 10) % 5 == 0 else None, lambda _: None, street(8.0)
    )
    assert drift(track(thinned)[0], thinned) < 1.0


@pytest.mark.slow
def test_a_parked_robot_does_not_creep():
    parked = plain_scenario(lidar="spinning16", duration=20.0, seed=704007, speed=0.0)
    poses = trajectory_of(track(simulate(parked))[0]).poses
    assert np.linalg.norm(poses[:, :3, 3], axis=1).max() < 0.02


def test_a_spin_on_the_spot_with_an_offset_lidar_has_no_translation():
    times = np.arange(-1, 5, 0.02)
    poses = transform(from_roll_pitch_yaw(np.outer(times, [0, 0, 1.2])), np.zeros((len(times), 3)))
    scenario = replace(scenario_of("tilted", 0), world="woodland", traffic=0.0)
    spin = simulate(
        replace(scenario, gait=replace(scenario.gait, duration=4.0)),
        Motion(times, poses, poses[:, :3, 3]),
    )
    estimates = track(spin)[0]
    assert np.abs(trajectory_of(estimates).poses[:, :3, 3]).max() < 0.03
    assert estimates[-1].twist == pytest.approx([0, 0, 0, 0, 0, 1.2], abs=0.03)


@pytest.mark.parametrize(("world", "free"), [("tunnel", ["x"]), ("field", ["x", "y", "yaw"])])
@pytest.mark.slow
def test_a_degenerate_scene_names_its_free_axes_and_their_variance_grows(world, free):
    recording = simulate(replace(plain_scenario(world, "robot", "spinning16", 5.0), traffic=0.0))
    estimates = track(recording)[0]
    assert np.mean([e.status == "degenerate:" + "+".join(free) for e in estimates]) > 0.8
    variances = np.diag(estimates[-1].pose_covariance)
    assert variances[0] > 100 * variances[2]
    assert twist_errors(estimates[1:], recording.truth).max() < 5


@pytest.mark.parametrize(("mode", "seed"), [("geometric", 1), ("geometric", 2), ("fused", 5)])
@pytest.mark.slow
def test_neither_false_planes_nor_the_network_lend_speed_in_a_bare_tunnel(mode, seed):
    recording = simulate(scenario_of("corridor", seed))
    estimates = Odometry(Config(mode=mode), recording.rig).run(recording.measurements())
    first = list(islice(estimates, 25))
    way = distances_along(recording.truth.at(np.array([e.stamp_ns for e in first])))[-1]
    assert first[-1].pose[0, 3] == pytest.approx(way, abs=0.1)
    assert {e.status for e in first[1:]} == {"degenerate:x"}


@pytest.mark.slow
def test_covariances_are_positive_definite_grow_and_match_the_errors():
    estimates = track(street(8.0))[0]
    for covariance in (c for e in estimates for c in (e.pose_covariance, e.twist_covariance)):
        assert np.array_equal(covariance, covariance.T)
        assert np.linalg.eigvalsh(covariance).min() > 0
    assert np.all(np.diff([np.trace(e.pose_covariance) for e in estimates[5::10]]) > 0)
    assert 0.3 < twist_errors(estimates[1:], street(8.0).truth).mean() < 3


def test_scans_of_nothing_real_are_called_lost_and_tracking_comes_back():
    noise = np.random.default_rng(0).normal(0, 30, (3000, 3)).astype("f4")
    blinded = changed(
        lambda s: (
            Scan(s.stamp_ns, noise + s.stamp_ns % 7, 0 * noise[:, 0])
            if 2 < seconds_in(s) < 2.25
            else s
        )
    )
    estimates = track(blinded)[0]
    assert [e.status for e in estimates[21:24]] == ["lost", "lost", "ok"]
    assert np.allclose(estimates[-1].pose, clean_trajectory().poses[-1], atol=0.05)


def test_the_push_interface_gives_what_run_does_and_checks_its_input():
    odometry = Odometry(Config(), street().rig)
    pushed = [e for m in street().measurements() for e in odometry.add(m)] + odometry.finish()
    assert np.array_equal(trajectory_of(pushed).poses, clean_trajectory().poses)
    odometry.reset()
    assert np.allclose(
        trajectory_of(list(odometry.run(street().measurements()))).poses,
        clean_trajectory().poses,
        atol=0.005,
    )
    with pytest.raises(InputError, match=r"points \(N, 3\)"):
        odometry.add(Scan(0, np.zeros((500, 4))))
