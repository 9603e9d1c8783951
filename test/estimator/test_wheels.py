"""Wheel odometry: its scale, its slip, and the forms in which it comes."""

from dataclasses import replace
from functools import cache
from itertools import takewhile

import numpy as np
import pytest

from learned_odom import Config, InputError, WheelSample, open_recording
from learned_odom.geometry.se3 import inverse, se3_exp
from learned_odom.recordings.publishing import published
from learned_odom.recordings.recording import arrival_ns
from learned_odom.simulation.drive import simulate
from learned_odom.simulation.scenario import extrinsics, plain_scenario
from learned_odom.simulation.wheels import WheelModel, with_wheels
from learned_odom.support.notes import Notes
from learned_odom.sync.odometer import WheelCounter
from test.drives import clean_trajectory, drift, frozen, gap_between, street, track, trajectory_of
from test.robots import BAG_MAKER, bag_of


@cache
def tunnel():
    plain = plain_scenario("tunnel", "robot", "spinning16", 20.0, 5)
    gait, lidar = replace(plain.gait, flying_start=False), replace(plain.lidar, columns=450)
    return frozen(simulate(replace(plain, gait=gait, lidar=lidar, traffic=0.0)))


def last_sigmas_off(estimates, recording):
    first, last = recording.truth.at(np.array([estimates[0].stamp_ns, estimates[-1].stamp_ns]))
    error = (estimates[-1].pose - inverse(first) @ last)[:3, 3]
    return np.sqrt(error @ np.linalg.solve(estimates[-1].pose_covariance[:3, :3], error))


@pytest.mark.slow
@pytest.mark.parametrize("model", [WheelModel(1.03), WheelModel(0.97, 1.2, slips=((9, 10.5),))])
def test_wheels_that_read_wrong_or_slip_carry_a_featureless_tunnel(model):
    estimates, notes = track(with_wheels(tunnel(), model))
    assert drift(estimates, tunnel()) < 1
    assert notes.wheels["scale"] * model.scale == pytest.approx(1, abs=0.01)
    assert last_sigmas_off(estimates, tunnel()) < 3.5
    assert any(e.status == "degenerate:x" for e in estimates[5:]) == bool(model.slips)


def test_a_car_that_starts_in_a_tunnel_while_it_speeds_up_follows_its_wheels():
    plain = plain_scenario("tunnel", "car", "spinning16", 20.0, 11)
    drive = simulate(replace(plain, lidar=replace(plain.lidar, columns=450), traffic=0.0))
    recording, end_ns = with_wheels(drive, WheelModel()), drive.truth.stamps_ns[0] + 3 * 10**9
    early = takewhile(lambda m: m.stamp_ns < end_ns, recording.measurements())
    estimates, notes = track(frozen(recording, list(early)))
    assert estimates[20].twist[0] - estimates[1].twist[0] == pytest.approx(3.0, abs=0.2)
    assert not notes.warnings


@pytest.mark.slow
def test_a_scale_that_nothing_can_show_stays_in_the_covariance():
    estimates, notes = track(with_wheels(tunnel(), WheelModel(1.03)), sensors="lidar,wheels")
    assert notes.wheels["scale"] == 1
    assert drift(estimates, tunnel()) < 3.5
    assert last_sigmas_off(estimates, tunnel()) < 3.5


@pytest.mark.parametrize("sensors", ["", "lidar,wheels"])
def test_sound_scans_find_the_scale_and_are_not_moved_by_slip(sensors):
    recording = with_wheels(street(), WheelModel(0.95, slips=((2, 3),), slip_speed=2.0))
    estimates, notes = track(recording, sensors=sensors)
    plain = trajectory_of(track(street(), sensors=sensors)[0])
    assert gap_between(trajectory_of(estimates), plain) < 0.02
    assert notes.wheels["scale"] == pytest.approx(1 / 0.95, abs=0.01)


def test_wheels_with_the_wrong_sign_are_left_out_and_named():
    estimates, notes = track(with_wheels(street(), WheelModel(-1.0)))
    assert gap_between(trajectory_of(estimates), clean_trajectory()) < 0.02
    assert "Check the wheels' sign" in notes.warnings["wheel distance"]


def test_wheels_on_another_clock_are_left_out_and_named():
    recording = with_wheels(street(), WheelModel())
    late = [
        replace(m, stamp_ns=m.stamp_ns - 10**10) if isinstance(m, WheelSample) else m
        for m in recording.measurements()
    ]
    estimates, notes = track(frozen(recording, late))
    assert gap_between(trajectory_of(estimates), clean_trajectory()) < 1e-6
    assert "its clock" in notes.warnings["wheel gap"]


def test_the_odometer_follows_an_arc_and_a_gap_begins_a_new_stretch():
    counter = WheelCounter(Notes(None))
    for stamp_ms in [*range(0, 1000, 30), *range(1500, 2000, 30)]:
        counter.add(WheelSample(stamp_ms * 10**6, 2.0, 0.1, 0.5))
    first, second, third = (counter.odometer(ms * 10**6, np.eye(4)) for ms in (105, 905, 1700))
    arc = se3_exp(np.array([2.0, 0.1, 0, 0, 0, 0.5]), np.array([0.8]))[0]
    assert np.allclose(inverse(first.pose) @ second.pose, arc)
    assert first.stretch == second.stretch != third.stretch


def as_odometry(stamped, pose, has_twist):
    types, twist = BAG_MAKER._types, stamped.twist
    if not has_twist:
        twist = replace(twist, linear=BAG_MAKER.vector([0] * 3), angular=BAG_MAKER.vector([0] * 3))
    return types("nav_msgs/msg/Odometry")(
        replace(stamped.header, frame_id="wheel_odom"),
        "wheels",
        types("geometry_msgs/msg/PoseWithCovariance")(BAG_MAKER.pose(pose), np.zeros(36)),
        types("geometry_msgs/msg/TwistWithCovariance")(twist, np.zeros(36)),
    )


FORMS = {
    "TwistStamped": lambda stamped, pose: stamped,
    "Twist": lambda stamped, pose: stamped.twist,
    "Odometry": lambda stamped, pose: as_odometry(stamped, pose, True),
    "Odometry with no twist": lambda stamped, pose: as_odometry(stamped, pose, False),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_in_a_bag_gives_the_scale(tmp_path, form):
    recording, entries = with_wheels(street(2.0), WheelModel(1.04)), []
    for topic, time_ns, message in published(recording, BAG_MAKER):
        if topic == "/wheels":
            pose = recording.truth.at(np.array([time_ns]))[0]
            pose[:3, 3] *= 1.04
            message = FORMS[form](message, pose)
        entries.append((topic, time_ns, message))
    bag = bag_of(entries, tmp_path / "bag")
    assert "wheels" not in open_recording(bag).sensors
    notes = track(open_recording(bag, Config(wheel_topic="wheels")))[1]
    assert notes.wheels["scale"] == pytest.approx(1 / 1.04, abs=0.01)
    with pytest.raises(InputError, match="Set wheel_topic to one of: /wheels"):
        open_recording(bag, Config(wheel_topic="/wheel"))


def test_wheels_away_from_the_base_are_placed_by_the_rig():
    T_base_wheels = extrinsics((0, 1.5, 0), (0, 0, 180))
    truth = replace(street().truth, poses=street().truth.poses @ T_base_wheels)
    samples = with_wheels(replace(street(), truth=truth), WheelModel()).measurements(["wheels"])
    recording = with_wheels(street(), WheelModel())
    recording = replace(recording, rig=replace(recording.rig, T_base_wheels=T_base_wheels))
    both = sorted([*samples, *street().measurements()], key=arrival_ns)
    assert track(frozen(recording, both))[1].wheels["scale"] == pytest.approx(1, abs=0.004)
