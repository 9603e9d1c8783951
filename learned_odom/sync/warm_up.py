"""A few made-up sweeps, which load every kernel before the first real scan has to wait for it."""

import numpy as np

from learned_odom.config import Config
from learned_odom.sensors.measurements import (
    NS_PER_S,
    STANDARD_GRAVITY,
    CameraImage,
    ImuSample,
    Measurement,
    MeasurementGroup,
    Rig,
    Scan,
)
from learned_odom.support.notes import Notes
from learned_odom.sync.synchroniser import Synchroniser

_CORRIDOR_M = np.array([60.0, 2.0, 1.5])
_FALSE_RATE = np.array([0.0, 0.0, 0.15])
_INTRINSICS = np.array([[60.0, 0, 48], [0, 60, 32], [0, 0, 1]])


def warm_up_groups(lead: str = "lidar") -> list[MeasurementGroup]:
    """At rest in a corridor, whose weak axis and a false gyro bring the rarer kernels into play."""
    rng = np.random.default_rng(0)
    rays = rng.standard_normal((3000, 3))
    points = rays / np.abs(rays / _CORRIDOR_M).max(axis=1, keepdims=True)
    times = np.linspace(-0.05, 0.05, len(points))
    gravity = np.array([0.0, 0.0, STANDARD_GRAVITY])
    measurements: list[Measurement] = [
        ImuSample(NS_PER_S + k * NS_PER_S // 100, gravity, _FALSE_RATE) for k in range(30)
    ]
    pixels = rng.integers(0, 250, (64, 96), np.uint8)
    for k in range(1, 5):
        stamp_ns = NS_PER_S + k * NS_PER_S // 10
        measurements += [
            CameraImage(stamp_ns, np.roll(pixels, k, axis=1), _INTRINSICS),
            Scan(stamp_ns, points, times),
        ]
    rig = Rig(np.eye(4), np.eye(4), np.eye(4))
    return list(Synchroniser(Config(), rig, Notes(None), lead=lead).groups(measurements))
