"""What a robot is told between the scans and without them, against the true path."""

import logging
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from learned_odom import Config, Estimate, Scan
from learned_odom.geometry.se3 import boxminus, inverse, lengths, se3_exp
from learned_odom.pipeline.continuity import Continuity
from learned_odom.pipeline.pipeline import Pipeline, preprocess
from learned_odom.pipeline.streams import Streams
from learned_odom.sensors.measurements import ImuSample, WheelSample
from learned_odom.simulation import mishaps
from learned_odom.simulation.drive import EPOCH_NS, simulate
from learned_odom.simulation.scenario import extrinsics, plain_scenario
from learned_odom.simulation.wheels import WheelModel, with_wheels
from learned_odom.support.notes import Notes
from learned_odom.sync.synchroniser import Synchroniser
from test.drives import frozen, street, track, trajectory_of

pytestmark = pytest.mark.slow
# Wheels do not see a slope.
LEVEL = np.array([1, 1, 0, 0, 0, 1])


def told(recording, notes=None, **settings):
    """Both streams, as the nodes make them."""
    config, notes = Config(mode="geometric", **settings), notes or Notes(None)
    pipeline, streams, found = Pipeline(config, notes), Streams(config), []
    synchroniser = Synchroniser(config, recording.rig, notes)
    for measurement in recording.measurements():
        for group in synchroniser.add(measurement):
            prepared = preprocess(group, pipeline.plan.preprocessing, config)
            result = pipeline.step(
                prepared, recording.rig.T_base_lidar, None, streams.dead_reckoned
            )
            found.append(streams.add_step(result))
        if samples := synchroniser.fresh_motion():
            found += map(streams.predict, streams.add_samples(samples))
    return [list(filter(None, stream)) for stream in zip(*found, strict=True)]


def seconds_of(estimates):
    return (trajectory_of(estimates).stamps_ns - EPOCH_NS) / 1e9


def errors_of(estimates, recording, axes=1):
    """(N, 2), in metres and radians."""
    ours = trajectory_of(estimates)
    truth = inverse(recording.truth.at(ours.stamps_ns[:1])) @ recording.truth.at(ours.stamps_ns)
    return np.array(
        [lengths(axes * boxminus(*pair)) for pair in zip(ours.poses, truth, strict=True)]
    )


def largest_jump(estimates, recording):
    ours = trajectory_of(estimates)
    steps = [inverse(p[:-1]) @ p[1:] for p in (ours.poses, recording.truth.at(ours.stamps_ns))]
    return np.linalg.norm((steps[0] - steps[1])[:, :3, 3], axis=1).max()


def sigmas_of(estimates):
    return np.sqrt([e.pose_covariance[:3, :3].trace() for e in estimates])


def changed(recording, change):
    """`change` takes a measurement and its time (s), and gives another or None."""
    found = (change(m, (m.stamp_ns - EPOCH_NS) / 1e9) for m in recording.measurements())
    return frozen(recording, filter(None, found))


@cache
def pavement():
    plain = plain_scenario(platform="robot", lidar="spinning16", duration=16.0)
    lidar, place = replace(plain.lidar, columns=600), extrinsics((0.3, 0.1, 0.6), (0, 0, 30))
    return frozen(simulate(replace(plain, lidar=lidar, T_base_lidar=place)))


def test_with_sound_sensors_the_scans_poses_pass_unchanged_and_the_imus_lie_on_the_path():
    slow, fast = told(street(), imu_rate_tf=True)
    expected = trajectory_of(track(street(), mode="geometric")[0])
    assert np.array_equal(trajectory_of(slow).poses, expected.poses)
    assert len(fast) > 750 and np.all(np.diff(seconds_of(fast)) > 0)
    assert errors_of(fast, street())[:, 0].max() < 0.08
    assert largest_jump(fast[50:], street()) < 0.02


@pytest.mark.parametrize(
    "fault",
    [
        mishaps.burst(2.06, np.array([[70.0]]), [5]),
        mishaps.burst(2.06, np.array([[32767.0]]), [0]),
        mishaps.burst(2.06, np.array([[35.0], [35.0]]), [3]),
        mishaps.burst(2.06, np.random.default_rng(1).normal(0, 150, (40, 2)), [1, 4]),
    ],
    ids=["gyro spike", "accelerometer spike", "two in a row", "burst"],
)
def test_a_faulty_reading_moves_no_pose_at_the_imus_rate(fault):
    fast = told(mishaps.with_imu_fault(street(), fault), imu_rate_tf=True)[1]
    assert np.all(errors_of(fast, street()).max(axis=0) < [0.08, 0.01])
    assert np.diff(seconds_of(fast)).max() < 0.15


def test_a_stray_stamp_does_not_silence_the_imus_rate():
    def astray(m, seconds):
        is_hit = isinstance(m, ImuSample) and 2.0 <= seconds < 2.005
        return replace(m, stamp_ns=m.stamp_ns + 3 * 10**9) if is_hit else m

    seconds = seconds_of(told(changed(street(), astray), imu_rate_tf=True)[1])
    assert np.diff(seconds[seconds > 0.5]).max() < 0.02


def test_after_a_pause_of_all_sensors_it_waits_for_the_scan():
    recording = changed(pavement(), lambda m, time: m if time < 3 or 7 < time < 9 else None)
    assert errors_of(told(recording, imu_rate_tf=True)[1], recording)[:, 0].max() < 0.1


def test_the_imu_alone_carries_the_pose_for_max_outage_with_a_growing_covariance():
    recording = mishaps.without_scans(street(8.0), 4.0, 9.0)
    for stream in told(recording, imu_rate_tf=True, max_outage=3.0):
        seconds, errors = seconds_of(stream), errors_of(stream, recording)[:, 0]
        late, sigmas = seconds > 4.1, sigmas_of(stream)
        assert seconds[-1] == pytest.approx(7.0, abs=0.11) and np.diff(seconds).max() < 0.35
        assert errors.max() < 0.5 and np.all(errors[late] < 3 * sigmas[late])
        assert sigmas[-1] > 1.5 * sigmas[late][0] and stream[-1].status == "lost"


@pytest.mark.parametrize("sensors", ["lidar,wheels", "lidar,imu,wheels"])
def test_wheels_carry_the_pose_beyond_max_outage(sensors):
    recording = mishaps.without_scans(with_wheels(pavement(), WheelModel(1.04, 1.1)), 4.0, 14.0)
    for stream in told(recording, sensors=sensors, imu_rate_tf=True, max_outage=2.0):
        seconds, errors = seconds_of(stream), errors_of(stream, recording)[:, 0]
        assert np.diff(seconds).max() < 0.35 and largest_jump(stream, recording) < 0.1
        out = (seconds > 4.2) & (seconds < 14)
        assert errors_of(stream, recording, LEVEL)[:, 0].max() < 0.2
        assert np.all(errors[out] < 3 * sigmas_of(stream)[out]) and errors[-1] < 0.1


def test_in_an_outage_an_accelerometer_that_drifts_does_not_move_a_robot_with_wheels():
    def drifting(m, seconds):
        """As if its tilt were off by 0.1 rad."""
        is_hit = isinstance(m, ImuSample) and seconds > 5
        return replace(m, acceleration=np.add(m.acceleration, [1, 0, 0])) if is_hit else m

    sound = mishaps.without_scans(with_wheels(pavement(), WheelModel()), 4.0, 20.0)
    expected, found = (told(each)[0][-1] for each in (sound, changed(sound, drifting)))
    assert np.linalg.norm(expected.pose[:3, 3]) > 5
    assert np.allclose(found.pose, expected.pose, atol=0.02)
    assert np.allclose(found.twist, expected.twist, atol=0.01)


def test_wheels_that_the_filter_rejects_do_not_carry_the_pose():
    recording = mishaps.without_scans(with_wheels(pavement(), WheelModel(-1.0)), 4.0, 20.0)
    slow = told(recording, max_outage=2.0)[0]
    assert seconds_of(slow)[-1] == pytest.approx(6.0, abs=0.11)
    assert errors_of(slow, recording)[:, 0].max() < 0.3


def test_a_correction_after_an_outage_is_spread_and_the_covariance_holds_the_rest():
    slipping = with_wheels(pavement(), WheelModel(slips=((5.0, 7.0),)))
    recording = mishaps.without_scans(slipping, 4.0, 10.0)
    for stream in told(recording, imu_rate_tf=True):
        seconds, errors = seconds_of(stream), errors_of(stream, recording)[:, 0]
        after = [e for e, time in zip(stream, seconds, strict=True) if time > 8]
        assert errors.max() > 1.5 and errors[-1] < 0.1
        assert largest_jump(after, recording) < 0.1
        assert np.all((errors < 3 * sigmas_of(stream) + 0.05)[seconds > 10.3])


def test_where_the_map_is_not_found_again_it_goes_on_from_the_pose_that_was_told():
    def elsewhere(m, seconds):
        """The wheels' gap keeps the filter from counting across the outage."""
        if isinstance(m, WheelSample):
            return None if 6.0 < seconds < 6.5 else m
        if isinstance(m, Scan) and seconds > 4:
            return replace(m, points=m.points * [1, 1, -1]) if seconds > 12 else None
        return m

    recording, notes = changed(with_wheels(pavement(), WheelModel()), elsewhere), Notes(None)
    slow = told(recording, notes, sensors="lidar,wheels")[0]
    assert "other sensors have carried it" in notes.warnings["new start"]
    # From the last scan's pose, it would be off by the 9 m of the outage.
    assert errors_of(slow, recording, LEVEL)[-1, 0] < 1.0


def test_wheels_that_a_restarted_synchroniser_counts_anew_are_not_compared_with_the_old_count():
    recording, odometers = with_wheels(street(), WheelModel()), []
    for start_s in (0.0, 2.0):
        synchroniser = Synchroniser(Config(), recording.rig, Notes(None))
        part = [m for m in recording.measurements() if m.stamp_ns >= EPOCH_NS + start_s * 1e9]
        odometers.append([g.situation.odometer for m in part for g in synchroniser.add(m)])
    first, second = odometers
    assert first[15].motion_since(first[5]) is not None
    assert all(each.motion_since(first[15]) is None for each in second)


def test_a_live_log_has_each_outage_and_one_rejected_step_accuses_no_wheels(caplog):
    slipping = with_wheels(pavement(), WheelModel(slips=((4.0, 5.0),)))
    recording = mishaps.without_scans(mishaps.without_scans(slipping, 3.0, 7.0), 9.0, 11.0)
    told(recording, Notes(logging.getLogger("robot"), is_live=True))
    assert caplog.messages == ["No scans came for 4.0 s.", "No scans came for 2.0 s."]


@pytest.mark.parametrize("rate_hz", [10, 200])
def test_a_jump_is_let_in_at_the_rate_that_the_manual_gives(rate_hz):
    twist, jump = np.array([1.0, 0, 0, 0, 0, 0.3]), extrinsics((2, 0, 0), (0, 0, 30))
    times, continuity, offsets = np.arange(8 * rate_hz) / rate_hz, Continuity(), []
    for time, pose in zip(times, se3_exp(twist, times), strict=True):
        raw = se3_exp(twist, np.ones(1))[0] @ jump @ se3_exp(twist, np.array([time - 1]))[0]
        raw = pose if time < 1 else raw
        estimate = Estimate(round(time * 1e9), raw, twist, np.eye(6), np.eye(6), "ok")
        offsets.append(lengths(boxminus(continuity.smoothed(estimate).pose, raw)))
    assert offsets[rate_hz] == pytest.approx([2 - 0.05, np.radians(30) - 0.02], abs=0.01)
    assert offsets[2 * rate_hz] == pytest.approx(offsets[rate_hz] - [0.5, 0.2], abs=0.01)
    assert not np.any(offsets[:rate_hz]) and not np.any(offsets[5 * rate_hz :])
