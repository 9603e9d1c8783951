"""The other methods, with their settings.

KISS-ICP and RKO-LIO run on their defaults, given the point times and the extrinsics. Both deskew to
the sweep's end, so that is when their poses are scored. GenZ-ICP and MAD-ICP do not deskew, so
theirs are scored at the mean time of the scan's points.
"""

import os
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from benchmarks.tape import Tape
from learned_odom import ImuSample, Scan
from learned_odom.arrays import Array
from learned_odom.geometry.se3 import inverse
from learned_odom.sensors.measurements import NS_PER_S

# What a method makes of one scan: a stamp, T_odom_base, and the milliseconds that it took.
Step = tuple[int, Array, float]


@dataclass(frozen=True)
class Peer:
    """`package` is the distribution that holds its code."""

    name: str
    package: str
    steps: Callable[[Tape], Iterator[Step]]
    needs_imu: bool = False

    def run(self, tape: Tape) -> list[Step]:
        """For a process of its own, whose output it discards: RKO-LIO logs each scan."""
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        return list(self.steps(tape))


def kiss_icp(tape: Tape) -> Iterator[Step]:
    from kiss_icp.config import load_config
    from kiss_icp.kiss_icp import KissICP

    odometry = KissICP(load_config(None))
    for scan in tape.scans():
        points, times = scan.points.astype(float), np.zeros(0)
        if scan.times is not None and scan.times.any():
            times = (scan.times - scan.times.min()).astype(float) / np.ptp(scan.times)
        started = time.perf_counter()
        odometry.register_frame(points, times)
        elapsed = time.perf_counter() - started
        yield scan.end_ns, odometry.last_pose @ inverse(tape.rig.T_base_lidar), 1000 * elapsed


def rko_lio(tape: Tape) -> Iterator[Step]:
    from rko_lio.config import LIOConfig
    from rko_lio.lio import LIO

    odometry, waiting, samples = LIO(LIOConfig()), deque[Scan](), deque[ImuSample]()
    for measurement in tape.measurements():
        if isinstance(measurement, Scan):
            waiting.append(measurement)
        elif isinstance(measurement, ImuSample):
            samples.append(measurement)
        while waiting and samples and samples[-1].stamp_ns >= waiting[0].end_ns:
            scan = waiting.popleft()
            times = np.zeros(len(scan.points)) if scan.times is None else scan.times.astype(float)
            points = scan.points.astype(float)
            stamps = scan.stamp_ns + (times * NS_PER_S).astype(np.int64)
            started = time.perf_counter()
            while samples and samples[0].stamp_ns < scan.end_ns:
                sample = samples.popleft()
                readings = sample.acceleration, sample.angular_velocity
                odometry.add_imu_measurement(*readings, sample.stamp_ns, tape.rig.T_base_imu)
            try:
                odometry.register_scan(points, stamps, tape.rig.T_base_lidar)
            # Its own pipeline drops a scan that it refuses, too.
            except Exception:
                continue
            elapsed = time.perf_counter() - started
            yield scan.end_ns, odometry.pose().copy(), 1000 * elapsed


def _through_evalio(
    wrapper: str, settings: Mapping[str, float], near_m: float, far_m: float, tape: Tape
) -> Iterator[Step]:
    from evalio import pipelines
    from evalio.types import SE3, LidarMeasurement, LidarParams, Stamp

    rate_hz = NS_PER_S / float(np.median(np.diff([scan.stamp_ns for scan in tape.scans()])))
    pipeline = getattr(pipelines, wrapper)()
    # A wrapper does not start from the defaults that it declares.
    pipeline.set_params(pipeline.default_params() | dict(settings))
    pipeline.set_lidar_params(
        LidarParams(num_rows=0, num_columns=0, min_range=near_m, max_range=far_m, rate=rate_hz)
    )
    pipeline.set_imu_T_lidar(SE3.identity())
    pipeline.initialize()
    for scan in tape.scans():
        mean_s = 0.0 if scan.times is None else float(scan.times.mean())
        cloud = LidarMeasurement.from_vec_positions(
            Stamp.from_nsec(scan.stamp_ns), np.asfortranarray(scan.points, float)
        )
        started = time.perf_counter()
        pipeline.add_lidar(cloud)
        elapsed = time.perf_counter() - started
        [(_, T_odom_lidar)] = pipeline.saved_estimates()
        T_odom_base = T_odom_lidar.to_mat() @ inverse(tape.rig.T_base_lidar)
        yield scan.stamp_ns + round(mean_s * NS_PER_S), T_odom_base, 1000 * elapsed


KISS_ICP = Peer("KISS-ICP", "kiss-icp", kiss_icp)
RKO_LIO = Peer("RKO-LIO", "rko-lio", rko_lio, needs_imu=True)
# Its authors' `outdoor.yaml`, since on its defaults it stands still on a start at speed.
_OUTDOOR = {"voxel_size": 0.6, "desired_num_voxelized_points": 3000, "max_points_per_voxel": 3}
GENZ_ICP = Peer("GenZ-ICP", "evalio", partial(_through_evalio, "GenZICP", _OUTDOOR, 0.5, 100.0))
# Its authors' ranges for KITTI. With `realtime`, a slow machine would cut the iterations short.
_OFFLINE = {"realtime": False}
MAD_ICP = Peer("MAD-ICP", "evalio", partial(_through_evalio, "MadICP", _OFFLINE, 0.7, 120.0))
