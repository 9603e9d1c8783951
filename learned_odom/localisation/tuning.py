"""The localiser's tunable constants. A pair is linear first, then angular."""

from typing import NamedTuple

from learned_odom.estimator.tuning import MAP, Pair


class TrackingTuning(NamedTuple):
    upright_points: int = 900  # So many of a scan's points are registered,
    level_points: int = 300  # and so many on the ground, which holds only the height and the tilt.
    radius: float = 120.0  # In voxels: so much of the map is held about the robot,
    margin: float = 30.0  # which may move so far before that part is taken anew.
    settled: float = 0.2  # In cells: iterating ends once the kernels are this narrow.
    walk: Pair = (0.03, 0.003)  # m, rad: for each √s, since the map is bent where its maker erred,
    walk_share: float = 0.02  # and as a share of each step.
    fading: float = 0.85  # What is left after a scan of the distrust that a correction caused.
    map_sigma: Pair = (0.1, 0.002)  # In cells, rad: the map's own error, which no scan shows.
    max_sigma: Pair = (0.5, 0.04)  # m, rad: a pose that is less certain is not given out.
    min_fit: float = 0.25  # Below this fit the pose is in doubt, however slowly it came to that.
    lead: Pair = (0.1, 0.0)  # So near the prediction there are few places, and less rules one out.
    patience: float = 1.0  # s: after so long in doubt, the whole map is searched.


class FindingTuning(NamedTuple):
    scans: int = 16  # So many scans are searched for together,
    scan_period: float = 0.25  # s: which lie at least so far apart,
    travel: float = 30.0  # and all within so many voxels.
    heading_step: float = 0.05  # rad: at the image's edge, this moves a point by two pixels.
    max_tiles: int = 48  # A larger map is searched at a coarser pixel, which bounds the work.
    peaks: tuple[int, int] = (6, 24)  # The least and the most places that are registered.
    # A twin's correlation has at least this share of a place's own, wherever the pixels fall.
    twin_share: float = 0.85
    storey_share: float = 0.7  # Each height with this share of the most votes is registered,
    refined: int = 3  # and the best few poses once more.
    min_fit: float = 0.5  # A place must fit so well,
    expected_fit: float = 0.35  # or so well if it is both the only one and the expected one.
    # To rule another out it leads by these shares of its fit and of the rest. Among plants, chance
    # alone gives a fit of one half, and a lead of a quarter of the rest.
    lead: tuple[float, float] = (0.12, 0.3)
    confirming_share: float = 0.8  # The next scan must have this share of that fit.
    period: Pair = (0.5, 5.0)  # s: the least and the longest wait for the next search.
    rough: Pair = (1.0, 0.26)  # m, rad: the sigmas of an initial pose that states none.


TRACKING, FINDING = TrackingTuning(), FindingTuning()
# A saved map was seen from all sides, so no plane is the mere pattern of one sensor's rays.
PRIOR_VOXELS = MAP._replace(min_incidence=-1.0, reach=TRACKING.radius)
