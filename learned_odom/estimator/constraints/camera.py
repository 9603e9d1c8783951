"""The camera as a source of constraints: scan points, followed into the previous image.

It acts only along degenerate directions, so a sound scan is never made worse.
"""

import numpy as np

from learned_odom.arrays import Array
from learned_odom.estimator.constraints.source import Query
from learned_odom.estimator.filter.constraint import Constraint, measured_step
from learned_odom.estimator.filter.prediction import propagate
from learned_odom.estimator.filter.state import LAST_POSE, POSE, TWIST, State
from learned_odom.estimator.step import Level, Step
from learned_odom.estimator.tuning import CAMERA
from learned_odom.features.rectification import rectified
from learned_odom.features.tracks import TrackedView, track_points
from learned_odom.geometry.se3 import apply, inverse
from learned_odom.sensors.measurements import NS_PER_S, CalibratedImage, ImuWindow


def _camera_pose(state: State, image: CalibratedImage, imu: ImuWindow | None) -> Array:
    """When it took the image."""
    then = propagate(state, imu, image.stamp_ns, np.zeros(0))[0]
    return np.asarray(then.pose @ image.T_sensor_camera)


def _reprojection(view: TrackedView, query: Query, lag: float) -> list[Constraint]:
    """The images lie `lag` s further apart than the scans. Their own rotation is marginalised."""
    directions, count = view.degenerate, len(view.degenerate)
    prior = np.diag([1e-6] * count + [CAMERA.rotation_sigma[query.prediction.inertial] ** -2] * 3)
    step, covariance, errors = view.solved(np.vstack([directions, np.eye(6)[3:]]), prior)
    if np.mean(errors < view.sigma + 0.1 * view.flow) < CAMERA.min_inlier_ratio:
        return []
    found = query.error[POSE] + lag * query.error[TWIST] - query.error[LAST_POSE]
    innovation = step[:count] + directions @ found
    return [measured_step("camera", directions, innovation, covariance[:count, :count], lag)]


class CameraSource:
    """`view` is what it tracked first in this step."""

    def __init__(self) -> None:
        self._steps = 0
        self._last: tuple[CalibratedImage, State, ImuWindow | None] | None = None
        self.view: TrackedView | None = None

    def measure(self, query: Query) -> list[Constraint]:
        group, directions = query.group, query.degenerate
        is_due = len(directions) or (self._steps + 1) % CAMERA.check_every == 0
        if group.image is None or self._last is None or not is_due or len(directions) == 6:
            return []
        image, (before, then, imu) = group.image, self._last
        span = (image.stamp_ns - before.stamp_ns) / NS_PER_S
        if not 0 < span < CAMERA.max_age:
            return []
        state = query.prediction.state.boxplus(query.error)
        offset = inverse(state.pose) @ _camera_pose(state, image, group.imu)
        previous = _camera_pose(then, before, imu)
        points = apply(inverse(offset), query.prediction.deskew(group.points, group.times))
        motion = inverse(previous) @ state.pose @ offset
        tracks = track_points(rectified(before), rectified(image), points, motion)
        if len(tracks.indices) < CAMERA.min_tracks:
            return []
        view = TrackedView(tracks, previous, state.pose, offset, CAMERA.track_sigma, directions)
        self.view = self.view or view
        is_used = len(directions) and group.trusts_camera
        return _reprojection(view, query, span - query.prediction.interval) if is_used else []

    def observe(self, step: Step) -> None:
        image, self._steps, self.view = step.group.image, self._steps + 1, None
        if step.health.level is Level.STARTING:
            self._last = None
        # A camera that is slower than the LiDAR gives two scans the same image.
        if image is not None and (self._last is None or image.stamp_ns != self._last[0].stamp_ns):
            self._last = image, step.state, step.group.imu
