"""Each shipped network's own mechanism carries load."""

from functools import cache

import pytest

from learned_odom.inference.motion import WarpingNetwork
from learned_odom.inference.viewing import ViewingSession
from test.models import camera_interventions, scan_interventions
from test.models.camera_interventions import mean_errors

pytestmark = pytest.mark.slow


@cache
def filmed():
    return camera_interventions.filmed()


def pairs_for(name, scene, count=4):
    session = ViewingSession(name)
    return session, scan_interventions.pairs_in(scene, WarpingNetwork(session), count)


def test_transfusion_takes_its_turn_from_the_imu_image():
    session, pairs = pairs_for("transfusion", "fast turns", 12)
    own, shuffled = scan_interventions.shuffled_imu_errors(WarpingNetwork(session), pairs, 1)
    assert shuffled[1] > 2 * own[1]


@pytest.mark.parametrize("scene", ["lorries", "crowd"])
def test_transfusion_knows_what_moves(scene):
    session, pairs = pairs_for("transfusion", scene)
    assert scan_interventions.reliability_auc(WarpingNetwork(session), pairs) > 0.85


def test_eliot_attends_to_the_true_counterpart():
    session, pairs = pairs_for("eliot", "street")
    chance = 1 / session.metadata.preprocessing.keypoints
    assert scan_interventions.matching_shares(session, pairs)[0] > 10 * chance


def test_dvlos_scene_flow_is_far_better_than_none():
    none, _, found = scan_interventions.flow_errors(*pairs_for("dvlo", "street"))[0]
    assert found < none / 2


@pytest.mark.parametrize("name", ["selective", "vift"])
def test_the_camera_models_need_their_inertial_input(name):
    model = camera_interventions.shipped(name)
    examples = filmed().examples(model.preprocessing)
    shuffled = mean_errors(model, camera_interventions.with_shuffled_imu(examples))
    assert shuffled[1] > 1.5 * mean_errors(model, examples)[1]


def test_selectives_masks_close_on_the_sensor_that_fails():
    model = camera_interventions.shipped("selective")
    sound, blind, numb = (
        camera_interventions.kept_shares(model, filmed(), kind)
        for kind in ("none", "missing-images", "missing-imu")
    )
    assert blind[0] < sound[0] / 2 and blind[1] > sound[1] / 2
    assert numb[1] < sound[1] / 2 and numb[0] > sound[0] / 2
