"""Drift as the KITTI benchmark defines it, and the absolute and relative pose errors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from learned_odom.arrays import Array
from learned_odom.geometry.se3 import transform
from learned_odom.geometry.so3 import rotation_angle
from learned_odom.geometry.trajectory import distances_along
from learned_odom.results.matching import Matched, Poses, match, travel_differs

Alignment = Literal["none", "se3", "sim3"]
KITTI_LENGTHS_M = tuple(range(100, 900, 100))
KITTI_STRIDE = 10
# The longest of these that the path holds is the short stretch.
_SHORT_LENGTHS_M = (50, 10, 2)


@dataclass(frozen=True)
class Metrics:
    """A figure is None where the path is too short or has no rotations, and `notes` says so."""

    t_rel_percent: float | None
    r_rel_deg_per_100m: float | None
    short_t_rel_percent: float | None
    short_r_rel_deg_per_100m: float | None
    short_stretch_m: int | None
    ate_m: float
    rpe_m: float
    rpe_deg: float | None
    matched: int
    path_m: float
    align: str
    notes: list[str]


@dataclass(frozen=True)
class Scored:
    name: str
    poses: Poses
    metrics: Metrics


@dataclass(frozen=True)
class Stretches:
    """Stretches (N,) of the true path: their lengths (m), mean speeds (m/s) and errors."""

    lengths: Array
    speeds: Array
    percent: Array
    degrees_per_100m: Array

    def means(self) -> tuple[float, float] | tuple[None, None]:
        if len(self.lengths) == 0:
            return None, None
        return float(self.percent.mean()), float(self.degrees_per_100m.mean())


def stretches(matched: Matched, lengths: Sequence[float], stride: int) -> Stretches:
    """All those of these lengths that begin at a pair whose number is a multiple of `stride`."""
    distances, seconds = distances_along(matched.theirs), matched.seconds
    grid = np.meshgrid(np.flatnonzero(matched.numbers % stride == 0), lengths)
    starts, spans = (values.reshape(-1) for values in grid)
    ends = np.searchsorted(distances, distances[starts] + spans, "right")
    starts, spans, ends = (values[ends < len(distances)] for values in (starts, spans, ends))
    errors = _relative_errors(matched.ours, matched.theirs, starts, ends)
    return Stretches(
        lengths=spans,
        speeds=spans / (seconds[ends] - seconds[starts]),
        percent=100 * np.linalg.norm(errors[:, :3, 3], axis=1) / spans,
        degrees_per_100m=100 * np.degrees(rotation_angle(errors[:, :3, :3])) / spans,
    )


def _relative_errors(estimate: Array, truth: Array, starts: Array, ends: Array) -> Array:
    moved, truly = (np.linalg.solve(poses[starts], poses[ends]) for poses in (estimate, truth))
    return np.linalg.solve(truly, moved)


def aligned(estimate: Array, truth: Array, alignment: Alignment) -> Array:
    """The estimate, moved (and for sim3 scaled) to fit the true positions best (Umeyama, 1991)."""
    if alignment == "none":
        return estimate
    ours, theirs = estimate[:, :3, 3], truth[:, :3, 3]
    centred = ours - ours.mean(axis=0)
    left, sizes, right = np.linalg.svd((theirs - theirs.mean(axis=0)).T @ centred)
    signs = np.array([1.0, 1.0, np.linalg.det(left @ right)])
    rotation, spread = left * signs @ right, np.square(centred).sum()
    scale = sizes @ signs / spread if alignment == "sim3" and spread > 0 else 1.0
    return transform(
        rotation @ estimate[:, :3, :3], scale * centred @ rotation.T + theirs.mean(axis=0)
    )


def aligned_match(estimate: Poses, truth: Poses, alignment: Alignment) -> Matched:
    matched = match(estimate, truth)
    return replace(matched, ours=aligned(matched.ours, matched.theirs, alignment))


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def evaluate(estimate: Poses, truth: Poses, align: Alignment = "se3") -> Metrics:
    """ATE and RPE are root mean squares. RPE is from each matched pose to the next."""
    matched = aligned_match(estimate, truth, align)
    ours, theirs, notes = matched.ours, matched.theirs, list(matched.notes)
    path = float(distances_along(theirs)[-1])
    ate = _rms(np.linalg.norm(ours[:, :3, 3] - theirs[:, :3, 3], axis=1))
    if matched.unrotated:
        rpe = _rms(np.linalg.norm(np.diff(ours[:, :3, 3] - theirs[:, :3, 3], axis=0), axis=1))
        note = (
            f"The {matched.unrotated} holds only positions: its rotations are absent or never "
            "change. Drift and rotation errors need them, so only positions are compared."
        )
        notes.append(note)
        return Metrics(None, None, None, None, None, ate, rpe, None, len(ours), path, align, notes)
    short = next((length for length in _SHORT_LENGTHS_M if path > length), None)
    steps = _relative_errors(ours, theirs, np.arange(len(ours) - 1), np.arange(1, len(ours)))
    if path <= KITTI_LENGTHS_M[0]:
        notes.append(f"The true path is {path:.1f} m long, and KITTI's drift needs over 100 m.")
    if travel_differs(ours, theirs):
        notes.append(
            "The two travel along different axes, so they seem to be poses of different frames and "
            "the drift means little. Score KITTI's camera-frame poses against trajectory.kitti."
        )
    long_drift = stretches(matched, KITTI_LENGTHS_M, KITTI_STRIDE).means()
    short_drift = stretches(matched, (short,) if short else (), 1).means()
    return Metrics(
        t_rel_percent=long_drift[0],
        r_rel_deg_per_100m=long_drift[1],
        short_t_rel_percent=short_drift[0],
        short_r_rel_deg_per_100m=short_drift[1],
        short_stretch_m=short,
        ate_m=ate,
        rpe_m=_rms(np.linalg.norm(steps[:, :3, 3], axis=1)),
        rpe_deg=_rms(np.degrees(rotation_angle(steps[:, :3, :3]))),
        matched=len(ours),
        path_m=path,
        align=align,
        notes=notes,
    )
