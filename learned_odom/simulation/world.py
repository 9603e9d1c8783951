"""Static scenery and moving actors, and rays cast among them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from learned_odom.arrays import Array
from learned_odom.geometry.se3 import apply, inverse, transform
from learned_odom.geometry.so3 import from_roll_pitch_yaw
from learned_odom.simulation.paving import PavedRoad
from learned_odom.simulation.rays import caster
from learned_odom.simulation.shapes import Thing

_MOVING_M_PER_S, _CRAWLING_M_PER_S = 0.15, 0.02
_PARTS_PER_ACTOR = 11


@dataclass(frozen=True)
class Hits:
    """For each ray: range (inf for none), cosine of incidence, material, and what it met.

    `parts` numbers the surfaces. `places` and unit `normals` (N, 3) are in the frame of the thing
    that was met, so that a texture stays on it, and `velocities` (N, 3) in the world's.
    """

    ranges: Array
    incidences: Array
    materials: Array
    parts: Array
    places: Array
    normals: Array
    velocities: Array
    moving: Array

    def overlaid(self, other: "Hits", rays: Array) -> "Hits":
        """These hits, with the other's where the mask `rays` (N,) is set."""
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Hits(*(np.where(rays, theirs.T, ours.T).T for ours, theirs in pairs))


class Mesh:
    """Triangles that rays can be cast at."""

    def __init__(self, thing: Thing) -> None:
        triangles = np.concatenate([part for part, _ in thing]).astype(np.float32)
        sizes = [len(part) for part, _ in thing]
        self._materials = np.repeat([material for _, material in thing], sizes)
        self._parts = np.repeat(np.arange(len(thing)), sizes)
        self._caster = caster(triangles)
        self.radius = float(np.linalg.norm(triangles, axis=2).max())

    def cast(self, origins: Array, directions: Array) -> Hits:
        directions = np.ascontiguousarray(directions, np.float32)
        met, ranges, normals = self._caster.cast(
            np.ascontiguousarray(origins, np.float32), directions
        )
        missed = met < 0
        normals = np.where(missed[:, None], directions, normals)
        lengths = np.sqrt(np.einsum("ij,ij->i", normals, normals)) + 1e-20
        triangles = np.maximum(met, 0)
        return Hits(
            np.where(missed, np.inf, ranges),
            np.abs(np.einsum("ij,ij->i", normals, directions)) / lengths,
            self._materials[triangles],
            self._parts[triangles],
            origins + np.where(missed, 0.0, ranges)[:, None] * directions,
            normals / lengths[:, None],
            np.zeros((len(origins), 3), np.float32),
            np.zeros(len(origins), bool),
        )


@dataclass(frozen=True)
class Actor:
    """A rigid thing with poses (K, 4, 4) at any times (K,). Below `least_speed` it is static."""

    mesh: Mesh
    poses: Callable[[Array], Array]
    least_speed: float = _MOVING_M_PER_S


def tabulated_actor(thing: Thing, times: Array, positions: Array, angles: Array) -> Actor:
    """From its positions and its roll, pitch and yaw (T, 3). Even a crawl counts as moving."""

    def poses(at: Array) -> Array:
        values = np.column_stack([np.interp(at, times, each) for each in (*positions.T, *angles.T)])
        return transform(from_roll_pitch_yaw(values[:, 3:]), values[:, :3])

    return Actor(Mesh(thing), poses, _CRAWLING_M_PER_S)


class Deformable(Protocol):
    def occlude(self, hits: Hits, origins: Array, directions: Array, times: Array) -> None:
        """Overwrites the hits of the rays that meet it first."""


@dataclass(frozen=True)
class World:
    scenery: Mesh
    actors: list[Actor]
    people: Deformable | None = None
    road: PavedRoad | None = None

    def cast(self, origins: Array, directions: Array, times: Array) -> Hits:
        """Cast rays (N, 3), each at its own time (N,), all within a fraction of a second."""
        hits = self.scenery.cast(origins, directions)
        middle = (times.min() + times.max()) / 2
        centre = origins.mean(axis=0)
        travel = np.linalg.norm(np.ptp(origins, axis=0))
        for number, actor in enumerate(self.actors, 1):
            before, pose, after = actor.poses(middle + np.array([-0.05, 0.0, 0.05]))
            velocity = (after[:3, 3] - before[:3, 3]) / 0.1
            speed = np.linalg.norm(velocity)
            radius = actor.mesh.radius + travel + speed * np.ptp(times)
            rays = _rays_towards(directions, pose[:3, 3] - centre, float(radius))
            if len(rays) == 0:
                continue
            starts = origins[rays] - np.outer(times[rays] - middle, velocity)
            own = actor.mesh.cast(apply(inverse(pose), starts), directions[rays] @ pose[:3, :3])
            nearer = own.ranges < hits.ranges[rays]
            rays = rays[nearer]
            hits.ranges[rays], hits.incidences[rays] = own.ranges[nearer], own.incidences[nearer]
            hits.materials[rays] = own.materials[nearer]
            hits.velocities[rays] = apply((after - before) / 0.1, own.places[nearer])
            velocities = hits.velocities[rays]
            hits.moving[rays] = np.einsum("ij,ij->i", velocities, velocities) > actor.least_speed**2
            hits.places[rays], hits.normals[rays] = own.places[nearer], own.normals[nearer]
            hits.parts[rays] = own.parts[nearer] + _PARTS_PER_ACTOR * number
        if self.people:
            self.people.occlude(hits, origins, directions, times)
        return hits


def _rays_towards(directions: Array, centre: Array, radius: float) -> Array:
    """Indices of the rays that may meet a sphere within a LiDAR's reach."""
    distance = float(np.linalg.norm(centre))
    if distance > 120.0:
        return np.empty(0, int)
    if distance <= radius:
        return np.arange(len(directions))
    reach = np.sqrt(distance**2 - radius**2)
    return np.flatnonzero(directions @ centre.astype(directions.dtype) > reach)
