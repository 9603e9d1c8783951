"""What a source of constraints is given, and what it does. A new sensor is one more of these."""

from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from learned_odom.arrays import Array
from learned_odom.estimator.filter.constraint import Constraint
from learned_odom.estimator.filter.prediction import Prediction
from learned_odom.estimator.step import Step
from learned_odom.features.prepared import Group, PreparedGroup

_Group = TypeVar("_Group", bound=Group, covariant=True)


@dataclass(frozen=True)
class StepQuery(Generic[_Group]):
    """Of one hypothesis, whose state the `last` step holds.

    The filter has found an `error` (SIZE,) of the prediction so far, and nothing along the
    `degenerate` directions (K, 6).
    """

    last: Step
    group: _Group
    prediction: Prediction
    error: Array
    degenerate: Array
    scene_moves: bool


Query = StepQuery[PreparedGroup]


class Source(Protocol):
    def measure(self, query: Query) -> list[Constraint]:
        """Each is gated by itself."""

    def observe(self, step: Step) -> None:
        """Takes the step as it came out."""
        return
