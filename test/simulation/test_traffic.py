from dataclasses import replace

import numpy as np
import pytest

from learned_odom.simulation.busy import busy_scenario
from learned_odom.simulation.capsules import cast_at_capsules
from learned_odom.simulation.lidar import Lidar
from learned_odom.simulation.motion import PLATFORMS
from learned_odom.simulation.scenario import plain_scenario
from learned_odom.simulation.scenery import WORLDS
from learned_odom.simulation.vehicles import Convoy
from learned_odom.simulation.walkers import Follower, Walkers

DURATION = 8.0
TIMES = np.arange(0.0, DURATION, 0.5)
_AROUND, _UP = np.meshgrid(np.linspace(-np.pi, np.pi, 240), np.linspace(-0.4, 0.5, 12))
RAYS = np.stack(
    [np.cos(_UP) * np.cos(_AROUND), np.cos(_UP) * np.sin(_AROUND), np.sin(_UP)], axis=2
).reshape(-1, 3)
MOVING = {
    "walkers": ("field", 0.0, {"walkers": Walkers(60, "any", standing=0.0, pausing=0.0)}),
    "rigid walkers": ("field", 0.0, {"walkers": Walkers(40, "any", pausing=0.5), "rigid_share": 1}),
    "follower": ("corridor", 1.2, {"follower": Follower()}),
    "crawling train": ("field", 0.0, {"convoys": (Convoy(speed=0.1),)}),
    "queue": ("tunnel", 1.2, {"convoys": (Convoy("cars", 3.0, -1.0, 40.0, stops=True),)}),
    "forklifts": ("room", 0.8, {"forklifts": 6}),
    "doors": ("corridor", 1.2, {"doors": 8}),
}


def scene(world, speed, seed=0, **traffic):
    plain = plain_scenario(world, "robot", duration=DURATION, seed=seed, speed=speed)
    scenario = replace(plain, traffic=0.0, **traffic)
    motion = scenario.make_motion()
    return scenario.make_world(motion), motion


def eye(motion, time):
    return motion.poses(np.array([time]))[0, :3, 3] + [0, 0, 0.8]


def look(world, origin, time, rays=RAYS):
    return world.cast(np.broadcast_to(origin, rays.shape), rays, np.full(len(rays), time))


def test_capsules_are_met_where_their_distance_is_their_radius():
    rng = np.random.default_rng(0)
    ends = rng.uniform(-4, 4, (8, 1, 1, 3)) * [1, 1, 0] + rng.normal(0, 0.4, (8, 3, 2, 3))
    velocities, radii = rng.normal(0, 2, ends.shape), rng.uniform(0.05, 0.2, (8, 3))
    rays, delays = RAYS[::5], rng.uniform(-0.05, 0.05, len(RAYS[::5]))
    limits = np.full(len(rays), 8.0)
    met, ranges, _ = cast_at_capsules(0 * rays, rays, delays, limits, ends, velocities, radii)
    starts, tips = np.moveaxis(ends + delays[:, None, None, None, None] * velocities, 3, 0)

    def clearance(distances):
        offsets, axes = (distances[:, None] * rays)[:, None, None] - starts, tips - starts
        shares = np.clip(np.sum(offsets * axes, axis=3) / np.sum(axes**2, axis=3), 0, 1)
        gaps = np.linalg.norm(offsets - shares[..., None] * axes, axis=3) - radii
        return gaps.min(axis=(1, 2))

    assert np.sum(met >= 0) > 30
    assert clearance(ranges)[met >= 0] == pytest.approx(0, abs=1e-6)
    assert all((clearance(share * ranges) > 0).all() for share in np.linspace(0, 0.999, 100))


@pytest.mark.parametrize("name", MOVING)
def test_what_is_static_stays_and_what_moves_goes_where_its_velocity_says(name):
    place, speed, traffic = MOVING[name]
    (world, motion), later, errors, speeds = scene(place, speed, **traffic), 0.04, [], []
    for time in TIMES:
        origin = eye(motion, time)
        now, then = (look(world, origin, at) for at in (time, time + later))
        is_static = ~now.moving & ~then.moving & np.isfinite(now.ranges + then.ranges)
        assert np.mean(np.abs(now.ranges[is_static] - then.ranges[is_static]) > 0.005) < 0.002
        velocities = now.velocities[now.moving]
        moved = now.ranges[now.moving, None] * RAYS[now.moving] + later * velocities
        if len(moved):
            ranges = np.linalg.norm(moved, axis=1)
            found = look(world, origin, time + later, moved / ranges[:, None])
            errors.append(np.abs(found.ranges - ranges) * found.incidences)
            speeds.append(np.linalg.norm(velocities, axis=1))
    errors, speeds = np.concatenate(errors), np.concatenate(speeds)
    assert len(errors) > 200
    assert np.mean(errors < 0.01) > 0.9
    assert np.mean(speeds > 0.02) > 0.97


@pytest.mark.parametrize(
    ("traffic", "are_people"),
    [
        ({"walkers": Walkers(60, standing=1.0, length=12.0, width=12.0)}, True),
        ({"follower": Follower()}, True),
        ({"convoys": (Convoy("tram", speed=0.0),)}, False),
    ],
)
def test_of_what_stands_still_only_people_count_as_moving(traffic, are_people):
    world, motion = scene("field", 0.0, **traffic)
    hits, bare = (look(w, eye(motion, 4.0), 4.0) for w in (world, scene("field", 0.0)[0]))
    assert np.mean(hits.ranges < bare.ranges) > 0.02
    assert np.array_equal(hits.moving, (hits.ranges < bare.ranges) & are_people)
    assert np.abs(hits.velocities).max() < 1e-4


@pytest.mark.parametrize("traffic", [{"forklifts": 20}, {"doors": 20}])
def test_some_forklifts_stay_parked_and_some_doors_shut(traffic):
    actors = scene("tunnel", 0.0, **traffic)[0].actors
    is_still = [np.ptp(actor.poses(TIMES), axis=0).max() < 1e-9 for actor in actors]
    assert 0.1 < np.mean(is_still) < 0.7


@pytest.mark.parametrize(
    ("flow", "mean", "size"),
    [("along", (1, 0), (1, 0)), ("against", (-1, 0), (1, 0)), ("crossing", (0, 0), (0, 1))],
)
def test_a_crowd_walks_the_way_of_its_flow(flow, mean, size):
    world, motion = scene("field", 0.0, walkers=Walkers(150, flow, 1.0, spread=0.0, pausing=0.0))
    seen = [look(world, eye(motion, time), time) for time in TIMES]
    velocities = np.vstack([hits.velocities[hits.moving, :2] for hits in seen])
    assert velocities.mean(axis=0) == pytest.approx(mean, abs=0.35)
    assert np.abs(velocities).mean(axis=0) == pytest.approx(size, abs=0.35)


def test_a_walkers_legs_swing_and_even_the_foot_at_rest_counts_as_moving():
    world, motion = scene("field", 1.2, follower=Follower(1.0, wander=0.0))
    shares = []
    for time in TIMES:
        hits = look(world, eye(motion, time) - [0, 0, 0.4], time)
        bare = look(replace(world, people=None), eye(motion, time) - [0, 0, 0.4], time)
        assert np.array_equal(hits.moving, hits.ranges < bare.ranges)
        before, after = motion.poses(time + np.array([-0.05, 0.05]))[:, :3, 3]
        speeds = np.linalg.norm(hits.velocities[hits.moving], axis=1)
        shares.append(0.1 * speeds / np.linalg.norm(after - before))
    assert np.concatenate(shares).min() < 0.3 and np.concatenate(shares).max() > 1.7


def test_a_train_beside_the_base_fills_about_half_of_a_level_view_in_a_scan():
    scenario = plain_scenario("street", "car", "spinning1", DURATION, speed=0.0)
    scenario = replace(scenario, traffic=0.0, convoys=(Convoy(gap=1.5),))
    motion, rng = scenario.make_motion(), np.random.default_rng(0)
    lidar = Lidar(rng, scenario.lidar, scenario.T_base_lidar)
    returns = lidar.scan(rng, scenario.make_world(motion), motion, 4.0)
    assert np.sum(~returns.static) > 0.35 * scenario.lidar.columns
    assert returns.points[~returns.static, 1].min() == pytest.approx(1.5, abs=0.2)


@pytest.mark.parametrize("platform", PLATFORMS)
@pytest.mark.parametrize("world", ["street", "room"])
def test_a_base_rests_during_a_standstill_and_moves_around_it(world, platform):
    plain = plain_scenario(world, platform, duration=16.0, speed=2.0)
    motion = replace(plain, gait=replace(plain.gait, standstills=((3.0, 12.0),))).make_motion()
    before, during, after = (
        np.ptp(motion.poses(np.linspace(*span, 20)), axis=0).max()
        for span in ((0, 3), (7, 11.5), (13, 16))
    )
    assert during < 1e-3 and min(before, after) > 0.1


def test_busy_scenarios_cover_every_world_platform_and_kind_of_traffic():
    scenarios = [busy_scenario(seed, DURATION) for seed in range(400)]
    assert {each.world for each in scenarios} == {*WORLDS, "room"}
    assert {each.platform for each in scenarios} == set(PLATFORMS) - {"legged"}
    fields = ("walkers", "follower", "convoys", "forklifts", "doors")
    has = np.array([[bool(getattr(each, name)) for name in fields] for each in scenarios])
    assert has.any(axis=1).all() and has.mean(axis=0).min() > 0.1
    assert 0.4 < np.mean([bool(each.gait.standstills) for each in scenarios]) < 0.8


@pytest.mark.parametrize("seed", range(10))
def test_no_traffic_runs_into_the_base(seed):
    scenario = replace(busy_scenario(seed, DURATION), traffic=0.0, companion=False)
    motion = scenario.make_motion()
    world = scenario.make_world(motion)
    for time in TIMES:
        hits = look(world, eye(motion, time), time)
        assert hits.ranges[hits.moving].min(initial=np.inf) > 0.2
