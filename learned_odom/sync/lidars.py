"""Every LiDAR's messages as whole, clean scans in the frame of the rig's own LiDAR."""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from learned_odom.arrays import Array
from learned_odom.config import Config
from learned_odom.geometry.deskew import deskew, knot_times
from learned_odom.geometry.se3 import apply, inverse
from learned_odom.geometry.trajectory import Trajectory
from learned_odom.sensors.beams import raised
from learned_odom.sensors.measurements import NS_PER_S, Mount, Scan
from learned_odom.sensors.misses import without_misses
from learned_odom.support.notes import Notes
from learned_odom.sync.late_stamps import LateStamps
from learned_odom.sync.point_units import PointUnit
from learned_odom.sync.scan_conditioning import (
    MIN_POINTS,
    usable_scan,
    with_azimuth_times,
)
from learned_odom.sync.sweep_parts import SweepParts

_USUAL_PERIOD_NS = NS_PER_S // 10
# A LiDAR is waited for until it is late by this share of its period, and never for longer (ns).
_PATIENCE, _LONGEST_ROUND_NS = 0.5, NS_PER_S // 4
_SAME_PLACE = 1e-6
_MOUNT_MEMORY_NS = NS_PER_S


@dataclass(frozen=True)
class PlacedScan(Scan):
    """The last three fields are those of a `Situation`."""

    is_moved: bool = False
    T_base_lead: Array | None = None
    centring_s: float = 0.0


def _continued(before: Trajectory | None, now: Trajectory | None) -> Trajectory | None:
    if before is None or now is None or len(now) == 1:
        return now
    ages = now.stamps_ns[0] - before.stamps_ns
    kept = (ages > 0) & (ages < _MOUNT_MEMORY_NS)
    stamps_ns = np.append(before.stamps_ns[kept], now.stamps_ns)
    return Trajectory(stamps_ns, np.concatenate([before.poses[kept], now.poses]))


class _Lidar:
    """One of them. Its mount's poses are kept, since a sweep may come in several messages."""

    def __init__(self, config: Config, notes: Notes) -> None:
        self._notes = notes
        self._unit, self.parts = PointUnit(config, notes), SweepParts(config, notes)
        self._stamps = LateStamps(notes)
        self._mount: Mount | None = None
        self._intervals: deque[int] = deque(maxlen=5)
        self.latest_ns: int | None = None
        self.has_joined = False

    @property
    def period_ns(self) -> int:
        return int(np.median(self._intervals)) if self._intervals else _USUAL_PERIOD_NS

    def is_awaited(self, now_ns: int) -> bool:
        patience = min((1 + _PATIENCE) * self.period_ns, _LONGEST_ROUND_NS)
        return self.latest_ns is not None and abs(now_ns - self.latest_ns) < patience

    def sweeps(self, scan: Scan) -> list[Scan]:
        before, mount = self._mount, scan.mount
        if before and mount:
            poses = _continued(before.poses, mount.poses) or mount.poses
            mount = Mount(mount.lidar, poses, _continued(before.base, mount.base))
        self._mount, in_metres = mount, self._unit.in_metres(without_misses(scan, self._notes))
        return self.parts.add(in_metres) if in_metres else []

    def placed(
        self, sweep: Scan, config: Config, T_base_lidar: Array, is_alone: bool
    ) -> PlacedScan | None:
        sweep = self._stamps.steadied(sweep)
        if (scan := usable_scan(sweep, config, self._notes)) is None:
            return None
        centring_s = (scan.stamp_ns - sweep.stamp_ns) / NS_PER_S
        if self.latest_ns is not None and scan.stamp_ns > self.latest_ns:
            self._intervals.append(scan.stamp_ns - self.latest_ns)
        self.latest_ns, mount, T_base_lead = scan.stamp_ns, self._mount, None
        offsets = np.eye(4) if mount is None else inverse(T_base_lidar) @ mount.poses.poses
        is_moved = not is_alone or np.abs(offsets - np.eye(4)).max() > _SAME_PLACE
        if is_moved:
            scan = self._moved(scan, config, T_base_lidar)
        if mount and mount.base:
            T_base_lead = inverse(mount.base.at(np.array([scan.stamp_ns]))[0]) @ T_base_lidar
        returns = scan.points, scan.times, scan.intensities
        placed = PlacedScan(scan.stamp_ns, *returns, None, is_moved, T_base_lead, centring_s)
        if config.crop_box:
            placed = _cropped(placed, config, T_base_lidar if T_base_lead is None else T_base_lead)
        if len(placed.points) < MIN_POINTS:
            self._notes.skip_scan(f"under {MIN_POINTS} points outside crop_box", "Make it smaller.")
            return None
        return placed

    def _moved(self, scan: Scan, config: Config, T_base_lidar: Array) -> Scan:
        """What depends on where the beams began is done first. Afterwards it cannot be."""
        if scan.times is None:
            scan = with_azimuth_times(scan, self.period_ns, config, self._notes)[0]
        points = (
            raised(scan.points, config.beam_elevation) if config.beam_elevation else scan.points
        )
        times = np.zeros(len(points), np.float32) if scan.times is None else scan.times
        if self._mount:
            knots = knot_times(float(times.min()), float(times.max()))
            poses = self._mount.poses.at(scan.stamp_ns + (knots * NS_PER_S).astype(np.int64))
            points = deskew(points, times, knots, inverse(T_base_lidar) @ poses)
        return Scan(scan.stamp_ns, points, times)


def _cropped(scan: PlacedScan, config: Config, T_base_lidar: Array) -> PlacedScan:
    least, greatest = np.reshape(config.crop_box, (2, 3))
    x, y, z = apply(T_base_lidar.astype(np.float32), scan.points).T
    is_outside = (x < least[0]) | (x > greatest[0]) | (y < least[1]) | (y > greatest[1])
    is_outside |= (z < least[2]) | (z > greatest[2])
    times, intensities = (v if v is None else v[is_outside] for v in (scan.times, scan.intensities))
    points = scan.points.compress(is_outside, axis=0)
    return replace(scan, points=points, times=times, intensities=intensities)


def _merged(scans: list[PlacedScan]) -> PlacedScan:
    if len(scans) == 1:
        return scans[0]
    stamp_ns, times = sum(scan.stamp_ns for scan in scans) // len(scans), []
    for scan in scans:
        own = np.zeros(len(scan.points), np.float32) if scan.times is None else scan.times
        times.append(own + np.float32((scan.stamp_ns - stamp_ns) / NS_PER_S))
    points = np.concatenate([scan.points for scan in scans])
    T_base_lead, bases = (
        None,
        {s.stamp_ns: s.T_base_lead for s in scans if s.T_base_lead is not None},
    )
    if bases:
        known = Trajectory(np.array(sorted(bases)), np.array([bases[s] for s in sorted(bases)]))
        T_base_lead = known.at(np.array([stamp_ns]))[0]
    return PlacedScan(stamp_ns, points, np.concatenate(times), None, None, True, T_base_lead)


class Lidars:
    """Several give one scan for each round, which ends when all that are alive have sent one.

    Each point keeps its own time, so they need not be synchronised.
    """

    def __init__(self, notes: Notes) -> None:
        self._notes = notes
        self._lidars: dict[str, _Lidar] = {}
        self._round: list[tuple[_Lidar, PlacedScan]] = []
        self._closed_ns: int | None = None

    def add(self, scan: Scan, config: Config, T_base_lidar: Array) -> list[PlacedScan]:
        name = scan.mount.lidar if scan.mount else ""
        if name not in self._lidars:
            self._lidars[name] = _Lidar(config, self._notes)
            if len(self._lidars) > 1:
                self._notes.guess("lidars", f"The scans of {len(self._lidars)} LiDARs are joined.")
        lidar = self._lidars[name]
        return self._take(lidar, lidar.sweeps(scan), config, T_base_lidar)

    def finish(self, config: Config, T_base_lidar: Array) -> list[PlacedScan]:
        scans = []
        for lidar in self._lidars.values():
            scans += self._take(lidar, lidar.parts.finish(), config, T_base_lidar)
        return scans + self._close()

    def _take(
        self, lidar: _Lidar, sweeps: list[Scan], config: Config, T_base_lidar: Array
    ) -> list[PlacedScan]:
        scans, is_alone = [], len(self._lidars) == 1
        for sweep in sweeps:
            lidar.has_joined &= lidar.is_awaited(sweep.stamp_ns)
            if (scan := lidar.placed(sweep, config, T_base_lidar, is_alone)) is None:
                continue
            if is_alone:
                self._closed_ns, lidar.has_joined = scan.stamp_ns, True
                scans.append(scan)
                continue
            if self._is_over(scan.stamp_ns, lidar):
                scans += self._close()
            # One that joins waits for the next round, if it lies nearer to the last.
            since_ns = scan.stamp_ns - (self._closed_ns or 0)
            if not (lidar.has_joined or self._round) and -NS_PER_S < since_ns < lidar.period_ns / 2:
                continue
            lidar.has_joined = True
            self._round.append((lidar, scan))
            if not self._awaited(scan.stamp_ns):
                scans += self._close()
        return scans

    def _awaited(self, now_ns: int) -> list[_Lidar]:
        heard = [lidar for lidar, _ in self._round]
        return [
            each for each in self._lidars.values() if each not in heard and each.is_awaited(now_ns)
        ]

    def _is_over(self, now_ns: int, sender: _Lidar) -> bool:
        """Whether the round cannot take this scan, since those that it waits for are late."""
        if not self._round:
            return False
        is_far = abs(now_ns - self._round[0][1].stamp_ns) > _LONGEST_ROUND_NS
        return is_far or (
            any(sender is lidar for lidar, _ in self._round) and not self._awaited(now_ns)
        )

    def _close(self) -> list[PlacedScan]:
        scans, self._round = [scan for _, scan in self._round], []
        if not scans:
            return []
        scan = _merged(scans)
        self._closed_ns = scan.stamp_ns
        for name, lidar in self._lidars.items():
            if abs(scan.stamp_ns - (lidar.latest_ns or scan.stamp_ns)) > NS_PER_S:
                which = f"The LiDAR '{name}'" if name else "The first LiDAR"
                self._notes.warn(
                    f"lidar gap {name}".strip(),
                    f"{which} is silent, or on another clock. The others go on without it.",
                )
        return [scan]
