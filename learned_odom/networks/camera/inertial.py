"""What the compact camera models' inertial branch adds to its paper's encoder."""

from itertools import accumulate

import torch
from torch import Tensor

from learned_odom.features import camera_inputs as layout
from learned_odom.networks.base import squash
from learned_odom.networks.camera.heads import length

CUES = 4
# rad/s: about what a sound gyro and the flow differ by.
_DISAGREEMENT_SCALE = 0.02


def integrated(imu: Tensor, measured: Tensor) -> Tensor:
    """`measured` (N, MEASURED) with the turn and the mean force of these samples (N, S, 6)."""
    turns = imu[..., 3:] * measured[:, None, layout.INTERVAL] / imu.shape[1]
    turn = (turns + torch.linalg.cross(turns.cumsum(dim=1), turns) / 2).sum(dim=1)
    x, y, z = turn.chunk(3, dim=1)
    # To the second order, from a rotation vector to Euler angles.
    angles = turn + torch.cat([y * z, -x * z, x * y], dim=1) / 2
    before, after = measured[:, : layout.GYRO_TURN.start], measured[:, layout.FORCE.stop :]
    return torch.cat([before, angles, imu[..., :3].mean(dim=1), after], dim=1)


def from_euler(angles: Tensor) -> Tensor:
    """Rotations (N, 3, 3) from roll, pitch and yaw (N, 3)."""
    (a, b, c), (x, y, z) = angles.cos().unbind(1), angles.sin().unbind(1)
    entries = [
        *(b * c, x * y * c - a * z, a * y * c + x * z),
        *(b * z, x * y * z + a * c, a * y * z - x * c),
        *(-y, x * b, a * b),
    ]
    return torch.stack(entries, dim=1).unflatten(1, (3, 3))


def euler_angles(rotations: Tensor) -> Tensor:
    """The inverse of that, by iteration, since ONNX Runtime has no arc tangent on a GPU."""
    level = length(rotations[:, 2, 1:])[:, 0]
    sines = torch.stack(
        [rotations[:, 2, 1], -rotations[:, 2, 0] * level, rotations[:, 1, 0]], dim=1
    )
    cosines = torch.stack([rotations[:, 2, 2], level * level, rotations[:, 0, 0]], dim=1)
    angles = torch.zeros_like(sines)
    for _ in range(4):
        angles = angles + (sines * angles.cos() - cosines * angles.sin()) / level[:, None]
    return angles


def preintegrated(imu: Tensor, measured: Tensor) -> Tensor:
    """As `integrated`, but right for large turns too, and with the force along the first axes.

    It appends the force's mean for the position, in which early samples count for more.
    """
    count, turns = imu.shape[1], imu[..., 3:] * measured[:, None, layout.INTERVAL] / imu.shape[1]
    x, y, z = turns.unbind(2)
    angles = turns + torch.stack([y * z, -x * z, x * y], dim=2) / 2
    steps = from_euler(angles.flatten(0, 1)).unflatten(0, (-1, count)).unbind(1)
    rotations = torch.stack(list(accumulate(steps, torch.matmul)), dim=1)
    # Each sample is half a step older than its rotation.
    forces = imu[..., :3] - torch.linalg.cross(turns, imu[..., :3]) / 2
    forces, turn = (rotations @ forces[..., None])[..., 0], rotations[:, -1]
    weighted = (2 * forces.cumsum(dim=1) - forces).mean(dim=1) / count
    before, after = measured[:, : layout.GYRO_TURN.start], measured[:, layout.FORCE.stop :]
    return torch.cat([before, euler_angles(turn), forces.mean(dim=1), after, weighted], dim=1)


def disagreement(measured: Tensor) -> Tensor:
    """(N, CUES): the gyro's rate less the flow's. A bias or a lag shows in no sample alone."""
    turn = measured[:, layout.GYRO_TURN] - measured[:, layout.FLOW_TURN]
    rate = turn * measured[:, layout.HAS_IMU] / measured[:, layout.INTERVAL]
    return squash(
        torch.cat([rate, rate.abs().sum(dim=1, keepdim=True)], dim=1), _DISAGREEMENT_SCALE
    )
