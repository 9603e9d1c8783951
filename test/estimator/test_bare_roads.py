"""Roads with little or nothing across them."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.cuts import CUTS
from benchmarks.trust_figures import steps_of
from learned_odom import open_recording
from learned_odom.features.ground import ring_links, ring_means
from learned_odom.simulation.drive import simulate
from learned_odom.simulation.scenario import plain_scenario
from test.drives import gap_between, track, trajectory_of, tunnel_drive

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("mode", ["fused", "network"])
@pytest.mark.parametrize("world", ["tunnel", "field"])
def test_it_claims_no_speed_where_nothing_faces_the_way(world, mode):
    drive = simulate(replace(plain_scenario(world, "car", "spinning16", 2.0, 1), traffic=0.0))
    estimates = track(drive, sensors="lidar", mode=mode)[0]
    assert all(estimate.status != "ok" for estimate in estimates)
    assert all(estimate.twist_covariance[0, 0] > 10**2 for estimate in estimates)


@pytest.mark.parametrize("mode", ["fused", "geometric"])
def test_the_roads_texture_shows_the_speed_in_a_bare_tunnel(mode):
    for seed in range(3):
        drive = tunnel_drive(seed, 6.0 + 3 * seed)
        last = track(drive, sensors="lidar", mode=mode)[0][-1]
        ends = drive.truth.at(last.stamp_ns - np.array([10**7, 0]))
        assert last.twist[0] == pytest.approx(100 * np.linalg.solve(*ends)[0, 3], rel=0.1)


@pytest.mark.parametrize(("speed", "is_paved"), [(0.0, True), (0.0, False), (8.0, False)])
def test_the_sensors_own_pattern_is_taken_for_neither_a_motion_nor_a_standstill(speed, is_paved):
    for seed in range(2):
        drive = tunnel_drive(seed, speed, is_paved)
        estimates = track(drive, sensors="lidar", mode="geometric")[0]
        assert np.abs(trajectory_of(estimates).poses[:, 0, 3]).max() < 0.05
        assert steps_of(estimates, drive.truth).ok_percent == 0


@pytest.mark.parametrize("cut", [CUTS["12 m"], CUTS["road only"]])
def test_a_real_road_alone_carries_a_drive_of_seventy_metres(data, cut):
    clip = open_recording(data / "kitti_odometry/sequences/04")
    ours, clean = (trajectory_of(track(each)[0]) for each in (cut(clip), clip))
    assert gap_between(ours, clean) < 5


def test_rings_are_found_in_a_cloud_that_does_not_name_them():
    rng = np.random.default_rng(0)
    rings, azimuths = np.tile(np.arange(8), 300), np.linspace(-1, 1, 2400)
    previous = ring_links(np.radians(0.5 * rings - 20 + rng.normal(0, 0.01, 2400)), azimuths)
    assert np.all(previous[:8] == -1) and np.array_equal(rings[previous[8:]], rings[8:])
    slopes = 5.0 * rings + azimuths
    means, support = ring_means(slopes, previous, np.full(2400, 0.7))
    assert np.abs(means - slopes)[support > 0.99].max() < 0.01 and np.mean(support > 0.99) > 0.8
