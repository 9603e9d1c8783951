"""A wheeled robot's lap, which joins up with itself and so can be driven all day."""

from dataclasses import replace

import numpy as np

from learned_odom import Recording
from learned_odom.arrays import Array
from learned_odom.geometry.se3 import transform
from learned_odom.geometry.so3 import from_roll_pitch_yaw
from learned_odom.simulation.drive import simulate
from learned_odom.simulation.motion import Motion
from learned_odom.simulation.scenario import extrinsics, plain_scenario
from learned_odom.simulation.wheels import WheelModel, with_wheels

LAP_S, _RADIUS_M = 80, 14.0
# The speed swings by this share of its mean, 1.1 m/s, so many times a lap.
_SURGE, _SURGES = 0.8, 5


def true_poses(times: Array) -> Array:
    """T_world_base (N, 4, 4) at any seconds from the start."""
    phases = 2 * np.pi * times / LAP_S
    angles = phases - _SURGE / _SURGES * np.sin(_SURGES * phases)
    places = _RADIUS_M * np.column_stack([np.sin(angles), 1 - np.cos(angles), 0 * angles])
    return transform(from_roll_pitch_yaw(np.outer(angles, [0, 0, 1])), places)


def lap(seed: int) -> Recording:
    """A 16-beam LiDAR at 10 Hz, an IMU at 200 Hz, and worn wheels at 50 Hz."""
    times = np.arange(-1, LAP_S + 1, 0.02)
    poses = true_poses(times)
    plain = plain_scenario(platform="robot", lidar="spinning16", duration=LAP_S, seed=seed)
    # Traffic would not be where it was when the lap began.
    scenario = replace(plain, traffic=0.0, T_base_lidar=extrinsics((0.2, 0, 0.6)))
    drive = simulate(scenario, Motion(times, poses, poses[:, :3, 3]))
    return replace(with_wheels(drive, WheelModel(1.03, 1.08), seed), truth=None)
