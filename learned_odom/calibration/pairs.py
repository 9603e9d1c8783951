"""Whether two scans bear out the rotation that a gyro claims between them."""

import numpy as np

from learned_odom.arrays import Array
from learned_odom.calibration.tuning import CALIBRATION
from learned_odom.estimator.search import Search
from learned_odom.estimator.step import Step
from learned_odom.estimator.tuning import SEARCH
from learned_odom.features.normals import vertex_ranges
from learned_odom.features.prepared import PreparedGroup
from learned_odom.features.range_image import RangeImage
from learned_odom.features.surfaces import Surfaces
from learned_odom.features.warp import Guess, blind_guess
from learned_odom.geometry.se3 import se3_exp, se3_log, transform
from learned_odom.sensors.inertial import gyro_turn

_MAX_AREA_RANGE_M = 30.0


def _surfaces(image: RangeImage, twist: Array) -> Surfaces:
    vertices = image.deskewed(twist)
    # Far surfaces have fewer pixels for their size.
    area = np.minimum(vertex_ranges(vertices).reshape(-1), _MAX_AREA_RANGE_M)
    return Surfaces(vertices.reshape(-1, 3), image.normals, area)


def _score(before: PreparedGroup, now: PreparedGroup, guess: Guess, interval: float) -> float:
    twist = se3_log(guess.motion) / interval
    targets, scan = (_surfaces(group.range_image, twist) for group in (before, now))
    return Search(targets, scan, guess, now.cell).best()[0].score


def fits_scans(last: Step, group: PreparedGroup, interval: float) -> bool:
    """Whether the scans fit about as well under the gyro's turn as under a constant rate."""
    assert isinstance(last.group, PreparedGroup)
    steady = se3_exp(last.state.body_twist, np.array([interval]))[0]
    turn = gyro_turn(group.imu, last.group.stamp_ns, group.stamp_ns)
    assert turn is not None
    sigma = SEARCH.basin[0] if last.health.is_tracking else blind_guess(None, interval).sigmas[0]
    scores = [
        _score(before, now, Guess(motion, sigma, 0.0), interval)
        for before, now, motion in (
            (last.group, group, transform(turn, steady[:3, 3])),
            (last.group.with_imu(None), group.with_imu(None), steady),
        )
    ]
    return scores[0] > scores[1] - CALIBRATION.score_margin
