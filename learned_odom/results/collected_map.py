"""The map that a node collects for `save_map`. No new origin and no later save loses any of it."""

from pathlib import Path

import numpy as np

from learned_odom.arrays import Array
from learned_odom.geometry.se3 import apply, inverse, se3_exp
from learned_odom.pipeline.estimate import Estimate
from learned_odom.pipeline.result import StepResult
from learned_odom.results.map_file import numbered, save_map
from learned_odom.results.resume_folder import LastPose, ResumeFolder
from learned_odom.sensors.measurements import NS_PER_S

_CURRENT, _EARLIER = "map", "map_before_reset"
# s: after a longer pause the last twist says nothing, and the robot is taken to have stood.
_MAX_TWIST_AGE = 1.0


def _version(path: Path) -> tuple[int, int] | None:
    try:
        return path.stat().st_mtime_ns, path.stat().st_size
    except OSError:
        return None


class CollectedMap:
    """It moves with the frame at a new origin. After `set_aside`, a second map begins there."""

    def __init__(self, resume: ResumeFolder) -> None:
        self._resume = resume
        self._current, self._earlier = resume.cloud(_CURRENT), resume.cloud(_EARLIER)
        # The last estimate of this process or of the one before it, and its lap if that is known.
        self._last: Estimate | LastPose | None = resume.last_pose()
        self._lap: int | None = None
        # The files that hold nothing but a part of the current map, in its present frame.
        self._saved: dict[Path, tuple[int, int] | None] = {}
        # With no pose to go on from, the next scan is the origin of another frame.
        self.set_aside = self._last is None

    def add(self, result: StepResult) -> None:
        estimate, lap = result.estimate, result.group.situation.lap
        if result.is_origin:
            # A recording that loops goes back to the origin that it had.
            if self._last and self._lap in (None, lap):
                self._move(estimate.pose @ inverse(self._pose_at(self._last, estimate.stamp_ns)))
            if self.set_aside:
                self._begin_anew()
            self._resume.keep_cloud(_EARLIER, self._earlier)
            self._saved.clear()
        self._last, self._lap = estimate, lap
        self._current.add(result.observation.map_points, result.observation.cell)
        self._resume.keep_cloud(_CURRENT, self._current, has_only_grown=not result.is_origin)

    def save(self, path: Path) -> str:
        """Returns what is where. Raises `OutputError`."""
        is_superseded = path in self._saved and self._saved[path] == _version(path)
        kept = save_map(path, self._current.points, keep_earlier=not is_superseded)
        self._saved[path] = _version(path)
        text = f"{len(self._current.points)} points are in {path}."
        text += f" The map that was there is now {kept}." * bool(kept)
        if len(self._earlier.points):
            save_map(beside := numbered(path), self._earlier.points, keep_earlier=True)
            text += f" What was seen before the last reset is in {beside}."
            self._earlier.fill(np.zeros((0, 3)), 0.0)
            self._resume.keep_cloud(_EARLIER, self._earlier)
        return text

    @staticmethod
    def _pose_at(last: Estimate | LastPose, stamp_ns: int) -> Array:
        seconds = (stamp_ns - last.stamp_ns) / NS_PER_S
        seconds *= 0 < seconds < _MAX_TWIST_AGE
        return np.asarray(last.pose @ se3_exp(last.twist, np.array([seconds]))[0])

    def _move(self, T_new_old: Array) -> None:
        for cloud in (self._current, self._earlier):
            cloud.fill(apply(T_new_old, cloud.points), cloud.cell)

    def _begin_anew(self) -> None:
        # A cloud thins what it is given at once if that is over half of its room.
        for part in np.array_split(self._current.points, 3):
            self._earlier.add(part, self._current.cell)
        self._current.fill(np.zeros((0, 3)), 0.0)
        self.set_aside = False
