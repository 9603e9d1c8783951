"""`fused` and `geometric` modes: hypotheses on one map, and the sources of their constraints."""

from collections import deque
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from learned_odom.arrays import Array
from learned_odom.config import Config
from learned_odom.estimator.constraints.camera import CameraSource
from learned_odom.estimator.constraints.ground import GroundSource
from learned_odom.estimator.constraints.plane import PlaneSource
from learned_odom.estimator.constraints.source import Source
from learned_odom.estimator.constraints.usual_motion import UsualMotion
from learned_odom.estimator.constraints.wheels import WheelSource
from learned_odom.estimator.filter.prediction import Prediction, after_gap, predict, propagate
from learned_odom.estimator.filter.state import ROTATION, State
from learned_odom.estimator.hypotheses import Hypothesis, Posterior, aged, merged, weighed
from learned_odom.estimator.mapping.local_map import LocalMap
from learned_odom.estimator.moving_scene import DeadReckoning, SteadyTraffic
from learned_odom.estimator.registration import Registration
from learned_odom.estimator.start_up import FirstPair
from learned_odom.estimator.step import Health, Level, Step, starting_step
from learned_odom.estimator.tuning import BASIN, HYPOTHESES, SCAN, SEARCH
from learned_odom.estimator.uncertainty import Uncertainty
from learned_odom.estimator.updating import Updater
from learned_odom.features.map_view import LAGS, PlacedScan, Surroundings
from learned_odom.features.prepared import PreparedGroup
from learned_odom.features.surfaces import Picks
from learned_odom.features.warp import Guess
from learned_odom.geometry.deskew import swept_offsets
from learned_odom.geometry.se3 import inverse
from learned_odom.inference.motion import LearnedMotion, MotionModel, static_chances
from learned_odom.support.background import Background


class Estimator:
    """With no `model` it is purely geometric."""

    def __init__(self, config: Config, model: MotionModel | None, background: Background) -> None:
        self._model, self._background, self._map = model, background, LocalMap(background)
        self._camera, self._usual = CameraSource(), UsualMotion()
        plane, ground = PlaneSource(config.planar), GroundSource()
        self._sources: list[Source] = [self._camera, plane, WheelSource(), ground, self._usual]

    def start(self, group: PreparedGroup, pose: Array, covariance: Array) -> Step:
        """Begin anew at a pose, with no map and an unknown velocity."""
        step = starting_step(group, pose, covariance)
        self._hypotheses, self._uncertainty = [Hypothesis(step.state)], Uncertainty(covariance)
        self._dead_reckoning, self._traffic = DeadReckoning(), SteadyTraffic()
        self._running_inlier_ratio, self._unmapped = 0.0, 0
        self._scans: deque[PlacedScan] = deque(maxlen=max(LAGS))
        return step

    def step(self, last: Step, group: PreparedGroup) -> Step:
        updater = Updater(last, self._sources, SEARCH.poor_share * self._running_inlier_ratio)
        if last.health.level is Level.STARTING:
            self._observe(last)
            pair = FirstPair(last, group, self._model, self._map)
            return self._conclude(last, *pair.solve(updater))
        predictions = [self._predict(each.state, group) for each in self._hypotheses]
        starts = [Guess(each.state.pose, *each.sigmas()) for each in predictions]
        prepare = partial(self._prepare, last, group, predictions)
        infer = partial(self._infer, last, group)
        if self._model and np.any(predictions[0].sigmas() > BASIN):
            # The network judges points by their residuals, so it needs a pose that nearly fits.
            scans = prepare()
            _, guided = self._background.both(
                lambda: self._background.is_threaded and scans[0].own_search,
                lambda: infer(scans[0].approach(starts[0])),
            )
        else:
            scans, guided = self._background.both(prepare, partial(infer, starts[0]))
        learned, starts[0] = guided
        if learned:
            learned.judge(scans[0].picks)
        children = chain(*map(updater.children, self._hypotheses, scans, starts))
        return self._conclude(last, weighed(list(children)), learned)

    def resume(self, last: Step, group: PreparedGroup) -> Step:
        """After a gap or steps on images: the scan is found in the map, or else starts anew."""
        state, imu, updater = last.state, group.imu, Updater(last, self._sources, np.inf)
        prediction = after_gap(state, group.counted_since(last.group), group.stamp_ns, group.times)
        self._uncertainty.carry(self._hypotheses[0].state, state)
        if not isinstance(last.group, PreparedGroup):
            prediction = self._predict(state, group)
        elif imu is not None and state.gravity is not None and imu.stamps_ns[0] <= state.stamp_ns:
            inertial = self._predict(state, group)
            if inertial.sigmas()[0] < max(prediction.sigmas()[0], SEARCH.max_reach[0]):
                prediction = inertial
        group = group.with_imu(imu if prediction.inertial else None)
        self._dead_reckoning = DeadReckoning()
        scan = self._prepare(last, group, [prediction])[0]
        onward = propagate(state, None, group.stamp_ns, np.zeros(0))[0].pose
        start = Guess(prediction.state.pose, *2 * BASIN)
        found = weighed(updater.children(Hypothesis(state), scan, start, onward))
        # The ground fits anywhere.
        best, is_upright = found[0], scan.picks.is_upright
        fit = best.match.source.fits(best.match.error, 0.0) @ is_upright / max(is_upright.sum(), 1)
        if best.uses_scan and fit >= SEARCH.found_share * self._running_inlier_ratio > 0:
            return self._conclude(last, found, None)
        blind = updater.update(best.parent, best.match, with_scan=False).state
        self._uncertainty.carry(state, blind)
        return self.start(group, blind.pose, self._uncertainty.drift + blind.pose_covariance)

    def recalibrated(self, step: Step, imu: bool, lidar: bool) -> Step:
        """Forgets what was learned from a sensor that now reads differently."""
        if lidar:
            self._map.clear()
            self._insert(step)
        if not imu:
            return step
        self._hypotheses = [replace(h, state=h.state.without_imu()) for h in self._hypotheses]
        self._dead_reckoning = DeadReckoning()
        return replace(step, state=step.state.without_imu())

    def _predict(self, state: State, group: PreparedGroup) -> Prediction:
        return predict(state, group.imu, group.stamp_ns, group.times, self._usual.corrected)

    def _prepare(
        self, last: Step, group: PreparedGroup, ahead: list[Prediction]
    ) -> list[Registration]:
        picks = Picks(group)
        self._dead_reckoning.advance(group.imu, group.stamp_ns)
        return [Registration(picks, each, self._map, last.health.degenerate) for each in ahead]

    def _infer(
        self, last: Step, group: PreparedGroup, start: Guess
    ) -> tuple[LearnedMotion | None, Guess]:
        """With the start for registration: the network's, if that is the surer."""
        if self._model is None:
            return None, start
        assert isinstance(last.group, PreparedGroup)
        guess = replace(start, motion=inverse(last.state.pose) @ start.motion)
        self._scans.append(
            PlacedScan(last.group.range_image, last.state.pose, last.state.body_twist)
        )
        around = Surroundings(partial(self._map.residuals, cell=group.cell), self._scans)
        learned, sigmas = self._model.infer(last.group, group, guess, 1, around), start.sigmas[::3]
        if learned.sigmas @ [1, 10] < sigmas @ [1, 10]:
            start = Guess(last.state.pose @ learned.motion, *np.minimum(2 * learned.sigmas, sigmas))
        return learned, start

    def _conclude(self, last: Step, found: list[Posterior], learned: LearnedMotion | None) -> Step:
        is_overdue = self._unmapped + 1 >= HYPOTHESES.max_unmapped
        kept, undecided = merged(self._traffic.revised(found), is_overdue)
        close = [each for each in kept if each.log_weight > HYPOTHESES.tie_log_weight]
        best, is_tied = kept[0], sum(not each.scene_moves for each in close) > 1
        state, update, scan = best.state, best.update, best.match.source
        group, used = scan.picks.group, [constraint.name for constraint in update.used]
        level = Level.DEGENERATE if len(update.degenerate) else Level.OK
        level = Level.AMBIGUOUS if kept[1:] or undecided else level
        level = level if best.uses_scan else Level.LOST
        health = Health(level, update.degenerate, update.nis, used, scan.inlier_ratio)
        self._uncertainty.carry(last.state, state)
        points = scan.prediction.deskew(group.points, group.times)
        step = Step(
            group, state, *self._uncertainty.stepped(kept, undecided), health, learned,
            swept_offsets(points, group.times, np.eye(4), update.correction),
            partial(self._map.points, state.pose[:3, 3], group.cell),
            best.match.pose if health.holds_rotation and not is_tied else None,
            self._camera.view, last.T_base_sensor,
        )  # fmt: skip
        # The copies that run on the IMU alone must stem from the hypothesis that they check.
        is_checked = best.parent is self._hypotheses[0] and not is_tied
        spawned = self._dead_reckoning.spawned(state, group.imu if is_checked else None)
        is_new = not any(each.scene_moves and each.state.knows_speed for each in kept)
        self._hypotheses = aged(kept, scan.prediction.interval) + spawned * is_new
        self._learn(step, is_tied)
        return step

    def _learn(self, step: Step, is_tied: bool) -> None:
        """The map waits while hypotheses are tied, since it would then bear out the best one."""
        rate, ratio = 0.1 if self._running_inlier_ratio else 1.0, step.health.inlier_ratio or 0.0
        self._running_inlier_ratio += rate * (ratio - self._running_inlier_ratio)
        self._unmapped = self._unmapped + 1 if is_tied or not step.health.is_tracking else 0
        if self._unmapped >= HYPOTHESES.max_unmapped:
            # A new map begins at the pose as it is, and no later scan can correct its rotation.
            self._map.clear()
            self._uncertainty.drift[ROTATION, ROTATION] += step.state.covariance[ROTATION, ROTATION]
            self._unmapped = 0
        if not self._unmapped:
            self._insert(step)
        self._observe(step)

    def _observe(self, step: Step) -> None:
        for source in self._sources:
            source.observe(step)

    def _insert(self, step: Step) -> None:
        group = step.group
        assert isinstance(group, PreparedGroup)
        is_static = static_chances(step.learned, group.pixels) > SCAN.min_static
        self._map.insert(step.points, group.normals, step.state.pose, group.cell, is_static)
