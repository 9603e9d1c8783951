"""A truth in another convention than ROS's, which its file does not name and the estimate shows."""

from itertools import product

import numpy as np

from learned_odom.arrays import Array
from learned_odom.geometry.earth import R_ecef_enu, are_degrees, enu_of_geodetic
from learned_odom.geometry.se3 import inverse, transform
from learned_odom.geometry.so3 import rotation_angle

# Each is its own inverse.
_R_ENU_NED = np.array([[0.0, 1, 0], [1, 0, 0], [0, 0, -1]])
_R_FLU_FRD = np.diag([1.0, -1, -1])
_EARTH_RADII_M = (6.34e6, 6.40e6)
# A degree is 100 km, so no drift comes near the difference between the two readings.
_MAX_SPREAD_RATIO, _MIN_SPREAD_M = 10.0, 1.0
_STRETCHES = 8
# m and rad: smaller errors are rounding.
_ERROR_FLOORS = (1e-3, 1e-4)
# Of the error as the file stands. A conversion that leaves more may only fit the drift.
_MAX_ERROR_SHARE = 0.25


def in_metres(ours: Array, theirs: Array) -> tuple[Array, list[str]]:
    """The true poses (N, 4, 4), converted if their positions are degrees, and a note on that."""
    spread, readings = _spread(ours[:, :3, 3]), []
    for order, names in (([0, 1, 2], "latitude, longitude"), ([1, 0, 2], "longitude, latitude")):
        if spread > _MIN_SPREAD_M and are_degrees(places := theirs[:, order, 3]):
            positions = enu_of_geodetic(places)
            if 1 / _MAX_SPREAD_RATIO < _spread(positions[:, :2]) / spread < _MAX_SPREAD_RATIO:
                readings.append((_shape_error(ours[:, :3, 3], positions), names, positions))
    if not readings:
        return theirs, []
    _, names, positions = min(readings, key=lambda reading: reading[0])
    note = f"The truth holds {names} and height, which are converted from degrees to metres."
    return transform(theirs[:, :3, :3], positions), [note]


def _spread(positions: Array) -> float:
    return float(np.sqrt(positions.var(axis=0).sum()))


def _shape_error(ours: Array, theirs: Array) -> float:
    """The mean squared distance after the best rigid fit, which may mirror."""
    cross = (ours - ours.mean(axis=0)).T @ (theirs - theirs.mean(axis=0)) / len(ours)
    return float(_spread(ours) ** 2 + _spread(theirs) ** 2 - 2 * np.linalg.norm(cross, "nuc"))


def in_ros_axes(ours: Array, theirs: Array) -> tuple[Array, list[str]]:
    """The true poses, with rotations from a body of x forward and z up to their positions' axes."""
    worlds = {"": np.eye(3)}
    if _EARTH_RADII_M[0] < np.linalg.norm(theirs[0, :3, 3]) < _EARTH_RADII_M[1]:
        local = R_ecef_enu(theirs[0, :3, 3])
        for name, axes in (("ENU", local), ("NED", local @ _R_ENU_NED)):
            worlds[f"its positions are Earth-centred and its rotations in {name}"] = axes
    worlds["one of its positions and rotations is in NED and the other in ENU"] = _R_ENU_NED
    bodies = {"": np.eye(3), "its body's y is right and z down, as goes with NED": _R_FLU_FRD}
    readings = {
        ", and ".join(filter(None, (world, body))): transform(
            worlds[world] @ theirs[:, :3, :3] @ bodies[body], theirs[:, :3, 3]
        )
        for world, body in product(worlds, bodies)
    }
    errors = {name: _motion_error(ours, poses) for name, poses in readings.items()}
    best = min(errors, key=lambda name: errors[name])
    if errors[best] > _MAX_ERROR_SHARE * errors[""]:
        return theirs, []
    return readings[best], [f"The truth is converted, since it fits only if {best}."]


def _motion_error(ours: Array, theirs: Array) -> float:
    """The product of the errors of translation and rotation, so that neither needs a weight."""
    span = max(len(ours) // _STRETCHES, 1)
    moved, truly = (inverse(poses[:-span]) @ poses[span:] for poses in (ours, theirs))
    errors = inverse(truly) @ moved
    means = (
        np.linalg.norm(errors[:, :3, 3], axis=1).mean(),
        rotation_angle(errors[:, :3, :3]).mean(),
    )
    return float(np.prod(np.add(means, _ERROR_FLOORS)))
