"""Design 4's head. The network says how noisy each sensor is, and a filter gives the motion."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from learned_odom.features import camera_inputs as layout
from learned_odom.networks.base import head, squash
from learned_odom.networks.camera import scale_filter as kalman
from learned_odom.networks.camera.heads import length
from learned_odom.networks.camera.inertial import from_euler
from learned_odom.networks.camera.scale_filter import Belief, eye, outer, placed
from learned_odom.sensors.measurements import STANDARD_GRAVITY

# What `CameraNetwork.encode` appends to `measured`.
_POSITION_FORCE = slice(layout.MEASURED, layout.MEASURED + 3)
_RATIO = slice(layout.MEASURED + 3, layout.MEASURED + 6)
_CUES, _GATES = 18, 9
_LOG_DISTANCES = (-10.0, 3.5)
_LEAST_KEPT = 0.01
# The scale's relative sigma, with the height and without. No network may claim to know it better,
# since a scene's looks prove nothing of its size.
_SCALE_SIGMAS = (0.015, 1.5)
# Nor that the flow's own unit keeps steadier than this variance a second, relative to itself.
_LEAST_DRIFT = 0.01
# The ground's errors last for seconds. A filter that trusted its accelerometer would take their
# trend for a tilt and overshoot, so with the height the speed may stray by this variance a second.
_SPEED_DRIFT = 0.004
_GYRO_BIAS_SIGMA, _LARGE_BIAS = 0.04, 0.012
_GRAVITY_MEMORY_S = 1.0
# rad/s, rad.
_RATE_JUMP, _LARGEST_CORRECTION = 2.0, 0.2
_LEAST_SIGMA_M = 3e-4
# In single precision, a covariance stays positive only if its variances are within this ratio.
_PRECISION = 3e-5


class Sigmas(NamedTuple):
    """What the network multiplies the usual size of each noise by (B, 1)."""

    along: Tensor
    across: Tensor
    flow: Tensor
    flow_rate: Tensor
    first_speed: Tensor
    first_gravity: Tensor
    force: Tensor
    coasting: Tensor
    gravity: Tensor
    height: Tensor
    depth: Tensor
    step: Tensor
    step_length: Tensor
    tilt: Tensor
    pan: Tensor
    roll: Tensor


class State(NamedTuple):
    """`gravity` is the nominal one, and `surprise` a running mean of the log innovations."""

    mean: Tensor
    covariance: Tensor
    gravity: Tensor
    rate: Tensor
    bias: Tensor
    bias_variance: Tensor
    log_distance: Tensor
    surprise: Tensor
    had_imu: Tensor
    begun: Tensor

    @property
    def belief(self) -> Belief:
        return Belief(self.mean[..., None], self.covariance.unflatten(1, (kalman.SIZE,) * 2))


_STATE_SIZES = (kalman.SIZE, kalman.SIZE**2, 3, 3, 3, 1, 1, 2, 1, 1)


def _rates(measured: Tensor) -> tuple[Tensor, Tensor]:
    """The flow's and the gyro's."""
    interval = measured[:, layout.INTERVAL]
    return measured[:, layout.FLOW_TURN] / interval, measured[:, layout.GYRO_TURN] / interval


def _trace(matrices: Tensor) -> Tensor:
    return (matrices * eye(3, matrices)).sum(dim=2).sum(dim=1, keepdim=True)


def _log_distance(measured: Tensor) -> Tensor:
    return measured[:, layout.CONSENSUS].clamp(*_LOG_DISTANCES)


def _unit_change(measured: Tensor, state: State) -> Tensor:
    """The log of how much the flow's unit has shrunk since the last step, by shared points."""
    change = _log_distance(measured) - state.log_distance - measured[:, _RATIO][:, :1]
    return change.clamp(-1.0, 1.0) * state.begun


def _cues(measured: Tensor, state: State) -> Tensor:
    interval, has_imu = measured[:, layout.INTERVAL], measured[:, layout.HAS_IMU]
    (flow_rate, gyro_rate), belief = _rates(measured), state.belief
    _, spread, support = measured[:, _RATIO].chunk(3, dim=1)
    seen = _log_distance(measured).exp() / interval * measured[:, layout.DIRECTION]
    speed = length(state.mean[:, kalman.VELOCITY]) + 0.05
    sizes = [
        speed,
        10 * interval,
        length(seen - state.mean[:, kalman.VELOCITY]) / speed * 5 + 0.05,
        (belief.scale_variance / (belief.scale.square() + 1e-4)).sqrt() * 5 + 0.01,
        has_imu * length(gyro_rate - flow_rate) / 0.01 + 0.02,
        has_imu * length(gyro_rate - state.bias - flow_rate) / 0.01 + 0.1,
        has_imu * length(gyro_rate - state.bias - state.rate) / 0.1 + 0.1,
        length(flow_rate - state.rate) / 0.1 + 0.1,
        length(state.bias) / _LARGE_BIAS + 0.1,
        (state.bias_variance + 1e-6).sqrt() / _LARGE_BIAS,
        spread.abs() / 0.1 + 0.1,
        support.abs() / 0.02 + 0.02,
    ]
    flags = [state.begun, has_imu, measured[:, layout.HAS_HEIGHT]]
    change = squash(_unit_change(measured, state), 0.2)
    return torch.cat([torch.cat(sizes, dim=1).log() / 2, state.surprise, change, *flags], dim=1)


class FilterHead(nn.Module):
    """Gives the step's whole covariance (B, 6, 6), in which a doubt of the scale lies along it.

    If it `selects`, `hidden` ends with the shares of both masks, and a closed one mutes its sensor.
    """

    state_size, uncertainty = sum(_STATE_SIZES), "covariance"

    def __init__(self, width: int, sees: bool, selects: bool) -> None:
        super().__init__()
        self.sees, self.selects = float(sees), selects
        self.noises = head(width + _CUES, 96, 64, len(Sigmas._fields) + _GATES)

    def forward(
        self, hidden: Tensor, measured: Tensor, state: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        with torch.autocast(hidden.device.type, enabled=False):
            return self._step(hidden.float(), measured, State(*state.split(_STATE_SIZES, dim=1)))

    def _step(
        self, hidden: Tensor, measured: Tensor, state: State
    ) -> tuple[Tensor, Tensor, Tensor]:
        hidden, kept = (hidden[:, :-2], hidden[:, -2:]) if self.selects else (hidden, None)
        with torch.no_grad():
            cues = _cues(measured, state)
        outputs = 2.0 * self.noises(torch.cat([hidden, cues], dim=1))
        logs, choice, unbiased, linked, guess, velocity = outputs.split(
            [len(Sigmas._fields), 3, 1, 1, 1, 3], dim=1
        )
        if kept is not None:
            muted = (kept + _LEAST_KEPT).log()
            # The first four sigmas are the flow's.
            logs = logs - nn.functional.pad(muted[:, :1].expand(-1, 4), (0, logs.shape[1] - 4))
            choice = choice + 2.0 * nn.functional.pad(muted, (0, 1))
        sigmas = Sigmas(*(7.0 * (logs / 7.0).tanh()).exp().split(1, dim=1))
        state = self._turned(measured, state, sigmas, choice, unbiased)
        interval = measured[:, layout.INTERVAL]
        seen = _log_distance(measured).exp() * measured[:, layout.DIRECTION]
        step, shift, state = _moved(
            measured,
            state,
            sigmas,
            seen if self.sees else velocity * interval,
            kalman.axes_along(self.sees * seen),
            linked,
            guess,
        )
        turn = 5e-4 * torch.cat([sigmas.tilt, sigmas.pan, sigmas.roll], dim=1)
        turn = eye(3, turn) * turn[:, None].square()
        covariance = nn.functional.pad(shift, (0, 3) * 2) + nn.functional.pad(turn, (3, 0) * 2)
        return torch.cat([step, state.rate * interval], dim=1), covariance, torch.cat(state, dim=1)

    def _turned(
        self, measured: Tensor, state: State, sigmas: Sigmas, choice: Tensor, unbiased: Tensor
    ) -> State:
        """With the step's rate, and the gyro's bias as the flow shows it."""
        (flow_rate, gyro_rate), has_imu = _rates(measured), measured[:, layout.HAS_IMU]
        innovation = gyro_rate - flow_rate - state.bias
        variance = state.bias_variance + (1 - state.begun) * _GYRO_BIAS_SIGMA**2 + 1e-7
        noise = (0.02 * sigmas.flow_rate).square()
        noise = noise * (1 + length(innovation).square() / (variance + noise) / 6)
        gain = self.sees * has_imu * variance / (variance + noise)
        bias = state.bias + gain * innovation
        # A small bias is as likely the flow's own, so it is left alone.
        used = (unbiased + 4.0 * (length(bias) / _LARGE_BIAS).log()).sigmoid() * bias
        usable = torch.cat([torch.full_like(has_imu, self.sees), 1.1 * has_imu, state.begun], dim=1)
        # No body changes its rate that fast, so a gyro far from both other rates is wrong.
        gaps = [length(gyro_rate - other) / _RATE_JUMP for other in (flow_rate, state.rate)]
        choice = choice - nn.functional.pad((gaps[0] - (gaps[0] - gaps[1]).relu()).square(), (1, 1))
        shares = (choice + 30.0 * (usable - 1)).softmax(dim=1)
        rates = torch.stack([flow_rate, gyro_rate - used, state.rate], dim=2)
        rate = (rates * shares[:, None]).sum(dim=2)
        return state._replace(rate=rate, bias=bias, bias_variance=variance * (1 - gain))


def _rescaled(
    measured: Tensor, state: State, sigmas: Sigmas, linked: Tensor, guess: Tensor
) -> tuple[Belief, Tensor]:
    """The belief in this step's unit, and the scale (B, 1) that the scene's looks suggest."""
    unknown, (mean, covariance) = 1 - measured[:, layout.HAS_HEIGHT], state.belief
    usual = (unknown * 2.5 * (guess / 2.5).tanh()).exp()
    with_height = _SCALE_SIGMAS[0] ** 2 * (1 + sigmas.height.square())
    doubt = unknown * _SCALE_SIGMAS[1] ** 2 + (1 - unknown) * with_height
    factor = (unknown * linked.sigmoid() * _unit_change(measured, state)).exp()[..., None]
    mean, first, interval = factor * mean, 1 - state.begun, measured[:, layout.INTERVAL]
    # Squashed, since only part of the doubt can come back in one step.
    drift = 0.3 * doubt * squash(0.02 * interval * sigmas.depth.square(), 0.3)
    drift = drift + unknown * _LEAST_DRIFT * interval + 1e-10
    covariance = factor.square() * covariance + drift[..., None] * mean * mean.mT
    row = eye(kalman.SIZE, mean)[:, kalman.SCALE]
    belief = Belief(mean + (first * usual)[..., None] * row.mT, covariance)
    # Part of the drift is not in proportion, or a scale that fell to nothing would stay there.
    added = (first * doubt + 0.1 * drift) * usual.square()
    belief = belief.plus(placed(added[..., None], kalman.SCALE))
    # This much of the suggestion makes up for the drift, so alone it never lessens the doubt. It
    # may be off by a factor, so its tail is long above.
    variance = (doubt * usual).square() / drift * (belief.scale / usual).clamp(1.0, 100.0) ** 3
    return kalman.updated(belief, row, usual, variance, robust=False)[0], usual


def _moved(
    measured: Tensor,
    state: State,
    sigmas: Sigmas,
    seen: Tensor,
    axes: Tensor,
    linked: Tensor,
    guess: Tensor,
) -> tuple[Tensor, Tensor, State]:
    """The step in metres, its covariance (B, 3, 3) and the next state.

    The flow has `seen` it, with errors that are independent along the `axes`.
    """
    interval, has_imu = measured[:, layout.INTERVAL], measured[:, layout.HAS_IMU]
    belief, usual = _rescaled(measured, state, sigmas, linked, guess)
    turn, identity = state.rate * interval, eye(3, seen)
    # The samples were integrated along the gyro's own turn, which only a small angle can correct.
    amiss, force = turn - measured[:, layout.GYRO_TURN], measured[:, layout.FORCE]
    has_imu = torch.where(length(amiss) < _LARGEST_CORRECTION, has_imu, 0.0)
    tipped = torch.linalg.cross(amiss, force)
    force, position_force = force + tipped / 2, measured[:, _POSITION_FORCE] + tipped / 3
    fresh = has_imu * (1 - state.had_imu)
    gravity = state.gravity + fresh * STANDARD_GRAVITY * force / length(force)
    # Gravity's size is known, so its error is mainly a tilt.
    level = identity - 0.97 * outer(gravity / length(gravity))
    power = belief.scale.square() + belief.scale_variance
    speed = (1 - state.begun) * (5.0 * sigmas.first_speed + 3.0 * length(seen) / interval)
    jolt = interval * (has_imu * 0.2 * sigmas.force + (1 - has_imu) * 2.0 * sigmas.coasting)
    jolt = placed((power * jolt.square() / 2)[..., None] * identity, kalman.VELOCITY)
    tilt = (
        fresh * (2.0 * sigmas.first_gravity).square() + (0.2 * sigmas.gravity * interval).square()
    )
    strayed = measured[:, layout.HAS_HEIGHT] * _SPEED_DRIFT * interval
    belief = belief.plus(
        jolt
        + placed(speed.square()[..., None] * identity, kalman.VELOCITY)
        + placed(strayed[..., None] * outer(belief.mean[:, kalman.VELOCITY, 0]), kalman.VELOCITY)
        + placed((power * tilt)[..., None] * level, kalman.GRAVITY)
    )

    rows = kalman.step_rows(interval, position_force - gravity, has_imu)
    # A noise in proportion to the measured step alone would favour the short ones.
    size = (length(seen).square() + length((rows @ belief.mean)[..., 0]).square()) / 2
    shares = torch.cat([0.03 * sigmas.across] * 2 + [0.06 * sigmas.along], dim=1)
    variances = size * shares.square() + (0.002 * sigmas.flow).square()
    variances = variances + _PRECISION * _trace(rows @ belief.covariance @ rows.mT)
    values, surprises = (axes @ seen[..., None])[..., 0], []
    for parts in zip(
        *(each.split(1, dim=1) for each in (axes @ rows, values, variances)), strict=True
    ):
        belief, surprise = kalman.updated(belief, *parts)
        surprises.append(surprise)
    step, covariance = kalman.metric_step(belief, rows, usual / 10)
    # The network may add to the filter's covariance, but not take from it.
    covariance = covariance * (1 + 0.2 * sigmas.step.square())[..., None]
    covariance = covariance + outer(0.005 * sigmas.step_length * step)
    floor = (_LEAST_SIGMA_M**2 + _PRECISION * _trace(covariance))[..., None]
    covariance = (covariance + covariance.mT) / 2 + floor * identity

    back, push = from_euler(turn).mT, force - gravity
    shift = has_imu * interval / (interval + _GRAVITY_MEMORY_S) * push
    belief = belief.through(kalman.transition(interval, push, shift, has_imu, back)).plus(jolt)
    belief = belief.plus(_PRECISION * belief.covariance * eye(kalman.SIZE, seen))
    surprise = torch.cat([(surprises[0] + surprises[1]) / 2, surprises[2]], dim=1).log1p()
    state = state._replace(
        mean=belief.mean[..., 0],
        covariance=((belief.covariance + belief.covariance.mT) / 2).flatten(1),
        gravity=(back @ (gravity + shift)[..., None])[..., 0],
        log_distance=_log_distance(measured),
        surprise=0.7 * state.surprise + 0.3 * surprise,
        had_imu=state.had_imu + fresh,
        begun=torch.ones_like(fresh),
    )
    return step, covariance, state
