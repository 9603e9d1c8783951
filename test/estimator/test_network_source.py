from dataclasses import replace

import pytest

from benchmarks import tape
from benchmarks.scenes import end_error, random_scene
from learned_odom.estimator.constraints.network import NetworkSource
from learned_odom.simulation.drive import simulate
from learned_odom.simulation.scenario import plain_scenario
from test.drives import track

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("seed", [6098, 6133])
def test_the_network_helps_on_a_road_with_no_plane_across_it(seed, tmp_path, monkeypatch):
    tape.record(simulate(random_scene(seed)), tmp_path / "tape")
    helped = end_error(tape.load(tmp_path / "tape"), "fused")
    monkeypatch.setattr(NetworkSource, "measure", lambda *_: [])
    assert helped < min(2, 0.8 * end_error(tape.load(tmp_path / "tape"), "fused"))


@pytest.mark.parametrize("mode", ["fused", "network"])
@pytest.mark.parametrize("world", ["tunnel", "field"])
def test_it_claims_no_speed_where_nothing_faces_the_way(world, mode):
    drive = simulate(replace(plain_scenario(world, "car", "spinning16", 2.0, 1), traffic=0.0))
    estimates = track(drive, sensors="lidar", mode=mode)[0]
    assert all(estimate.status != "ok" for estimate in estimates)
    assert all(estimate.twist_covariance[0, 0] > 10**2 for estimate in estimates)


def test_a_search_does_not_stop_the_car_along_a_road_that_holds_nothing(tmp_path):
    tape.record(simulate(random_scene(6020)), tmp_path / "tape")
    assert end_error(tape.load(tmp_path / "tape"), "fused") < 1
