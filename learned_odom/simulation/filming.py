"""Random scenarios and rigs for training the camera models, with the flaws of real rigs."""

from dataclasses import replace

import numpy as np

from learned_odom.arrays import Array
from learned_odom.features.rectification import WORKING_FOCAL
from learned_odom.geometry.se3 import transform
from learned_odom.geometry.so3 import so3_exp
from learned_odom.simulation.camera import T_FORWARD_OPTICAL, Camera, CameraModel
from learned_odom.simulation.imu import measure_imu
from learned_odom.simulation.motion import Motion
from learned_odom.simulation.scenario import Scenario, extrinsics
from learned_odom.simulation.variety import random_camera, random_camera_extrinsics, varied_scenario

_SETTINGS = {
    (world, platform): float(share)
    for platform, shares in {
        "car": {"street": 24, "motorway": 13, "woodland": 6, "corridor": 1},
        "robot": {"street": 3, "woodland": 2, "room": 4, "corridor": 3},
        "handheld": {"street": 3, "woodland": 2, "room": 12, "corridor": 3},
        "drone": {"street": 4, "woodland": 2, "room": 6, "corridor": 1},
        "legged": {"street": 3, "woodland": 2, "room": 4, "corridor": 2},
    }.items()
    for world, share in shares.items()
}
_REALISTIC_SETTINGS = (
    _SETTINGS
    | {
        (world, platform): 3.0
        for world in ("orchard", "forest")
        for platform in ("robot", "handheld", "drone", "legged")
    }
    | {("forest", "car"): 8.0, ("maize", "robot"): 3.0}
)
# Horizontal field of view (°), aspect and radial distortion, as of a RealSense D435's colour and
# infrared cameras, of EuRoC's, and of a wide lens.
_LENSES = ((55, 4 / 3, 0), (69, 16 / 9, 0), (80, 4 / 3, 0), (79, 1.57, -0.28), (100, 1.2, 0))
_WORKING_PIXELS = 40_000
_STREAM = 31


def filmed_scenario(seed: int, duration: float, realistic: bool) -> Scenario:
    """Some keep a steady speed, which hides the scale. Some hands and drones stay in one place."""
    scenario = varied_scenario(seed, duration, _REALISTIC_SETTINGS if realistic else _SETTINGS)
    rng, platform = scenario.random(_STREAM), scenario.platform
    gait = replace(scenario.gait, surge=rng.choice([0.0, 0.1, 0.3]))
    if rng.random() < 0.12:
        start = rng.uniform(0, duration - 3)
        gait = replace(gait, standstills=((start, start + rng.uniform(3, 8)),))
    if platform in ("handheld", "drone"):
        gait = replace(
            gait,
            speed=gait.speed * (rng.uniform(0.01, 0.2) if rng.random() < 0.35 else 1.0),
            turn_rate=gait.turn_rate * rng.uniform(0.1, 0.9),
            sway=rng.uniform(0.05, 0.7),
            tremor=0.003 * rng.random() ** 2,
        )
    if rng.random() < {"drone": 0.5, "legged": 0.2}.get(platform, 0.0):
        gait = replace(gait, crab=rng.uniform(-np.pi, np.pi))
    imu = scenario.imu
    if platform not in ("car", "robot"):
        # Rotors and footfalls shake an IMU, which reads as noise.
        shaking = 1.0 if platform == "handheld" else rng.uniform(1, 3)
        imu = replace(
            imu,
            rate_hz=rng.choice([100, 200, 400]),
            noise_density=(shaking * imu.noise_density[0], shaking * imu.noise_density[1]),
        )
    return replace(scenario, gait=gait, imu=imu)


def filming_camera(rng: np.random.Generator, platform: str, depth_range: float) -> Camera:
    """At the working size. What is carried or flown may look well up or down, and be rolled."""
    model = replace(random_camera(rng, WORKING_FOCAL), depth_range=depth_range)
    # Most real scenes have more texture than the simulator's usual ones.
    if rng.random() < (0.5 if platform == "car" else 0.75):
        model = replace(model, least_contrast=rng.uniform(0.05, 0.25 if platform == "car" else 0.4))
    if platform != "car" and rng.random() < 0.8:
        degrees, aspect, radial = _LENSES[rng.integers(len(_LENSES))]
        half_width = np.tan(np.radians(degrees + rng.normal(0, 2)) / 2)
        width = min(2 * half_width * WORKING_FOCAL, np.sqrt(_WORKING_PIXELS * aspect))
        model = replace(
            model,
            width=int(width),
            height=int(width / aspect),
            focal=float(width / (2 * half_width)),
            distortion=(radial, 0.074, 0.0, 0.0, 0.0) * (radial != 0),
        )
    T_base_camera = random_camera_extrinsics(rng, platform)
    if platform in ("handheld", "drone") and rng.random() < 0.5:
        pitch = rng.uniform(-15, 40) if rng.random() < 0.85 else rng.uniform(40, 90)
        angles = (rng.normal(0, 8) + 90 * (rng.random() < 0.1), pitch, rng.normal(0, 40))
        T_base_camera = extrinsics(tuple(T_base_camera[:3, 3]), angles) @ T_FORWARD_OPTICAL
    return Camera(rng, model, T_base_camera)


def image_times(rng: np.random.Generator, rate_hz: float, count: int, duration: float) -> Array:
    """Some clips drop images, and then have gaps of up to 0.4 s."""
    periods = rng.geometric(0.6 if rng.random() < 0.15 else 1.0, count)
    times = np.cumsum(np.minimum(periods / rate_hz, 0.4))
    times -= times[0]
    return np.asarray(times + max(rng.uniform(-1.0, duration - times[-1]), 0.0))


def flawed_intrinsics(rng: np.random.Generator, model: CameraModel) -> Array:
    """As a calibration would give them."""
    intrinsics = model.intrinsics
    intrinsics[:2, :2] *= 1 + rng.normal(0, 0.003)
    intrinsics[:2, 2] += rng.normal(0, 0.002 * model.focal, 2)
    return intrinsics


def flawed_imu(
    rng: np.random.Generator, scenario: Scenario, motion: Motion, T_base_camera: Array
) -> tuple[Array, Array, Array]:
    """T_base_imu, times and readings, with errors of mounting, clock, gain and bias."""
    T_base_imu = scenario.T_base_imu.copy()
    if rng.random() < 0.5:
        T_base_imu[:3, 3] = T_base_camera[:3, 3] + rng.normal(0, 0.05, 3)
    flaw = rng.random() ** 2
    askew = transform(so3_exp(rng.normal(0, 0.01 * flaw, 3)), np.zeros(3))
    times, readings = measure_imu(rng, scenario.imu, motion, T_base_imu @ askew)
    readings *= 1 + rng.normal(0, 0.01 * flaw, 6)
    readings[:, :3] += rng.normal(0, 0.2 * flaw, 3)
    # Some gyros are off by degrees a second until they are calibrated.
    readings[:, 3:] += rng.normal(0, 0.04, 3) * (rng.random() < 0.2)
    return T_base_imu, times + rng.normal(0, 0.01 * flaw), readings
