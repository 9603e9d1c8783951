"""From a temporal model's output to one step's motion and its variance."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from learned_odom.features import camera_inputs as layout
from learned_odom.networks.base import head
from learned_odom.sensors.measurements import STANDARD_GRAVITY

_STATE_CUES = 5
_LOG_DISTANCES = (-10.0, 2.5)
_LEAST_KEPT = 0.01


class PlainHead(nn.Module):
    """The papers' own: translation and Euler angles by regression. It keeps no state."""

    state_size, uncertainty = 1, "log_variance"

    def __init__(self, *widths: int) -> None:
        super().__init__()
        self.layers = head(*widths, 12)

    def forward(
        self, hidden: Tensor, measured: Tensor, state: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        pose, log_variance = self.layers(hidden).chunk(2, dim=1)
        return pose, log_variance, state


def length(vectors: Tensor) -> Tensor:
    # The exporter would drop so small a term if it were added.
    return vectors.square().sum(dim=1, keepdim=True).clamp(min=1e-8).sqrt()


class Innovations(NamedTuple):
    """What a step measures, against the state.

    The flow changes the velocity by `along` (B, 1) its direction and by `across` (B, 3) it. `push`
    is the acceleration, and `resting` the force at rest, turned into this step.
    """

    along: Tensor
    across: Tensor
    flow_rate: Tensor
    gyro_rate: Tensor
    push: Tensor
    resting: Tensor


class GatedHead(nn.Module):
    """Regresses the gains that blend the flow's motion, the IMU's and the last step's.

    A regressed pose is never as exact as these measurements, so the network only says which to
    believe. The state is velocity, rate, gyro bias and resting force, and whether it has begun.

    If it `selects`, `hidden` ends with the shares of both masks, and a closed one mutes its sensor.
    """

    state_size, uncertainty = 13, "log_variance"

    def __init__(self, width: int, sees: bool, selects: bool) -> None:
        super().__init__()
        self.sees, self.selects = float(sees), selects
        self.gains = head(width + _STATE_CUES, 64, 48, 15)

    def innovations(self, measured: Tensor, state: Tensor) -> Innovations:
        velocity, _, bias, resting, _ = state.split(3, dim=1)
        interval, has_imu = measured[:, layout.INTERVAL], measured[:, layout.HAS_IMU]
        direction, force = measured[:, layout.DIRECTION], measured[:, layout.FORCE]
        speed = measured[:, layout.CONSENSUS].clamp(*_LOG_DISTANCES).exp() / interval * self.sees
        flow_rate = measured[:, layout.FLOW_TURN] / interval
        gyro_rate = measured[:, layout.GYRO_TURN] / interval - bias
        upright = STANDARD_GRAVITY * measured[:, layout.UP]
        resting = torch.where(length(resting) > 1.0, resting, upright * has_imu)
        resting = resting - interval * has_imu * torch.linalg.cross(gyro_rate, resting)
        push = has_imu * (force - resting - torch.linalg.cross(gyro_rate, velocity))
        change = speed * direction - velocity
        along = (change * direction).sum(dim=1, keepdim=True)
        return Innovations(along, change - along * direction, flow_rate, gyro_rate, push, resting)

    def forward(
        self, hidden: Tensor, measured: Tensor, state: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        velocity, rate, bias, _, begun = state.split(3, dim=1)
        interval, has_imu = measured[:, layout.INTERVAL], measured[:, layout.HAS_IMU]
        direction, force = measured[:, layout.DIRECTION], measured[:, layout.FORCE]
        along, across, flow_rate, gyro_rate, push, resting = self.innovations(measured, state)
        cues = [
            (length(velocity) + 0.1).log() / 2,
            interval.log() + 2.3,
            begun,
            has_imu,
            measured[:, layout.HAS_HEIGHT],
        ]
        hidden, kept = (hidden[:, :-2], hidden[:, -2:]) if self.selects else (hidden, None)
        outputs = 2.0 * self.gains(torch.cat([hidden.float(), *(c.detach() for c in cues)], dim=1))
        gates, choice, correction, size, variances = outputs.split([5, 3, 3, 1, 3], dim=1)
        if kept is not None:
            visual, inertial = (kept + _LEAST_KEPT).log().chunk(2, dim=1)
            gates = gates + torch.cat([visual, visual, inertial, visual, inertial], dim=1)
            choice = choice + 2.0 * torch.cat([visual, inertial, 0 * visual], dim=1)
        to_along, to_across, to_push, to_bias, to_resting = gates.sigmoid().chunk(5, dim=1)
        seen = self.sees * (1 - begun * (1 - to_along)), self.sees * (1 - begun * (1 - to_across))
        velocity = velocity + seen[0] * along * direction + seen[1] * across
        velocity = velocity + begun * (1 - seen[0]) * to_push * interval * push
        velocity = velocity + correction * (2.0 * size - 3.0).clamp(max=2.0).exp()
        usable = torch.cat([torch.full_like(begun, self.sees), has_imu, begun], dim=1)
        shares = (choice + 30.0 * (usable - 1)).softmax(dim=1)
        rate = shares[:, :1] * flow_rate + shares[:, 1:2] * gyro_rate + shares[:, 2:] * rate
        bias = bias + self.sees * has_imu * to_bias.square() * (gyro_rate - flow_rate)
        resting = resting + has_imu * 0.3 * to_resting * (force - resting)
        step, variances = velocity * interval, (2.0 * variances - 5.0).clamp(-16.0, 6.0).exp()
        reach = step.detach().square()
        shift = variances[:, :1] * reach + variances[:, 1:2] * (
            reach.sum(dim=1, keepdim=True) + 1e-3
        )
        log_variance = torch.cat([shift.log(), (variances[:, 2:].log() - 9.0).expand(-1, 3)], dim=1)
        state = torch.cat([velocity, rate, bias, resting, torch.ones_like(begun)], dim=1)
        return torch.cat([step, rate * interval], dim=1), log_variance, state
