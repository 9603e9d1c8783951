"""Worlds of plants, in which little but the ground is a plane."""

import numpy as np

from learned_odom.arrays import Array
from learned_odom.simulation.plants import add_foliage, add_grass, add_stems
from learned_odom.simulation.site import Site

_UP = np.array([0.0, 0.0, 1.0])
_FOREST_REACH_M = 40.0


def build_orchard(site: Site) -> None:
    """Rows of slender fruit trees on a trellis of posts and wires, with grass between them."""
    rng = site.rng
    site.lay_ground(road_width=1.0, relief=rng.uniform(0.05, 0.2))
    add_grass(site, rng.uniform(0.06, 0.15), blades_per_m2=150.0)
    height, radius = rng.uniform([2.8, 0.25], [3.8, 0.4])
    rows = _row_offsets(site, rng.uniform(2.8, 3.4), radius, reach=20.0)
    feet = _plants_in_rows(site, rows, rng.uniform(0.6, 0.9))
    tops = _leaning_tops(rng, feet, height)
    add_stems(site, feet, tops, rng.uniform(0.015, 0.035, len(feet)))
    # A spindle is widest at its lowest branches.
    centres, levels = _along_stems(rng, feet, tops, count=8, lowest=0.12)
    radii = radius * (1.1 - 0.7 * levels) * rng.uniform(0.6, 1.2, centres.shape)
    centres += 0.4 * radii * rng.standard_normal(centres.shape)
    add_foliage(site, centres, radii, density=rng.uniform(4.0, 8.0))
    _add_trellis(site, rows, height + rng.uniform(0.5, 1.2))


def build_maize(site: Site) -> None:
    """A track through close rows of tall, leafy stalks."""
    rng = site.rng
    site.lay_ground(road_width=1.0, relief=rng.uniform(0.05, 0.2))
    add_grass(site, rng.uniform(0.04, 0.12), blades_per_m2=40.0)
    radius = rng.uniform(0.2, 0.35)
    rows = _row_offsets(site, rng.uniform(0.7, 1.0), radius, reach=8.0)
    feet = _plants_in_rows(site, rows, rng.uniform(0.25, 0.4))
    tops = _leaning_tops(rng, feet, rng.uniform(0.8, 2.6))
    add_stems(site, feet, tops, 0.015)
    centres, _ = _along_stems(rng, feet, tops, count=4, lowest=0.25)
    radii = radius * rng.uniform(0.6, 1.1, centres.shape)
    add_foliage(site, centres, radii, density=rng.uniform(1.5, 3.5))


def build_forest(site: Site) -> None:
    """Branching trees with porous crowns, bushes and long grass, from a park to a thick wood."""
    rng = site.rng
    site.lay_ground(road_width=1.0, relief=rng.uniform(0.3, 1.2))
    site.footpaths += [-1.8, 1.8]
    add_grass(site, rng.uniform(0.12, 0.35), blades_per_m2=200.0)
    feet = _scattered(site, per_m2=np.exp(rng.uniform(np.log(0.008), np.log(0.05))))
    sizes = rng.uniform(0.5, 1.3, (len(feet), 1))
    tops = _leaning_tops(rng, feet, rng.uniform(8.0, 14.0) * sizes)
    add_stems(site, feet - 0.3 * _UP, tops, 0.2 * sizes[:, 0] ** 2, sides=10)
    forks, levels = _along_stems(rng, feet, tops, count=12, lowest=0.25)
    sizes = np.repeat(sizes, 12, axis=0)
    tips = forks + sizes * (1.3 - levels) * rng.normal([0, 0, 1.0], [2.0, 2.0, 0.6], forks.shape)
    add_stems(site, forks, tips, 0.05 * sizes[:, 0])
    add_foliage(site, tips, sizes * rng.uniform(0.6, [1.5, 1.5, 1.0], tips.shape), density=1.5)
    bushes = np.repeat(_scattered(site, per_m2=rng.uniform(0.005, 0.04)), 5, axis=0)
    radii = rng.uniform(0.3, 0.9, bushes.shape)
    add_foliage(site, bushes + radii * rng.normal(_UP, 0.6, bushes.shape), radii, density=3.0)


def _row_offsets(site: Site, spacing: float, plant_radius: float, reach: float) -> Array:
    """To the left of the route, which runs a little off the middle of a lane that it fits in."""
    nearest = max(spacing / 2, site.clearance + plant_radius + 0.2)
    site.free = [-nearest, nearest]
    left = np.arange(nearest, reach, spacing)
    return np.concatenate([-left[::-1], left]) + site.rng.uniform(-0.15, 0.15)


def _on_ground(site: Site, distances: Array, offsets: Array) -> Array:
    positions, _ = site.route.place(distances.ravel(), offsets.ravel())
    return np.column_stack([positions, np.zeros(len(positions))])


def _plants_in_rows(site: Site, rows: Array, spacing: float) -> Array:
    """Evenly planted, so the scene nearly repeats along a row. One plant in twenty has died."""
    rng = site.rng
    distances, offsets = np.meshgrid(np.arange(site.route.start, site.route.end, spacing), rows)
    feet = _on_ground(site, distances + rng.uniform(0, spacing, (len(rows), 1)), offsets)
    feet += rng.normal(0, [0.03, 0.03, 0], feet.shape)
    return feet[rng.random(len(feet)) > 0.05]


def _scattered(site: Site, per_m2: float) -> Array:
    """Evenly over the ground in reach of the route, however it winds."""
    points = site.route.points[:, :2]
    low, high = points.min(axis=0) - _FOREST_REACH_M, points.max(axis=0) + _FOREST_REACH_M
    positions = site.rng.uniform(low, high, (int(per_m2 * np.prod(high - low)), 2))
    positions = positions[site.route.tree.query(positions)[0] < _FOREST_REACH_M]
    return np.column_stack([positions, np.zeros(len(positions))])


def _leaning_tops(rng: np.random.Generator, feet: Array, heights: Array | float) -> Array:
    return np.asarray(feet + heights * rng.normal(_UP, [0.02, 0.02, 0.08], feet.shape))


def _along_stems(
    rng: np.random.Generator, feet: Array, tops: Array, count: int, lowest: float
) -> tuple[Array, Array]:
    """`count` places (N, 3) on each stem, and how far up it (N, 1) they are, from `lowest` to 1."""
    levels = rng.uniform(lowest, 1.0, (len(feet), count, 1))
    return (feet[:, None] + levels * (tops - feet)[:, None]).reshape(-1, 3), levels.reshape(-1, 1)


def _add_trellis(site: Site, rows: Array, height: float) -> None:
    """Posts, with wires along and across the rows, and a hail net rolled up above each row."""
    stations = np.arange(site.route.start, site.route.end, site.rng.uniform(3.0, 6.0))
    feet = _on_ground(site, *np.meshgrid(stations, rows)).reshape(len(rows), -1, 3)
    tops = feet + height * _UP + site.rng.normal(0, 0.03, feet.shape)

    def join(starts: Array, ends: Array, radius: float, sides: int = 3) -> None:
        add_stems(site, starts.reshape(-1, 3), ends.reshape(-1, 3), radius, sides)

    join(feet, tops, 0.035, sides=4)
    join(tops[:, :-1], tops[:, 1:], 0.06, sides=5)
    join(tops[:-1] - 0.4 * _UP, tops[1:] - 0.4 * _UP, 0.01)
    for level in (0.2, 0.45, 0.7):
        wires = feet + level * (tops - feet)
        join(wires[:, :-1], wires[:, 1:], 0.003)


VEGETATED_WORLDS = {"orchard": build_orchard, "maize": build_maize, "forest": build_forest}
