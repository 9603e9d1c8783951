"""The map that a node collects for `save_map`. No new origin and no later save loses any of it."""

from pathlib import Path

import numpy as np

from learned_odom.arrays import Array
from learned_odom.geometry.se3 import apply, inverse, se3_exp
from learned_odom.pipeline.estimate import Estimate
from learned_odom.pipeline.result import StepResult
from learned_odom.results.clouds import MAP_POINTS, TRAIL_CELL, TRAIL_POINTS
from learned_odom.results.map_file import SiteMap, map_files, numbered, save_map
from learned_odom.results.occupancy import warm_up
from learned_odom.results.resume_folder import LastPose, ResumeFolder
from learned_odom.sensors.measurements import NS_PER_S

_CURRENT, _EARLIER = "map", "map_before_reset"
# s: after a longer pause the last twist says nothing, and the robot is taken to have stood.
_MAX_TWIST_AGE = 1.0


def _version(path: Path) -> list[tuple[int, int]] | None:
    """Of all three files, since users draw in the grid."""
    try:
        return [(each.stat().st_mtime_ns, each.stat().st_size) for each in map_files(path)]
    except OSError:
        return None


class _Collection:
    """The points and the base's trail, which the resume folder keeps under a name."""

    def __init__(self, resume: ResumeFolder, name: str) -> None:
        self._resume, self._names = resume, (name, f"{name}_trail")
        self._clouds = tuple(map(resume.cloud, self._names, (MAP_POINTS, TRAIL_POINTS)))

    @property
    def site(self) -> SiteMap:
        return SiteMap(self._clouds[0].points, self._clouds[1].points, self._clouds[0].cell)

    def add(self, site: SiteMap) -> None:
        if len(site.points):
            self._clouds[0].add(site.points, site.spacing)
            self._clouds[1].add(site.trail, TRAIL_CELL)

    def move(self, T_new_old: Array) -> None:
        for cloud in self._clouds:
            cloud.fill(apply(T_new_old, cloud.points), cloud.cell)

    def clear(self) -> None:
        for cloud in self._clouds:
            cloud.fill(np.zeros((0, 3)), 0.0)

    def keep(self, has_only_grown: bool = False) -> None:
        for name, cloud in zip(self._names, self._clouds, strict=True):
            self._resume.keep_cloud(name, cloud, has_only_grown)


class CollectedMap:
    """It moves with the frame at a new origin. After `set_aside`, a second map begins there."""

    def __init__(self, resume: ResumeFolder) -> None:
        self._current, self._earlier = _Collection(resume, _CURRENT), _Collection(resume, _EARLIER)
        # The last estimate of this process or of the one before it, and its lap if that is known.
        self._last: Estimate | LastPose | None = resume.last_pose()
        self._lap: int | None = None
        # The files that hold nothing but a part of the current map, in its present frame.
        self._saved: dict[Path, list[tuple[int, int]] | None] = {}
        # With no pose to go on from, the next scan is the origin of another frame.
        self.set_aside = self._last is None
        warm_up()

    def add(self, result: StepResult) -> None:
        estimate, lap = result.estimate, result.group.situation.lap
        if result.is_origin:
            # A recording that loops goes back to the origin that it had.
            if self._last and self._lap in (None, lap):
                T_new_old = estimate.pose @ inverse(self._pose_at(self._last, estimate.stamp_ns))
                self._current.move(T_new_old)
                self._earlier.move(T_new_old)
            if self.set_aside:
                self._earlier.add(self._current.site)
                self._current.clear()
                self.set_aside = False
            self._earlier.keep()
            self._saved.clear()
        self._last, self._lap, seen = estimate, lap, result.observation
        self._current.add(SiteMap(seen.map_points, estimate.pose[None, :3, 3], seen.cell))
        self._current.keep(has_only_grown=not result.is_origin)

    def save(self, path: Path, band: tuple[float, ...]) -> str:
        """`band` is the grid's heights. Returns what is where. Raises `OutputError`."""
        site, earlier = self._current.site, self._earlier.site
        is_superseded = path in self._saved and self._saved[path] == _version(path)
        kept = save_map(path, site, band, keep_earlier=not is_superseded)
        self._saved[path], (_, image, description) = _version(path), map_files(path)
        text = f"{len(site.points)} points are in {path}."
        text += f" Their grid is in {description} and {image.name}."
        text += f" The map that was there is now {kept}, with its grid." * bool(kept)
        if len(earlier.points):
            save_map(beside := numbered(path), earlier, band, keep_earlier=True)
            text += f" What was seen before the last reset is in {beside}, with its grid."
            self._earlier.clear()
            self._earlier.keep()
        return text

    @staticmethod
    def _pose_at(last: Estimate | LastPose, stamp_ns: int) -> Array:
        seconds = (stamp_ns - last.stamp_ns) / NS_PER_S
        seconds *= 0 < seconds < _MAX_TWIST_AGE
        return np.asarray(last.pose @ se3_exp(last.twist, np.array([seconds]))[0])
