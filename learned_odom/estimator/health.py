"""How well a step went."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum

import numpy as np

from learned_odom.arrays import Array
from learned_odom.estimator.filter.kalman import Update, degenerate_directions
from learned_odom.estimator.tuning import FILTER
from learned_odom.geometry.se3 import onto_axes

AXES = ("x", "y", "z", "roll", "pitch", "yaw")


class Level(Enum):
    STARTING = "starting"
    OK = "ok"
    DEGENERATE = "degenerate"
    AMBIGUOUS = "ambiguous"
    LOST = "lost"


@dataclass(frozen=True)
class Rival:
    """Another story that the data allow: a `step` (6,) from the pose, and one from the twist.

    One that `is_open` may yet be ruled out. Any other stays in the pose's covariance for good.
    """

    step: Array
    twist: Array
    is_open: bool = False


@dataclass(frozen=True)
class Health:
    """No source holds the `degenerate` directions (K, 6), which are along the odom frame's axes.

    A degenerate step that has none lacks only its scale. `nis` is each source's normalised
    innovation squared, and `inlier_ratio` is the scan's.
    """

    level: Level
    degenerate: Array = field(default_factory=lambda: np.zeros((0, 6)))
    nis: dict[str, float] = field(default_factory=dict)
    inlier_ratio: float | None = None

    @property
    def is_tracking(self) -> bool:
        return self.level in (Level.OK, Level.DEGENERATE, Level.AMBIGUOUS)

    @property
    def holds_rotation(self) -> bool:
        return self.is_tracking and not _shares(self.degenerate)[3:].sum() > 0.3

    def status(self, R_odom_base: Array) -> str:
        """The printed form, which names the base's axes."""
        if self.level is not Level.DEGENERATE:
            return self.level.value
        shares = _shares(self.degenerate @ onto_axes(R_odom_base))
        named = (shares > 0.3) | (shares == shares.max())
        axes = np.compress(named, AXES) if len(self.degenerate) else ["scale"]
        return f"{self.level.value}:{'+'.join(axes)}"


def _shares(directions: Array) -> Array:
    """How much (6,) of each axis lies among the directions, with turns and shifts weighed alike."""
    basis = np.linalg.qr((directions / np.repeat(FILTER.degenerate_sigma, 3)).T)[0]
    return np.asarray(np.square(basis).sum(axis=1))


def assess(update: Update, rivals: Sequence[Rival]) -> Health:
    """The first constraint is the scan's. The network sees the same points, so it is no witness."""
    scan, degenerate = update.constraints[0], update.degenerate
    if "network" in update.nis:
        vouched = [c for c in update.constraints if c.credible and c.name != "network"]
        degenerate = degenerate_directions(vouched)
    level = Level.DEGENERATE if len(degenerate) else Level.OK
    if rivals:
        level = Level.AMBIGUOUS
    if not scan.credible or update.state.noise.has_diverged:
        level = Level.LOST
    return Health(level, degenerate, update.nis, scan.inlier_ratio)
