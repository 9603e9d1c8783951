"""A Kalman filter for a camera's velocity and scale, whose noises a network gives.

The flow measures each step in a unit of its own: the metre if the camera's height is known, and
else a share of the scene's depth. The state is the velocity in that unit, the `scale` (units per
metre) and the error of the nominal gravity, also in that unit. The accelerometer's reading then
multiplies the scale, so the filter is linear, and needs no good first guess.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from learned_odom.networks.camera.heads import length

SIZE = 7
VELOCITY, SCALE, GRAVITY = slice(0, 3), slice(3, 4), slice(4, 7)
_DEGREES_OF_FREEDOM = 6.0
_LEAST_VARIANCE = 1e-12


class Belief(NamedTuple):
    """The state's `mean` (B, 7, 1) and `covariance` (B, 7, 7)."""

    mean: Tensor
    covariance: Tensor

    @property
    def scale(self) -> Tensor:
        return self.mean[:, SCALE, 0]

    @property
    def scale_variance(self) -> Tensor:
        return self.covariance[:, SCALE, SCALE.start].clamp(min=_LEAST_VARIANCE)

    def through(self, transition: Tensor) -> "Belief":
        return Belief(transition @ self.mean, transition @ self.covariance @ transition.mT)

    def plus(self, noise: Tensor) -> "Belief":
        return Belief(self.mean, self.covariance + noise)


def eye(size: int, like: Tensor) -> Tensor:
    return torch.eye(size, device=like.device)[None].expand(len(like), -1, -1)


def outer(vectors: Tensor) -> Tensor:
    return vectors[:, :, None] * vectors[:, None]


def placed(block: Tensor, part: slice) -> Tensor:
    """A covariance (B, 7, 7) that has only this part's block."""
    return nn.functional.pad(block, (part.start, SIZE - part.stop) * 2)


def updated(
    belief: Belief, row: Tensor, value: Tensor, variance: Tensor, robust: bool = True
) -> tuple[Belief, Tensor]:
    """By one measurement of `row` (B, 1, 7), in Joseph's form. Also gives its squared innovation.

    That is normalised. A `robust` measurement has Student's tails, so an outlier counts for little.
    """
    shared, variance = belief.covariance @ row.mT, variance[..., None]
    known = (row @ shared).clamp(min=_LEAST_VARIANCE)
    innovation = value[..., None] - row @ belief.mean
    surprise = innovation.square() / (known + variance)
    if robust:
        variance = variance * (1 + surprise / _DEGREES_OF_FREEDOM)
    gain = shared / (known + variance)
    kept = eye(SIZE, row) - gain * row
    covariance = kept @ belief.covariance @ kept.mT + variance * gain * gain.mT
    return Belief(belief.mean + gain * innovation, covariance), surprise[..., 0]


def axes_along(directions: Tensor) -> Tensor:
    """Orthonormal rows (B, 3, 3), the last of which is along the direction or against it."""
    units, identity = directions / length(directions), eye(3, directions)
    mirror = units + torch.where(units[:, 2:] < 0, -1.0, 1.0) * identity[:, 2]
    return identity - 2 * outer(mirror / length(mirror))


def step_rows(interval: Tensor, push: Tensor, has_imu: Tensor) -> Tensor:
    """(B, 3, 7): the step in the flow's unit. `push` (B, 3) is the force less nominal gravity."""
    seconds, identity = interval[..., None], eye(3, push)
    accelerations = has_imu[..., None] * torch.cat([push[..., None], -identity], dim=2)
    return seconds * torch.cat([identity, seconds / 2 * accelerations], dim=2)


def transition(
    interval: Tensor, push: Tensor, shift: Tensor, has_imu: Tensor, back: Tensor
) -> Tensor:
    """(B, 7, 7), into the next camera's axes by `back`. The nominal gravity moves by `shift`.

    With no IMU the velocity turns with the camera, as a vehicle's does.
    """
    identity, used = eye(3, push), has_imu[..., None]
    gained = used * interval[..., None] * torch.cat([push[..., None], -identity], dim=2)
    velocity = (identity + used * (back - identity)) @ torch.cat([identity, gained], dim=2)
    gravity = back @ torch.cat([0 * identity, -shift[..., None], identity], dim=2)
    return torch.cat([velocity, eye(SIZE, push)[:, SCALE], gravity], dim=1)


def metric_step(belief: Belief, rows: Tensor, least_scale: Tensor) -> tuple[Tensor, Tensor]:
    """In metres, with its covariance (B, 3, 3). A doubt of the scale lies along the step."""
    # The scale is positive, which its Gaussian does not know.
    scale = (belief.scale + (belief.scale.square() + belief.scale_variance).sqrt()) / 2
    scale = least_scale + (scale - least_scale).relu()
    step = (rows @ belief.mean)[..., 0] / scale
    by_scale = nn.functional.pad(step[..., None], (SCALE.start, SIZE - SCALE.stop))
    jacobian = (rows - by_scale) / scale[..., None]
    covariance = jacobian @ belief.covariance @ jacobian.mT
    return step, covariance + outer(step * (1 - belief.scale / scale))
