"""Stems, leaves and blades of grass, as triangles that stay where they are for every sensor.

A place (N, 3) here is x and y in the world, and the height above the ground.
"""

import numpy as np

from learned_odom.arrays import Array
from learned_odom.simulation.shapes import Material
from learned_odom.simulation.site import Site

# To bound the triangles, leaves and blades grow fewer and larger with the distance from the route,
# as a beam's footprint does, and along a route that is longer than this.
_FULL_DETAIL_ROUTE_M = 250.0
_DOUBLE_SIZE_M = 3.0
_LEAF_AREA_M2 = 0.002
_BLADE_WIDTH_M = 0.012
_BLADES_PER_TUFT = 8
_GRASS_REACH_M = 15.0


def leaf_clumps(
    rng: np.random.Generator, centres: Array, radii: Array, density: float, leaf_areas: Array
) -> Array:
    """Leaves (N, 3, 3) that face any way, in ellipsoids with `centres` and `radii` (M, 3).

    `density` is leaf area per volume (1/m), so a ray passes d metres with the probability
    exp(-density d / 2) of the Beer-Lambert law, whatever the area (M,) of one leaf.
    """
    counts = rng.poisson(density * 4 / 3 * np.pi * radii.prod(axis=1) / leaf_areas)
    clumps = np.repeat(np.arange(len(centres)), counts)
    offsets = rng.standard_normal((len(clumps), 3))
    offsets *= (np.cbrt(rng.random(len(clumps))) / np.linalg.norm(offsets, axis=1))[:, None]
    # Three corners that scatter by sigma in space span √3 sigma² on average.
    sigmas = np.sqrt(leaf_areas / np.sqrt(3))[clumps, None, None]
    corners = sigmas * rng.standard_normal((len(clumps), 3, 3))
    corners -= corners.mean(axis=1, keepdims=True)
    return np.asarray((centres[clumps] + radii[clumps] * offsets)[:, None] + corners)


def add_foliage(site: Site, centres: Array, radii: Array, density: float) -> None:
    """Clumps of leaves, except where they would be in the way."""
    gaps = site.paths.query(centres[:, :2])[0]
    clear = _is_clear(site, gaps - radii[:, :2].max(axis=1), centres[:, 2] - radii[:, 2])
    distances = np.hypot(gaps, centres[:, 2] / 2)[clear]
    areas = _LEAF_AREA_M2 * _length_factor(site) * _distance_factors(distances) ** 2
    leaves = leaf_clumps(site.rng, _in_world(site, centres[clear]), radii[clear], density, areas)
    site.parts.append((leaves, Material.FOLIAGE))


def add_stems(site: Site, starts: Array, ends: Array, radii: Array | float, sides: int = 3) -> None:
    """Trunks, branches, posts or wires, except where they would be in the way."""
    radii = np.broadcast_to(radii, len(starts))
    along = np.linspace(starts, ends, 7)
    gaps = site.paths.query(along[..., :2])[0]
    clear = _is_clear(site, gaps - radii, along[..., 2]).all(axis=0)
    starts, ends = _in_world(site, starts[clear]), _in_world(site, ends[clear])
    first = np.cross(ends - starts, site.rng.standard_normal(starts.shape))
    second = np.cross(ends - starts, first)
    axes = np.stack([first, second], axis=1)
    axes *= radii[clear, None, None] / np.linalg.norm(axes, axis=2, keepdims=True)
    angles = np.linspace(0, 2 * np.pi, sides + 1)
    ring = np.stack([np.cos(angles), np.sin(angles)], axis=1) @ axes
    low, high = starts[:, None] + ring, ends[:, None] + ring
    a, b, c, d = low[:, :-1], low[:, 1:], high[:, 1:], high[:, :-1]
    site.parts.append((np.stack([a, b, c, a, c, d], axis=2).reshape(-1, 3, 3), Material.SOLID))


def add_grass(site: Site, height: float, blades_per_m2: float) -> None:
    """Tufts of about `height` metres. They grow on the route too, where they are worn short."""
    rng, route = site.rng, site.route
    area = 2 * _GRASS_REACH_M * (route.end - route.start)
    count = int(area * blades_per_m2 / _BLADES_PER_TUFT / _length_factor(site))
    offsets = rng.uniform(-_GRASS_REACH_M, _GRASS_REACH_M, count)
    offsets = offsets[rng.random(count) * _distance_factors(np.abs(offsets)) < 1]
    tufts, _ = route.place(rng.uniform(route.start, route.end, len(offsets)), offsets)
    is_worn = route.tree.query(tufts)[0] < site.clearance
    heights = height * rng.lognormal(0, 0.4, len(tufts)) * np.where(is_worn, 0.4, 1.0)
    widths = _BLADE_WIDTH_M * _length_factor(site) * _distance_factors(np.abs(offsets))
    shape = (len(tufts), _BLADES_PER_TUFT, 3)
    roots = np.column_stack([tufts, site.ground(tufts)])[:, None]
    roots = roots + rng.normal(0, [0.05, 0.05, 0], shape)
    across = widths[:, None, None] * rng.normal(0, [0.4, 0.4, 0], shape)
    tips = roots + heights[:, None, None] * rng.normal([0, 0, 1], [0.3, 0.3, 0.2], shape)
    blades = np.stack([roots - across, roots + across, tips], axis=2)
    site.parts.append((blades.reshape(-1, 3, 3), Material.FOLIAGE))


def _length_factor(site: Site) -> float:
    return max((site.route.end - site.route.start) / _FULL_DETAIL_ROUTE_M, 1.0)


def _distance_factors(distances: Array) -> Array:
    return 1 + distances / _DOUBLE_SIZE_M


def _is_clear(site: Site, gaps: Array, heights: Array) -> Array:
    return (gaps > site.clearance) | (heights > site.headroom)


def _in_world(site: Site, places: Array) -> Array:
    return places + np.outer(site.ground(places[:, :2]), [0, 0, 1])
