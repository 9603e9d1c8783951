"""What the camera and IMU models take for one pair of images, in training and inference alike."""

from collections.abc import Callable

import numpy as np

from learned_odom.arrays import Array
from learned_odom.features.flow_cues import flow_cues
from learned_odom.geometry.so3 import roll_pitch_yaw
from learned_odom.models.preprocessing import Preprocessing
from learned_odom.sensors.inertial import gyro_turn, mean_readings
from learned_odom.sensors.measurements import NS_PER_S, CalibratedImage, ImuWindow, MeasurementGroup

# The layout of `measured`. Vectors lie along the camera's axes, and turns are Euler angles.
DIRECTION, FLOW_TURN, GYRO_TURN, FORCE, UP = (slice(k, k + 3) for k in range(0, 15, 3))
CONSENSUS, INTERVAL, HAS_IMU, HAS_HEIGHT = (slice(k, k + 1) for k in range(15, 19))
MEASURED = 19


def imu_means(imu: ImuWindow, start_ns: int, interval: float, count: int) -> Array:
    """Over equal spans, so that no reading of a fast IMU is left out."""
    edges = np.linspace(0, interval, count + 1)
    return mean_readings(imu, start_ns, np.column_stack([edges[:-1], edges[1:]]))


def imu_means_at_camera(imu: ImuWindow, start_ns: int, interval: float, count: int) -> Array:
    """As an IMU at the camera would read them. On a long lever, a turn is an acceleration."""
    means, lever = imu_means(imu, start_ns, interval, count), -imu.position
    edges = imu.resampled(start_ns, np.linspace(0, interval, count + 1))[:, 3:]
    rates, spin_up = means[:, 3:], np.diff(edges, axis=0) * count / interval
    means[:, :3] += np.cross(spin_up, lever) + np.cross(rates, np.cross(rates, lever))
    return means


def camera_inputs(
    previous: CalibratedImage,
    group: MeasurementGroup,
    shapes: Preprocessing,
    imu_samples: Callable[[ImuWindow, int, float, int], Array],
    tracks_scale: bool,
) -> dict[str, Array]:
    """`imu` (samples, 6) is zero with no IMU. With no flow in front, it gives `images`.

    A design that `tracks_scale` also takes the flow's `points`.
    """
    assert group.image is not None
    interval = (group.stamp_ns - previous.stamp_ns) / NS_PER_S
    measured, imu = np.zeros(MEASURED, np.float32), np.zeros((shapes.imu_rows, 6), np.float32)
    turn, ground = gyro_turn(group.imu, previous.stamp_ns, group.stamp_ns), group.image.ground
    if group.imu is not None and turn is not None:
        imu[:] = imu_samples(group.imu, previous.stamp_ns, interval, shapes.imu_rows)
        measured[GYRO_TURN], measured[FORCE] = roll_pitch_yaw(turn), imu[:, :3].mean(axis=0)
    up = -ground if ground.any() else measured[FORCE]
    measured[UP], measured[INTERVAL] = up / (np.linalg.norm(up) + 1e-9), interval
    measured[HAS_IMU], measured[HAS_HEIGHT] = group.imu is not None, ground.any()
    if shapes.front_end != "flow":
        images = np.dstack([previous.pixels, group.image.pixels]).transpose(2, 0, 1)
        return {"images": images, "imu": imu, "measured": measured}
    flow = flow_cues(previous, group.image, turn, shapes.shape, always_twice=not tracks_scale)
    measured[DIRECTION], measured[FLOW_TURN] = flow.direction, flow.turn
    measured[CONSENSUS] = flow.consensus
    # Half precision is what training stores.
    cues, distances = flow.cues.astype(np.float16), flow.distances.astype(np.float16)
    inputs: dict[str, Array] = {
        "cues": cues,
        "distances": distances,
        "imu": imu,
        "measured": measured,
    }
    return inputs | {"points": flow.points} if tracks_scale else inputs
