"""The plane that a ground robot drives in, or that a 2D LiDAR scans.

It holds only what the scan leaves degenerate, so a ramp that the scan sees is still followed.
"""

import numpy as np

from learned_odom.arrays import Array
from learned_odom.estimator.constraints.source import Query
from learned_odom.estimator.filter.constraint import Constraint, complement, measured
from learned_odom.estimator.filter.state import POSE
from learned_odom.estimator.step import Step
from learned_odom.estimator.tuning import PLANE
from learned_odom.geometry.se3 import boxminus, inverse, levelled, onto_axes


class PlaneSource:
    def __init__(self, is_planar: bool) -> None:
        self._is_planar = is_planar
        # The last pose that the scan held by itself, through which the plane goes.
        self._anchor: Array | None = None

    def measure(self, query: Query) -> list[Constraint]:
        last, group, predicted = query.last, query.group, query.prediction.state.pose
        if not (len(query.degenerate) and (self._is_planar or group.is_flat)):
            return []
        # A 2D LiDAR stays in its own plane, and any other in that of its base.
        T_base_sensor = np.eye(4) if group.is_flat else last.T_base_sensor
        anchor = last.state.pose if self._anchor is None else self._anchor
        T_odom_plane = anchor @ inverse(T_base_sensor)
        across = onto_axes(T_odom_plane[:3, :3]).T[2:5]
        level = T_odom_plane @ levelled(inverse(T_odom_plane) @ predicted @ inverse(T_base_sensor))
        step, constraints = boxminus(level @ T_base_sensor, predicted), []
        for name, row in zip(("height", "roll", "pitch"), across[:, None], strict=True):
            if group.is_flat or np.square(query.degenerate @ row.T).sum() > 0.5:
                # A robot may be tilted, but an accelerometer must not make it take off.
                more = {"degenerate": complement(row), "is_gated": name != "height"}
                constraints += [
                    measured(f"plane {name}", (POSE,), row, row @ step, PLANE**2, **more)
                ]
        return constraints

    def observe(self, step: Step) -> None:
        used = [name in step.health.sources for name in step.health.nis if name.startswith("plane")]
        if not (used and all(used)):
            self._anchor = step.state.pose
