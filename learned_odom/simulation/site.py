"""A building site: puts things beside a route without blocking it."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy.spatial import KDTree

from learned_odom.arrays import Array
from learned_odom.simulation.roughness import Bumps
from learned_odom.simulation.route import Route, Terrain
from learned_odom.simulation.shapes import Material, Thing, skin

Maker = Callable[[np.random.Generator], Thing]
_OPEN_M, _HALF_LANE_M = 15.0, 1.3


class Site:
    """Nothing is built within `clearance` of the route or a reserved lane, below `headroom` (m)."""

    def __init__(
        self,
        rng: np.random.Generator,
        route: Route,
        clearance: float,
        headroom: float,
        bumps: Bumps | None = None,
    ) -> None:
        self.rng, self.route, self._bumps = rng, route, bumps
        self.clearance, self.headroom = clearance, headroom
        self.parts: Thing = []
        self.ground: Callable[[Array], Array] = lambda positions: np.zeros(len(positions))
        # Offsets from the route on which others travel, and how fast (m/s).
        self.lanes: list[tuple[float, float]] = []
        self.footpaths: list[float] = []
        self.paths = route.tree
        # Pairs of offsets, the right one first: of what is reserved, of where a crowd can walk, and
        # of the walls. In a room they are values of y, and its `ends` are values of x.
        self.reserved, self.free = [0.0, 0.0], [-_OPEN_M, _OPEN_M]
        self.walls: tuple[float, float] | None = None
        self.ends = (-np.inf, np.inf)

    def reserve(self, points: Array, offset: float, height: float) -> None:
        """Keep a lane clear, which has these points (N, 2) and reaches out to this offset."""
        self.paths = KDTree(np.vstack([self.paths.data, points]))
        self.reserved = [min(self.reserved[0], offset), max(self.reserved[1], offset)]
        self.headroom = max(self.headroom, height)

    def is_reserved(self, offset: float) -> bool:
        """Whether a lane at this offset would be in the way of a reserved one."""
        edge = abs(self.reserved[int(offset > 0)])
        return edge > 0 and abs(offset) < edge + _HALF_LANE_M

    def lay_ground(self, road_width: float, relief: float) -> None:
        terrain = Terrain(self.rng, self.route, road_width, relief, self._bumps)
        road, land = terrain.triangles()
        cover = Material.GRASS if self.rng.random() < 0.7 else Material.ROAD
        self.parts += [(road, Material.ROAD), (land, cover)]
        self.ground = terrain.height

    def put(self, thing: Thing, position: Array, yaw: float) -> None:
        """Stand a thing on the ground, unless it would be in the way."""
        cos, sin = np.cos(yaw), np.sin(yaw)
        rotation = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])
        corners = np.concatenate([part for part, _ in thing]).reshape(-1, 3)
        low = corners[corners[:, 2] < self.headroom, :2]
        if len(low):
            passing = (self.paths.data - position) @ rotation[:2, :2]
            least, most = low.min(axis=0) - self.clearance, low.max(axis=0) + self.clearance
            if np.any(np.all((passing > least) & (passing < most), axis=1)):
                return
        shift = np.append(position, self.ground(position[None]))
        self.parts += [(part @ rotation.T + shift, material) for part, material in thing]

    def put_beside(self, thing: Thing, distance: float, offset: float, yaw: float = 0.0) -> None:
        positions, headings = self.route.place(np.array([distance]), offset)
        self.put(thing, positions[0], headings[0] + yaw)

    def stations(self, spacing: float) -> Iterator[float]:
        """Random distances along the route, `spacing` apart on average."""
        distance = self.route.start + spacing * self.rng.random()
        while distance < self.route.end:
            yield distance
            distance += spacing * self.rng.uniform(0.6, 1.4)

    def scatter(self, make: Maker, spacing: float, near: float, far: float) -> None:
        """Things between two offsets from the route. A few shapes are made and used again."""
        things = [make(self.rng) for _ in range(6)]
        for distance in self.stations(spacing):
            offset = near + (far - near) * self.rng.random() ** 1.5
            scale = self.rng.uniform(0.8, 1.2)
            thing = [(scale * part, kind) for part, kind in things[self.rng.integers(len(things))]]
            self.put_beside(thing, distance, offset, self.rng.uniform(0, 2 * np.pi))

    def extrude(self, profile: Sequence[tuple[float, float]], gaps: float = 0.0) -> None:
        """Draw a profile of (offset, height) along the route, leaving out a share of it."""
        distances = np.arange(self.route.start, self.route.end, 2.0)
        lines = []
        clear = np.ones(len(distances), bool)
        for offset, height in profile:
            positions, _ = self.route.place(distances, offset)
            lines.append(np.column_stack([positions, self.ground(positions) + height]))
            if height < self.headroom:
                room = self.route.tree.query(positions)[0]
                clear &= room > min(self.clearance, 0.9 * abs(offset))
        clear &= np.repeat(self.rng.random(len(distances)) >= gaps, 5)[: len(distances)]
        panels = skin(np.stack(lines, axis=1)).reshape(len(distances) - 1, -1, 3, 3)
        self.parts.append((panels[clear[1:] & clear[:-1]].reshape(-1, 3, 3), Material.SOLID))
