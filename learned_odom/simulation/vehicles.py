"""Trains, queues and forklifts, in lanes beside the base that the scenery leaves free."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from learned_odom.arrays import Array
from learned_odom.simulation import shapes
from learned_odom.simulation.shapes import Thing
from learned_odom.simulation.site import Site
from learned_odom.simulation.track import STEP_S, Track, stop_and_go
from learned_odom.simulation.world import Actor, tabulated_actor

ConvoyKind = Literal["train", "tram", "lorries", "cars"]
# Each one's maker, the width and height of its lane, and the least and the most between two (m).
_KINDS = {
    "train": (shapes.wagon, 3.0, 4.3, (0.5, 1.2)),
    "tram": (shapes.tram, 2.5, 3.7, (0.1, 0.4)),
    "lorries": (shapes.lorry, 2.5, 4.0, (1.5, 6.0)),
    "cars": (shapes.car, 2.0, 2.0, (1.0, 5.0)),
}
_ACCELERATION_M_PER_S2 = 1.0
_FORKLIFT_LANE_M = (1.2, 2.8)
_FORKLIFT_STRETCH_M = 7.0
_PARKED_SHARE = 0.3


@dataclass(frozen=True)
class Convoy:
    """Vehicles in a line `length` metres long, whose middle passes the base halfway through a run.

    Their sides keep `gap` metres to the left of its path, or to the right if that is negative.
    `speed` is over the ground and along the route, and 0 parks them. With `stops` they halt and
    pull away, on a road one after another.
    """

    kind: ConvoyKind = "train"
    speed: float = 1.5
    gap: float = 2.0
    length: float = 150.0
    stops: bool = False


class Vehicles:
    """Made before the scenery, to reserve their lanes. `actors` needs the scenery's ground."""

    def __init__(
        self,
        rng: np.random.Generator,
        site: Site,
        track: Track,
        convoys: tuple[Convoy, ...],
        forklifts: int,
    ) -> None:
        self._rng, self._site, self._track = rng, site, track
        self._edges = {side: float(np.max(side * track.base[:, 1])) for side in (-1, 1)}
        self._convoys = [(each, self._lane(each.gap, *_KINDS[each.kind][1:3])) for each in convoys]
        sides = [side for side in (-1, 1) if all(side * each.gap < 0 for each in convoys)]
        sides, self._forklifts = rng.permutation(sides or [-1, 1]).tolist(), []
        for k, side in enumerate(sides[:forklifts]):
            lane = self._lane(side * (site.clearance + rng.uniform(0.1, 1.0)), *_FORKLIFT_LANE_M)
            self._forklifts.append((len(range(k, forklifts, len(sides))), lane))

    @property
    def between_convoys(self) -> tuple[float, float]:
        """The offsets of the nearest one's side, on the right and on the left."""
        edges = [at - np.sign(at) * _KINDS[each.kind][1] / 2 for each, at in self._convoys]
        right = max((edge for edge in edges if edge < 0), default=-np.inf)
        return right, min((edge for edge in edges if edge > 0), default=np.inf)

    def _lane(self, gap: float, width: float, height: float) -> float:
        """The offset of its middle. It lies beyond the lanes that its side already has."""
        side, base = int(np.copysign(1, gap)), self._track.base
        near = self._edges[side] + abs(gap)
        self._edges[side] = near + width
        distances = np.arange(base[:, 0].min() - 120, base[:, 0].max() + 120, 0.5)
        lines = [self._track.place(distances, side * (near + k * width / 4))[0] for k in (1, 2, 3)]
        # The scenery goes by the route, which strays from the track as the base does.
        furthest = near + width + max(np.max(-side * base[:, 1]), 0)
        self._site.reserve(np.vstack(lines), side * furthest, height)
        return side * (near + width / 2)

    def actors(self) -> list[Actor]:
        convoys = [actor for each in self._convoys for actor in self._convoy(*each)]
        return convoys + [actor for each in self._forklifts for actor in self._shuttles(*each)]

    def _convoy(self, convoy: Convoy, offset: float) -> list[Actor]:
        rng, times = self._rng, self._track.times
        make, _, _, spacings = _KINDS[convoy.kind]
        ramp_s = 1.0 + min(abs(convoy.speed) / _ACCELERATION_M_PER_S2, 6.0)
        is_going = stop_and_go(rng, times, ramp_s) if convoy.stops else np.ones(len(times))
        direction, middle = np.copysign(1, convoy.speed), len(times) // 2
        front = np.cumsum(convoy.speed * is_going) * STEP_S
        front += self._track.base[middle, 0] - front[middle] + direction * convoy.length / 2
        is_coupled = convoy.kind in ("train", "tram")
        # Most trains repeat one wagon, and so look the same after each has passed.
        things = [make(rng) for _ in range(1 if is_coupled and rng.random() < 0.6 else 5)]
        actors, behind, coupling = [], 0.0, rng.uniform(*spacings)
        while behind < convoy.length:
            thing = things[rng.integers(len(things))]
            length = _length(thing)
            distances = front - direction * (behind + length / 2)
            actors.append(self._actor(thing, distances, offset, direction))
            behind += length + (coupling if is_coupled else rng.uniform(*spacings))
            if convoy.stops and not is_coupled:
                front = _delayed(front, round(rng.uniform(0.2, 0.6) / STEP_S))
        return actors

    def _shuttles(self, count: int, offset: float) -> list[Actor]:
        """Forklifts and carts, each parked or going back and forth in a stretch of its own."""
        rng, times, along = self._rng, self._track.times, self._track.base[:, 0]
        stretch = max(np.ptp(along) / count, _FORKLIFT_STRETCH_M)
        middles = (along.min() + along.max()) / 2 + stretch * (np.arange(count) - (count - 1) / 2)
        actors = []
        for middle in middles:
            thing = (shapes.forklift if rng.random() < 0.6 else shapes.cart)(rng)
            speed = rng.uniform(0.3, 2.5) * (rng.random() > _PARKED_SHARE)
            travelled = np.cumsum(speed * stop_and_go(rng, times, ramp_s=1.5)) * STEP_S
            reach = (stretch - _length(thing)) / 2
            distances = middle + reach * np.sin(travelled / reach + rng.uniform(0, 2 * np.pi))
            actors.append(self._actor(thing, distances, offset, rng.choice([-1, 1])))
        return actors

    def _actor(self, thing: Thing, distances: Array, offset: float, direction: float) -> Actor:
        """Both of its axles stay on the lane and on the ground."""
        axles = 0.35 * _length(thing) * direction * np.array([[1], [-1]])
        positions = self._track.place(distances + axles, offset)[0]
        heights = self._site.ground(positions.reshape(-1, 2)).reshape(2, -1)
        front, back = np.dstack([positions, heights])
        x, y, z = (front - back).T
        angles = [0 * z, -np.arctan2(z, np.hypot(x, y)), np.unwrap(np.arctan2(y, x))]
        return tabulated_actor(thing, self._track.times, (front + back) / 2, np.stack(angles, 1))


def _length(thing: Thing) -> float:
    return float(np.ptp(np.concatenate([part[..., 0].ravel() for part, _ in thing])))


def _delayed(distances: Array, steps: int) -> Array:
    """Before the run, it kept the speed at which it begins."""
    before = distances[0] + (distances[1] - distances[0]) * np.arange(-steps, 0)
    return np.append(before, distances)[: len(distances)]
