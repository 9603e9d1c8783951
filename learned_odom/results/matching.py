"""Pairing the poses of an estimate with those of the truth."""

from dataclasses import dataclass, replace

import numpy as np

from learned_odom.arrays import Array
from learned_odom.geometry.se3 import inverse
from learned_odom.geometry.so3 import rotation_angle
from learned_odom.geometry.trajectory import Trajectory
from learned_odom.recordings.pose_files import NumberedPoses
from learned_odom.recordings.stamps import format_stamp
from learned_odom.results.conventions import in_metres, in_ros_axes
from learned_odom.sensors.measurements import NS_PER_S
from learned_odom.support.errors import InputError

# Stamps that went through a float may differ by this much and still be the same.
_SAME_NS = 1_000_000
_MAX_HOLE_NS = 300_000_000
_KITTI_RATE_HZ = 10.0
# rad: rounding stays below the first, and a short run's drift below the second.
_NO_TURN, _PLAIN_TURN = 1e-6, 0.03

Poses = Trajectory | NumberedPoses


@dataclass(frozen=True)
class Matched:
    """Pairs of poses (N, 4, 4), with each pair's number (N,), and its stamp where there is one.

    `unrotated` names the side, if any, that holds only positions: `truth` or `estimate`.
    `notes` say how the truth was converted.
    """

    ours: Array
    theirs: Array
    numbers: Array
    stamps_ns: Array | None
    unrotated: str = ""
    notes: tuple[str, ...] = ()

    @property
    def seconds(self) -> Array:
        """Poses with no stamps are taken to come at KITTI's rate."""
        if self.stamps_ns is None:
            return self.numbers / _KITTI_RATE_HZ
        return self.stamps_ns / NS_PER_S

    def seen_from(self, T_other_own: Array) -> "Matched":
        """The same motions, as those of another frame on the same body."""
        ours, theirs = (T_other_own @ T @ inverse(T_other_own) for T in (self.ours, self.theirs))
        return replace(self, ours=ours, theirs=theirs)


def match(estimate: Poses, truth: Poses) -> Matched:
    """By stamp, or else by scan number."""
    if isinstance(estimate, Trajectory) and isinstance(truth, Trajectory):
        matched = _by_stamp(estimate, truth)
    else:
        shared, ours, theirs = np.intersect1d(
            _numbers(estimate), _numbers(truth), return_indices=True
        )
        matched = Matched(estimate.poses[ours], truth.poses[theirs], shared, None)
    if len(matched.ours) < 2:
        raise InputError(
            f"The estimate ({_extent(estimate)}) and the truth ({_extent(truth)}) do not overlap "
            "in two poses. Check that they are of the same run, on the same clock."
        )
    theirs, notes = in_metres(matched.ours, matched.theirs)
    unrotated = _unrotated(replace(matched, theirs=theirs), estimate, truth)
    if not unrotated:
        theirs, on_axes = in_ros_axes(matched.ours, theirs)
        notes += on_axes
    return replace(matched, theirs=theirs, unrotated=unrotated, notes=tuple(notes))


def _unrotated(matched: Matched, estimate: Poses, truth: Poses) -> str:
    """A rotation that never changes is a placeholder, unless the other side bears it out."""
    ours, theirs = (_largest_turn(poses) for poses in (matched.ours, matched.theirs))
    differs = max(ours, theirs) > _PLAIN_TURN or travel_differs(matched.ours, matched.theirs)
    for name, poses, turn in (("truth", truth, theirs), ("estimate", estimate, ours)):
        if not getattr(poses, "has_rotations", True) or (turn < _NO_TURN and differs):
            return name
    return ""


def _largest_turn(poses: Array) -> float:
    return float(rotation_angle(poses[0, :3, :3].T @ poses[:, :3, :3]).max())


def travel_differs(ours: Array, theirs: Array) -> bool:
    """Whether the two move along different axes of their own frames."""
    a, b = ((inverse(poses[:-1]) @ poses[1:])[:, :3, 3] for poses in (ours, theirs))
    size = float(np.linalg.norm(a) * np.linalg.norm(b))
    return bool(np.linalg.norm(b, axis=1).sum() > 2.0 and np.sum(a * b) < 0.7 * size)


def _numbers(poses: Poses) -> Array:
    return poses.numbers if isinstance(poses, NumberedPoses) else np.arange(len(poses))


def _extent(poses: Poses) -> str:
    if isinstance(poses, NumberedPoses):
        return f"scans {poses.numbers[0]} to {poses.numbers[-1]}"
    return " to ".join(format_stamp(int(s))[:-6] for s in poses.stamps_ns[[0, -1]]) + " s"


def _spacing(trajectory: Trajectory) -> float:
    return float(np.median(np.diff(trajectory.stamps_ns))) if len(trajectory) > 1 else np.inf


def _by_stamp(estimate: Trajectory, truth: Trajectory) -> Matched:
    """The denser of the two is interpolated, but never beyond its ends or across a hole."""
    if _spacing(truth) > 1.5 * _spacing(estimate):
        swapped = _by_stamp(truth, estimate)
        return replace(swapped, ours=swapped.theirs, theirs=swapped.ours)
    known, wanted = truth.stamps_ns, estimate.stamps_ns
    after = np.clip(np.searchsorted(known, wanted), 1, max(len(known) - 1, 1)) % len(known)
    since, until = wanted - known[after - 1], known[after] - wanted
    inside = (
        (since >= 0) & (until >= 0) & (since + until <= max(_MAX_HOLE_NS, 2.5 * _spacing(truth)))
    )
    kept = inside | (np.minimum(np.abs(since), np.abs(until)) <= _SAME_NS)
    stamps = wanted[kept]
    return Matched(estimate.poses[kept], truth.at(stamps), np.arange(len(stamps)), stamps)
