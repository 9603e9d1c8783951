"""Removing the motion that a sensor made while it swept."""

import numpy as np

from learned_odom.arrays import Array, kernel

# Poses over a sweep are tabulated at this many evenly spaced times.
KNOT_COUNT = 17


def knot_times(first: float, last: float) -> Array:
    """The times (KNOT_COUNT,) at which a sweep from `first` to `last` is tabulated."""
    return first + (last - first) / (KNOT_COUNT - 1) * np.arange(KNOT_COUNT)


@kernel
def deskew(points: Array, times: Array, knots: Array, poses: Array) -> Array:
    """Move each point (N, 3) by the pose at its time (N,), from poses (K, 4, 4) at even knots (K,).

    Matrices are blended linearly, which is exact to 0.1 mrad for knots 1.5 degrees apart.
    A point at the origin stands for no return, and stays there.
    """
    moved = np.zeros((len(points), 3), np.float32)
    last = len(knots) - 1
    scale = last / max(knots[last] - knots[0], 1e-9)
    for n in range(len(points)):
        position = min(max((times[n] - knots[0]) * scale, 0.0), last - 1e-6)
        k = int(position)
        blend = position - k
        x, y, z = points[n, 0], points[n, 1], points[n, 2]
        if x == 0 and y == 0 and z == 0:
            continue
        for i in range(3):
            a = poses[k, i, 0] * x + poses[k, i, 1] * y + poses[k, i, 2] * z + poses[k, i, 3]
            b = poses[k + 1, i, 0] * x + poses[k + 1, i, 1] * y + poses[k + 1, i, 2] * z
            moved[n, i] = a + blend * (b + poses[k + 1, i, 3] - a)
    return moved


@kernel
def swept_offsets(points: Array, times: Array, rotation: Array, twist: Array) -> Array:
    """Points (N, 3) from the sensor along the odom axes, moved on by a small further twist."""
    offsets = np.empty((len(points), 3))
    for n in range(len(points)):
        a, b, c, time = points[n, 0], points[n, 1], points[n, 2], times[n]
        x = rotation[0, 0] * a + rotation[0, 1] * b + rotation[0, 2] * c
        y = rotation[1, 0] * a + rotation[1, 1] * b + rotation[1, 2] * c
        z = rotation[2, 0] * a + rotation[2, 1] * b + rotation[2, 2] * c
        offsets[n, 0] = x + time * (twist[0] + twist[4] * z - twist[5] * y)
        offsets[n, 1] = y + time * (twist[1] + twist[5] * x - twist[3] * z)
        offsets[n, 2] = z + time * (twist[2] + twist[3] * y - twist[4] * x)
    return offsets
