"""The simulated cases. No world here is among those of training."""

from dataclasses import replace

import numpy as np

from benchmarks.cuts import every_fifth_scan, lidar_only
from benchmarks.recordings import DATA, imu_log, opened
from learned_odom import Recording
from learned_odom.geometry.se3 import transform
from learned_odom.sensors.measurements import NS_PER_S
from learned_odom.simulation.drive import simulate
from learned_odom.simulation.motion import Motion
from learned_odom.simulation.scenario import Scenario, extrinsics, plain_scenario
from learned_odom.simulation.thinning import Thinning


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


def _along_euroc() -> Recording:
    """Simulated scans along a real drone's flight, with the IMU data that were recorded on it."""
    real = opened(DATA / "euroc_v101")
    assert real.truth is not None and real.rig.T_base_imu is not None
    start_ns, poses = real.truth.stamps_ns[3], real.truth.poses
    times = (real.truth.stamps_ns - start_ns) / NS_PER_S
    imu = imu_log(real)
    imu_times = (imu.stamps_ns - start_ns) / NS_PER_S
    room = plain_scenario("room", "drone", "spinning32", min(times[-1], imu_times[-1]) - 0.3, 100)
    # The IMU's x axis points up, so the LiDAR is turned to stand upright.
    upright = transform(poses[0, :3, :3].T, np.zeros(3))
    room = replace(room, T_base_lidar=upright, T_base_imu=real.rig.T_base_imu)
    flight = Motion(times, poses, poses[:, :3, 3] * [1, 1, 0])
    return simulate(room, flight, (imu_times, imu.readings))


def simulated_case(name: str) -> Recording:
    if name == "along-euroc":
        return _along_euroc()
    drive = simulate(scenario_of(name, 0))
    if name == "crops":
        return lidar_only(drive)
    return every_fifth_scan(drive) if name == "street-2hz" else drive
