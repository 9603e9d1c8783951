"""What a step saw, for those who draw it: RViz, Rerun, the report and the saved map."""

from dataclasses import dataclass, field

import numpy as np

from learned_odom.arrays import Array
from learned_odom.estimator.tuning import SCAN


@dataclass(frozen=True)
class Observation:
    """`points` (N, 3) are deskewed, in the odom frame and about `cell` metres apart.

    `static_weights` (N,) is each one's chance to be static. `force` is the IMU's mean specific
    force along the same axes, if one was used.
    """

    force: Array | None
    has_camera: bool
    points: Array = field(default_factory=lambda: np.zeros((0, 3)))
    static_weights: Array = field(default_factory=lambda: np.zeros(0))
    cell: float = 1.0
    is_placed: bool = False

    @property
    def map_points(self) -> Array:
        return self.points[(self.static_weights > SCAN.min_static) & self.is_placed]
