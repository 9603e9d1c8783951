"""How far a run's statuses and covariances can be believed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from benchmarks.experiments import Row
from learned_odom import Estimate
from learned_odom.arrays import Array
from learned_odom.geometry.se3 import boxminus, carried, inverse, se3_log
from learned_odom.geometry.trajectory import Trajectory
from learned_odom.sensors.measurements import NS_PER_S

Pair = tuple[float, float]
# m, rad: the error of each pose of a reference. KITTI's OXTS unit states its position's itself.
EXACT, OXTS, SLAM = (0.0, 0.0), (0.2, np.radians(0.3)), (0.05, np.radians(0.3))
_WRONG_M, _WRONG_SHARE, _WRONG_RAD = 0.3, 0.3, np.radians(5.0)
_TWIST_SPAN_NS = 10_000_000


@dataclass(frozen=True)
class Steps:
    """A row for each step after the first. `allowed` (N, 6) is `sigmas` with the reference's."""

    is_ok: Array
    is_wrong: Array
    errors: Array
    sigmas: Array
    allowed: Array
    twist_nees: Array

    @property
    def wrong_percent(self) -> float:
        """Of the steps that are called `ok`."""
        return 100 * float((self.is_ok & self.is_wrong).sum() / max(self.is_ok.sum(), 1))

    @property
    def ok_percent(self) -> float:
        return 100 * float(self.is_ok.mean())

    def within_percent(self, sigmas: float = 3.0) -> float:
        """Of the poses, on all six axes at once."""
        return 100 * float(np.all(np.abs(self.errors) <= sigmas * self.allowed, axis=1).mean())

    @property
    def sigma_over_error(self) -> float:
        """Of the position's medians."""
        sigma, error = (np.linalg.norm(v[:, :3], axis=1) for v in (self.sigmas, self.errors))
        return float(np.median(sigma) / np.median(error))


def pooled(runs: Sequence[Steps]) -> Steps:
    return Steps(*map(np.concatenate, zip(*(vars(run).values() for run in runs), strict=True)))


def trust_row(title: str, runs: Sequence[Steps]) -> Row:
    steps = pooled(runs)
    return {
        "Runs": title,
        "Steps": str(len(steps.is_ok)),
        "Wrong among `ok` (%)": f"{steps.wrong_percent:.2f}",
        "`ok` (%)": f"{steps.ok_percent:.1f}",
        "Within 3 sigma (%)": f"{steps.within_percent():.1f}",
        "Sigma over error": f"{steps.sigma_over_error:.1f}",
        "Twist's NEES": f"{steps.twist_nees.mean():.1f}",
    }


def true_twists(truth: Trajectory, stamps: Array) -> Array:
    """In the body's frame (N, 6)."""
    moved = inverse(truth.at(stamps - _TWIST_SPAN_NS)) @ truth.at(stamps + _TWIST_SPAN_NS)
    return np.array([se3_log(motion) for motion in moved]) * NS_PER_S / (2 * _TWIST_SPAN_NS)


def twist_variances(twists: Array, sigmas: Pair) -> Array:
    """Of a reference's twists (N, 6): their own jitter, and the turn of a wrong attitude."""
    if not any(sigmas):
        return np.zeros_like(twists)
    # The second difference of white noise has six times its variance.
    jitter = np.square(np.diff(twists, 2, axis=0)).mean(axis=0) / 6
    turned = [(carried(twist[:3]) - np.eye(6)) ** 2 @ np.repeat(sigmas, 3) ** 2 for twist in twists]
    return np.asarray(jitter + turned)


def steps_of(found: Sequence[Estimate], truth: Trajectory, sigmas: Pair = EXACT) -> Steps:
    """`sigmas` are those of each of the truth's poses, the first one included."""
    stamps = np.array([estimate.stamp_ns for estimate in found])
    ours, theirs = np.array([estimate.pose for estimate in found]), truth.at(stamps)
    theirs = ours[0] @ inverse(theirs[0]) @ theirs
    our_steps, true_steps = (inverse(poses[:-1]) @ poses[1:] for poses in (ours, theirs))
    misses = np.array([boxminus(*pair) for pair in zip(our_steps, true_steps, strict=True)])
    shift, turn = np.linalg.norm(misses.reshape(-1, 2, 3), axis=2).T
    limit = np.maximum(_WRONG_M, _WRONG_SHARE * np.linalg.norm(true_steps[:, :3, 3], axis=1))
    variances = np.array([np.diag(estimate.pose_covariance) for estimate in found[1:]])
    own = np.repeat(sigmas, 3) ** 2
    # An error in the reference's first pose swings all the way from it.
    swung = np.array([carried(pose[:3, 3] - ours[0, :3, 3]) ** 2 @ own for pose in theirs[1:]])
    twists = true_twists(truth, stamps[1:])
    stated = np.array([np.diag(estimate.twist_covariance) for estimate in found[1:]])
    twist_errors = np.array([estimate.twist for estimate in found[1:]]) - twists
    return Steps(
        np.array([estimate.status == "ok" for estimate in found[1:]]),
        (shift > limit) | (turn > _WRONG_RAD),
        np.array([boxminus(*pair) for pair in zip(ours[1:], theirs[1:], strict=True)]),
        np.sqrt(variances),
        np.sqrt(variances + own + swung),
        twist_errors**2 / (stated + twist_variances(twists, sigmas)),
    )
