"""The first two scans. With the velocity unknown, neither can be deskewed before they match."""

from dataclasses import replace

import numpy as np

from learned_odom.arrays import Array
from learned_odom.estimator.filter.kalman import gate
from learned_odom.estimator.filter.prediction import predict
from learned_odom.estimator.filter.state import RATE
from learned_odom.estimator.hypotheses import Hypothesis, Posterior, innovation_cost, weighed
from learned_odom.estimator.mapping.local_map import LocalMap
from learned_odom.estimator.registration import Registration
from learned_odom.estimator.step import Step
from learned_odom.estimator.tuning import BASIN, NETWORK, NOISE, SCAN, SEARCH
from learned_odom.estimator.updating import Updater, prediction_cost
from learned_odom.features.prepared import PreparedGroup
from learned_odom.features.surfaces import Picks
from learned_odom.features.warp import Guess, blind_guess
from learned_odom.geometry.se3 import boxminus, boxplus, inverse, se3_log
from learned_odom.inference.motion import LearnedMotion, MotionModel
from learned_odom.sensors.inertial import gyro_turn

Model = MotionModel | None


class FirstPair:
    """The map is scratch until `solve` returns."""

    def __init__(self, start: Step, second: PreparedGroup, model: Model, scratch: LocalMap) -> None:
        assert isinstance(start.group, PreparedGroup)
        self._first, self._model = start.group if second.imu else start.group.with_imu(None), model
        self._picks, self._start, self._map = Picks(second), start.state, scratch
        self._interval, self._is_static = start.seconds_to(second), np.ones(len(start.points), bool)

    def solve(self, updater: Updater) -> tuple[list[Posterior], LearnedMotion | None]:
        """The map then holds the first scan alone, as the best hypothesis deskews it."""
        picks, origin, parent = self._picks, self._start.pose, Hypothesis(self._start)
        turn = gyro_turn(picks.group.imu, self._first.stamp_ns, picks.group.stamp_ns)
        guess, counted = blind_guess(turn, self._interval), picks.group.counted_since(self._first)
        learned, static = self._infer(guess, NETWORK.blind_rounds), picks.static
        # Whatever travels with the robot is near it, so far surfaces count for more.
        far = min(SEARCH.far, picks.ranges.max() / 2)
        picks.static = static * np.minimum(picks.ranges / far, 1) ** 3
        blind, found = self._registration(origin @ guess.motion), []
        predicted = blind.prediction.state
        poses = [origin @ (guess.motion if counted is None else counted)]
        poses += [peak.pose for peak in blind.search(predicted.pose, picks.static).best()]
        for number, pose in enumerate([*poses, origin @ learned.motion] if learned else poses):
            is_mapped = number == 0 and counted is None
            scan = blind if is_mapped else self._registration(pose)
            each = updater.update(parent, scan.converge(pose, BASIN))
            cost = prediction_cost(predicted, each, number > 0)
            if learned:
                miss = boxminus(inverse(origin) @ each.state.pose, learned.motion)
                spread = learned.covariance + np.diag(np.repeat(BASIN, 3) ** 2)
                cost += min(innovation_cost(miss, spread), gate(1) / 2)
            found.append(each.less(cost))
            _ = found[-1].fits  # Its points are looked up now, before the map is the next one's.
        (best, *others), picks.static = weighed(found), static
        learned = self._infer(Guess(inverse(origin) @ best.state.pose, *BASIN / 6), 1)
        for _ in range(2):
            # Along a degenerate direction, only a translation that the search found is evidence.
            unseen, pose = best.update.degenerate, best.state.pose
            back = unseen.T @ unseen @ boxminus(predicted.pose, pose)
            back[:3] *= np.linalg.norm(back[:3]) < BASIN[0]
            pose = boxplus(pose, back)
            best = updater.update(parent, self._registration(pose).converge(pose, BASIN / 10))
        return [replace(best, log_weight=0.0), *others], learned

    def _infer(self, guess: Guess, rounds: int) -> LearnedMotion | None:
        second = self._picks.group
        learned = self._model.infer(self._first, second, guess, rounds) if self._model else None
        if learned and (static := learned.reliability) is not None:
            self._picks.static = static.take(self._picks.pixels).astype(float) ** 2
            # What travels with the robot has barely moved in the image, so these pixels serve.
            pixels = second.range_image.pixels_of(self._first.points)
            self._is_static = static.take(pixels) > SCAN.min_static
        return learned

    def _registration(self, pose: Array) -> Registration:
        """Maps the first scan as the motion to this pose deskews it."""
        first, second, kept = self._first, self._picks.group, self._is_static
        state = self._start.moving_at(se3_log(inverse(self._start.pose) @ pose) / self._interval)
        if second.imu is not None:
            rate = second.imu.resampled(first.stamp_ns, np.zeros(1))[0, 3:]
            state = replace(state, rate=state.pose[:3, :3] @ rate)
            state = state.with_block(RATE, NOISE.bias_sigma[1] ** 2 * np.eye(3))
        sweep = predict(state, second.imu, first.stamp_ns, first.times)
        points = sweep.deskew(first.points, first.times)
        self._map.clear()
        self._map.insert(points, first.normals, state.pose, first.cell, kept)
        prediction = predict(state, second.imu, second.stamp_ns, second.times)
        return Registration(self._picks, prediction, self._map, np.eye(6))
