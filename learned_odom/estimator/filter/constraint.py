"""The one way into the filter."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from learned_odom.arrays import Array
from learned_odom.estimator.filter.state import LAST_POSE, POSE, TWIST

Blocks = tuple[slice, ...]


class Iterate(NamedTuple):
    """An `error` (SIZE,) of the prediction, whose pose may still be so far off (m, rad)."""

    error: Array
    position_sigma: float
    rotation_sigma: float


@dataclass(frozen=True)
class Constraint:
    """The cost e' information e / 2 - vector' e, for the prediction's error e in these `blocks`.

    It corrects nothing along its `degenerate` directions (K, 6) of the pose, which are
    orthonormal. The `considered` blocks add their uncertainty to it, and are not corrected. Where
    its error lasts for several steps, only a `share` of its information is new. Unless it
    `is_vouched`, what it holds is still reported as degenerate. Beyond the gate it is left out if
    it `is_gated`, and else it shows that the process noise was too low.
    """

    name: str
    blocks: Blocks
    information: Array
    vector: Array
    degenerate: Array = field(default_factory=lambda: np.zeros((0, 6)))
    considered: Blocks = ()
    share: float = 1.0
    is_vouched: bool = True
    is_gated: bool = True

    @property
    def indices(self) -> Array:
        """Where the blocks lie in a whole error."""
        return np.concatenate([np.arange(block.start, block.stop) for block in self.blocks])


def measured(
    name: str, blocks: Blocks, jacobian: Array, innovation: Array, variance: float, **more: Any
) -> Constraint:
    """Of K independent measurements. `more` are the constraint's other fields."""
    weighted = jacobian.T / variance
    return Constraint(name, blocks, weighted @ jacobian, weighted @ innovation, **more)


def complement(directions: Array) -> Array:
    """The directions (6 - K, 6) of the pose that are square to these (K, 6)."""
    return np.asarray(np.linalg.svd(directions)[2][len(directions) :])


def measured_step(
    name: str, directions: Array, innovation: Array, covariance: Array, lag: float = 0.0
) -> Constraint:
    """Of the motion since the last step along directions (K, 6), over `lag` seconds more."""
    jacobian = np.hstack([directions, lag * directions, -directions])
    weighted, blocks = jacobian.T @ np.linalg.inv(covariance), (POSE, TWIST, LAST_POSE)
    others = complement(directions)
    return Constraint(name, blocks, weighted @ jacobian, weighted @ innovation, others)
