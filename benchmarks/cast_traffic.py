"""Real KITTI clips, with simulated traffic in front of what their rays met."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from benchmarks.cuts import LIDAR_HEIGHT_M, lidar_only
from learned_odom import Recording, Scan
from learned_odom.sensors.measurements import NS_PER_S
from learned_odom.simulation.motion import Motion
from learned_odom.simulation.scenario import plain_scenario
from learned_odom.simulation.vehicles import Convoy
from learned_odom.simulation.walkers import Walkers

_RANGE_NOISE_M = 0.02
_MARGIN_NS = 200_000_000


def _with_traffic(recording: Recording, **traffic: Any) -> Recording:
    """Each ray is cast at its own time. One that had no echo gains none."""
    assert recording.truth is not None
    scanned_ns = [scan.stamp_ns for scan in recording.measurements(["lidar"])]
    # The truth may go on for longer than the clip, and the traffic must be under way at its ends.
    stamps_ns = np.array([scanned_ns[0] - _MARGIN_NS, *scanned_ns, scanned_ns[-1] + _MARGIN_NS])
    poses = recording.truth.at(stamps_ns) @ recording.rig.T_base_lidar
    times = (stamps_ns - scanned_ns[0]) / NS_PER_S
    motion = Motion(times, poses, poses[:, :3, 3] - [0, 0, LIDAR_HEIGHT_M])
    scenario = replace(plain_scenario("field", duration=times[-1]), traffic=0.0, **traffic)
    world = scenario.make_world(motion)

    def change(index: int, scan: Scan) -> Scan:
        ranges = np.linalg.norm(scan.points, axis=1)
        rays = scan.points / np.maximum(ranges, 1e-6)[:, None]
        fired = times[index + 1] + (np.zeros(len(rays)) if scan.times is None else scan.times)
        T = motion.poses(fired)
        hits = world.cast(T[:, :3, 3], np.einsum("nij,nj->ni", T[:, :3, :3], rays), fired)
        met, points = hits.moving & (hits.ranges < ranges), scan.points.copy()
        noise = scenario.random(5, index).normal(0, _RANGE_NOISE_M, met.sum())
        points[met] = rays[met] * (hits.ranges[met] + noise)[:, None]
        if scan.intensities is None:
            return replace(scan, points=points)
        intensities = np.where(met, 0.4 * hits.incidences, scan.intensities).astype(np.float32)
        return replace(scan, points=points, intensities=intensities)

    return lidar_only(recording, change)


# Each also drops the IMU, as a cut does.
CAST_TRAFFIC: dict[str, Callable[[Recording], Recording]] = {
    "among lorries": partial(_with_traffic, escorts=4),
    "beside a train": partial(_with_traffic, convoys=(Convoy(speed=2.0, length=600.0),)),
    "among walkers": partial(
        _with_traffic, walkers=Walkers(200, standing=0.0, pausing=0.0, length=60.0, width=14.0)
    ),
}
