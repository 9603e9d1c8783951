"""Points in metres, whatever unit they came in."""

from dataclasses import replace

import numpy as np

from learned_odom.config import Config
from learned_odom.sensors.measurements import Scan
from learned_odom.support.notes import Notes

_METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001}
_SAMPLES, _MIN_SAMPLES = 2000, 20
# No LiDAR's median return lies this far away (m), and hardly any within one metre.
_MAX_MEDIAN_RANGE, _MIN_MEDIAN_MILLIMETRES = 300.0, 1000.0
# Points that spread over less than this share of their distance are not seen from the origin.
_MIN_SPREAD = 0.05


class PointUnit:
    """The first scan that shows the unit settles it."""

    def __init__(self, config: Config, notes: Notes) -> None:
        self._config, self._notes = config, notes
        self._metres = _METRES.get(config.point_unit)

    def in_metres(self, scan: Scan) -> Scan | None:
        """None if the scan is skipped, since its points are in no unit that can be told."""
        if self._metres is None and not self._judge(scan):
            return None
        if self._metres in (None, 1.0):
            return scan
        return replace(scan, points=scan.points * np.float32(self._metres))

    def _judge(self, scan: Scan) -> bool:
        points = np.asarray(scan.points, float)
        with np.errstate(all="ignore"):
            ranges = np.linalg.norm(points, axis=1)
        points = points[np.isfinite(ranges) & (ranges > 0)]
        if len(points) < _MIN_SAMPLES:
            return True
        points = points[:: max(len(points) // _SAMPLES, 1)]
        distance, spread = (
            float(np.median(np.linalg.norm(points - origin, axis=1)))
            for origin in (0.0, np.median(points, axis=0))
        )
        found = f"Half of the points lie over {distance:,.0f} from the origin"
        if distance < max(_MAX_MEDIAN_RANGE, self._config.max_range):
            self._metres = 1.0
        elif spread < _MIN_SPREAD * distance:
            self._notes.skip_scan(
                "its points are in a map's frame",
                f"{found}, all to one side. Give them in the LiDAR's own frame.",
            )
        elif distance < _MIN_MEDIAN_MILLIMETRES:
            self._notes.skip_scan(
                "its points are not in metres",
                f"{found}, as in centimetres or millimetres. Set point_unit to cm or mm.",
            )
        else:
            self._metres = _METRES["mm"]
            self._notes.warn(
                "point unit",
                f"{found}, so they are taken to be in millimetres, and converted. If they are in "
                "centimetres, set point_unit to cm.",
            )
        return self._metres is not None
