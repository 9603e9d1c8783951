"""What a robot is told: one stream of poses at the scans' rate, and one at the IMU's."""

import math
from dataclasses import replace
from typing import NamedTuple

from learned_odom.config import Config
from learned_odom.estimator.step import Level
from learned_odom.pipeline.continuity import Continuity
from learned_odom.pipeline.estimate import Estimate
from learned_odom.pipeline.extrapolation import Extrapolator
from learned_odom.pipeline.result import StepResult
from learned_odom.sync.outages import MotionSamples

# In an outage, the stream at the scans' rate gets a prediction about ten times a second.
_BRIDGING_PERIOD_NS = 95_000_000
# While the camera carries the pose, predictions come only once it has been silent for so long.
_IMAGE_PATIENCE_NS = 250_000_000
# After a longer pause of all sensors, the scan that is about to come beats any prediction.
_MAX_PAUSE_NS = 1_000_000_000


class NextEstimates(NamedTuple):
    """The next estimate of each stream, if it has one."""

    scan_rate: Estimate | None = None
    imu_rate: Estimate | None = None


class _Stream:
    def __init__(self) -> None:
        self.continuity, self.latest_ns = Continuity(), -math.inf

    def continued(self, estimate: Estimate) -> Estimate | None:
        """None if the stream has passed its stamp."""
        if estimate.stamp_ns <= self.latest_ns:
            return None
        self.latest_ns = estimate.stamp_ns
        return self.continuity.smoothed(estimate)


class Streams:
    """Each is continuous, goes forward in time, and goes on while the scans are overdue."""

    def __init__(self, config: Config) -> None:
        self._extrapolator, self._has_imu_rate = (
            Extrapolator(config.max_outage),
            config.extrapolates,
        )
        self._scan_rate, self._imu_rate = _Stream(), _Stream()
        self._stepped_ns, self._is_bridging = -math.inf, False
        self._has_scans, self._imaged_ns = False, -math.inf

    @property
    def dead_reckoned(self) -> StepResult | None:
        """How far the pose has been carried, if the scans were overdue."""
        return self._extrapolator.latest if self._is_bridging else None

    def add_step(self, result: StepResult) -> NextEstimates:
        self._has_scans |= result.has_scan
        is_stand_in = self._has_scans and not result.has_scan
        if is_stand_in and result.health.level is Level.LOST:
            # Dead reckoning does as well, and ends after `max_outage`.
            return NextEstimates()
        self._imaged_ns = result.state.stamp_ns if is_stand_in else -math.inf
        for stream in (self._scan_rate, self._imu_rate):
            if result.is_origin:
                stream.continuity = Continuity()
            if result.state.stamp_ns < self._stepped_ns:
                stream.latest_ns = -math.inf
        self._stepped_ns = result.state.stamp_ns
        self._is_bridging &= result.health.level is Level.STARTING
        self._extrapolator.anchor(result)
        return NextEstimates(
            self._scan_rate.continued(result.estimate),
            self._imu_rate.continued(result.estimate) if self._has_imu_rate else None,
        )

    def add_samples(self, samples: MotionSamples) -> list[int]:
        """Returns the stamps for `predict`. Any of them may be skipped."""
        self._is_bridging |= samples.is_outage
        stamps_ns = self._extrapolator.add(samples)
        # An outage is found late, and the samples since the last scan then come at once.
        return stamps_ns if self._has_imu_rate else stamps_ns[-1:]

    def predict(self, stamp_ns: int) -> NextEstimates:
        is_due = self._is_bridging and stamp_ns >= self._scan_rate.latest_ns + _BRIDGING_PERIOD_NS
        is_due &= stamp_ns > self._imaged_ns + _IMAGE_PATIENCE_NS
        is_steady = self._is_bridging or stamp_ns < self._imu_rate.latest_ns + _MAX_PAUSE_NS
        is_wanted = is_due or (self._has_imu_rate and is_steady)
        result = self._extrapolator.at(stamp_ns) if is_wanted else None
        if result is None:
            return NextEstimates()
        estimate = replace(result.estimate, status=Level.LOST.value)
        return NextEstimates(
            self._scan_rate.continued(estimate) if is_due else None,
            self._imu_rate.continued(estimate) if self._has_imu_rate else None,
        )
