"""Where people walk: crowds that make way for the base, and someone who keeps close to it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from learned_odom.arrays import Array
from learned_odom.simulation.motion import Motion
from learned_odom.simulation.route import Route
from learned_odom.simulation.site import Site
from learned_odom.simulation.track import STEP_S, Track, stop_and_go

Flow = Literal["along", "against", "both", "crossing", "any"]
_BEARINGS = {
    "along": np.zeros(1),
    "against": np.array([np.pi]),
    "both": np.array([0, np.pi]),
    "crossing": np.array([-np.pi, np.pi]) / 2,
    "any": np.linspace(-np.pi, np.pi, 360),
}
_HALF_WIDTH_M = 0.3
_LOOK_AHEAD_S = 2.5
_DODGING_M_PER_S = 1.2


@dataclass(frozen=True)
class Walkers:
    """`count` people in an area that travels with the base, `length` metres long.

    It fills the free width, up to `width` / 2 to each side of the base's path.
    `spread` is the sigma of the log of their speeds. With 0 they all walk alike. The share
    `standing` never moves, and the share `pausing` stops now and then.
    """

    count: int = 40
    flow: Flow = "both"
    speed: float = 1.2
    spread: float = 0.2
    standing: float = 0.1
    pausing: float = 0.1
    length: float = 30.0
    width: float = 20.0


@dataclass(frozen=True)
class Follower:
    """Someone `distance` metres behind the base, or ahead if negative, and `offset` to its left.

    That distance varies by `wander` metres as they go. When the base stops, so does the follower.
    """

    distance: float = 1.2
    offset: float = 0.0
    wander: float = 0.2


def follower_path(
    rng: np.random.Generator, site: Site, motion: Motion, track: Track, follower: Follower
) -> Array:
    """(T, 1, 2) in the world, at the track's times."""
    route = Route(motion, abs(follower.distance) + follower.wander + 2.0)
    progress, (phase, rate) = route.progress(track.times), rng.uniform([0, 0.3], [2 * np.pi, 1.0])
    along = progress - follower.distance + follower.wander * np.sin(phase + rate * progress)
    return _clear_of_base(site, track, route.place(along, follower.offset)[0][:, None])


def crowd_paths(rng: np.random.Generator, site: Site, track: Track, walkers: Walkers) -> Array:
    """(T, P, 2) in the world, at the track's times."""
    across = track.base[:, 1]
    right, left = np.clip(
        site.free, across.min() - walkers.width / 2, across.max() + walkers.width / 2
    )
    sides = right + _HALF_WIDTH_M, left - _HALF_WIDTH_M
    standing = round(walkers.standing * walkers.count)
    spots = _standing_spots(rng, site, track, standing, walkers.length, sides)
    moving = _walk(rng, site, track, walkers, walkers.count - standing, spots, sides)
    paths = np.hstack([moving, np.broadcast_to(spots, (len(moving), len(spots)))])
    # Where the track bends sharply, distances in its coordinates are not those in the world.
    return _clear_of_base(site, track, track.place(paths.real, paths.imag)[0])


def _passing_distance(site: Site) -> float:
    return site.clearance + _HALF_WIDTH_M / 2


def _clear_of_base(site: Site, track: Track, paths: Array) -> Array:
    offsets = (paths - track.base_positions[:, None]) @ [1, 1j]
    pushes = _beyond(offsets, _passing_distance(site)) - offsets
    return np.asarray(paths + np.dstack([pushes.real, pushes.imag]))


def _beyond(offsets: Array, radius: float) -> Array:
    """Complex offsets, lengthened to at least `radius`."""
    return np.where(np.abs(offsets) < radius, radius * np.exp(1j * np.angle(offsets)), offsets)


def _standing_spots(
    rng: np.random.Generator,
    site: Site,
    track: Track,
    count: int,
    length: float,
    sides: tuple[float, float],
) -> Array:
    """Complex track coordinates, at the same density all along the base's path, and clear of it."""
    along = track.base[:, 0]
    low, high = np.clip([along.min() - length / 2, along.max() + length / 2], *site.ends)
    count = round(count * np.clip((high - low) / length, 1, 5))
    spots = rng.uniform(low, high, count) + 1j * rng.uniform(min(sides), max(sides), count)
    gaps = site.route.tree.query(track.place(spots.real, spots.imag)[0])[0]
    return np.asarray(spots[gaps > site.clearance + _HALF_WIDTH_M])


def _dodges(offsets: Array, velocities: Array, radius: float) -> Array:
    """The velocities that widen each closest approach to `radius`. All are relative and complex."""
    times = -(offsets * velocities.conj()).real / (np.abs(velocities) ** 2 + 1e-6)
    times = np.clip(times, 0, _LOOK_AHEAD_S)
    misses = offsets + times * velocities
    distances = np.abs(misses)
    return np.asarray(misses * np.maximum(radius / (distances + 1e-9) - 1, 0) / (times + 0.4))


def _walk(
    rng: np.random.Generator,
    site: Site,
    track: Track,
    walkers: Walkers,
    count: int,
    spots: Array,
    sides: tuple[float, float],
) -> Array:
    """Complex track coordinates (T, count). Whoever leaves the area comes in at its other edge."""
    speeds = walkers.speed * np.exp(walkers.spread * np.clip(rng.standard_normal(count), -2, 2))
    bearings = rng.choice(_BEARINGS[walkers.flow], count) + rng.normal(0, walkers.spread / 4, count)
    is_going = np.ones((len(track.times), count))
    for person in range(round(walkers.pausing * count)):
        is_going[:, person] = stop_and_go(rng, track.times, ramp_s=1.0)
    wanted = is_going * speeds * np.exp(1j * bearings)
    base, radius = track.base @ [1, 1j], _passing_distance(site)
    ends = np.clip(base.real[:, None] + [-walkers.length / 2, walkers.length / 2], *site.ends)
    # Those who cross go out of sight behind a wall before they come round.
    crosses = walkers.flow in ("crossing", "any")
    right, left = np.array(sides) + 2 * _HALF_WIDTH_M * crosses * np.array([-1, 1])
    places = rng.uniform([ends[0, 0], right], [ends[0, 1], left], (count, 2)) @ [1, 1j]
    paths, velocities = np.empty_like(wanted), wanted[0]
    for k, base_velocity in enumerate(np.gradient(base, STEP_S)):
        others, theirs = np.append(places, spots), np.append(wanted[k], 0 * spots)
        dodges = _dodges(places[:, None] - others, wanted[k, :, None] - theirs, 2 * _HALF_WIDTH_M)
        dodges = 0.5 * is_going[k] * dodges.sum(axis=1)
        dodges += _dodges(places - base[k], wanted[k] - base_velocity, radius + 0.1)
        dodges /= np.maximum(np.abs(dodges) / _DODGING_M_PER_S, 1)
        velocities = velocities + 0.4 * (wanted[k] + dodges - velocities)
        places = base[k] + _beyond(places + STEP_S * velocities - base[k], radius)
        along = ends[k, 0] + (places.real - ends[k, 0]) % (ends[k, 1] - ends[k, 0])
        across = right + (places.imag - right) % (left - right) if crosses else places.imag
        paths[k] = places = along + 1j * np.clip(across, right, left)
    return paths
