"""The update, against the textbook's Kalman filter and against known truth."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from learned_odom.estimator.filter import kalman
from learned_odom.estimator.filter.constraint import measured, measured_step
from learned_odom.estimator.filter.prediction import predict
from learned_odom.estimator.filter.state import (
    MAP_SHIFT,
    POSE,
    POSITION,
    SIZE,
    TWIST,
    VELOCITY,
    starting_state,
)
from learned_odom.estimator.step import Health, Level
from learned_odom.geometry.so3 import so3_exp
from learned_odom.pipeline.estimate import status_of
from learned_odom.sensors.measurements import STANDARD_GRAVITY, ImuWindow

X = np.eye(6)[:1]


def predicted(state=None):
    state = state or starting_state(0, np.eye(4))
    return predict(state, None, state.stamp_ns + 100_000_000, np.zeros(1))


def scan(blocks, jacobian, innovation, sigma, **more):
    return measured("scan", blocks, jacobian, innovation, sigma**2, is_gated=False, **more)


WALLS = scan((POSE,), np.eye(6)[1:], np.zeros(5), 0.01, degenerate=X)


def step_of(metres):
    return measured_step("step", X, np.array([metres]), np.array([[0.01**2]]))


@given(st.integers(0, 10**6))
def test_constraints_in_turn_give_the_textbooks_joint_update(seed):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(SIZE, SIZE))
    prior = root @ root.T
    prior[MAP_SHIFT, :] = prior[:, MAP_SHIFT] = 0.0
    parts = [((POSE,), rng.normal(size=(4, 6))), ((TWIST, POSITION), rng.normal(size=(2, 9)))]
    innovations = [rng.normal(size=len(jacobian)) for _, jacobian in parts]
    constraints = [scan(*part, z, 0.5) for part, z in zip(parts, innovations, strict=True)]
    error, posterior, _ = kalman.condition(prior, constraints, np.eye(3))
    H = np.vstack(
        [part[1] @ np.eye(SIZE)[c.indices] for part, c in zip(parts, constraints, strict=True)]
    )
    gain = prior @ H.T @ np.linalg.inv(H @ prior @ H.T + 0.25 * np.eye(6))
    assert np.allclose(error, gain @ np.concatenate(innovations), atol=1e-7)
    assert np.allclose(posterior, prior - gain @ H @ prior, atol=1e-7)


def test_the_nis_is_the_innovation_squared_over_its_variance_and_the_gate():
    constraint = scan((POSE,), X, np.array([3.0]), 1.0)
    nis = kalman.condition(2 * np.eye(SIZE), [constraint], np.eye(3))[2]
    assert nis == {"scan": pytest.approx(9 / 3 / 3.48**2, rel=0.01)}


def test_a_source_that_is_not_linear_is_asked_until_it_converges():
    places, truth = 3 * np.eye(3) - 0.5, np.array([1.2, -0.9, 0.4])
    asked = []

    def ranges(at):
        rays = at.error[POSITION] - places
        lengths = np.linalg.norm(rays, axis=1)
        jacobian, innovation = (
            rays / lengths[:, None],
            np.linalg.norm(truth - places, axis=1) - lengths,
        )
        asked.append(scan((POSITION,), jacobian, innovation + jacobian @ at.error[POSITION], 0.001))
        return asked[-1]

    kalman.iterate(predicted(), ranges, np.eye(4), np.zeros(2))
    once, iterated = (kalman.update(predicted(), [asked[k]]).state for k in (0, -1))
    assert np.linalg.norm(once.pose[:3, 3] - truth) > 0.1
    assert iterated.pose[:3, 3] == pytest.approx(truth, abs=1e-3)
    assert iterated.velocity == pytest.approx(10 * truth, abs=0.02)


def test_with_no_constraint_the_prediction_stands_and_all_is_degenerate():
    update = kalman.update(predicted(), [])
    assert not update.correction.any()
    assert not update.state.twist.any()
    assert np.array_equal(update.state.pose, np.eye(4))
    assert len(update.degenerate) == 6


def test_a_degenerate_direction_that_wavers_gives_no_speed_along_it():
    rng, states = np.random.default_rng(0), [starting_state(0, np.eye(4))] * 2
    for _ in range(30):
        axes = np.eye(6)
        axes[:3, :3] = so3_exp(rng.normal(0, 0.003, 3))
        plain = scan((POSE,), axes[1:], rng.normal(0, 0.001, 5), 0.001)
        states = [
            kalman.update(predicted(state), [constraint]).state
            for state, constraint in zip(
                states, (plain, replace(plain, degenerate=axes[:1])), strict=True
            )
        ]
    fooled, honest = (state.covariance[VELOCITY, VELOCITY][0, 0] ** 0.5 for state in states)
    assert fooled < honest / 3
    assert honest > 14


def test_a_measured_step_holds_a_direction_that_the_first_constraint_leaves():
    others = [], [step_of(0.2)], [replace(step_of(0.2), is_vouched=False)]
    alone, aided, guessed = (kalman.update(predicted(), [WALLS, *each]) for each in others)
    assert np.abs(alone.degenerate) == pytest.approx(X)
    assert len(aided.degenerate) == 0
    assert np.abs(guessed.degenerate) == pytest.approx(X)
    assert aided.state.body_twist == pytest.approx([2, 0, 0, 0, 0, 0], abs=0.01)


@pytest.mark.parametrize(("step", "is_used"), [(0.002, True), (0.5, False)])
def test_a_step_beyond_the_gate_is_left_out(step, is_used):
    known = replace(starting_state(0, np.eye(4)), covariance=1e-4 * np.eye(SIZE))
    stamps = np.arange(-2, 13) * 10**7
    imu = ImuWindow(stamps, np.tile([0, 0, STANDARD_GRAVITY, 0, 0, 0], (len(stamps), 1)))
    update = kalman.update(predict(known, imu, 10**8, np.zeros(1)), [WALLS, step_of(step)])
    assert [each.name for each in update.used] == ["scan", "step"][: 1 + is_used]
    assert abs(update.state.pose[0, 3]) < 0.003


def test_a_share_counts_as_so_much_information_and_leaves_the_gate_as_it_is():
    whole = measured("whole", (POSE,), X, np.array([1.0]), 1.0)
    weaker = measured("whole", (POSE,), X, np.array([1.0]), 10.0)
    shared, plain, weak = (
        kalman.condition(np.eye(SIZE), [each], np.eye(3))
        for each in (replace(whole, share=0.1), whole, weaker)
    )
    assert np.allclose(shared[0], weak[0]) and np.allclose(shared[1], weak[1])
    assert shared[2] == plain[2]


def test_after_a_degenerate_time_it_takes_two_scans_to_learn_the_speed():
    state, sigmas = starting_state(0, np.eye(4)), []
    for constraint in [WALLS] * 10 + [scan((POSE,), np.eye(6), np.zeros(6), 0.01)] * 2:
        state = kalman.update(predicted(state), [constraint]).state
        sigmas.append(state.covariance[VELOCITY, VELOCITY][0, 0] ** 0.5)
    assert sigmas[-2] > 0.9 * sigmas[-3] > 13
    assert sigmas[-1] < 0.5
    assert state.pose_covariance[0, 0] > 14**2


def test_a_sudden_jolt_raises_the_process_noise_and_is_followed():
    state, still = starting_state(0, np.eye(4)), np.zeros(6)
    for _ in range(60):
        prediction = predicted(state)
        state = kalman.update(prediction, [scan((POSE,), np.eye(6), still, 0.002)]).state
    jolt = scan((POSE,), np.eye(6), 0.1 * X[0], 0.002)
    after = kalman.update(predicted(state), [jolt]).state
    stiff = kalman.condition(predicted(state).state.covariance, [jolt], np.eye(3))[0]
    assert stiff[0] < 0.05
    assert after.pose[0, 3] == pytest.approx(0.1, abs=0.01)
    assert after.noise.densities[0, 0] > 100 * state.noise.densities[0, 0]


@pytest.mark.parametrize(
    ("health", "status"),
    [
        (Health(Level.STARTING), "starting"),
        (Health(Level.OK), "ok"),
        (Health(Level.LOST, np.eye(6)), "lost"),
        (Health(Level.DEGENERATE), "degenerate:scale"),
        (Health(Level.DEGENERATE, X), "degenerate:y"),
        (Health(Level.DEGENERATE, np.eye(6)[[0, 1, 5]]), "degenerate:x+y+yaw"),
    ],
)
def test_health_prints_as_the_released_status_along_the_axes_of_a_turned_base(health, status):
    assert status_of(health, so3_exp(np.array([0, 0, np.pi / 2]))) == status
