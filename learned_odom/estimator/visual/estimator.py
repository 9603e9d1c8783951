"""The step on an image: of a camera model, and of a LiDAR model while the scans are out."""

from dataclasses import replace
from functools import partial

import numpy as np

from learned_odom.arrays import Array
from learned_odom.config import Config
from learned_odom.estimator.constraints.source import StepQuery
from learned_odom.estimator.constraints.wheels import WheelSource
from learned_odom.estimator.filter import state as blocks
from learned_odom.estimator.filter.constraint import Constraint
from learned_odom.estimator.filter.kalman import Update, condition, gate, update
from learned_odom.estimator.filter.prediction import Prediction, after_gap, predict, with_gravity
from learned_odom.estimator.filter.state import CLONES, MAP_SHIFT, POSE, POSITION, VELOCITY, State
from learned_odom.estimator.step import Health, Level, Step, starting_step
from learned_odom.estimator.tuning import CAMERA, FILTER, NOISE, VISUAL
from learned_odom.estimator.visual import clones, priors
from learned_odom.estimator.visual.reprojection import Absorbed, depth_spread, updated
from learned_odom.estimator.visual.scale import ScaleUncertainty
from learned_odom.estimator.visual.window import Window
from learned_odom.features.corners import Picture
from learned_odom.geometry.se3 import inverse
from learned_odom.inference.camera_motion import CameraMotionModel
from learned_odom.inference.feeds import camera_feed
from learned_odom.inference.motion import LearnedMotion
from learned_odom.sensors.measurements import NS_PER_S, MeasurementGroup
from learned_odom.support.background import Background


class VisualEstimator:
    """With no `model` it is purely geometric. `_sigma` is a track's noise, in pixels."""

    def __init__(self, config: Config, model: CameraMotionModel | None) -> None:
        self._model, self._wheels = model, WheelSource()
        self._map_shift: Array | None = None
        self._background = Background(threaded=config.threads > 1 and model is not None)

    def start(self, group: MeasurementGroup, pose: Array, covariance: Array) -> Step:
        step = starting_step(group, pose, covariance)
        state, self._map_shift = self._begin(step.state, covariance), None
        if group.imu is not None:
            rate = group.imu.resampled(group.stamp_ns, np.zeros(1))[0, 3:]
            state = replace(state, rate=pose[:3, :3] @ rate)
            state = state.with_block(blocks.RATE, VISUAL.gyro_bias_sigma**2 * np.eye(3))
        return replace(step, state=self._renewed(state, group, VISUAL.depths[1] ** -1))

    def resume(self, last: Step, group: MeasurementGroup) -> Step:
        """No track outlasts a gap."""
        ahead = after_gap(clones.without_camera(last.state), None, group.stamp_ns, np.zeros(1))
        covariance = last.pose_covariance + ahead.state.covariance[POSE, POSE]
        return self.start(group, last.state.pose, covariance)

    def recalibrated(self, step: Step, imu: bool, lidar: bool) -> Step:
        assert isinstance(step.group, MeasurementGroup)
        return self.start(step.group.with_imu(None), step.state.pose, step.pose_covariance)

    def taken_over(self, last: Step) -> Step:
        """The last scan's step, for images to go on from."""
        self._map_shift = last.state.covariance[MAP_SHIFT, MAP_SHIFT]
        state = last.state.with_block(MAP_SHIFT, np.zeros((3, 3)))
        return replace(last, state=self._begin(state, last.pose_covariance))

    def handed_back(self, last: Step) -> Step | None:
        """The last image's step, for scans to go on from, if it still has a place in their map."""
        if self._map_shift is None:
            return None
        state = clones.without_camera(last.state).with_block(MAP_SHIFT, self._map_shift)
        state.covariance[POSITION, POSITION] += self._scale.gathered
        return replace(last, state=state)

    def _begin(self, state: State, covariance: Array) -> State:
        if self._model:
            self._model.restart()
        self._scale, self._sigma = ScaleUncertainty(covariance), VISUAL.track_sigmas[1]
        self._window: Window | None = None
        self._absorbed: Absorbed | None = None
        self._inverse_depth: float | None = 1 / VISUAL.depths[1]
        self._fits, self._next_restart_ns = False, 0
        return clones.with_camera(state)

    def _renewed(self, state: State, group: MeasurementGroup, usual: float) -> State:
        """The window begins anew with this image."""
        assert group.image is not None
        self._window = Window.of(Picture.of(group.image), group.stamp_ns, usual)
        self._absorbed = None
        return clones.cloned(clones.keeping(state, []), group)[0]

    def step(self, last: Step, group: MeasurementGroup) -> Step:
        infer, follow = partial(self._infer, last, group), partial(self._follow, last.state, group)
        learned, followed = self._background.both(infer, follow)
        prediction, window = followed
        # With no ground or depth, a model's scale is the accelerometer's, which counts already.
        sees_scale = group.image and (group.image.ground.any() or group.image.depth is not None)
        is_needed = sees_scale or last.health.level is not Level.OK
        others, nis = self._gated(last, group, prediction, learned if is_needed else None)
        window = window if window and window.is_followed.sum() >= CAMERA.min_tracks else None
        if window:
            found = self._update(prediction, window, others, learned)
        else:
            found = self._coast(prediction, group, others)
        used = [constraint.name for constraint in found.used]
        passed = learned if "model" in used else None
        pose, twist, level = self._scale.stepped(
            last.state, found.state, passed, "held scale" not in used, self._inverse_depth
        )
        is_refused = (
            learned and nis.get("model", 0.0) >= 1 and learned.knows_length(VISUAL.guess_sigma)
        )
        is_collapsed = (self._inverse_depth or 0.0) * VISUAL.depths[0] > 1
        is_stuck = not self._fits or (level is Level.DEGENERATE and (is_refused or is_collapsed))
        if window and is_stuck and group.stamp_ns >= self._next_restart_ns:
            found = replace(found, state=self._restarted(found.state, group))
        health = Health(
            level if window and self._fits else Level.LOST, nis=found.nis | nis, sources=used
        )
        is_pair = window and window.stamps_ns[-2] == last.group.stamp_ns
        seen = window.last_motion if window and is_pair else None
        return Step(group, found.state, pose, twist, health, learned, image_motion=seen)

    def _restarted(self, state: State, group: MeasurementGroup) -> State:
        """A wrong velocity is fixed in the tracks that have ended, so it has to be found anew.

        That is done only now and then, so that the IMU has time to show a model wrong.
        """
        self._next_restart_ns = group.stamp_ns + round(VISUAL.model_memory[1] * NS_PER_S)
        self._sigma = min(self._sigma, VISUAL.track_sigmas[1])
        state = state.with_block(VELOCITY, FILTER.unknown_twist[0] ** 2 * np.eye(3))
        state.covariance[blocks.GRAVITY, blocks.GRAVITY] += NOISE.acceleration**2 * np.eye(3)
        return self._renewed(state, group, VISUAL.depths[1] ** -1)

    def _infer(self, last: Step, group: MeasurementGroup) -> LearnedMotion | None:
        if self._model is None or last.group.image is None:
            return None
        return self._model.infer(camera_feed(last.group.image, group, self._model.preprocessing))

    def _follow(self, state: State, group: MeasurementGroup) -> tuple[Prediction, Window | None]:
        """The IMU is left out if the corners are not where it puts them, but where they were."""
        prediction = _predicted(state, group)
        if self._window is None or group.image is None or not group.trusts_camera:
            return prediction, None
        picture = Picture.of(group.image)
        prediction = clones.with_clone(prediction, group)
        motion = inverse(prediction.state.clones[-1]) @ prediction.state.clones[-2]
        window = self._window.followed(picture, group.stamp_ns, motion)
        if 3 * (count := window.is_followed.sum()) < len(window.places):
            unmoved, bare = (
                self._window.followed(picture, group.stamp_ns, np.eye(4)),
                group.with_imu(None),
            )
            if unmoved.is_followed.sum() > 2 * count + CAMERA.min_tracks:
                state = replace(state, rate=np.zeros(3))
                state = state.with_block(blocks.RATE, FILTER.unknown_twist[1] ** 2 * np.eye(3))
                return clones.with_clone(_predicted(state, bare), bare), unmoved
        return prediction, window

    def _gated(
        self, last: Step, group: MeasurementGroup, ahead: Prediction, learned: LearnedMotion | None
    ) -> tuple[list[Constraint], dict[str, float]]:
        """The constraints beside the tracks that pass the gate, and the NIS of all."""
        state, seconds = ahead.state, ahead.interval
        query = StepQuery(last, group, ahead, np.zeros(blocks.SIZE), np.zeros((0, 6)), False)
        found = priors.gravity_size(state, seconds) + self._wheels.measure(query)
        found += [priors.model_step(last.state, state, learned, seconds)] if learned else []
        nis = condition(state.covariance, found, state.pose[:3, :3])[2]
        return [replace(each, is_gated=False) for each in found if nis[each.name] < 1], nis

    def _update(
        self,
        prediction: Prediction,
        window: Window,
        others: list[Constraint],
        learned: LearnedMotion | None,
    ) -> Update:
        absorbed, is_followed, state = self._absorbed, window.is_followed, prediction.state
        absorbed = absorbed and absorbed.part(is_followed[: len(absorbed.bundle.points)])
        window, start = window.part(is_followed), np.zeros(len(state.covariance))
        sigma = self._sigma / window.picture.focal[0]
        across = np.linalg.eigvalsh(state.covariance[VELOCITY, VELOCITY])[1]
        is_unknown = across > state.velocity @ state.velocity / 4 + VISUAL.unknown_velocity**2
        is_still = depth_spread(window, sigma) < 1
        if is_unknown and not is_still:
            start, speed = priors.first_step(prediction, window, learned)
            others = others + speed
        elif not (others or is_still) and state.gravity is None:
            others = [priors.held_scale(state)]
        found, fit = updated(prediction, window, absorbed, others, sigma, start)
        self._fits = self._sigma**2 * fit.usual_error < VISUAL.track_sigmas[2] ** 2
        self._sigma *= min(fit.usual_error, gate(1) / 3) ** (VISUAL.learning_rate / 6)
        self._sigma = max(self._sigma, VISUAL.track_sigmas[0])
        is_inlier = fit.errors < VISUAL.outlier * np.clip(fit.usual_error, 1.0, gate(1))
        window = window.with_depths(fit.bundle.points[:, 2], is_still)
        self._inverse_depth = None if is_still else float(np.median(window.inverse_depths))
        views, moved = window.kept_views(), found.error[CLONES] - fit.steps
        moved = (clones.clone_reset(fit.steps) @ moved).reshape(-1, 6)
        self._absorbed = Absorbed(fit.bundle, moved).part(is_inlier, views)
        self._window = window.part(is_inlier, views).replenished()
        state = clones.keeping(clones.reset(found.state, found.error, fit.steps), views)
        self._scale.withhold(back := found.error[CLONES][POSITION])
        return replace(found, state=clones.shifted(state, -back))

    def _coast(
        self, ahead: Prediction, group: MeasurementGroup, others: list[Constraint]
    ) -> Update:
        """With too few tracks. After a spoilt image or two, the next may still match the last."""
        found, window = update(ahead, others), self._window
        usual = window.usual if window else VISUAL.depths[1] ** -1
        if (
            window is None
            or len(window.places) < CAMERA.min_tracks
            or group.stamp_ns - window.stamps_ns[-1] > CAMERA.max_age / 2 * NS_PER_S
        ):
            return replace(found, state=self._renewed(found.state, group, usual))
        views = range(len(window.stamps_ns))
        if self._absorbed:
            moved = found.error[CLONES].reshape(-1, 6)[views]
            self._absorbed = replace(self._absorbed, steps=self._absorbed.steps + moved)
        return replace(found, state=clones.keeping(found.state, views))


def _predicted(state: State, group: MeasurementGroup) -> Prediction:
    """The first reading may hide any acceleration, since the velocity is unknown."""
    if group.imu is not None and state.gravity is None:
        state = with_gravity(state, group.imu)
        state.covariance[blocks.GRAVITY, blocks.GRAVITY] += NOISE.acceleration**2 * np.eye(3)
        state = state.with_block(blocks.GYRO_BIAS, VISUAL.gyro_bias_sigma**2 * np.eye(3))
    state = priors.faded(state, (group.stamp_ns - state.stamp_ns) / NS_PER_S)
    densities = state.noise.densities * [[1, 1], [VISUAL.noise_decay, 1]]
    densities = np.maximum(densities, np.square(VISUAL.least_noise))
    state = replace(state, noise=replace(state.noise, densities=densities))
    return predict(state, group.imu, group.stamp_ns, np.zeros(1))
