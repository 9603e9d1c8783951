"""The camera as a source of constraints: scan points, followed into the previous image.

It acts only along the scan's degenerate directions, so a sound scan is never made worse.
"""

from dataclasses import dataclass, field

import numpy as np

from learned_odom.arrays import Array
from learned_odom.estimator.filter.constraint import (
    STEP_BLOCKS,
    Constraint,
    Iterate,
    complement,
    step_jacobian,
)
from learned_odom.estimator.filter.prediction import Prediction
from learned_odom.estimator.filter.state import State
from learned_odom.estimator.health import Level
from learned_odom.estimator.registration import Match
from learned_odom.estimator.step import Step
from learned_odom.estimator.tuning import CAMERA
from learned_odom.features.prepared import PreparedGroup
from learned_odom.features.rectification import rectified
from learned_odom.features.tracks import TrackedView, track_points
from learned_odom.geometry.se3 import apply, inverse, se3_exp
from learned_odom.sensors.measurements import NS_PER_S, CalibratedImage

_TURNS = np.eye(6)[3:]


def _camera_offset(state: State, image: CalibratedImage) -> Array:
    """The camera when it took the image, in the LiDAR's frame at the state's stamp."""
    delay = (image.stamp_ns - state.stamp_ns) / NS_PER_S
    return np.asarray(se3_exp(state.body_twist, np.array([delay]))[0] @ image.T_sensor_camera)


@dataclass
class _Reprojection:
    """The view is that at the error `origin`. The images lie `lag` s further apart than the scans.

    They may show a `turn` (3,) beyond that of the scans, which is marginalised.
    """

    view: TrackedView
    directions: Array
    origin: Array
    lag: float
    turn_sigma: float
    turn: Array = field(default_factory=lambda: np.zeros(3))

    def linearise(self, at: Iterate) -> Constraint:
        jacobian, count = step_jacobian(self.directions, self.lag), len(self.directions)
        error, origin = (
            np.concatenate([e[b] for b in STEP_BLOCKS]) for e in (at.error, self.origin)
        )
        basis = np.vstack([self.directions, _TURNS])
        unknowns = np.append(jacobian @ (error - origin), self.turn)
        hessian, gradient, sizes = self.view.normal_equations(unknowns @ basis)
        prior = np.diag([1e-6] * count + [self.turn_sigma**-2] * 3)
        covariance = np.linalg.inv(basis @ hessian @ basis.T + prior)
        unknowns -= covariance @ (basis @ gradient + prior @ unknowns)
        self.turn, weighted = unknowns[count:], jacobian.T @ np.linalg.inv(covariance[:-3, :-3])
        inliers = float(np.mean(sizes < CAMERA.track_sigma + 0.1 * self.view.flow))
        return Constraint(
            "camera",
            STEP_BLOCKS,
            weighted @ jacobian,
            weighted @ (unknowns[:count] + jacobian @ origin),
            complement(self.directions),
            inlier_ratio=inliers,
            credible=inliers >= CAMERA.min_inlier_ratio,
        )


class CameraSource:
    def __init__(self) -> None:
        self._steps = 0
        self.view: TrackedView | None = None
        self._last: tuple[CalibratedImage, State] | None = None

    def measure(
        self, last: Step, group: PreparedGroup, prediction: Prediction, match: Match
    ) -> _Reprojection | None:
        self.view = None
        if group.image is None or self._last is None:
            return None
        image, (before, then), state = group.image, self._last, match.state
        span = (image.stamp_ns - before.stamp_ns) / NS_PER_S
        if not 0 < span < CAMERA.max_age:
            return None
        directions = match.degenerate
        is_due = (self._steps + 1) % CAMERA.check_every == 0
        if not (match.constraint.credible and (len(directions) or is_due)):
            return None
        offset, previous = _camera_offset(state, image), then.pose @ _camera_offset(then, before)
        points = apply(inverse(offset), prediction.deskew(group.points, group.times))
        motion = inverse(previous) @ state.pose @ offset
        tracks = track_points(rectified(before), rectified(image), points, motion)
        if len(tracks.indices) < CAMERA.min_tracks:
            return None
        self.view = view = TrackedView(
            tracks, previous, state.pose, offset, CAMERA.track_sigma, directions
        )
        if not (len(directions) and group.trusts_camera):
            return None
        lag = span - last.seconds_to(group)
        turn_sigma = CAMERA.turn_sigma[prediction.inertial]
        return _Reprojection(view, directions, match.at.error, lag, turn_sigma)

    def observe(self, result: Step) -> None:
        image, self._steps = result.group.image, self._steps + 1
        if result.health.level is Level.STARTING:
            self._last = None
        # A camera that is slower than the LiDAR gives two scans the same image.
        if image is not None and (self._last is None or image.stamp_ns != self._last[0].stamp_ns):
            self._last = image, result.state
