"""Smooth motions of a base: a car, a wheeled robot, a hand, a drone or a quadruped."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d

from learned_odom.arrays import Array
from learned_odom.geometry.se3 import transform
from learned_odom.geometry.so3 import from_quaternion_xyzw, from_roll_pitch_yaw, quaternion_xyzw
from learned_odom.sensors.measurements import STANDARD_GRAVITY

_STEP_S = 0.02
_MARGIN_S = 1.0
# Footfalls are too sharp for the usual step.
_FOOTFALL_STEP_S = 0.004


class Motion:
    """T_world_base at any time, twice differentiable. World z is up.

    `footprint` (N, 3) is the point of the ground below the base at each of `times` (N,).
    """

    def __init__(self, times: Array, poses: Array, footprint: Array) -> None:
        quaternions = np.array([quaternion_xyzw(pose[:3, :3].copy()) for pose in poses])
        flips = np.sum(quaternions[1:] * quaternions[:-1], axis=1) < 0
        quaternions[1:] *= np.cumprod(1 - 2 * flips)[:, None]
        self._spline = CubicSpline(times, np.hstack([poses[:, :3, 3], quaternions]))
        self.times = times
        self.footprint = footprint
        self.greatest_height = float(np.max(poses[:, 2, 3] - footprint[:, 2]))

    def poses(self, times: Array) -> Array:
        values = self._spline(times)
        return transform(from_quaternion_xyzw(values[:, 3:]), values[:, :3])


@dataclass(frozen=True)
class Gait:
    """How a platform travels. With a `reach`, it stays within that many metres of its start.

    In each of its `standstills`, from one time to another (s), it brakes and then stays at rest.
    Its speed varies by about the share `surge`. A hand or a drone also strays up to `sway` metres
    along each axis, and shakes by `tremor` radians. A drone or a quadruped faces `crab` radians
    away from its course.
    """

    duration: float
    speed: float
    flying_start: bool = True
    stops: bool = False
    winding: float = 1.0
    hilliness: float = 1.0
    turn_rate: float = 1.0
    reach: float | None = None
    standstills: tuple[tuple[float, float], ...] = ()
    surge: float = 0.3
    sway: float = 0.0
    tremor: float = 0.0
    crab: float = 0.0


def smooth_noise(rng: np.random.Generator, at: Array, period: float) -> Array:
    """Noise of about unit size that changes over about one period of `at`."""
    knots = at.min() + period * (np.arange(int(np.ptp(at) / period) + 5) - 1 - rng.random())
    return np.asarray(CubicSpline(knots, rng.standard_normal(len(knots)))(at))


def drive_car(rng: np.random.Generator, gait: Gait) -> Motion:
    times = _timeline(gait)
    speeds = _speeds(rng, times, gait, acceleration=3.0)
    distances = np.cumsum(speeds) * _STEP_S
    steering = smooth_noise(rng, times, rng.uniform(1.5, 4.0))
    steering = 0.08 * steering + np.sign(steering) * np.maximum(np.abs(steering) - 0.6, 0) ** 2
    tightest = np.minimum(0.15, 4.0 / np.maximum(speeds, 1.0) ** 2)
    yaw_rates = speeds * tightest * np.tanh(gait.winding * steering)
    yaws = np.cumsum(yaw_rates) * _STEP_S
    grades = 0.025 * gait.hilliness * smooth_noise(rng, distances, 60.0)
    footprint = _travel(speeds, yaws, grades)
    shaking = rng.uniform(0.0005, 0.004) * np.minimum(speeds / 6.0, 1.0)
    rolls = 0.012 * smooth_noise(rng, distances, 30.0) + 0.006 * speeds * yaw_rates
    pitches = -grades - 0.004 * np.gradient(speeds, _STEP_S)
    vibration = shaking * [smooth_noise(rng, times, 0.25) for _ in range(3)]
    rotations = from_roll_pitch_yaw(
        np.stack([rolls + vibration[0], pitches + vibration[1], yaws], axis=1)
    )
    return Motion(
        times, transform(rotations, footprint + 3 * np.outer(vibration[2], [0, 0, 1])), footprint
    )


def drive_robot(rng: np.random.Generator, gait: Gait) -> Motion:
    """A differential drive, which may turn on the spot when it stops."""
    times = _timeline(gait)
    speeds, yaws, grades = _stroll(rng, times, gait)
    footprint = _travel(speeds, yaws, grades)
    shaking = rng.uniform(0.001, 0.012) * np.minimum(speeds, 1.0)
    rolls, pitches = shaking * [smooth_noise(rng, times, 0.15) for _ in range(2)]
    rotations = from_roll_pitch_yaw(np.stack([rolls, pitches - grades, yaws], axis=1))
    return Motion(times, transform(rotations, footprint), footprint)


def carry_by_hand(rng: np.random.Generator, gait: Gait) -> Motion:
    """A walk, with the sensor swung about at up to `turn_rate`."""
    times = _timeline(gait)
    speeds, yaws, grades = _stroll(rng, times, gait)
    footprint = _travel(speeds, yaws, grades)
    awake = _awake(times, gait)
    swings = np.stack([smooth_noise(rng, times, 0.7) for _ in range(3)], axis=1) * [0.2, 0.25, 1]
    swings *= gait.turn_rate / np.abs(np.gradient(swings[:, 2], _STEP_S)).max()
    angles = swings * awake[:, None] + np.outer(yaws, [0, 0, 1])
    shifts = np.stack([0.04 * awake * smooth_noise(rng, times, 0.6) for _ in range(3)], axis=1)
    bob = 0.025 * np.minimum(speeds, 1.0) * np.sin(2 * np.pi * rng.uniform(1.5, 2.0) * times)
    shifts[:, 2] += rng.uniform(1.1, 1.7) + bob
    shifts += _sway(rng, times, gait, period=rng.uniform(0.5, 1.6))
    angles += _tremor(rng, times, gait)
    return Motion(times, transform(from_roll_pitch_yaw(angles), footprint + shifts), footprint)


def fly_drone(rng: np.random.Generator, gait: Gait) -> Motion:
    """A multirotor, which leans into its acceleration and yaws freely."""
    times = _timeline(gait)
    speeds, courses, grades = _stroll(rng, times, gait)
    footprint = gaussian_filter1d(_travel(speeds, courses, grades), 15, axis=0, mode="nearest")
    awake = _awake(times, gait)
    altitude = rng.uniform(2.0, 7.0) if gait.reach is None else 1.5
    climbs = 0.4 * np.tanh(smooth_noise(rng, times, 1.0 + altitude / 2)) * awake
    positions = footprint + np.outer(altitude * (1 + climbs), [0, 0, 1])
    if gait.sway:
        positions += _sway(rng, times, gait, period=rng.uniform(1.0, 3.0))
    push = np.gradient(np.gradient(positions, _STEP_S, axis=0), _STEP_S, axis=0)
    lean = 0.5 * np.tanh(2 * gaussian_filter1d(push, 5, axis=0) / STANDARD_GRAVITY)
    yaws = courses + gait.crab + 0.7 * gait.turn_rate * awake * smooth_noise(rng, times, 2.0)
    forward = np.cos(yaws) * lean[:, 0] + np.sin(yaws) * lean[:, 1]
    left = np.cos(yaws) * lean[:, 1] - np.sin(yaws) * lean[:, 0]
    angles = np.stack([-left, forward, yaws], axis=1) + _tremor(rng, times, gait)
    return Motion(times, transform(from_roll_pitch_yaw(angles), positions), footprint)


def walk_on_legs(rng: np.random.Generator, gait: Gait) -> Motion:
    """A quadruped's trunk. It bobs and pitches with each step, and rolls with each stride."""
    coarse = _timeline(gait)
    speeds, yaws, grades = _stroll(rng, coarse, gait)
    times = np.arange(coarse[0], coarse[-1], _FOOTFALL_STEP_S)
    path = np.column_stack([_travel(speeds, yaws, grades), yaws, grades, speeds])
    footprint, (yaws, grades, speeds) = np.split(CubicSpline(coarse, path)(times).T, [3])
    # A trot has two footfalls in a stride, and a walk has four.
    footfalls, stride_hz = (2, rng.uniform(1.4, 2.4)) if rng.random() < 0.7 else (4, 1.0)
    rates = stride_hz * (0.85 + 0.15 * speeds + 0.03 * smooth_noise(rng, times, 1.0))
    strides = 2 * np.pi * np.cumsum(rates) * _FOOTFALL_STEP_S
    steps, phases = footfalls * strides, rng.uniform(0, 2 * np.pi, 4)
    # Each harmonic accelerates the trunk nearly as much as the first, which makes an impact.
    bounce = -sum(np.cos(k * steps) * 0.75 ** (k - 1) / k**2 for k in range(1, 7))
    effort = _awake(times, gait) * (0.5 + 0.5 * np.tanh(2 * speeds))
    effort *= 1 + 0.2 * smooth_noise(rng, times, 0.3)
    bob, roll, pitch = np.outer(rng.uniform([0.003, 0.008, 0.005], [0.009, 0.03, 0.02]), effort)
    angles = [
        roll * np.sin(strides + phases[0]),
        pitch * (np.sin(steps + phases[1]) + 0.5 * bounce) - grades,
        0.3 * roll * np.sin(strides + phases[2]) + yaws + gait.crab,
    ]
    rotations = from_roll_pitch_yaw(np.stack(angles, axis=1))
    shifts = bob * [0.4 * np.sin(steps + phases[3]), np.sin(strides + phases[0]), bounce]
    positions = footprint.T + np.einsum("nij,jn->ni", rotations, shifts)
    positions[:, 2] += rng.uniform(0.3, 0.55)
    return Motion(times, transform(rotations, positions), footprint.T)


PLATFORMS = {
    "car": drive_car,
    "robot": drive_robot,
    "handheld": carry_by_hand,
    "drone": fly_drone,
    "legged": walk_on_legs,
}


def _timeline(gait: Gait) -> Array:
    return np.arange(-_MARGIN_S, gait.duration + _MARGIN_S, _STEP_S)


def _awake(times: Array, gait: Gait) -> Array:
    """From 0 to 1 as a platform that is at rest gets going."""
    ramp = np.clip(times - 1.0 + 10.0 * gait.flying_start, 0.0, 1.0) * (gait.speed > 0)
    for start, end in gait.standstills:
        ramp *= np.clip(np.maximum(start + 1.0 - times, times - end), 0.0, 1.0)
    return np.asarray(ramp**3 * (10 - 15 * ramp + 6 * ramp**2))


def _sway(rng: np.random.Generator, times: Array, gait: Gait, period: float) -> Array:
    """Shifts (N, 3). They come and go, and some axes get far more than others."""
    noise = np.stack([smooth_noise(rng, times, period) for _ in range(3)], axis=1)
    vigour = _awake(times, gait) * (0.55 + 0.45 * np.tanh(1 + 2 * smooth_noise(rng, times, 4.0)))
    sizes = gait.sway * rng.permutation([1.0, *rng.uniform(0.1, 1.0, 2)])
    return np.asarray(sizes * np.tanh(0.6 * noise) * vigour[:, None])


def _tremor(rng: np.random.Generator, times: Array, gait: Gait) -> Array:
    """Angles (N, 3) that change at up to about 8 Hz."""
    noise = np.stack([smooth_noise(rng, times, 0.06) for _ in range(3)], axis=1)
    return np.asarray(gait.tremor * noise * _awake(times, gait)[:, None])


def _speeds(rng: np.random.Generator, times: Array, gait: Gait, acceleration: float) -> Array:
    variation = gait.surge * smooth_noise(rng, times, 4.0) * np.clip(times / 2, 0, 1)
    wanted = gait.speed * np.clip(1 + variation, 0.3, 1.3) * (_awake(times, gait) > 0.5)
    if gait.stops:
        wanted[(smooth_noise(rng, times, 4.0) > 0.6) & (times > 1.0)] = 0.0
    speeds = wanted.copy()
    limit = acceleration * _STEP_S
    for k in range(1, len(speeds)):
        speeds[k] = speeds[k - 1] + min(max(wanted[k] - speeds[k - 1], -1.5 * limit), limit)
    return np.asarray(gaussian_filter1d(speeds, 8, mode="nearest"))


def _stroll(rng: np.random.Generator, times: Array, gait: Gait) -> tuple[Array, Array, Array]:
    """Speeds, headings and grades of a platform that is not bound to a road."""
    speeds = _speeds(rng, times, gait, acceleration=1.5)
    awake = _awake(times, gait)
    if gait.reach is not None:
        return _roam(rng, speeds, awake, gait.reach)
    rates = 0.5 * np.tanh(0.4 * gait.winding * smooth_noise(rng, times, 1.5)) * awake
    rates *= gait.turn_rate / np.maximum(speeds, 1.0)
    grades = 0.04 * gait.hilliness * smooth_noise(rng, np.cumsum(speeds) * _STEP_S, 25.0)
    return speeds, np.cumsum(rates) * _STEP_S, grades


def _roam(
    rng: np.random.Generator, speeds: Array, awake: Array, reach: float
) -> tuple[Array, Array, Array]:
    """Steer from one random goal to the next, slowing down to turn."""
    yaws, paces = np.zeros(len(speeds)), np.zeros(len(speeds))
    position = goal = 0j
    rate = 0.0
    for k in range(1, len(speeds)):
        if abs(goal - position) < 0.3 * reach:
            goal = reach * complex(*rng.uniform(-0.9, 0.9, 2))
        bearing = float(np.angle((goal - position) * np.exp(-1j * yaws[k - 1])))
        rate += 0.1 * (awake[k] * min(max(2 * bearing, -1.0), 1.0) - rate)
        yaws[k] = yaws[k - 1] + rate * _STEP_S
        paces[k] = paces[k - 1] + 0.08 * (speeds[k] * np.exp(-2 * bearing**2) - paces[k - 1])
        position += paces[k] * _STEP_S * np.exp(1j * yaws[k])
    return paces, yaws, np.zeros(len(speeds))


def _travel(speeds: Array, yaws: Array, grades: Array) -> Array:
    directions = np.stack([np.cos(yaws), np.sin(yaws), grades], axis=1)
    return np.cumsum(speeds[:, None] * directions, axis=0) * _STEP_S
