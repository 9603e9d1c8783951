"""The benchmark's recordings. No simulated world here is among those of training."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.cuts import every_fifth_scan
from learned_odom import Recording, open_recording
from learned_odom.geometry.se3 import transform
from learned_odom.sensors.measurements import NS_PER_S, ImuSample
from learned_odom.simulation.camera import CameraModel
from learned_odom.simulation.drive import simulate
from learned_odom.simulation.motion import Motion
from learned_odom.simulation.scenario import Scenario, extrinsics, plain_scenario
from learned_odom.simulation.thinning import Thinning
from learned_odom.support.notes import Notes

KITTI_RAW = "kitti_raw/2011_09_26/2011_09_26_drive_0013_sync"
_KITTI_LIDAR_HEIGHT_M = 1.73
_EUROC_FLOOR_M = 0.0


@dataclass(frozen=True)
class Case:
    """`build` takes the folder of real recordings and a seed. `kind` is how the docs label it."""

    kind: str
    build: Callable[[Path, int], Recording]
    needs_data: bool = False
    hard: bool = False


def _real(path: str, data: Path, seed: int) -> Recording:
    return open_recording(data / path, notes=Notes(None))


def _thinned(build: Callable[[Path, int], Recording], data: Path, seed: int) -> Recording:
    return every_fifth_scan(build(data, seed))


def _along(path: str, data: Path, seed: int) -> Recording:
    """Simulated scans along a real trajectory, with the IMU data that were recorded on it."""
    real = open_recording(data / path, notes=Notes(None))
    assert real.truth is not None and real.rig.T_base_imu is not None
    start_ns, poses = real.truth.stamps_ns[3], real.truth.poses
    times = (real.truth.stamps_ns - start_ns) / NS_PER_S
    samples = [m for m in real.measurements(["imu"]) if isinstance(m, ImuSample)]
    imu = (
        np.array([sample.stamp_ns - start_ns for sample in samples]) / NS_PER_S,
        np.array([[*sample.acceleration, *sample.angular_velocity] for sample in samples]),
    )
    duration = min(times[-1], imu[0][-1]) - 0.3
    if "euroc" in path:
        # The IMU's x axis points up, so the LiDAR is turned to stand upright.
        upright = transform(poses[0, :3, :3].T, np.zeros(3))
        footprint = poses[:, :3, 3] * [1, 1, 0] + [0, 0, _EUROC_FLOOR_M]
        scenario = plain_scenario("room", "drone", "spinning32", duration, 100 + seed)
    else:
        upright, footprint = np.eye(4), poses[:, :3, 3] - [0, 0, _KITTI_LIDAR_HEIGHT_M]
        scenario = plain_scenario(
            "street", "car", "spinning32", duration, 100 * int(path[-2:]) + seed
        )
    scenario = replace(scenario, T_base_lidar=upright, T_base_imu=real.rig.T_base_imu)
    return simulate(scenario, Motion(times, poses, footprint), imu)


def scenario_of(name: str, seed: int) -> Scenario:
    seed = 1000 * sum(name.encode()) + seed
    if name == "rosette":
        return plain_scenario(lidar="rosette", duration=20, seed=seed)
    if name == "tilted":
        return replace(
            plain_scenario(duration=20, seed=seed),
            T_base_lidar=extrinsics((1.0, -0.4, 1.9), (5, 20, 70)),
            T_base_imu=extrinsics((-0.3, 0.2, 0.5), (180, 0, 30)),
        )
    if name == "flying-start":
        return plain_scenario("motorway", duration=6, seed=seed, speed=28.0)
    if name == "lorries":
        return replace(plain_scenario(duration=15, seed=seed), escorts=4)
    if name == "room":
        room = plain_scenario("room", "handheld", "spinning16", 25, seed)
        return replace(room, gait=replace(room.gait, turn_rate=np.radians(150)), room_margin=1.0)
    if name == "corridor":
        tunnel = plain_scenario("tunnel", "robot", "spinning16", 20, seed)
        return replace(tunnel, gait=replace(tunnel.gait, flying_start=False), traffic=0.0)
    if name == "at-rest":
        return plain_scenario(lidar="spinning16", duration=180, seed=seed, speed=0.0)
    if name == "street-64":
        return plain_scenario(lidar="spinning64", duration=30, seed=seed)
    if name == "street-4":
        return plain_scenario(lidar="spinning4", duration=20, seed=seed, speed=9.0)
    if name == "wood":
        wood = plain_scenario("forest", "robot", "spinning16", 20, seed, speed=2.0)
        return replace(wood, lidar=replace(wood.lidar.with_effects(), columns=900))
    if name == "crops":
        orchard = plain_scenario("orchard", "robot", "dome", 60, seed, speed=1.45)
        return replace(
            orchard,
            gait=replace(orchard.gait, flying_start=False),
            # A SLAM system's front end drops many points before the voxel filter sees them.
            lidar=replace(orchard.lidar.with_effects(), columns=2000),
            thinning=Thinning(voxel=0.4, keyframe_m=0.5),
        )
    return plain_scenario(duration=30 if name == "street-2hz" else 20, seed=seed, speed=9.0)


def textured_corridor(seed: int, duration: float = 34.0) -> Scenario:
    """About 40 m on foot from rest, at a changing speed. The LiDAR sees no end and no shape."""
    walk = plain_scenario("tunnel", "handheld", "spinning16", duration, 700 + seed, speed=1.3)
    walk = replace(
        walk,
        gait=replace(walk.gait, flying_start=False),
        lidar=replace(walk.lidar, max_range=15.0),
        traffic=0.0,
    )
    return walk.with_camera(
        CameraModel(width=480, height=270, focal=300, rate_hz=15.0, delay_s=0.02)
    )


def _simulated(name: str, data: Path, seed: int) -> Recording:
    return simulate(scenario_of(name, seed))


def _without_imu(name: str, data: Path, seed: int) -> Recording:
    recording = _simulated(name, data, seed)
    rig = replace(recording.rig, T_base_imu=None)
    return replace(recording, rig=rig, sensors=recording.sensors - {"imu"})


CLIPS = {
    "raw": KITTI_RAW,
    "01": "kitti_odometry/sequences/01",
    "04": "kitti_odometry/sequences/04",
}
_ROUTES = {n: f"kitti_odometry/sequences/{n}" for n in ("07", "09", "10")} | {"euroc": "euroc_v101"}
_WORLDS = ("street", "street-64", "rosette", "tilted", "room", "corridor", "at-rest")

CASES = {
    **{f"kitti-{n}": Case("real", partial(_real, path), True) for n, path in CLIPS.items()},
    **{
        f"kitti-{n}-2hz": Case("real", partial(_thinned, partial(_real, path)), True, hard=True)
        for n, path in CLIPS.items()
    },
    **{
        f"along-{n}": Case("simulated, real IMU", partial(_along, p), True)
        for n, p in _ROUTES.items()
    },
    **{name: Case("simulated", partial(_simulated, name)) for name in _WORLDS},
    **{
        n: Case("simulated", partial(_simulated, n), hard=True) for n in ("flying-start", "lorries")
    },
    "street-2hz": Case(
        "simulated", partial(_thinned, partial(_simulated, "street-2hz")), hard=True
    ),
    "crops": Case("simulated", partial(_without_imu, "crops")),
    **{name: Case("simulated", partial(_simulated, name)) for name in ("wood", "street-4")},
}
