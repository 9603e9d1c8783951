from dataclasses import replace

import numpy as np
import pytest

from learned_odom.simulation.imu import true_readings
from learned_odom.simulation.scenario import plain_scenario

TIMES = np.arange(0, 10, 0.005)


def motion_of(platform, seed=0, **gait):
    plain = plain_scenario("street", platform, seed=seed)
    return replace(plain, gait=replace(plain.gait, **gait)).make_motion()


@pytest.mark.parametrize("seed", range(4))
def test_a_quadruped_bobs_at_its_step_rate_and_its_feet_strike(seed):
    lift = true_readings(motion_of("legged", seed), np.eye(4), TIMES)[:, 2]
    lift -= lift.mean()
    step_hz = np.fft.rfftfreq(len(TIMES), 0.005)[np.abs(np.fft.rfft(lift)).argmax()]
    assert 2.0 < step_hz < 6.0 and 1.0 < lift.std() < 8.0
    assert np.mean(lift**3) > lift.std() ** 3


@pytest.mark.parametrize("platform", ["handheld", "drone"])
def test_sway_moves_a_base_that_goes_nowhere(platform):
    still, swung = (motion_of(platform, speed=0.01, sway=s).poses(TIMES) for s in (0.0, 0.5))
    strayed = np.abs(swung - still)[:, :3, 3].max()
    assert 0.15 < strayed <= 0.5


def test_a_car_without_surge_keeps_its_speed():
    steps = np.diff(motion_of("car", surge=0.0).poses(TIMES)[:, :2, 3], axis=0)
    assert np.linalg.norm(steps, axis=1) / 0.005 == pytest.approx(11.0, rel=1e-3)
