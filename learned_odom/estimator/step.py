"""What one step of the estimator yields."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from learned_odom.arrays import Array
from learned_odom.estimator.filter.state import TWIST, State, starting_state
from learned_odom.estimator.health import Health, Level
from learned_odom.estimator.tuning import SCAN
from learned_odom.features.prepared import Group, PreparedGroup
from learned_odom.features.tracks import TrackedView
from learned_odom.inference.motion import LearnedMotion
from learned_odom.sensors.measurements import NS_PER_S


@dataclass(frozen=True)
class Step:
    """Of the sensor that leads, with covariances (6, 6) along the map's axes.

    `points` (N, 3) are the group's, deskewed. `map_points` gives the local map as it is when
    called. For the calibration, `measured_pose` is where the scan alone puts the sensor, if it
    shows the rotation, and `view` is what the camera tracked.
    """

    group: Group
    state: State
    pose_covariance: Array
    twist_covariance: Array
    health: Health
    learned: LearnedMotion | None = None
    points: Array = field(default_factory=lambda: np.zeros((0, 3)))
    map_points: Callable[[], Array] | None = None
    measured_pose: Array | None = None
    view: TrackedView | None = None
    T_base_sensor: Array = field(default_factory=lambda: np.eye(4))

    def seconds_to(self, group: Group) -> float:
        return (group.stamp_ns - self.group.stamp_ns) / NS_PER_S


def starting_step(group: Group, pose: Array, covariance: Array) -> Step:
    state = starting_state(group.stamp_ns, pose)
    step = Step(group, state, covariance, state.covariance[TWIST, TWIST], Health(Level.STARTING))
    return replace(step, points=group.points) if isinstance(group, PreparedGroup) else step


def static_pixels(group: PreparedGroup, learned: LearnedMotion | None) -> Array | None:
    """Each pixel's chance (H * W,) to be static, if a network said.

    It judges by point-to-plane residuals, and would take foliage to be moving. So its doubt
    counts only as far as the pixel is flat.
    """
    if learned is None or learned.reliability is None:
        return None
    judged = np.minimum(group.range_image.flatness / SCAN.judged_flatness, 1.0)
    return np.asarray(1.0 - judged * (1.0 - learned.reliability))


def static_weights(group: PreparedGroup, learned: LearnedMotion | None) -> Array:
    """Each point's chance (N,) to be static: 1 where no network judges it."""
    static = static_pixels(group, learned)
    return np.ones(len(group.points)) if static is None else static.take(group.pixels).astype(float)
