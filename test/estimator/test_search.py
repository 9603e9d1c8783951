"""The search, between scans of box-shaped rooms from known poses."""

import numpy as np
import pytest

from learned_odom import Scan
from learned_odom.estimator.search import Search
from learned_odom.features.range_image import make_range_image
from learned_odom.features.surfaces import Surfaces
from learned_odom.features.warp import Guess
from learned_odom.geometry.se3 import boxminus
from learned_odom.simulation.scenario import extrinsics

ROOM = np.array([[-7.0, -4.0, -1.5], [11.0, 5.5, 2.0]])
CORRIDOR = np.array([[-1e3, -4.0, -1.5], [1e3, 5.5, 2.0]])
VAGUE = Guess(np.eye(4), 1.0, 0.15)


def surfaces(box, pose):
    azimuths, elevations = np.meshgrid(np.linspace(-3.14, 3.14, 700), np.linspace(-0.4, 0.4, 32))
    rays = np.dstack([np.cos(azimuths), np.sin(azimuths), np.tan(elevations)]).reshape(-1, 3)
    ranges = ((box[:, None] - pose[:3, 3]) / (rays @ pose[:3, :3].T)).max(axis=0).min(axis=1)
    points = (rays * ranges[:, None])[ranges < 40].astype(np.float32)
    image = make_range_image(Scan(0, points), None, (32, 256))[0]
    return Surfaces(image.vertices.reshape(-1, 3), image.normals)


def searched(motion, box=ROOM, guess=VAGUE, **more):
    return Search(surfaces(box, np.eye(4)), surfaces(box, motion), guess, 0.2).best(**more)


@pytest.mark.parametrize(
    "motion",
    [
        extrinsics((2.0, -1.2, 0), (0, 0, 20)),
        extrinsics((-0.8, 2.1, 0), (0, 0, -14)),
        extrinsics((0, 0, 0), (9, -13, 17)),
    ],
)
def test_the_best_peak_lies_within_a_step_of_the_truth_and_the_rest_rank_below(motion):
    found = searched(motion)
    shift, turn = np.abs(boxminus(found[0].pose, motion)).reshape(2, 3).max(axis=1)
    assert shift < 0.35
    assert turn < 0.075
    scores = [peak.score for peak in found]
    assert len(scores) == 3
    assert scores[0] > scores[1] + 0.05 >= scores[2] + 0.05


def test_a_corridor_gives_a_near_tie_along_it():
    best, second, _ = searched(extrinsics((2.0, 1.05, 0)), CORRIDOR)
    assert best.score - second.score < 0.01
    assert [best.pose[1, 3], second.pose[1, 3]] == pytest.approx([1.05, 1.05], abs=0.2)
    assert abs(second.pose[0, 3] - best.pose[0, 3]) > 0.8


def test_a_match_that_is_wrong_only_in_its_tilt_does_not_hide_the_true_peak():
    found = searched(np.eye(4), to_beat=extrinsics((0, 0, 0), (0, 25, 0)))
    assert np.abs(boxminus(found[0].pose, np.eye(4))).max() < 0.05


def test_only_a_motion_that_is_wrong_has_other_peaks():
    motion = extrinsics((2.0, -1.2, 0), (0, 0, 20))
    assert searched(motion, to_beat=motion) == []
    assert len(searched(motion, to_beat=np.eye(4))) == 3
