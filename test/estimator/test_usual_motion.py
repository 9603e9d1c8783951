"""The running Gaussian of the velocity, where nothing else holds the pose."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.suites.outages import outages, read_log
from learned_odom.estimator.constraints.usual_motion import UsualMotion
from learned_odom.estimator.filter.state import VELOCITY, starting_state
from learned_odom.simulation.scenario import extrinsics


def moving(velocity, heading=0.0, sigma=1.0):
    state = starting_state(0, extrinsics((0, 0, 0), (0, 0, heading)))
    state = state.moving_at(np.array([*velocity, 0, 0, 0], float))
    state = replace(
        state, noise=replace(state.noise, interval=0.1), covariance=0 * state.covariance
    )
    return state.with_block(VELOCITY, sigma**2 * np.eye(3))


def after(usual, state, seconds):
    for _ in range(seconds):
        state = usual.corrected(state, 1.0)
    return state.body_twist[:3]


def taught(velocities):
    usual = UsualMotion()
    for number, velocity in enumerate(velocities):
        usual.learn(moving(velocity, heading=number))
    return usual


def test_it_learns_that_a_car_does_not_slide_and_leaves_its_speed_alone():
    usual = taught([speed, 0, 0] for speed in np.linspace(8, 14, 300))
    assert after(usual, moving([3, 0.8, -0.5], 70), 3) == pytest.approx([3, 0, 0], abs=0.2)


def test_a_robot_that_has_only_stood_is_held_to_nothing_but_a_slow_climb():
    usual = taught([[0, 0, 0]] * 600)
    assert after(usual, moving([1, -1, 0.8]), 3) == pytest.approx([1, -1, 0], abs=0.05)


def test_a_motion_that_is_well_known_and_unusual_is_left_alone():
    usual = taught([[1, 0, 0]] * 600)
    assert after(usual, moving([1, 0, 1.5], sigma=0.1), 10) == pytest.approx([1, 0, 1.5], abs=0.01)


@pytest.mark.parametrize("name", ["imu_handheld", "07"])
def test_it_halves_the_error_of_an_outage_on_a_real_imu(data, name):
    (alone, _), (error, sigma) = np.transpose(list(outages(*read_log(data, name), 20)), (1, 2, 0))
    assert np.median(error) < 0.6 * np.median(alone)
    assert np.mean(error < 3 * sigma) > 0.9
