"""Finding a pose that is too uncertain for registration: correlative scan matching.

Upright surfaces are blurred into a dense grid, and a few of the scan's points are looked up there
for every pose of a lattice. The ground is left out, since it fits every motion along it.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from learned_odom.arrays import Array, kernel
from learned_odom.estimator.tuning import SEARCH
from learned_odom.features.surfaces import Surfaces
from learned_odom.features.warp import Guess
from learned_odom.geometry.se3 import boxminus, transform

# In cells: how far the grid reaches to each side and upwards. Cells are twice as tall as wide.
_REACH, _HEIGHT, _TALLNESS = 100, 16, 2.0
_FULL, _LANES = 63, 16
# In steps of the lattice: how far a peak of the score reaches.
_FLANK = 2


class Peak(NamedTuple):
    """A pose in the targets' frame, and the share of the scan that it lays on them."""

    pose: Array
    score: float


@kernel
def _blurred(targets: Array, reach: int) -> Array:
    """Each cell's nearness (Z, X, Y) to targets (N, 3), which are in cells from the middle.

    One more layer stays empty, for the probes that fall outside.
    """
    grid = np.zeros((2 * _HEIGHT + 2, 2 * reach + 1, 2 * reach + 1), np.uint8)
    nearness = np.empty((3, 3))
    for n in range(len(targets)):
        i, j, k = round(targets[n, 0]), round(targets[n, 1]), round(targets[n, 2])
        if max(abs(i), abs(j)) >= reach or abs(k) >= _HEIGHT:
            continue
        for step in range(3):
            for axis, cell in enumerate((i, j, k)):
                apart = (cell + step - 1 - targets[n, axis]) / 1.5
                nearness[axis, step] = 1.0 - apart * apart
        for c in range(3):
            for a in range(3):
                for b in range(3):
                    value = np.uint8(_FULL * nearness[0, a] * nearness[1, b] * nearness[2, c])
                    at = (_HEIGHT + k + c - 1, reach + i + a - 1, reach + j + b - 1)
                    grid[at] = max(grid[at], value)
    return grid


@kernel
def _correlated(grid: Array, probes: Array, poses: Array, shifts: int) -> Array:
    """The summed nearness (K, S, S) of probes (3, N), for poses (K, 3, 4) in cells and shifts."""
    width, side, flat = 2 * shifts + 1, np.int32(grid.shape[1]), grid.reshape(-1)
    # Rows are summed in whole vector registers, and what lies past their ends is then cut off.
    padded, limit = (width + _LANES - 1) // _LANES * _LANES, np.float32(side // 2 - shifts)
    sums = np.zeros((len(poses), width, padded if shifts else 1), np.uint16)
    firsts = np.empty(probes.shape[1], np.int32)
    for k in range(len(poses)):
        (a, b, c, d), (e, f, g, h), (i, j, m, t) = poses[k, 0], poses[k, 1], poses[k, 2]
        for n in range(len(firsts)):
            u, v, w = probes[0, n], probes[1, n], probes[2, n]
            x, y = np.rint(a * u + b * v + c * w + d), np.rint(e * u + f * v + g * w + h)
            z = np.rint(i * u + j * v + m * w + t)
            first = ((np.int32(z) + _HEIGHT) * side + np.int32(x + limit)) * side + np.int32(
                y + limit
            )
            is_inside = (abs(x) <= limit) & (abs(y) <= limit) & (abs(z) <= _HEIGHT)
            firsts[n] = first if is_inside else (2 * _HEIGHT + 1) * side * side
        if not shifts:
            total = 0
            for first in firsts:
                total += flat[np.uint32(first)]
            sums[k, 0, 0] = total
            continue
        for first in firsts:
            for row in range(width):
                # Unsigned indices need no check for a sign, so the loop is vectorised.
                start = np.uint64(first + row * side)
                for column in range(np.uint64(padded)):
                    sums[k, row, column] += flat[start + column]
    return sums[:, :, :width]


class _Lattice:
    """Poses about a guess, along axes whose third is the vertical."""

    def __init__(self, targets: Surfaces, up: Array, guess: Guess, cell: float) -> None:
        shift, turn = np.minimum(3 * guess.sigmas[::3], SEARCH.max_reach)
        self.size = max(SEARCH.cell * cell, shift / SEARCH.max_shifts)
        self.shifts, self.turns = round(shift / self.size), round(turn / SEARCH.turn_step)
        self.axes = np.vstack([np.linalg.svd(up[None])[2][1:], up])
        self._guess = guess.motion
        self._to_cells = self.axes / (self.size * np.array([[1.0], [1.0], [_TALLNESS]]))
        upright = targets.points.compress(targets.uprightness(up) > 0, axis=0)
        cells = (upright - guess.motion[:3, 3]) @ self._to_cells.T
        self._grid = _blurred(cells, _REACH + self.shifts)

    def poses(self, tilts: Array, headings: Array) -> Array:
        """The guess (T * H, 4, 4) under each tilt (T, 2), and then each heading (H,), in rad."""
        tilted = Rotation.from_rotvec(tilts @ self.axes[:2]).as_matrix() @ self._guess[:3, :3]
        turned = Rotation.from_rotvec(np.outer(headings, self.axes[2])).as_matrix()
        return transform((turned.reshape(-1, 3) @ tilted).reshape(-1, 3, 3), self._guess[:3, 3])

    def scores(self, probes: Array, poses: Array, shifts: int = 0) -> Array:
        centred = poses[:, :3] - np.outer(self._guess[:3, 3], [0, 0, 0, 1])
        in_cells = np.tensordot(self._to_cells, centred, (1, 1)).swapaxes(0, 1)
        rows, in_cells = (each.astype(np.float32, "C") for each in (probes.T, in_cells))
        sums = _correlated(self._grid, rows, in_cells, shifts)
        return np.asarray(sums / np.float32(_FULL * max(len(probes), 1)))

    def best_tilt(self, probes: Array) -> Array:
        """The tilt (2,) under which the probes fit best with no shift, at any heading."""
        turns = self.turns // 2
        counts = np.array([*[min(turns, SEARCH.max_tilts)] * 2, turns])
        cells = np.indices(2 * counts + 1).reshape(3, -1).T - counts
        angles = 2 * SEARCH.turn_step * cells
        tilts, headings = angles[:: 2 * turns + 1, :2], angles[: 2 * turns + 1, 2]
        scores = self.scores(probes, self.poses(tilts, headings)).ravel()
        return np.asarray(angles[np.argmax(scores - 1e-4 * np.abs(cells).sum(axis=1)), :2])


class Search:
    """Making one scores the scan among the targets, at every pose of a lattice about the guess."""

    def __init__(self, targets: Surfaces, scan: Surfaces, guess: Guess, cell: float) -> None:
        up, self._guess = scan.up(), guess.motion
        self._lattice = lattice = _Lattice(targets, guess.motion[:3, :3] @ up, guess, cell)
        self._probes = probes = scan.probes(scan.uprightness(up), SEARCH.probes)
        shifts, turns = lattice.shifts, lattice.turns
        tilts = np.unique([np.zeros(2), lattice.best_tilt(probes[::3])], axis=0)
        headings = np.arange(-turns, turns + 1)
        self._poses = lattice.poses(tilts, SEARCH.turn_step * headings)
        self._cells = np.tile(headings, len(tilts)), *[np.arange(-shifts, shifts + 1)] * 2
        ends = zip(np.ix_(*self._cells), (turns, shifts, shifts), strict=True)
        squares = sum((cells / (end + 1)).astype(np.float32) ** 2 for cells, end in ends)
        # Where the scene cannot tell poses apart, the nearest to the guess wins.
        self._scores = lattice.scores(probes, self._poses, shifts) - 0.005 * np.sqrt(squares)

    def best(self, to_beat: Array | None = None) -> list[Peak]:
        """The best few distinct poses, best first.

        Given a pose `to_beat`, only those that lie apart and tie with it, or clearly beat it.
        """
        lattice, scores = self._lattice, self._scores.copy()
        least, known = -np.inf, np.full(3, np.inf)
        if to_beat is not None:
            least = SEARCH.tie_share * lattice.scores(self._probes, to_beat[None]).item()
            shift, turn = boxminus(to_beat, self._guess).reshape(2, 3) @ lattice.axes.T
            known = np.append(turn[2] / SEARCH.turn_step, shift[:2] / lattice.size)
        ranked: list[Peak] = []
        while len(ranked) < SEARCH.peaks:
            at = np.unravel_index(np.argmax(scores), scores.shape)
            if scores[at] <= least:
                break
            cell = np.array([cells[index] for cells, index in zip(self._cells, at, strict=True)])
            if np.abs(cell - known).max() >= 1 or SEARCH.tie_share**2 * scores[at] > least:
                pose = self._poses[at[0]].copy()
                pose[:3, 3] += lattice.size * cell[1:] @ lattice.axes[:2]
                ranked.append(Peak(pose, float(scores[at])))
            # From a peak's flanks, registration would only climb back to it.
            flanks = (np.abs(c - m) <= _FLANK for c, m in zip(self._cells, cell, strict=True))
            scores[np.ix_(*flanks)] = -np.inf
        return ranked
