"""The motion between two scans, by a network."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from learned_odom.arrays import Array
from learned_odom.features.map_view import Surroundings
from learned_odom.features.prepared import PreparedGroup
from learned_odom.features.surfaces import Picks
from learned_odom.features.warp import Guess
from learned_odom.geometry.se3 import boxplus, transform
from learned_odom.geometry.so3 import from_quaternion_xyzw, from_roll_pitch_yaw
from learned_odom.inference.designs import solve_step
from learned_odom.inference.feeds import ScanFeed, ScanPair, imu_image_since
from learned_odom.inference.metadata import Preprocessing
from learned_odom.inference.session import Session

# A step shorter than this (m, rad) is in the range where one solve is exact enough.
_SETTLED = np.array([0.01, 0.001])


def _whole_sigmas(covariance: Array) -> Array:
    return np.sqrt(np.diag(covariance).reshape(2, 3).sum(axis=1))


@dataclass(frozen=True)
class LearnedMotion:
    """T_previous_current, its covariance (6, 6), and each current pixel's chance to be static.

    `static` is that chance as the filter takes it. `point_weights` scale each pixel's residual to
    the map.
    """

    motion: Array
    covariance: Array
    reliability: Array | None
    static: Array | None = None
    point_weights: Array | None = None

    @property
    def sigmas(self) -> Array:
        """Of the whole shift and the whole turn (m, rad)."""
        return _whole_sigmas(self.covariance)

    def knows_length(self, share: float, margin: float = 0.0) -> bool:
        """Whether the shift's sigma is within this share of it, plus a `margin` (m)."""
        return bool(self.sigmas[0] <= share * np.linalg.norm(self.motion[:3, 3]) + margin)

    def judge(self, picks: Picks) -> None:
        """A crowd's points all pull one way, so a doubt counts for more than its chance."""
        picks.static = static_chances(self, picks.pixels) ** 2
        if self.point_weights is not None:
            picks.weights = self.point_weights.take(picks.pixels)


def static_chances(learned: LearnedMotion | None, pixels: Array) -> Array:
    """Of the scan's points at these pixels (N,): 1 where no network judges them."""
    if learned is None or learned.static is None:
        return np.ones(len(pixels))
    return learned.static.take(pixels).astype(float)


def regressed_motion(outputs: dict[str, Array]) -> LearnedMotion:
    """Its `pose` is a translation, and then Euler angles or a quaternion."""
    pose = outputs["pose"].astype(float)
    turn = from_roll_pitch_yaw if len(pose) == 6 else from_quaternion_xyzw
    if "covariance" in outputs:
        covariance = outputs["covariance"].astype(float)
    else:
        covariance = np.diag(np.exp(np.clip(outputs["log_variance"].astype(float), -25.0, 10.0)))
    return LearnedMotion(transform(turn(pose[3:]), pose[:3]), covariance, None)


class MotionModel(Protocol):
    preprocessing: Preprocessing

    def infer(
        self,
        previous: PreparedGroup,
        current: PreparedGroup,
        guess: Guess,
        rounds: int,
        around: Surroundings | None = None,
    ) -> LearnedMotion:
        """In at most `rounds` passes. A model that can sees what is `around` the scan."""


class _Pairing:
    """Makes each scan's own arrays once."""

    def __init__(self, feed: ScanFeed) -> None:
        self.feed, self.preprocessing = feed, feed.preprocessing
        self._recent: list[tuple[Array, dict[str, Array]]] = []

    def _own(self, group: PreparedGroup) -> dict[str, Array]:
        for vertices, arrays in self._recent:
            if vertices is group.range_image.vertices:
                return arrays
        arrays = self.feed.scan_arrays(group.range_image, group.image)
        self._recent = [*self._recent[-1:], (group.range_image.vertices, arrays)]
        return arrays

    def pair(
        self, previous: PreparedGroup, current: PreparedGroup, guess: Guess | None
    ) -> ScanPair:
        images = previous.range_image, current.range_image
        before = self._own(previous)
        now = self._own(current)
        if guess is not None and self.feed.has_pair_arrays:
            now = now | self.feed.pair_arrays(images, (previous.image, current.image), guess.motion)
        signal = imu_image_since(previous.stamp_ns, current, self.preprocessing)
        return ScanPair(*images, signal, before, now)


class WarpingModel(_Pairing):
    """Warps by the guess, weights the pixels, solves, and goes round again from the result."""

    def weigh(self, feed: dict[str, Array], guess: Guess) -> dict[str, Array]:
        raise NotImplementedError

    def infer(
        self,
        previous: PreparedGroup,
        current: PreparedGroup,
        guess: Guess,
        rounds: int,
        around: Surroundings | None = None,
    ) -> LearnedMotion:
        return self.refine(
            replace(self.pair(previous, current, guess), around=around), guess, rounds
        )

    def refine(self, pair: ScanPair, guess: Guess, rounds: int) -> LearnedMotion:
        covariance = np.zeros((6, 6))
        for number in range(rounds):
            feed = self.feed.inputs(pair, guess)
            outputs = self.weigh(feed, guess)
            solved = solve_step(outputs, feed["residuals"], feed["jacobians"], guess.sigmas)
            # What no pass has seen stays as uncertain as it was, however many there are.
            covariance = covariance if number else solved.prior
            covariance = solved.kept @ covariance @ solved.kept.T + solved.noise
            lengths = np.linalg.norm(solved.step.reshape(2, 3), axis=1)
            sigmas = np.maximum(_whole_sigmas(covariance), lengths / 2)
            sigmas = np.maximum(sigmas, 0.15 * guess.sigmas[::3])
            guess = Guess(boxplus(guess.motion, solved.step), float(sigmas[0]), float(sigmas[1]))
            if np.all(lengths < _SETTLED) and np.all(sigmas < 3 * _SETTLED):
                break
        if (chances := outputs.get("reliability")) is None:
            return LearnedMotion(guess.motion, covariance, None)
        static = self.feed.design.static(chances, pair.current)
        weights = outputs.get("point_weight") if pair.around else None
        return LearnedMotion(guess.motion, covariance, chances, static, weights)


class WarpingNetwork(WarpingModel):
    def __init__(self, session: Session) -> None:
        super().__init__(session.metadata.spec.scan_feed(session.metadata.preprocessing))
        self._session = session

    def weigh(self, feed: dict[str, Array], guess: Guess) -> dict[str, Array]:
        return self._session.run(feed)


class RegressingNetwork(_Pairing):
    """The papers' form: the pose comes straight from the two scans, and the guess is unused."""

    def __init__(self, session: Session) -> None:
        super().__init__(session.metadata.spec.scan_feed(session.metadata.preprocessing))
        self._session = session

    def infer(
        self,
        previous: PreparedGroup,
        current: PreparedGroup,
        guess: Guess,
        rounds: int,
        around: Surroundings | None = None,
    ) -> LearnedMotion:
        return regressed_motion(
            self._session.run(self.feed.inputs(self.pair(previous, current, None), None))
        )


def motion_model(session: Session) -> MotionModel:
    warps = session.metadata.preprocessing.front_end == "warp"
    return WarpingNetwork(session) if warps else RegressingNetwork(session)
