"""`fused` and `geometric` modes: one filter, and the sources of its constraints."""

from dataclasses import replace
from functools import partial
from typing import Protocol

import numpy as np

from learned_odom.arrays import Array
from learned_odom.config import Config
from learned_odom.estimator import uncertainty
from learned_odom.estimator.constraints.camera import CameraSource
from learned_odom.estimator.constraints.network import NetworkSource
from learned_odom.estimator.constraints.plane import PlaneSource
from learned_odom.estimator.constraints.scan_to_map import swept_offsets
from learned_odom.estimator.constraints.wheels import WheelSource
from learned_odom.estimator.convoy import ConvoyCheck
from learned_odom.estimator.filter import kalman
from learned_odom.estimator.filter.constraint import Source
from learned_odom.estimator.filter.prediction import Prediction, after_gap, predict
from learned_odom.estimator.health import Level, assess
from learned_odom.estimator.mapping.local_map import LocalMap
from learned_odom.estimator.referee import Referee
from learned_odom.estimator.registration import Match, Registration, guess_of, is_vague
from learned_odom.estimator.search import Search
from learned_odom.estimator.start_up import FirstPair
from learned_odom.estimator.step import Step, starting_step, static_pixels, static_weights
from learned_odom.estimator.tuning import NETWORK, SCAN, SEARCH
from learned_odom.estimator.uncertainty import Uncertainty
from learned_odom.features.prepared import PreparedGroup
from learned_odom.features.warp import Guess
from learned_odom.inference.motion import LearnedMotion, MotionModel
from learned_odom.support.background import Background
from learned_odom.support.notes import Notes


class Aid(Protocol):
    """A source of constraints beside the scan. A new sensor is one more of these."""

    def measure(
        self, last: Step, group: PreparedGroup, prediction: Prediction, match: Match
    ) -> Source | None: ...

    def observe(self, result: Step) -> None: ...


class Estimator:
    """With no `model` it is purely geometric."""

    def __init__(self, config: Config, model: MotionModel | None, notes: Notes) -> None:
        self._model, self._notes = model, notes
        self._background = Background(threaded=config.threads > 1)
        self._map, self._camera = LocalMap(self._background), CameraSource()
        self._aids: list[Aid] = [self._camera, PlaneSource(config.planar)]
        self._aids += [NetworkSource(model)] if model else []
        self._aids += [WheelSource(part, notes) for part in ("way", "turn")]
        self._restart(np.eye(4), np.zeros((6, 6)))

    def start(self, group: PreparedGroup, pose: Array, covariance: Array) -> Step:
        """Begin anew at a pose, with no map and an unknown velocity."""
        self._restart(pose, covariance)
        return starting_step(group, pose, covariance)

    def step(self, last: Step, group: PreparedGroup) -> Step:
        if last.health.level is Level.STARTING or last.state.noise.has_diverged:
            last = self._start_up(last, group)
        prediction = predict(last.state, group.imu, group.stamp_ns, group.times)
        guess = guess_of(prediction, last.state)
        prepared, learned = self._background.both(
            partial(self._prepare, group, prediction, guess),
            partial(self._infer, last, group, guess),
        )
        registration, search = prepared
        registration.weigh(static_pixels(group, learned))
        if (suspect := self._referee.suspect_direction(group.stamp_ns)) is not None:
            registration.distrust(suspect)
        match = registration.match(last, learned, self._usual_inliers, search)
        return self._update(last, group, prediction, registration, match, learned)

    def resume(self, last: Step, group: PreparedGroup) -> Step:
        """After a gap: the step that finds the scan in the map, or else a new start."""
        prediction = after_gap(last.state, group.imu, group.stamp_ns, group.times)
        registration = Registration(group, prediction, self._map)
        has_map = last.health.level is not Level.STARTING
        if has_map and (match := registration.relocalise(last.state, self._usual_inliers)):
            group = group.with_imu(None)
            self._referee = Referee(self._notes)
            return self._update(last, group, prediction, registration, match, None)
        if not prediction.inertial:
            return self.start(group, last.state.pose, uncertainty.after_gap(last.pose_covariance))
        ahead = prediction.state
        return self.start(group, ahead.pose, self._uncertainty.predicted(last.state, ahead))

    def _prepare(
        self, group: PreparedGroup, prediction: Prediction, guess: Guess
    ) -> tuple[Registration, Search | None]:
        registration = Registration(group, prediction, self._map)
        if not (is_vague(guess) and self._background.is_threaded):
            return registration, None
        return registration, registration.search(prediction.state.pose, guess.sigmas[::3])

    def _infer(self, last: Step, group: PreparedGroup, guess: Guess) -> LearnedMotion | None:
        if self._model is None:
            return None
        assert isinstance(last.group, PreparedGroup)
        rounds = NETWORK.wide_rounds if is_vague(guess) else 1
        return self._model.infer(last.group, group, guess, rounds, SEARCH.basin)

    def _update(
        self,
        last: Step,
        group: PreparedGroup,
        prediction: Prediction,
        registration: Registration,
        match: Match,
        learned: LearnedMotion | None,
    ) -> Step:
        aids = (aid.measure(last, group, prediction, match) for aid in self._aids)
        update = kalman.update(prediction, [match.constraint, *filter(None, aids)], match.at)
        update, dispute = self._referee.rule(prediction, registration, match, update)
        convoy = self._convoy.rival(registration, match, prediction.interval)
        rivals = [*match.rivals, *filter(None, [dispute, convoy])]
        health = assess(update, rivals)
        # A dispute with the IMU leaves the turn as it was seen, and may be what must be explained.
        measured = update.measured_pose if health.holds_rotation and not match.rivals else None
        state, evidence = update.state, match.source.evidence()
        result = Step(
            group,
            state,
            *self._uncertainty.stepped(last.state, state, group.imu, evidence, rivals),
            health,
            learned,
            swept_offsets(registration.points, group.times, np.eye(4), update.correction),
            partial(self._map.points, state.pose[:3, 3], group.cell),
            measured,
            self._camera.view,
        )
        self._learn(result)
        return result

    def _restart(self, pose: Array, covariance: Array) -> None:
        self._usual_inliers, self._lost_scans = 0.0, 0
        self._uncertainty, self._referee = Uncertainty(covariance), Referee(self._notes)
        self._convoy = ConvoyCheck(pose[:3, 3])

    def _start_up(self, last: Step, group: PreparedGroup) -> Step:
        assert isinstance(last.group, PreparedGroup)
        first = last.group if group.imu else last.group.with_imu(None)
        self._restart(last.state.pose, last.pose_covariance)
        start = starting_step(first.with_imu(None), last.state.pose, last.pose_covariance)
        state = FirstPair(first, group, start.state, self._map).solve(self._model)
        start = replace(start, group=first, state=state, T_base_sensor=last.T_base_sensor)
        for aid in self._aids:
            aid.observe(start)
        return start

    def recalibrated(self, step: Step, imu: bool, lidar: bool) -> Step:
        """Forgets what was learned from a sensor that now reads differently."""
        if lidar:
            self._map.clear()
            self._learn(step)
        return replace(step, state=step.state.without_imu()) if imu else step

    def _learn(self, result: Step) -> None:
        group = result.group
        assert isinstance(group, PreparedGroup)
        health, rate = result.health, 0.1 if self._usual_inliers else 1.0
        self._usual_inliers += rate * ((health.inlier_ratio or 0.0) - self._usual_inliers)
        self._lost_scans = 0 if health.is_tracking else self._lost_scans + 1
        if self._lost_scans:
            self._notes.warn("lost", "Some scans did not fit the map. Their poses are predictions.")
        if self._lost_scans == SCAN.max_lost_scans:
            self._map.clear()
            self._uncertainty.forget_map(result.state)
        if not 0 < self._lost_scans < SCAN.max_lost_scans:
            is_static = static_weights(group, result.learned) > SCAN.min_static
            points = result.points.compress(is_static, axis=0)
            normals = group.normals.compress(is_static, axis=0)
            self._map.insert(points, normals, result.state.pose, group.cell)
        for aid in self._aids:
            aid.observe(result)
