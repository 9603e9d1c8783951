"""What one step of the estimator yields, and how well it went."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum

import numpy as np

from learned_odom.arrays import Array
from learned_odom.estimator.filter.state import TWIST, State, starting_state
from learned_odom.features.epipolar import EpipolarFit
from learned_odom.features.prepared import Group, PreparedGroup
from learned_odom.features.tracks import TrackedView
from learned_odom.inference.motion import LearnedMotion
from learned_odom.sensors.measurements import NS_PER_S


class Level(Enum):
    STARTING = "starting"
    OK = "ok"
    DEGENERATE = "degenerate"
    AMBIGUOUS = "ambiguous"
    LOST = "lost"


@dataclass(frozen=True)
class Health:
    """No source holds the `degenerate` directions (K, 6), which are along the odom frame's axes.

    A degenerate step that has none lacks only its scale. `nis` is each constraint's normalised
    innovation squared over the gate, `sources` are those that were used, and `inlier_ratio` is the
    scan's.
    """

    level: Level
    degenerate: Array = field(default_factory=lambda: np.zeros((0, 6)))
    nis: dict[str, float] = field(default_factory=dict)
    sources: Sequence[str] = ()
    inlier_ratio: float | None = None

    @property
    def is_tracking(self) -> bool:
        return self.level in (Level.OK, Level.DEGENERATE, Level.AMBIGUOUS)

    @property
    def holds_rotation(self) -> bool:
        return self.is_tracking and np.square(self.degenerate[:, 3:]).sum() < 1e-3


@dataclass(frozen=True)
class Step:
    """Of the sensor that leads, with covariances (6, 6) along the map's axes.

    `points` (N, 3) are the group's, deskewed. `map_points` gives the local map as it is when
    called. For the calibration, `measured_pose` is where the scan alone puts the sensor, if it
    shows the rotation, and `view` is what the camera tracked. With no scan, `image_motion` fits
    the motion to the images alone.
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
    image_motion: Callable[[], EpipolarFit] | None = None

    def seconds_to(self, group: Group) -> float:
        return (group.stamp_ns - self.group.stamp_ns) / NS_PER_S


def starting_step(group: Group, pose: Array, covariance: Array) -> Step:
    state = starting_state(group.stamp_ns, pose)
    step = Step(group, state, covariance, state.covariance[TWIST, TWIST], Health(Level.STARTING))
    return replace(step, points=group.points) if isinstance(group, PreparedGroup) else step
