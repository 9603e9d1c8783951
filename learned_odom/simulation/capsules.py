"""Rays cast at bodies made of capsules, each ray at its own time. No mesh need be rebuilt."""

import math

import numpy as np

from learned_odom.arrays import Array, kernel


@kernel
def _capsule_hit(start: Array, axis: Array, radius: float, direction: Array) -> tuple[float, float]:
    """The range (inf for none) from the origin, and the share of the axis at which it is met."""
    length2 = axis[0] ** 2 + axis[1] ** 2 + axis[2] ** 2
    slope = axis[0] * direction[0] + axis[1] * direction[1] + axis[2] * direction[2]
    level = axis[0] * start[0] + axis[1] * start[1] + axis[2] * start[2]
    ahead = start[0] * direction[0] + start[1] * direction[1] + start[2] * direction[2]
    excess = start[0] ** 2 + start[1] ** 2 + start[2] ** 2 - radius**2
    # The endless cylinder comes first, and then the sphere at the end that the ray meets it beyond.
    a, b = length2 - slope**2 + 1e-12, length2 * ahead - level * slope
    discriminant = b * b - a * (length2 * excess - level**2)
    if discriminant <= 0:
        return np.inf, 0.0
    distance = (b - math.sqrt(discriminant)) / a
    share = (distance * slope - level) / length2
    if not 0 < share < 1:
        share = 0.0 if share <= 0 else 1.0
        b = ahead + share * slope
        discriminant = b * b - excess - share * (2 * level + length2)
        if discriminant <= 0:
            return np.inf, 0.0
        distance = b - math.sqrt(discriminant)
    return distance if distance > 0 else np.inf, share


@kernel
def _first_hits(
    origins: Array,
    directions: Array,
    delays: Array,
    limits: Array,
    ends: Array,
    velocities: Array,
    radii: Array,
    bounds: Array,
) -> tuple[Array, Array, Array]:
    met, ranges, shares = np.full(len(origins), -1), limits.copy(), np.zeros(len(origins))
    start, axis = np.empty(3), np.empty(3)
    for n in range(len(origins)):
        dx, dy = directions[n, 0], directions[n, 1]
        flat = math.sqrt(dx * dx + dy * dy) + 1e-9
        for body in range(len(bounds)):
            x, y = bounds[body, 0] - origins[n, 0], bounds[body, 1] - origins[n, 1]
            reach, ahead = bounds[body, 2] * flat, x * dx + y * dy
            if abs(x * dy - y * dx) > reach or not -reach < ahead < reach + ranges[n] * flat**2:
                continue
            for k in range(radii.shape[1]):
                for i in range(3):
                    first = ends[body, k, 0, i] + delays[n] * velocities[body, k, 0, i]
                    start[i] = first - origins[n, i]
                    axis[i] = ends[body, k, 1, i] + delays[n] * velocities[body, k, 1, i] - first
                distance, share = _capsule_hit(start, axis, radii[body, k], directions[n])
                if distance < ranges[n] and radii[body, k] > 0:
                    met[n], ranges[n], shares[n] = body * radii.shape[1] + k, distance, share
    return met, ranges, shares


def cast_at_capsules(
    origins: Array,
    directions: Array,
    delays: Array,
    limits: Array,
    ends: Array,
    velocities: Array,
    radii: Array,
) -> tuple[Array, Array, Array]:
    """For each ray (N,): the flat index of a capsule or -1, the range, and the share of its axis.

    Upright bodies have capsules with `radii` (B, C), whose `ends` (B, C, 2, 3) move on at their
    `velocities` for each ray's delay. Nothing is met beyond a ray's limit.
    """
    centres = ends[..., :2].mean(axis=(1, 2))
    reaches = np.linalg.norm(ends[..., :2] - centres[:, None, None], axis=3) + radii[..., None]
    reaches += np.abs(delays).max() * np.linalg.norm(velocities, axis=3)
    bounds = np.column_stack([centres, reaches.max(axis=(1, 2))])
    arrays = origins, directions, delays, limits, ends, velocities, radii, bounds
    origins, directions, *others = (np.array(values, float, order="C") for values in arrays)
    # In single precision a direction's length is off by enough to move a far hit by centimetres.
    return _first_hits(origins, directions / np.linalg.norm(directions, axis=1)[:, None], *others)
