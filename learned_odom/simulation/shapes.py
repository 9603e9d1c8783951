"""Triangle meshes (N, 3, 3) of things, standing on z = 0 and facing +x."""

from enum import IntEnum

import numpy as np

from learned_odom.arrays import Array
from learned_odom.geometry.so3 import from_roll_pitch_yaw


class Material(IntEnum):
    """What a surface is made of. Each sensor decides what that means for it."""

    SOLID = 0
    ROAD = 1
    GRASS = 2
    FOLIAGE = 3
    GLASS = 4
    PAINT = 5


Part = tuple[Array, Material]
Thing = list[Part]


def skin(rings: Array) -> Array:
    """The surface through a grid of points (R, C, 3)."""
    a, b, c, d = rings[:-1, :-1], rings[1:, :-1], rings[1:, 1:], rings[:-1, 1:]
    return np.stack([a, b, c, a, c, d], axis=2).reshape(-1, 3, 3)


def loft(outline: Array, scales: Array, heights: Array) -> Array:
    """A closed solid whose outline (C, 2) is scaled (R,) at each of its heights (R,)."""
    closed = np.vstack([outline, outline[:1]])
    scales, heights = np.r_[0.0, scales, 0.0], np.r_[heights[0], heights, heights[-1]]
    levels = np.broadcast_to(heights[:, None], (len(heights), len(closed)))
    return skin(np.dstack([scales[:, None, None] * closed, levels]))


def rounded_outline(length: float, width: float, squareness: float, corners: int = 16) -> Array:
    """A superellipse: an ellipse at `squareness` 2, and near a rectangle at 20."""
    angles = (np.arange(corners) + 0.5) * 2 * np.pi / corners
    circle = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    return np.sign(circle) * np.abs(circle) ** (2 / squareness) * [length / 2, width / 2]


_SQUARE = np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]]) / 2
_CUBE = loft(_SQUARE, np.ones(2), np.array([0.0, 1.0]))
_CUBE = _CUBE[np.cross(_CUBE[:, 1] - _CUBE[:, 0], _CUBE[:, 2] - _CUBE[:, 0]).any(axis=1)]
_COLUMN = loft(rounded_outline(2, 2, 2, 10), np.ones(2), np.array([0.0, 1.0]))
_LATITUDES = np.linspace(-1.3, 1.3, 6)
_BALL = loft(rounded_outline(2, 2, 2, 10), np.cos(_LATITUDES), np.sin(_LATITUDES))


def box(length: float, width: float, height: float, at: tuple[float, ...] = (0, 0, 0)) -> Array:
    """`at` is the middle of its underside."""
    return _CUBE * [length, width, height] + at


def column(radius: float, height: float, at: tuple[float, ...] = (0, 0, 0)) -> Array:
    return _COLUMN * [radius, radius, height] + at


def ball(radii: Array, at: tuple[float, ...] = (0, 0, 0)) -> Array:
    return _BALL * radii + at


def turned(triangles: Array, angles: Array) -> Array:
    """Turned by roll, pitch and yaw."""
    return triangles @ from_roll_pitch_yaw(angles).T


def leaves(rng: np.random.Generator, radii: Array, at: tuple[float, ...], count: int) -> Array:
    """Loose leaves that fill an ellipsoid, so that rays stop at random depths."""
    centres = rng.standard_normal((count, 3))
    centres *= (rng.uniform(0.3, 1.0, count) ** 0.4 / np.linalg.norm(centres, axis=1))[:, None]
    size = rng.uniform(1.0, 2.2) * np.prod(radii) ** (1 / 3) / np.sqrt(count)
    return (centres * radii + at)[:, None] + rng.normal(0, size, (count, 3, 3))


def tree(rng: np.random.Generator) -> Thing:
    trunk, radius = rng.uniform(1.5, 5.0), rng.uniform(1.0, 4.0)
    radii = radius * np.array([1, 1, rng.uniform(0.7, 1.6)])
    crown = leaves(rng, radii, (0, 0, trunk + radii[2]), int(rng.integers(200, 700)))
    stem = column(rng.uniform(0.08, 0.4), trunk + radii[2] + 0.5, (0, 0, -0.5))
    return [(turned(stem, rng.normal(0, 0.04, 3)), Material.SOLID), (crown, Material.FOLIAGE)]


def bush(rng: np.random.Generator) -> Thing:
    radii = rng.uniform([0.5, 0.4, 0.4], [4.0, 1.5, 1.8])
    at = (0, 0, 0.5 * radii[2])
    outside = leaves(rng, radii, at, int(rng.integers(150, 600)))
    return [(outside, Material.FOLIAGE), (ball(rng.uniform(0.3, 0.8) * radii, at), Material.GRASS)]


def rock(rng: np.random.Generator) -> Thing:
    radii = rng.uniform(0.3, 1.5) * rng.uniform(0.5, 1.5, 3)
    return [(turned(ball(radii), rng.normal(0, 0.5, 3)), Material.SOLID)]


def pole(rng: np.random.Generator) -> Thing:
    """A post, a lamp or a sign."""
    height = rng.choice([1.0, 2.5, 4.0, 8.0]) * rng.uniform(0.8, 1.2)
    parts = [(column(rng.uniform(0.04, 0.15), height + 0.5, (0, 0, -0.5)), Material.SOLID)]
    if height > 2 and rng.random() < 0.5:
        sign = box(0.05, rng.uniform(0.5, 2.0), rng.uniform(0.5, 1.5), (0, 0, height - 0.3))
        parts.append((sign, Material.SOLID))
    return parts


def building(rng: np.random.Generator, length: float, depth: float) -> Thing:
    height = rng.uniform(3.0, 18.0)
    roof = loft(_SQUARE * [length, depth], np.array([1.05, 0.3]), height + np.array([0, 3.0]))
    parts = [(box(length, depth, height + 3, (0, 0, -3)), Material.SOLID), (roof, Material.SOLID)]
    for _ in range(rng.integers(0, 10)):
        x, y = rng.uniform(-0.45, 0.45) * length, rng.choice([-0.5, 0.5]) * depth
        wide, high, sill = rng.uniform([0.5, 1.0, -0.5], [3.0, 3.0, 4.0])
        if rng.random() < 0.5:
            parts.append((box(wide, 0.04, high, (x, y, sill)), Material.GLASS))
        else:
            parts.append((box(wide, rng.uniform(0.2, 2.0), high, (x, y, sill)), Material.SOLID))
    return parts


def car(rng: np.random.Generator) -> Thing:
    length, width, waist, height = rng.uniform([3.6, 1.6, 0.8, 1.35], [5.2, 1.95, 1.1, 2.0])
    outline = rounded_outline(length, width, rng.uniform(4, 10))
    body = loft(outline, np.array([0.93, 1.0, 0.94]), np.array([0.22, 0.55, waist]))
    cabin_outline = rounded_outline(length * rng.uniform(0.55, 0.8), 0.92 * width, 6)
    shift = np.array([-0.08 * length, 0, 0])
    cabin = loft(cabin_outline, np.array([1.0, 0.78]), np.array([waist, height - 0.05])) + shift
    roof = loft(cabin_outline, np.array([0.8, 0.7]), np.array([height - 0.08, height])) + shift
    parts = [(body, Material.PAINT), (cabin, Material.GLASS), (roof, Material.PAINT)]
    return parts + _axles(length, width, 0.55)


def lorry(rng: np.random.Generator) -> Thing:
    """A lorry or a bus, at most 13 m long."""
    length, height, floor = rng.uniform([7.0, 2.9, 0.3], [13.0, 4.0, 1.0])
    load = box(length - 2.2, 2.5, height - floor, (-1.1, 0, floor))
    cab = box(2.1, 2.4, rng.uniform(2.2, height - 0.4), (length / 2 - 1.05, 0, 0.4))
    return [(load, Material.SOLID), (cab, Material.PAINT), *_axles(length, 2.5, 1.0)]


def wagon(rng: np.random.Generator) -> Thing:
    """A coach, a tank, or a freight wagon with ribs. It is at most 3 m wide."""
    length, height, kind = rng.uniform(12.0, 24.0), rng.uniform(3.0, 4.2), rng.integers(3)
    frame = [(box(length, 2.6, 0.3, (0, 0, 0.8)), Material.SOLID), *_axles(length, 2.0, 1.0)]
    if kind == 0:
        return frame + _coach(rng, length, 2.9, height, floor=rng.uniform(0.4, 1.0))
    if kind == 1:
        tank = turned(
            column(1.4, length - 1, (0, 0, (1 - length) / 2)), np.array([0, np.pi / 2, 0])
        )
        return [*frame, (tank + np.array([0, 0, 2.5]), Material.PAINT)]
    ribs = np.arange(0.3, length, rng.uniform(0.6, 4.0)) - length / 2
    solids = [box(0.12, 3.0, height - 1.1, (x, 0, 1.1)) for x in ribs]
    solids.append(box(length, 2.8, height - 1.1, (0, 0, 1.1)))
    return [*frame, (np.vstack(solids), Material.SOLID)]


def tram(rng: np.random.Generator) -> Thing:
    """One section, with a low floor."""
    length, height, floor = rng.uniform([5.0, 3.1, 0.1], [11.0, 3.6, 0.35])
    return _coach(rng, length, 2.4, height, floor) + _axles(length, 1.8, 0.6)


def _coach(
    rng: np.random.Generator, length: float, width: float, height: float, floor: float
) -> Thing:
    outline = rounded_outline(length, width, 20)
    body = loft(outline, np.array([1.0, 1.0, 0.94]), np.array([floor, height - 0.4, height]))
    pitch = rng.uniform(1.2, 2.2)
    places = np.arange(1.2 - length / 2, length / 2 - 1.2, pitch)
    windows = [box(0.7 * pitch, width + 0.02, 0.9, (x, 0, height - 1.7)) for x in places]
    return [(body, Material.PAINT), (np.vstack(windows), Material.GLASS)]


def forklift(rng: np.random.Generator) -> Thing:
    """With a mast, a roof on four posts, and mostly a load. It is at most 1.2 m wide."""
    length, width, mast, lift = rng.uniform([1.3, 0.9, 2.0, 0.05], [2.1, 1.2, 2.8, 0.6])
    front = length / 2 - 0.6
    posts = [column(0.04, 1.1, (x - 0.5, y, 1.0)) for x, y in _SQUARE * [0.9, width - 0.1]]
    rails = [box(0.12, 0.1, mast, (front + 0.06, y, 0.05)) for y in (-0.3, 0.3)]
    forks = [box(1.1, 0.1, 0.05, (front + 0.65, y, lift)) for y in (-0.3, 0.3)]
    frame = np.vstack([*posts, *rails, *forks, box(1.0, width, 0.06, (-0.5, 0, 2.1))])
    parts = [(box(length, width, 1.0, (-0.6, 0, 0.05)), Material.PAINT), (frame, Material.SOLID)]
    load = box(1.0, 1.1, rng.uniform(0.3, 1.6), (front + 0.7, 0, lift + 0.05))
    return parts + [(load, Material.SOLID)] * (rng.random() < 0.7)


def cart(rng: np.random.Generator) -> Thing:
    """A trolley with shelves, or a low robot, with boxes on it."""
    length, width, height = rng.uniform([0.7, 0.5, 0.3], [2.0, 1.1, 1.9])
    legs = [column(0.025, height, (x, y, 0)) for x, y in _SQUARE * [length, width]]
    levels = np.arange(0.15, height, 0.55)
    shelves = [box(length, width, 0.05, (0, 0, z)) for z in levels]
    boxes = [
        box(*rng.uniform(0.4, 1, 3) * [length, width, 0.5]) + np.array([0, 0, z]) for z in levels
    ]
    return [(np.vstack(legs + shelves), Material.PAINT), (np.vstack(boxes), Material.SOLID)]


def _axles(length: float, width: float, size: float) -> Thing:
    return [(box(size, width, size, (x * length, 0, 0)), Material.SOLID) for x in (-0.3, 0.32)]


def person(rng: np.random.Generator) -> Thing:
    outline = rounded_outline(rng.uniform(0.25, 0.4), rng.uniform(0.45, 0.6), 2.5, 8)
    heights = rng.uniform(1.4, 1.95) * np.array([0, 0.5, 0.8, 0.87, 0.93, 1.0])
    return [(loft(outline, np.array([0.6, 0.85, 1.0, 0.3, 0.45, 0.25]), heights), Material.SOLID)]


def upright(rng: np.random.Generator) -> Thing:
    """A crate, a drum or a figure, of about a person's size."""
    length, width, height = rng.uniform([0.2, 0.3, 0.8], [0.6, 0.65, 2.0])
    solid = box(length, width, height) if rng.random() < 0.7 else column(width / 2, height)
    return [(solid, Material.SOLID)] if rng.random() < 0.8 else person(rng)


def furniture(rng: np.random.Generator) -> Thing:
    """A cupboard, a table, a pillar, a plant or a heap of boxes."""
    length, width, height = rng.uniform([0.4, 0.3, 0.4], [2.2, 1.0, 2.1])
    kind = rng.integers(6)
    if kind == 0:
        legs = [column(0.03, 0.72, (x, y, 0)) for x, y in _SQUARE * [length, width]]
        return [(np.vstack([box(length, width, 0.05, (0, 0, 0.72)), *legs]), Material.SOLID)]
    if kind == 1:
        return [(column(width / 2.5, height * 2), Material.SOLID)]
    if kind == 2:
        return [(leaves(rng, np.array([0.4, 0.4, 0.7]), (0, 0, 0.9), 200), Material.FOLIAGE)]
    if kind == 3:
        places = rng.uniform(-0.4, 0.4, (8, 3)) * [length, width, height] + [0, 0, 0.4 * height]
        heap = [turned(box(*rng.uniform(0.2, 0.5, 3)), rng.normal(0, 0.3, 3)) + p for p in places]
        return [(np.vstack(heap), Material.SOLID)]
    return [(box(length, width, height), Material.SOLID)]
