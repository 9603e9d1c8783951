"""Finding a motion that is too uncertain for registration, by trying many on two range images."""

import math

import numpy as np

from learned_odom.arrays import Array, kernel
from learned_odom.features.normals import normal_map, vertex_ranges
from learned_odom.features.projection import Projection, index_image, pixel_coordinates
from learned_odom.features.range_image import RangeImage
from learned_odom.features.sampling import scattered
from learned_odom.features.warp import Guess
from learned_odom.geometry.se3 import se3_log, transform
from learned_odom.geometry.so3 import so3_exp
from learned_odom.sensors.measurements import NS_PER_S

_PROBES = 300
_REACH_SIGMAS = 3.0
_MAX_REACH_M = 18.0
_MAX_SHIFTS_ACROSS = 29
_MIN_SHIFT_STEP_M = 0.35
_TURN_STEP = 0.035
_MAX_TURNS = 13
_MAX_AREA_RANGE_M = 30.0


class PairView:
    """Two scans deskewed by one motion, ready to score motions near it.

    The ground is left out, since it fits every motion along it.
    """

    def __init__(
        self, previous: RangeImage, current: RangeImage, motion: Array, reliability: Array | None
    ) -> None:
        twist = se3_log(motion) / ((current.stamp_ns - previous.stamp_ns) / NS_PER_S)
        targets, sources = previous.deskewed(twist), current.deskewed(twist)
        self._grid = previous.grid
        self._targets = targets.reshape(-1, 3)
        self._normals = normal_map(targets, previous.grid).reshape(-1, 4)
        self._lookup = index_image(self._targets, previous.grid)
        normals = normal_map(sources, current.grid).reshape(-1, 4)[:, :3]
        self._sources = sources.reshape(-1, 3)
        self.up = _up(self._sources, normals)
        # Far surfaces have fewer pixels for their size, and are seldom travelling with the robot.
        area = np.minimum(vertex_ranges(sources).reshape(-1), _MAX_AREA_RANGE_M)
        self._weights = area * (np.abs(normals @ self.up) < 0.7) * normals.any(axis=1)
        if reliability is not None:
            self._weights = self._weights * reliability

    def scores(self, motions: Array, tolerance: float, turn_tolerance: float, count: int) -> Array:
        """For motions (K, 4, 4), the share of `count` probes that land on the previous scan."""
        total = np.cumsum(self._weights)
        if total[-1] == 0:
            return np.zeros(len(motions))
        picks = np.searchsorted(total, np.sort(scattered(np.arange(count) + 0.5)) * total[-1])
        return _agreement(
            self._sources[picks], motions.astype(np.float32), self._targets, self._normals,
            self._lookup, self._grid, tolerance, turn_tolerance,
        )  # fmt: skip


def _up(points: Array, normals: Array) -> Array:
    """The LiDAR's z axis, or the normal of the ground if that is seen within 45 degrees of it."""
    level = normals[np.abs(normals[:, 2]) > 0.7]
    if len(level) < len(points) // 30:
        return np.array([0.0, 0.0, 1.0])
    up = np.median(level * np.sign(level[:, 2:]), axis=0).astype(float)
    return np.asarray(up / np.linalg.norm(up))


@kernel
def _agreement(
    probes: Array,
    motions: Array,
    targets: Array,
    normals: Array,
    lookup: Array,
    grid: Projection,
    tolerance: float,
    turn_tolerance: float,
) -> Array:
    """A probe counts 1 on a surface, 0 where the previous scan saw through it, and else a half."""
    scores, moved = np.zeros(len(motions)), np.empty_like(probes)
    for k in range(len(motions)):
        for n in range(len(probes)):
            for i in range(3):
                moved[n, i] = motions[k, i, 3] + motions[k, i, 0] * probes[n, 0]
                moved[n, i] += motions[k, i, 1] * probes[n, 1] + motions[k, i, 2] * probes[n, 2]
        rows, columns = pixel_coordinates(moved, grid)
        for n in range(len(probes)):
            if not (0 <= rows[n] < grid.rows and 0 <= columns[n] < grid.columns):
                scores[k] += 0.5
                continue
            m = lookup[int(rows[n]), int(columns[n])]
            if m < 0:
                scores[k] += 0.35
                continue
            x, y, z = moved[n, 0], moved[n, 1], moved[n, 2]
            distance = math.sqrt(x * x + y * y + z * z)
            dx, dy, dz = x - targets[m, 0], y - targets[m, 1], z - targets[m, 2]
            along = (dx * x + dy * y + dz * z) / distance
            off = abs(dx * normals[m, 0] + dy * normals[m, 1] + dz * normals[m, 2])
            off = max(off, 0.15 * abs(along)) if normals[m, 3] > 0 else abs(along)
            closeness = 1.0 / (1.0 + (off / (tolerance + turn_tolerance * distance)) ** 2)
            scores[k] += closeness + (1.0 - closeness) * (0.35 if along > 0 else 0.0)
    return scores / len(probes)


def likely_motions(view: PairView, guess: Guess, count: int) -> list[Array]:
    """The best few distinct motions, of a grid of shifts and turns along the ground."""
    reach = min(_REACH_SIGMAS * guess.translation_sigma, _MAX_REACH_M)
    step = max(2 * reach / (_MAX_SHIFTS_ACROSS - 1), _MIN_SHIFT_STEP_M)
    line = step * np.arange(-round(reach / step), round(reach / step) + 1)
    shifts = np.stack(np.meshgrid(line, line), axis=-1).reshape(-1, 2)
    shifts = shifts[np.hypot(*shifts.T) <= line[-1] + step / 2]
    turn_reach = min(_REACH_SIGMAS * guess.rotation_sigma, 0.7)
    turn_step = max(2 * turn_reach / (_MAX_TURNS - 1), _TURN_STEP)
    turns = turn_step * np.arange(-round(turn_reach / turn_step), round(turn_reach / turn_step) + 1)
    ground = np.linalg.svd(view.up[None])[2][1:]
    rotations = np.array([so3_exp(turn * view.up) @ guess.motion[:3, :3] for turn in turns])
    motions = transform(
        np.repeat(rotations, len(shifts), axis=0),
        np.tile(guess.motion[:3, 3] + shifts @ ground, (len(turns), 1)),
    )
    turn_tolerance = turn_step / 4 if len(turns) > 1 else 0.002
    scores = view.scores(motions, step / 2, turn_tolerance, _PROBES)
    cells = np.column_stack(
        [np.tile(shifts / step, (len(turns), 1)), np.repeat(turns / turn_step, len(shifts))]
    )
    # Where the scene cannot tell motions apart, the nearest to the guess wins.
    scores -= 0.005 * np.linalg.norm(cells / (np.abs(cells).max(axis=0) + 1), axis=1)
    best: list[Array] = []
    while len(best) < count and scores.max() > -np.inf:
        index = int(np.argmax(scores))
        best.append(motions[index])
        scores[np.abs(cells - cells[index]).max(axis=1) < 2.5] = -np.inf
    return best


def agreement(
    previous: RangeImage, current: RangeImage, motion: Array, reliability: Array | None = None
) -> float:
    """How well a motion explains two scans, from 0 to 1."""
    view = PairView(previous, current, motion, reliability)
    return float(view.scores(motion[None], 0.05, 0.003, 2000)[0])
