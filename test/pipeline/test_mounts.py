"""Several LiDARs, joints, clouds in a fixed frame, and the robot's own body."""

from dataclasses import replace

import numpy as np
import pytest

from learned_odom import Config, ConfigError, InputError, Rig, Scan, load_config, open_recording
from learned_odom.geometry.se3 import apply, inverse
from learned_odom.recordings.bags.writer import write_bag
from learned_odom.recordings.pose_files import read_poses
from learned_odom.support.notes import Notes
from learned_odom.sync.synchroniser import Synchroniser
from test import robots
from test.drives import gap_between, track, trajectory_of
from test.robots import BAG_MAKER, bag_of, errors


def run(entries, folder, **settings):
    notes = Notes(None)
    recording = open_recording(bag_of(entries, folder / "bag"), Config(**settings), notes)
    estimates, own = track(recording, **settings)
    return estimates, notes.warnings | own.warnings


@pytest.mark.parametrize(
    ("form", "settings"),
    [
        ({}, {}),
        ({"delay": 0.0}, {}),
        ({"delay": 0.07, "topics": ("/front", "/rear")}, {"lidar_topic": "/front, rear"}),
        ({"rear_period": 0.05}, {}),
    ],
    ids=["one topic", "synchronised", "two topics", "two rates"],
)
def test_two_lidars_give_one_pose_for_each_round(tmp_path, form, settings):
    estimates, warnings = run(robots.two_lidars(BAG_MAKER, **form), tmp_path, **settings)
    assert np.diff([e.stamp_ns for e in estimates[3:-1]]) == pytest.approx(1e8, rel=0.05)
    assert len(estimates) >= 29
    assert errors(trajectory_of(estimates))[0].max() < 0.08
    assert not warnings


@pytest.mark.parametrize("silent", ["front", "rear"])
def test_either_lidar_may_drop_out_and_come_back(tmp_path, silent):
    estimates, warnings = run(robots.two_lidars(BAG_MAKER, silent=silent), tmp_path)
    found = trajectory_of(estimates)
    assert np.diff(found.stamps_ns).max() < 0.17e9
    assert errors(found)[0].max() < 0.1
    assert ["is silent" in text for text in warnings.values()] == [True]


def test_a_further_lidar_with_no_transform_is_skipped_by_name(tmp_path):
    entries = robots.two_lidars(BAG_MAKER)
    del entries[0][2].transforms[1]
    estimates, warnings = run(entries, tmp_path)
    assert errors(trajectory_of(estimates))[0].max() < 0.15
    assert "from 'front' to 'rear' on /tf_static" in " ".join(warnings.values())


@pytest.mark.parametrize("imu_parent", ["base_link", "head", None])
@pytest.mark.parametrize("kind", robots.JOINTS)
def test_a_joint_adds_nothing_to_the_bases_pose_or_twist(tmp_path, kind, imu_parent):
    estimates, warnings = run(robots.jointed(BAG_MAKER, kind, imu_parent), tmp_path)
    shifts, turns = errors(trajectory_of(estimates))
    assert shifts.max() < 0.08
    assert turns.max() < 0.01
    twists = np.array([e.twist - robots.true_twist(e.stamp_ns) for e in estimates[5:]])
    assert np.sqrt(np.mean(twists**2, axis=0)).max() < 0.08
    assert not warnings


def test_a_joint_that_falls_silent_while_it_moves_is_named(tmp_path):
    entries = robots.jointed(BAG_MAKER, "mast", "base_link")
    kept = [e for n, e in enumerate(entries) if e[0] != "/tf" or n < len(entries) // 3]
    assert "from 'base_link' to 'head' has no transform" in " ".join(
        run(kept, tmp_path)[1].values()
    )


@pytest.mark.parametrize(
    "make",
    [robots.two_lidars, lambda maker: robots.jointed(maker, "turntable", "head")],
    ids=["two", "turntable"],
)
def test_converting_keeps_the_mounts(tmp_path, make):
    original = open_recording(bag_of(make(BAG_MAKER), tmp_path / "first"))
    write_bag(original, tmp_path / "second")
    copied = open_recording(tmp_path / "second")
    assert gap_between(*(trajectory_of(track(r)[0]) for r in (original, copied))) < 0.03


def test_clouds_in_a_fixed_frame_are_refused_by_name(tmp_path):
    entries = robots.jointed(BAG_MAKER, "mast", None)
    for topic, _, message in entries:
        if topic == "/tf":
            message.transforms[0].header.frame_id = "site"
            message.transforms[0].child_frame_id = "base_link"
        elif topic == "/points":
            message.header.frame_id = "site"
    with pytest.raises(InputError, match="in 'site', a fixed frame in which 'base_link' moves"):
        run(entries, tmp_path)


def test_with_no_tf_the_name_of_a_fixed_frame_is_warned_of(tmp_path):
    clouds = [e for e in robots.jointed(BAG_MAKER, "mast", None) if e[0] == "/points"][:4]
    for *_, cloud in clouds:
        cloud.header.frame_id = "map"
    assert "'map'" in run(clouds, tmp_path)[1]["fixed frame"]


@pytest.mark.parametrize("name", ["two_lidars_one_topic", "rising_mast"])
def test_the_shared_faults_track_as_the_clean_one_does(data, name):
    found = trajectory_of(track(open_recording(data / "faults" / name / "bag"))[0])
    truth = read_poses(data / "faults" / name / "truth.tum").at(found.stamps_ns)
    assert gap_between(found, replace(found, poses=inverse(truth[0]) @ truth)) < 0.03


def test_the_shared_clouds_in_odom_are_refused(data):
    with pytest.raises(InputError, match="'odom', a fixed frame"):
        open_recording(data / "faults" / "clouds_in_odom" / "bag")


def test_the_crop_box_lies_on_the_base_and_drops_only_what_is_in_it():
    on_base = np.random.default_rng(0).uniform(-4, 4, (3000, 3))
    scan = Scan(10**10, apply(inverse(robots.FRONT), on_base), np.zeros(3000))
    config = Config(crop_box="-2 -1 0 3 1 2", min_range=0)
    (group,) = Synchroniser(config, Rig(robots.FRONT), Notes(None)).groups([scan])
    is_inside = np.all((on_base > [-2, -1, 0]) & (on_base < [3, 1, 2]), axis=1)
    assert is_inside.sum() > 50
    assert np.allclose(apply(robots.FRONT, group.scan.points), on_base[~is_inside], atol=1e-4)


@pytest.mark.parametrize("box", ["1 2 3", "0 0 0 1 -1 1"])
def test_a_box_that_is_none_is_refused(box):
    with pytest.raises(ConfigError, match="least x y z"):
        load_config(None, {"crop_box": box})
