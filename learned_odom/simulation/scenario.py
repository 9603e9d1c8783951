"""A scenario says what to simulate. With its seed it fixes every measurement."""

from dataclasses import dataclass, field, replace

import numpy as np

from learned_odom.arrays import Array
from learned_odom.geometry.se3 import transform
from learned_odom.geometry.so3 import from_roll_pitch_yaw
from learned_odom.sensors.measurements import Rig
from learned_odom.simulation import traffic
from learned_odom.simulation.camera import T_FORWARD_OPTICAL, CameraModel
from learned_odom.simulation.doors import doors
from learned_odom.simulation.imu import ImuModel
from learned_odom.simulation.lidar import LIDARS, LidarModel
from learned_odom.simulation.motion import PLATFORMS, Gait, Motion
from learned_odom.simulation.paving import PavedRoad, Paving
from learned_odom.simulation.people import People, rigid_walker
from learned_odom.simulation.roughness import CHASSIS, Bumps
from learned_odom.simulation.route import SIGHT_M, Route
from learned_odom.simulation.scenery import WORLDS, build_room
from learned_odom.simulation.site import Site
from learned_odom.simulation.thinning import Thinning
from learned_odom.simulation.track import Track
from learned_odom.simulation.vegetation import VEGETATED_WORLDS
from learned_odom.simulation.vehicles import Convoy, Vehicles
from learned_odom.simulation.walkers import Follower, Walkers, crowd_paths, follower_path
from learned_odom.simulation.world import Mesh, World

CRUISING_SPEEDS = {"car": 11.0, "robot": 1.2, "handheld": 1.1, "drone": 3.0, "legged": 1.0}
LIDAR_HEIGHTS = {"car": 1.8, "robot": 0.6, "handheld": 0.1, "drone": 0.1, "legged": 0.2}
# How far a world goes on beyond the route's ends, where that is less than the usual sight.
_OVERRUNS_M = {"room": 0.0} | dict.fromkeys(VEGETATED_WORLDS, 40.0)
_OFF_ROAD_ROUGHNESS_M = 0.025
_LANE_SMOOTHING_M = 10.0


def extrinsics(xyz: tuple[float, ...], degrees: tuple[float, ...] = (0, 0, 0)) -> Array:
    """T_base_sensor from a position and roll, pitch and yaw."""
    return transform(from_roll_pitch_yaw(np.radians(degrees)), np.array(xyz))


@dataclass(frozen=True)
class Scenario:
    """`escorts` vehicles keep pace with the base. `room_margin` is from its path to the walls.

    `roughness` (m) is the sigma of the bumps in the ground, which shake a base on wheels.
    `forklifts` counts carts too. A `crowd` is rigid and in step, whereas `walkers` have a gait.
    A `rigid_share` of those and of followers are crates, drums and figures.
    """

    seed: int
    world: str
    platform: str
    gait: Gait
    lidar: LidarModel
    T_base_lidar: Array
    T_base_imu: Array = field(default_factory=lambda: np.eye(4))
    imu: ImuModel = field(default_factory=ImuModel)
    traffic: float = 0.5
    escorts: int = 0
    lorry_share: float = 1.0
    escort_wander: float = 0.3
    companion: bool = False
    room_margin: float | None = None
    camera: CameraModel | None = None
    T_base_camera: Array = field(default_factory=lambda: np.eye(4))
    roughness: float = 0.0
    thinning: Thinning | None = None
    escort_pull: float = 0.0
    crowd: int = 0
    walkers: Walkers | None = None
    follower: Follower | None = None
    convoys: tuple[Convoy, ...] = ()
    forklifts: int = 0
    doors: int = 0
    rigid_share: float = 0.0
    paving: Paving | None = None

    @property
    def rig(self) -> Rig:
        """The base of a car or a robot lies on the ground, which gives its camera's height."""
        if self.camera is None:
            return Rig(self.T_base_lidar, self.T_base_imu)
        height = float(self.T_base_camera[2, 3]) if self.platform in ("car", "robot") else None
        return Rig(self.T_base_lidar, self.T_base_imu, self.T_base_camera, height)

    def with_camera(self, camera: CameraModel) -> "Scenario":
        """It looks ahead, from just under the LiDAR."""
        place = extrinsics((0.1, 0.0, 0.85 * self.T_base_lidar[2, 3]))
        return replace(self, camera=camera, T_base_camera=place @ T_FORWARD_OPTICAL)

    def random(self, *stream: int) -> np.random.Generator:
        """An independent stream for each part, so that changing one leaves the others alone."""
        return np.random.default_rng([self.seed, *stream])

    def make_motion(self) -> Motion:
        motion = PLATFORMS[self.platform](self.random(1), self.gait)
        bumps, chassis = self._bumps(), CHASSIS.get(self.platform)
        return chassis.ride(motion, bumps) if bumps and chassis else motion

    def make_world(self, motion: Motion) -> World:
        route = Route(motion, overrun=_OVERRUNS_M.get(self.world, SIGHT_M))
        clearance = 1.4 if self.platform == "car" else 0.55 + self.gait.sway
        headroom = motion.greatest_height + self.T_base_lidar[2, 3] + 0.5
        site = Site(self.random(2), route, clearance, headroom, self._bumps())
        track = self._track(motion, _LANE_SMOOTHING_M)
        vehicles = Vehicles(self.random(20), site, track, self.convoys, self.forklifts)
        if self.world == "room":
            build_room(site, self.room_margin)
        else:
            WORLDS[self.world](site)
        site.lanes = [lane for lane in site.lanes if not site.is_reserved(lane[0])]
        site.footpaths = [offset for offset in site.footpaths if not site.is_reserved(offset)]
        site.free = np.clip(site.free, *vehicles.between_convoys).tolist()
        if self.escorts:
            site.lanes = [lane for lane in site.lanes if abs(lane[0]) > 5.0]
        actors = traffic.passing_traffic(site, self.traffic)
        actors += traffic.escorts(
            site, self.escorts, self.lorry_share, self.escort_wander, self.escort_pull
        )
        if self.companion:
            actors.append(traffic.companion(site))
        actors += traffic.crowd(site, self.crowd) + vehicles.actors()
        paths, people = self._peoples_paths(site, motion), None
        rng = self.random(25)
        is_rigid = rng.uniform(size=paths.shape[1:2]) < self.rigid_share
        for path in paths[:, is_rigid].swapaxes(0, 1):
            actors.append(rigid_walker(rng, track.times, path, site.ground))
        if not is_rigid.all():
            people = People(self.random(23), track.times, paths[:, ~is_rigid], site.ground)
        if self.doors:
            across = self.world != "room" and not any(site.reserved)
            actors += doors(
                self.random(24), site, self._track(motion, 0.0), self.doors, paths, across
            )
        road = PavedRoad(self.random(26), self.paving, route) if self.paving else None
        return World(Mesh(site.parts), actors, people, road)

    def _track(self, motion: Motion, smoothing: float) -> Track:
        return Track(motion, None if self.world == "room" else smoothing)

    def _peoples_paths(self, site: Site, motion: Motion) -> Array:
        """A crowd follows a narrow place closely, and cuts the route's bends in a wide one."""
        track = self._track(motion, _LANE_SMOOTHING_M if self.convoys else np.ptp(site.free))
        paths = [np.empty((len(track.times), 0, 2))]
        if self.walkers:
            paths.append(crowd_paths(self.random(21), site, track, self.walkers))
        if self.follower:
            paths.append(follower_path(self.random(22), site, motion, track, self.follower))
        return np.hstack(paths)

    def _bumps(self) -> Bumps | None:
        return Bumps(self.random(10), self.roughness) if self.roughness else None


def plain_scenario(
    world: str = "street",
    platform: str = "car",
    lidar: str = "spinning32",
    duration: float = 10.0,
    seed: int = 0,
    speed: float | None = None,
) -> Scenario:
    """A level sensor on a platform that travels as it usually would in that world."""
    gait = Gait(duration, CRUISING_SPEEDS[platform] if speed is None else speed)
    if world == "motorway" and platform == "car":
        gait = replace(gait, speed=25.0 if speed is None else speed, winding=0.3)
    elif world in ("corridor", "tunnel", "field"):
        gait = replace(gait, winding=0.15 * (world == "corridor"), hilliness=0.0)
    elif world in ("orchard", "maize"):
        gait = replace(gait, winding=0.1, hilliness=0.3)
    elif world == "room":
        gait = replace(gait, speed=min(gait.speed, 1.0), reach=2.0, hilliness=0.0)
    T_base_lidar = extrinsics((0, 0, LIDAR_HEIGHTS[platform]))
    roughness = _OFF_ROAD_ROUGHNESS_M * (world in VEGETATED_WORLDS)
    return Scenario(seed, world, platform, gait, LIDARS[lidar], T_base_lidar, roughness=roughness)
