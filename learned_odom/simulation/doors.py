"""Doors that swing or slide, in the walls and across a corridor. Some stay shut."""

import numpy as np
from scipy.ndimage import maximum_filter1d

from learned_odom.arrays import Array
from learned_odom.simulation.shapes import Material, box
from learned_odom.simulation.site import Site
from learned_odom.simulation.track import STEP_S, Track, ramped, stop_and_go
from learned_odom.simulation.world import Actor, tabulated_actor

_SHUT_SHARE = 0.3
_ACROSS_SHARE = 0.35
_REACH_M = 6.0
_THICKNESS_M = 0.05


def doors(
    rng: np.random.Generator, site: Site, track: Track, count: int, people: Array, across: bool
) -> list[Actor]:
    """Near the base's path. Those `across` it open for the base and for `people` (T, P, 2)."""
    if site.walls is None:
        raise ValueError("Doors need walls. Choose the world `room`, `corridor` or `tunnel`.")
    along, actors = track.base[:, 0], []
    low, high = np.clip([along.min() - _REACH_M, along.max() + _REACH_M], *site.ends)
    for distance in low + (high - low) * (np.arange(count) + rng.uniform(0.2, 0.8, count)) / count:
        ramp_s, slides = rng.uniform(1.0, 4.0), rng.random() < 0.5
        opening = stop_and_go(rng, track.times, ramp_s) * (rng.random() > _SHUT_SHARE)
        (middle,), (heading,) = track.place(np.array([distance]), 0.0)
        left = np.array([-np.sin(heading), np.cos(heading)])
        if across and rng.random() < _ACROSS_SHARE:
            passers = np.hstack([track.base_positions[:, None], people])
            reach = max(np.abs(site.walls)) + site.clearance
            opening = np.maximum(opening, _is_near(passers, middle, reach, ramp_s))
            for wall in site.walls:
                side, size = np.sign(wall), (abs(wall), max(site.headroom, 2.2))
                hinge, yaw = middle + wall * left, heading - side * np.pi / 2
                motion = (0.0, -abs(wall)) if slides else (0.97 * side * np.pi / 2, 0.0)
                actors.append(_leaf(site, track, size, hinge, yaw, np.outer(opening, motion)))
            continue
        wall = site.walls[rng.integers(2)]
        side, size = np.sign(wall), (rng.uniform(0.8, 3.0 if slides else 1.2), rng.uniform(2, 2.3))
        hinge = middle + (wall - 2 * _THICKNESS_M * side) * left
        if not slides:
            reach = size[0] + site.clearance
            opening *= 1 - _is_near(track.base_positions[:, None], hinge, reach, ramp_s)
        motion = (0.0, size[0]) if slides else (-side * rng.uniform(1.0, 1.7), 0.0)
        actors.append(_leaf(site, track, size, hinge, heading, np.outer(opening, motion)))
    return actors


def _is_near(paths: Array, place: Array, reach: float, ramp_s: float) -> Array:
    """(T,): exactly 1 while anyone on `paths` (T, P, 2) is in reach, with ramps on both sides."""
    is_near = (np.linalg.norm(paths - place, axis=2) < reach).any(axis=1)
    return ramped(maximum_filter1d(is_near, round(ramp_s / STEP_S) + 3), ramp_s)


def _leaf(
    site: Site, track: Track, size: tuple[float, float], hinge: Array, yaw: float, motion: Array
) -> Actor:
    """Shut, it reaches from the hinge along `yaw`. `motion` (T, 2) is its swing and its slide."""
    (width, height), yaws = size, yaw + motion[:, 0]
    handle = box(0.04, 0.16, 0.3, (0.4 * width, 0, 0.9))
    thing = [(box(width, _THICKNESS_M, height), Material.PAINT), (handle, Material.SOLID)]
    centres = hinge + (width / 2 + motion[:, 1:]) * np.column_stack([np.cos(yaws), np.sin(yaws)])
    positions = np.column_stack([centres, np.full(len(yaws), site.ground(hinge[None])[0])])
    return tabulated_actor(thing, track.times, positions, np.outer(yaws, [0, 0, 1]))
