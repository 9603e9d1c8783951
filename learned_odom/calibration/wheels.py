"""What the filter makes of the wheels: their scale, and whether they keep failing its gate."""

import math

from learned_odom.estimator.filter.state import WHEEL_ERRORS
from learned_odom.estimator.step import Step
from learned_odom.support.notes import Notes

# A slip that lasts longer is a fault.
_LONGEST_SLIP_S = 3.0
# A step across a gap in the scans is one verdict, and does not show for how long the wheels erred.
_LONGEST_VERDICT_S = 0.5


class WheelCalibration:
    def __init__(self, notes: Notes) -> None:
        self._notes, self._rejected_s = notes, dict[str, float]()

    def observe(self, step: Step, interval: float) -> None:
        state, health = step.state, step.health
        for name in (name for name in health.nis if name.startswith("wheel")):
            rejected_s = self._rejected_s.get(name, 0.0) + min(interval, _LONGEST_VERDICT_S)
            self._rejected_s[name] = 0.0 if name in health.sources else rejected_s
            if self._rejected_s[name] > _LONGEST_SLIP_S:
                self._notes.warn(
                    name,
                    f"For seconds on end the {name} disagreed with the other sensors, and was "
                    "left out. Check the wheels' sign, unit and frame, and for slip.",
                )
        if "wheel distance" in health.sources:
            sigma = math.sqrt(state.covariance[WHEEL_ERRORS, WHEEL_ERRORS][0, 0])
            self._notes.wheels = {"scale": float(1 + state.wheel_errors[0]), "scale_sigma": sigma}
