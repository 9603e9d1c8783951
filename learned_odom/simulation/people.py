"""People of varied build, whose legs and arms swing as they follow given paths."""

from collections.abc import Callable

import numpy as np

from learned_odom.arrays import Array
from learned_odom.geometry.se3 import transform
from learned_odom.geometry.so3 import from_roll_pitch_yaw
from learned_odom.simulation.capsules import cast_at_capsules
from learned_odom.simulation.shapes import Material, upright
from learned_odom.simulation.track import STEP_S
from learned_odom.simulation.world import Actor, Hits, Mesh

# A longer step is someone who leaves the crowd at one edge and joins it at the other.
_LONGEST_STEP_M = 1.5
_CHILD_SHARE = 0.12
_WALKING_M_PER_S, _HIP_SWING_RAD = 1.3, 0.4
# Lengths are shares of the body's height.
_HIP, _SHOULDER, _THIGH, _UPPER_ARM, _STRIDE = 0.52, 0.8, 0.245, 0.17, 0.78
# The capsules' radii: a head, a rucksack and a coat, then half a trunk, a leg and an arm twice.
_RADII = np.array([0.06, 0.075, 0.1, *[0.065, 0.045, 0.033, 0.028, 0.022] * 2])
_MIDLINE = np.array([[[0.01, 0, 0.9], [0.01, 0, 0.94]], [[-0.11, 0, 0.62], [-0.11, 0, 0.74]],
                     [[0, 0, 0.33], [0, 0, 0.55]]])  # fmt: skip


class People:
    """`paths` (T, P, 2) are their positions in the world at `times` (T,), `STEP_S` apart."""

    def __init__(
        self, rng: np.random.Generator, times: Array, paths: Array, ground: Callable[[Array], Array]
    ) -> None:
        count = paths.shape[1]
        is_child = rng.random(count) < _CHILD_SHARE
        self._heights = np.where(is_child, rng.uniform(1, 1.5, count), rng.normal(1.72, 0.1, count))
        self._girths, self._elbows = rng.uniform([0.8, 0.0], [1.35, 1.2], (count, 2)).T
        self._radii = np.outer(self._heights * self._girths, _RADII)
        self._radii[:, 0] /= self._girths
        self._radii[:, 1:3] *= rng.random((count, 2)) < 0.25
        steps = np.diff(paths, axis=0, append=paths[-1:]) @ [1, 1j]
        self._times, self._jumps = times, np.abs(steps) > _LONGEST_STEP_M
        speeds = np.where(self._jumps, np.roll(np.abs(steps), 1, axis=0), np.abs(steps)) / STEP_S
        # Both the stride and the cadence grow as the root of the speed.
        swings = np.minimum(speeds / 0.4, 1) * np.sqrt(np.clip(speeds / _WALKING_M_PER_S, 0.3, 2))
        strides = _STRIDE * self._heights * np.maximum(swings, 0.3)
        phases = 2 * np.pi * (rng.random(count) + np.cumsum(speeds * STEP_S / strides, axis=0))
        headings = _headings(rng, np.where(self._jumps, 0, steps))
        floors = ground(paths.reshape(-1, 2)).reshape(-1, count)
        self._states = np.dstack([paths, floors, headings, phases, swings])

    def _frame(self, time: float) -> tuple[int, float]:
        frame = float(np.interp(time, self._times, np.arange(len(self._times))))
        index = min(int(frame), len(self._times) - 2)
        return index, frame - index

    def _ends(self, time: float) -> Array:
        """(P, C, 2, 3): both ends of each capsule, in the world."""
        index, share = self._frame(time)
        before, after = self._states[index : index + 2]
        states = before + share * (after - before)
        headings, phases, swings = states[:, 3:].T
        own = _skeletons(phases, _HIP_SWING_RAD * swings, self._girths, self._elbows)
        own *= self._heights[:, None, None, None]
        flat = own[..., :2] @ [1, 1j] * np.exp(1j * headings)[:, None, None]
        return np.stack([flat.real, flat.imag, own[..., 2]], axis=3) + states[:, None, None, :3]

    def occlude(self, hits: Hits, origins: Array, directions: Array, times: Array) -> None:
        """People count as moving even while they stand, since they may walk off at any time."""
        middle = (times.min() + times.max()) / 2
        moments = middle + STEP_S * np.array([-0.5, 0.5])
        first, last = (self._frame(moment)[0] for moment in moments)
        present = np.flatnonzero(~self._jumps[first : last + 1].any(axis=0))
        if len(present) == 0:
            return
        before, after = (self._ends(moment)[present] for moment in moments)
        ends, velocities, delays = (before + after) / 2, (after - before) / STEP_S, times - middle
        met, ranges, shares = cast_at_capsules(
            origins, directions, delays, hits.ranges, ends, velocities, self._radii[present]
        )
        rays = np.flatnonzero(met >= 0)
        bodies, capsules = np.divmod(met[rays], len(_RADII))
        weights = np.stack([1 - shares[rays], shares[rays]], axis=1)[..., None]
        own_velocities = (weights * velocities[bodies, capsules]).sum(axis=1)
        axes = (weights * ends[bodies, capsules]).sum(axis=1) + delays[rays, None] * own_velocities
        arms = origins[rays] + ranges[rays, None] * directions[rays] - axes
        normals = arms / np.linalg.norm(arms, axis=1, keepdims=True)
        hits.ranges[rays], hits.normals[rays] = ranges[rays], normals
        hits.incidences[rays] = np.abs(np.sum(normals * directions[rays], axis=1))
        hits.materials[rays], hits.parts[rays] = Material.SOLID, present[bodies] + capsules
        hits.places[rays] = arms + np.outer(0.4 * shares[rays], [0, 0, 1])
        hits.velocities[rays], hits.moving[rays] = own_velocities, True


def rigid_walker(
    rng: np.random.Generator, times: Array, path: Array, ground: Callable[[Array], Array]
) -> Actor:
    """Something of any shape on a person's path (T, 2), so that only its motion gives it away."""
    steps = np.diff(path, axis=0, prepend=path[:1])
    steps *= np.linalg.norm(steps, axis=1, keepdims=True) < _LONGEST_STEP_M
    walked, heading = np.cumsum(steps, axis=0), np.angle(steps.sum(axis=0) @ [1, 1j])
    rotation = from_roll_pitch_yaw(np.array([0, 0, heading + rng.choice([0, rng.uniform(0, 3)])]))

    def poses(at: Array) -> Array:
        entry = (path - walked)[np.abs(times - at.mean()).argmin()]
        places = entry + np.column_stack([np.interp(at, times, each) for each in walked.T])
        return transform(np.tile(rotation, (len(at), 1, 1)), np.c_[places, ground(places)])

    return Actor(Mesh(upright(rng)), poses)


def _headings(rng: np.random.Generator, steps: Array) -> Array:
    """(T, P): each turns towards its complex `steps`, and the sooner the longer they are."""
    headings, lengths = np.angle(steps), np.abs(steps)
    headings[0] = np.where(lengths[0] > 0.01, headings[0], rng.uniform(0, 2 * np.pi, len(steps[0])))
    for k in range(1, len(steps)):
        turn = np.angle(steps[k] * np.exp(-1j * headings[k - 1]))
        headings[k] = headings[k - 1] + np.minimum(4 * lengths[k], 0.4) * turn
    return headings


def _skeletons(phases: Array, swings: Array, girths: Array, elbows: Array) -> Array:
    """(P, C, 2, 3) for bodies of unit height that face +x. An arm swings against its side's leg."""

    def below(joints: Array, length: float, angles: Array) -> Array:
        return joints + length * np.stack([np.sin(angles), 0 * angles, -np.cos(angles)], axis=1)

    capsules = []
    for side in (-1, 1):
        hip, neck, shoulder = (
            np.outer(girths, [0, side * out, 0]) + np.array([0, 0, up])
            for out, up in ((0.045, _HIP), (0.045, _SHOULDER - 0.02), (0.125, _SHOULDER))
        )
        swing = side * swings * np.sin(phases)
        # The knee bends while the leg comes forward.
        bend = 2.2 * swings * np.maximum(side * np.cos(phases), 0)
        knee, elbow = below(hip, _THIGH, swing), below(shoulder, _UPPER_ARM, -0.7 * swing)
        foot, hand = below(knee, _THIGH, swing - bend), below(elbow, 0.2, elbows - swing)
        capsules += [(hip, neck), (hip, knee), (knee, foot), (shoulder, elbow), (elbow, hand)]
    midline = np.broadcast_to(_MIDLINE, (len(phases), *_MIDLINE.shape))
    return np.concatenate([midline, np.moveaxis(np.array(capsules), 2, 0)], axis=1)
