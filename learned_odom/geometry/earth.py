"""Places on the Earth, by WGS 84, as metres east, north and up."""

import numpy as np

from learned_odom.arrays import Array


def are_degrees(places: Array) -> bool:
    """Whether these (N, 3) can be latitudes, longitudes and heights."""
    return bool(np.all(np.abs(places[:, :2]) <= (90, 360)))


def enu_of_geodetic(places: Array) -> Array:
    """From latitudes, longitudes (degrees) and heights (N, 3), about the first of them."""
    from pymap3d import geodetic2enu

    return np.column_stack(geodetic2enu(*places.T, *places[0]))


def R_ecef_enu(position: Array) -> Array:
    """The local axes at an Earth-centred position."""
    from pymap3d import ecef2geodetic, enu2uvw

    latitude, longitude, _ = ecef2geodetic(*position)
    return np.array(enu2uvw(*np.eye(3), latitude, longitude))
