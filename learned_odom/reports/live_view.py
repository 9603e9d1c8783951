"""`run --view`: the run in the Rerun viewer, as it goes."""

import contextlib
import os
import sys
import sysconfig

import numpy as np

from learned_odom.arrays import Array
from learned_odom.pipeline.estimate import Estimate
from learned_odom.pipeline.observation import Observation
from learned_odom.results.clouds import RecentCells, steady_cell
from learned_odom.sensors.measurements import NS_PER_S
from learned_odom.support.errors import OutputError, needing_extra

_STEPS_PER_PART = 20
# The viewer slows with each entity, so the oldest parts of the map and the path are replaced.
_PARTS = 300
_FLUSH_S = 5.0
_PATH_COLOUR, _MAP_COLOUR = (86, 180, 233), (130, 130, 130)
_MOVING_COLOUR, _STATIC_COLOUR = np.array([213, 94, 0]), np.array([240, 240, 240])


class LiveView:
    def __init__(self) -> None:
        with needing_extra("view"):
            import rerun
        if sys.platform == "linux" and not {"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ):
            raise OutputError("--view needs a display. Use a desktop, or open report.html later.")
        self._rerun, self._stream = rerun, rerun.RecordingStream("learned_odom")
        self._cells, self._steps, self._first_ns, self._status = RecentCells(), 0, 0, ""
        self._path: list[Array] = []
        self._map: list[Array] = []
        self._open()

    def _open(self) -> None:
        # The viewer is installed beside our command, in an environment that may not be activated.
        os.environ["PATH"] = os.pathsep.join([*os.get_exec_path(), sysconfig.get_path("scripts")])
        try:
            self._stream.spawn(memory_limit="25%", hide_welcome_screen=True)
        except RuntimeError as error:
            cause = str(error).strip().partition("\n")[0]
            raise OutputError(f"Rerun did not start: {cause} Leave out --view.") from error
        self._stream.log("odom", self._rerun.ViewCoordinates.RIGHT_HAND_Z_UP, static=True)

    def show(self, estimate: Estimate, seen: Observation) -> None:
        rerun, log, position = self._rerun, self._stream.log, estimate.pose[:3, 3]
        if self._steps == 0:
            self._first_ns = estimate.stamp_ns
        self._stream.set_time("time", duration=(estimate.stamp_ns - self._first_ns) / NS_PER_S)
        axes = estimate.pose[:3, :3].T * 4 * seen.cell
        log("odom/base", rerun.Arrows3D(origins=[position] * 3, vectors=axes, colors=np.eye(3)))
        colours = _MOVING_COLOUR + seen.static_weights[:, None] * (_STATIC_COLOUR - _MOVING_COLOUR)
        log("odom/scan", rerun.Points3D(seen.points, colors=colours.astype(np.uint8)))
        log("speed_m_per_s", rerun.Scalars(float(np.linalg.norm(estimate.twist[:3]))))
        log("step_ms", rerun.Scalars(estimate.step_ms))
        if estimate.status != self._status:
            self._status = estimate.status
            log("status", rerun.TextLog(estimate.status))
        self._path.append(position)
        self._map.append(self._cells.fresh(seen.map_points, 2 * steady_cell(seen.cell)))
        log(f"odom/path/{self._part}", rerun.LineStrips3D([self._path], colors=_PATH_COLOUR))
        if (self._steps + 1) % _STEPS_PER_PART == 0:
            self._end_part()
        self._steps += 1

    @property
    def _part(self) -> int:
        return self._steps // _STEPS_PER_PART % _PARTS

    def _end_part(self) -> None:
        points = self._rerun.Points3D(np.concatenate(self._map), colors=_MAP_COLOUR)
        self._stream.log(f"odom/map/{self._part}", points)
        self._path, self._map = self._path[-1:], []

    def close(self) -> None:
        """The viewer stays open. One that the user has closed is no error."""
        if self._map:
            self._end_part()
        with contextlib.suppress(RuntimeError):
            self._stream.flush(timeout_sec=_FLUSH_S)
        self._stream.disconnect()
