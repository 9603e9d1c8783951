"""Design 4's filter, on exact flow and with its usual noises, so that no weights take part."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import torch

from learned_odom.features import camera_inputs as layout
from learned_odom.features.step_ratio import StepRatios
from learned_odom.geometry.se3 import inverse
from learned_odom.geometry.so3 import roll_pitch_yaw
from learned_odom.networks.camera.filter_head import FilterHead
from learned_odom.networks.camera.inertial import preintegrated
from learned_odom.sensors.measurements import ImuWindow
from learned_odom.simulation.drive import to_stamps_ns
from learned_odom.simulation.imu import true_readings
from learned_odom.simulation.scenario import extrinsics, plain_scenario
from learned_odom.training.recipe import Recipe

T_BASE_CAMERA = extrinsics((0.5, 0.0, 0.8))
INTERVAL = 0.1


def flown(platform, unit, has_height=False, blind=(), **gait):
    """True motions (N, 4, 4), and `measured` for a flow that counts `unit` to the metre."""
    plain = plain_scenario("street", platform, duration=12.0)
    motion = replace(plain, gait=replace(plain.gait, **gait)).make_motion()
    ticks, times = np.arange(-0.1, 12.1, 0.0025), np.arange(0, 12, INTERVAL)
    imu = ImuWindow(to_stamps_ns(ticks), true_readings(motion, np.eye(4), ticks))
    imu = imu.seen_from(inverse(T_BASE_CAMERA))
    truth = np.array([inverse(a) @ b for a, b in pairwise(motion.poses(times) @ T_BASE_CAMERA)])
    lengths, measured = np.linalg.norm(truth[:, :3, 3], axis=1), np.zeros((119, layout.MEASURED))
    measured[:, layout.DIRECTION] = truth[:, :3, 3] / lengths[:, None]
    measured[:, layout.FLOW_TURN] = [roll_pitch_yaw(each[:3, :3].copy()) for each in truth]
    measured[:, layout.CONSENSUS.start] = np.log(unit * lengths)
    measured[list(blind), layout.CONSENSUS.start] = -9.0
    measured[:, layout.INTERVAL.start :] = INTERVAL, True, has_height
    samples = [layout.imu_means_at_camera(imu, s, INTERVAL, 11) for s in to_stamps_ns(times[:-1])]
    ratios = np.outer(np.diff(np.log(lengths), prepend=0.0), [1, 0, 0])
    whole = preintegrated(torch.tensor(np.array(samples)), torch.tensor(measured))
    return truth, torch.cat([whole, torch.tensor(ratios)], dim=1).float()


@torch.no_grad()
def filtered(truth, measured):
    """Each step's error, and its sigma along and across the way, as shares of its length."""
    head, rows = FilterHead(1, sees=True, selects=False), []
    torch.nn.init.zeros_(head.noises[-1].weight)
    state = torch.zeros(1, head.state_size)
    for step, each in zip(truth[:, :3, 3], measured, strict=True):
        pose, covariance, state = head(torch.zeros(1, 1), each[None], state)
        found, shift = pose[0, :3].numpy(), covariance[0, :3, :3].numpy()
        along = found @ shift @ found / (found @ found)
        sigmas = np.sqrt([along, np.trace(shift) - along]) / np.linalg.norm(found)
        rows.append([np.linalg.norm(found - step) / np.linalg.norm(step), *sigmas])
    return np.array(rows).T


def test_the_samples_integrate_to_the_true_turn():
    _, measured = flown("handheld", 1.0, turn_rate=4.0)
    assert measured[:, layout.FLOW_TURN].abs().max() > 0.3
    assert torch.allclose(measured[:, layout.GYRO_TURN], measured[:, layout.FLOW_TURN], atol=1e-4)


@pytest.mark.parametrize("unit", [0.3, 4.0])
def test_the_accelerometer_finds_the_scale_of_a_swinging_hand(unit):
    errors, along, _ = filtered(*flown("handheld", unit, speed=0.01, sway=0.6))
    assert errors[0] > 0.5
    assert np.median(errors[40:]) < 0.05 and np.median(along[40:]) < along[0] / 3


def test_at_a_steady_speed_the_doubt_stays_and_lies_along_the_way():
    _, along, across = filtered(*flown("car", 0.5, surge=0.0, winding=0.0, hilliness=0.0))
    assert along.min() > 0.3 and np.median(across) < 0.1 * np.median(along)


def test_half_a_second_of_images_that_show_no_motion_is_taken_for_outliers():
    errors, along, _ = filtered(*flown("car", 1.0, has_height=True, blind=range(60, 65)))
    assert errors.max() < 0.2 and errors[75:].max() < 0.03 and np.median(along) < 0.05


def test_the_ratio_of_two_steps_ignores_a_change_of_scene():
    ranges = np.random.default_rng(0).uniform(2, 20, (16, 40))
    places = (np.indices(ranges.shape) + 0.5) / np.reshape(ranges.shape, (2, 1, 1))
    first = np.array([0.1 / ranges, 0 * ranges, *places, np.ones_like(ranges)])
    # The view has moved on by five columns, and what came into it is near.
    later = np.roll(first, -5, axis=2)
    later[1] = 1.5 * later[0]
    later[1, :, -5:] = 0.4
    ratios = StepRatios()
    assert not ratios.linked({"points": first})["ratio"].any()
    assert ratios.linked({"points": later})["ratio"][:2] == pytest.approx(
        [np.log(1.5), 0], abs=1e-5
    )


@pytest.mark.parametrize("model", ["selective", "vift"])
@torch.no_grad()
def test_an_unrolled_sample_gives_what_live_steps_do(model):
    torch.manual_seed(0)
    recipe = Recipe(model=model, design=4, window=3, unroll=6)
    network = recipe.spec.network(recipe).eval()
    torch.nn.init.normal_(network.head.noises[-1].weight, std=0.5)
    measured = flown("handheld", 1.0)[1][None, :6, : layout.MEASURED]
    shapes = [(18, 16, 40), (2, 16, 40), (11, 6)]
    inputs = [*(torch.randn(1, 6, *shape) for shape in shapes), measured, torch.rand(1, 6, 3)]
    whole = network(*inputs)
    memory, state = (torch.zeros(1, *shape) for shape in network.carried_shapes.values())
    for step in range(6):
        memory, place = memory.roll(-(step >= 3), 1), torch.eye(3)[None, min(step, 2)]
        live = network.exported(*(each[:, step] for each in inputs), memory, place, state)
        memory, state = live["next_memory"], live["next_state"]
        assert torch.allclose(live["pose"], whole["pose"][:, step], rtol=1e-3, atol=1e-4)
