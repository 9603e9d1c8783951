"""The kinds of world. Each draws its own proportions, so no two seeds look alike."""

import numpy as np

from learned_odom.simulation import shapes
from learned_odom.simulation.shapes import Material
from learned_odom.simulation.site import Site
from learned_odom.simulation.vegetation import VEGETATED_WORLDS

_LANE_M = 3.4


def _log_uniform(site: Site, low: float, high: float) -> float:
    return float(np.exp(site.rng.uniform(np.log(low), np.log(high))))


def build_street(site: Site) -> None:
    rng = site.rng
    site.lay_ground(road_width=8.0, relief=rng.uniform(0.05, 0.6))
    for side in (-1, 1):
        lanes = rng.integers(0, 3)
        for lane in range(1, lanes + 1):
            site.lanes.append((side * lane * _LANE_M, rng.choice([-1, 1]) * rng.uniform(3, 15)))
        edge = (lanes + 0.5) * _LANE_M + 0.2
        if rng.random() < 0.7:
            for distance in site.stations(_log_uniform(site, 7, 40)):
                make = shapes.lorry if rng.random() < 0.1 else shapes.car
                site.put_beside(make(rng), distance, side * (edge + 1.2), rng.normal(0, 0.05))
            edge += 2.4
        kerb, pavement = rng.uniform(0.05, 0.18), edge + rng.uniform(1.5, 4)
        site.extrude([(side * edge, -0.2), (side * edge, kerb), (side * pavement, kerb)], 0.15)
        site.footpaths.append(side * (edge + 1.0))
        site.free[side > 0] = side * pavement
        if rng.random() < 0.4:
            wall = [(side * pavement, -0.5), (side * pavement, rng.uniform(0.5, 2.2))]
            site.extrude(wall, rng.uniform(0.1, 0.6))
        front = pavement + _log_uniform(site, 0.3, 15)
        _line_with_buildings(site, side * front, _log_uniform(site, 1, 40))
        _line_with_buildings(site, side * (front + rng.uniform(25, 45)), 25.0)
        site.scatter(shapes.pole, _log_uniform(site, 8, 40), side * edge, side * pavement)
        site.scatter(shapes.tree, _log_uniform(site, 4, 60), side * pavement, side * 40)
        site.scatter(shapes.bush, _log_uniform(site, 3, 50), side * pavement, side * (front + 5))
        site.scatter(shapes.furniture, _log_uniform(site, 10, 80), side * edge, side * front)
        site.scatter(shapes.person, _log_uniform(site, 20, 200), side * edge, side * pavement)


def _line_with_buildings(site: Site, offset: float, gap: float) -> None:
    distance = site.route.start
    while distance < site.route.end:
        length, depth = site.rng.uniform([7, 7], [35, 16])
        back = np.sign(offset) * (depth / 2 + site.rng.uniform(0, 3))
        skew = site.rng.normal(0, 0.4 if site.rng.random() < 0.25 else 0.02)
        house = shapes.building(site.rng, length, depth)
        site.put_beside(house, distance + length / 2, offset + back, skew)
        distance += length + site.rng.exponential(gap)


def build_motorway(site: Site) -> None:
    rng = site.rng
    site.lay_ground(road_width=10.0, relief=rng.uniform(0.2, 1.5))
    for side in (-1, 1):
        lanes = rng.integers(1, 3)
        site.lanes += [(side * k * _LANE_M, rng.uniform(15, 35)) for k in range(1, lanes + 1)]
        edge = (lanes + 1) * _LANE_M
        site.free[side > 0] = side * edge
        site.extrude([(side * edge, rng.choice([-0.2, 0.45])), (side * edge, 0.8)], 0.05)
        if rng.random() < 0.5:
            for distance in site.stations(4.0):
                post = [(shapes.box(0.1, 0.1, 1.0, (0, 0, -0.3)), Material.SOLID)]
                site.put_beside(post, distance, side * (edge + 0.1))
        if side == 1 and rng.random() < 0.6:
            site.lanes += [(edge + k * _LANE_M, -rng.uniform(15, 35)) for k in (1, 2)]
            edge += 3 * _LANE_M
        if rng.random() < 0.2:
            site.extrude([(side * (edge + 3), -1), (side * (edge + 3), rng.uniform(2, 5))], 0.2)
        site.scatter(shapes.pole, _log_uniform(site, 15, 60), side * edge, side * (edge + 3))
        site.scatter(shapes.tree, _log_uniform(site, 2.5, 40), side * (edge + 4), side * 60)
        site.scatter(shapes.bush, _log_uniform(site, 2.5, 30), side * (edge + 2), side * 35)
        _line_with_buildings(site, side * rng.uniform(35, 70), 150.0)
    for distance in site.stations(_log_uniform(site, 150, 900)):
        deck = shapes.box(rng.uniform(1, 12), 60, 1.2, (0, 0, max(5.5, site.headroom + 0.5)))
        site.put_beside([(deck, Material.SOLID)], distance, 0.0, rng.normal(0, 0.2))


def build_woodland(site: Site) -> None:
    """Trees, bushes and rocks on uneven ground, from parkland to thick forest."""
    site.lay_ground(road_width=2.5, relief=site.rng.uniform(0.4, 2.0))
    site.footpaths += [-1.8, 1.8]
    site.lanes.append((_LANE_M, -site.rng.uniform(3, 12)))
    for side in (-1, 1):
        site.scatter(shapes.tree, _log_uniform(site, 1.2, 10), side * 2.5, side * 50)
        site.scatter(shapes.bush, _log_uniform(site, 1.5, 15), side * 2.5, side * 30)
        site.scatter(shapes.rock, _log_uniform(site, 4, 40), side * 2.5, side * 30)


def build_field(site: Site) -> None:
    """Bare, level ground: position and heading cannot be seen."""
    site.lay_ground(road_width=200.0, relief=0.0)


def build_room(site: Site, margin: float | None = None) -> None:
    """A furnished room or hall around the route, with walls `margin` metres beyond it."""
    rng = site.rng
    margins = np.full((2, 2), margin or 0.0)
    if margin is None:
        margins += _log_uniform(site, 1.2, 10) * rng.uniform(0.7, 1.5, (2, 2))
    low = site.route.points[:, :2].min(axis=0) - margins[0]
    high = site.route.points[:, :2].max(axis=0) + margins[1]
    if any(site.reserved):
        low[1], high[1] = min(low[1], site.reserved[0] - 0.3), max(high[1], site.reserved[1] + 0.3)
    site.walls, site.free, site.ends = (low[1], high[1]), [low[1], high[1]], (low[0], high[0])
    (length, width), middle = high - low, (low + high) / 2
    height = max(site.headroom, 2.4) + rng.uniform(0, 0.15 * min(length, width))
    site.parts.append((shapes.box(length, width, height, (*middle, 0)), Material.SOLID))
    for _ in range(int(min(length * width * rng.uniform(0.1, 0.5), 150)) + 4):
        position = rng.uniform(low, high)
        if rng.random() < 0.5:
            axis = rng.integers(2)
            position[axis] = rng.choice([low[axis] + 0.3, high[axis] - 0.3])
        yaw = rng.integers(4) * np.pi / 2 + (rng.random() < 0.3) * rng.uniform(0, np.pi)
        site.put(shapes.furniture(rng), position, yaw)
    for _ in range(rng.integers(0, 4)):
        beam = shapes.box(
            0.3, width, 0.25, (rng.uniform(low[0], high[0]), middle[1], height - 0.25)
        )
        site.parts.append((beam, Material.SOLID))
    site.footpaths += [-1.2, 1.2]


def build_tunnel(site: Site) -> None:
    """A corridor with nothing in it: motion along it cannot be seen."""
    _enclose(site)


def build_corridor(site: Site) -> None:
    for wall in _enclose(site):
        side = np.sign(wall)
        site.footpaths.append(wall - 0.4 * side)
        for distance in site.stations(_log_uniform(site, 2.5, 15)):
            size = site.rng.uniform([0.1, 0.1, 1.0], [1.2, 0.7, 3.0])
            site.put_beside([(shapes.box(*size), Material.SOLID)], distance, wall)
        site.scatter(shapes.furniture, _log_uniform(site, 4, 30), wall - 0.4 * side, wall)


def _enclose(site: Site) -> tuple[float, float]:
    """Floor, walls and ceiling along the route. Returns the walls' offsets."""
    left, right = site.clearance * site.rng.uniform(1.8, 4.5, 2) * [1, -1]
    left, right = max(left, site.reserved[1] + 0.3), min(right, site.reserved[0] - 0.3)
    site.walls, site.free = (right, left), [right, left]
    height = max(site.headroom, 2.3) + site.rng.uniform(0.1, 0.5) * (left - right)
    site.lay_ground(road_width=200.0, relief=0.0)
    for wall in (left, right):
        site.extrude([(wall, -0.5), (wall, height)])
    site.extrude([(left, height), (right, height)])
    return left, right


WORLDS = {
    "street": build_street,
    "motorway": build_motorway,
    "woodland": build_woodland,
    "field": build_field,
    "room": build_room,
    "corridor": build_corridor,
    "tunnel": build_tunnel,
    **VEGETATED_WORLDS,
}
