"""What a node collects and keeps: through new origins, later saves and a respawn."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.spatial import KDTree

from learned_odom import Config, Estimate
from learned_odom.geometry.se3 import apply
from learned_odom.pipeline.pipeline import Pipeline
from learned_odom.results.collected_map import CollectedMap
from learned_odom.results.resume_folder import ResumeFolder
from learned_odom.simulation.scenario import extrinsics
from learned_odom.support.errors import OutputError
from learned_odom.support.notes import Notes
from test.drives import street

POSE = extrinsics((100, -50, 2), (0, 0, 90))
BAND = Config().grid_heights


@cache
def results():
    """Of 20 scans, of which the sixteenth is put at `POSE`."""
    pipeline, found = Pipeline(Config(mode="geometric"), Notes(None), street().rig), []
    for result in pipeline.run(street(2.0).measurements()):
        found.append(result)
        if len(found) == 15:
            pipeline.reset(POSE)
    return found


def collected(steps, folder=""):
    found = CollectedMap(ResumeFolder(str(folder), Notes(None)))
    for step in steps:
        found.add(step)
    return found


def points_in(path):
    return np.frombuffer(path.read_bytes().partition(b"end_header\n")[2], "<f4").reshape(-1, 3)


def test_a_set_pose_takes_the_collected_map_along(tmp_path):
    found = collected(results()[:15])
    found.save(tmp_path / "map.ply", BAND)
    before = points_in(tmp_path / "map.ply")
    for step in results()[15:]:
        found.add(step)
    found.save(tmp_path / "map.ply", BAND)
    truth = street(2.0).truth.at(np.array([results()[k].estimate.stamp_ns for k in (0, 15)]))
    expected = apply(POSE @ np.linalg.solve(truth[1], truth[0]), before)
    after = points_in(tmp_path / "map.ply")
    assert len(after) > len(before) > 2000
    assert np.median(KDTree(after).query(expected)[0]) < 0.1
    assert np.array_equal(points_in(tmp_path / "map.1.ply"), before)


def test_a_map_replaces_the_file_that_it_grew_out_of(tmp_path):
    found = collected(results()[:5])
    found.save(tmp_path / "map.ply", BAND)
    before = points_in(tmp_path / "map.ply")
    for step in results()[5:10]:
        found.add(step)
    found.save(tmp_path / "map.ply", BAND)
    after = points_in(tmp_path / "map.ply")
    assert len(after) > len(before) and np.array_equal(after[: len(before)], before)
    assert len(list(tmp_path.iterdir())) == 3


def test_after_a_reset_both_the_saved_and_the_unsaved_map_are_kept(tmp_path):
    found = collected(results()[:10])
    found.save(tmp_path / "map.ply", BAND)
    saved = (tmp_path / "map.ply").read_bytes()
    found.set_aside = True
    for step in results()[10:]:
        found.add(step)
    text = found.save(tmp_path / "map.ply", BAND)
    assert "now" in text and "map.1.ply" in text and "map.2.ply" in text
    assert (tmp_path / "map.1.ply").read_bytes() == saved
    new, old, unsaved = (len(points_in(tmp_path / f"map{n}.ply")) for n in ("", ".1", ".2"))
    assert new < old < unsaved
    assert "map.3.ply" not in found.save(tmp_path / "map.ply", BAND)


def test_another_runs_map_is_never_overwritten(tmp_path):
    collected(results()[:10]).save(tmp_path / "map.ply", BAND)
    saved = (tmp_path / "map.ply").read_bytes()
    collected(results()[:3]).save(tmp_path / "map.ply", BAND)
    assert (tmp_path / "map.1.ply").read_bytes() == saved


def test_the_next_process_has_the_whole_map(tmp_path):
    collected(results(), tmp_path / "resume").save(tmp_path / "first.ply", BAND)
    collected([], tmp_path / "resume").save(tmp_path / "second.ply", BAND)
    for kind in ("ply", "pgm"):
        first, second = (tmp_path / f"{name}.{kind}" for name in ("first", "second"))
        assert first.read_bytes() == second.read_bytes()


@pytest.mark.parametrize("has_pose", [True, False])
def test_the_next_process_never_mixes_two_frames_in_one_map(tmp_path, has_pose):
    collected(results()[:15], tmp_path / "resume")
    if has_pose:
        ResumeFolder(str(tmp_path / "resume"), Notes(None)).keep_pose(results()[14].estimate)
    collected(results()[15:], tmp_path / "resume").save(tmp_path / "map.ply", BAND)
    collected(results() if has_pose else results()[15:]).save(tmp_path / "expected.ply", BAND)
    found, expected = (points_in(tmp_path / name) for name in ("map.ply", "expected.ply"))
    assert KDTree(expected).query(found)[0].max() < 1
    assert len(found) == pytest.approx(len(expected), rel=0.02)
    assert (tmp_path / "map.1.ply").exists() != has_pose


def test_the_last_pose_comes_back_with_what_the_robot_may_have_done_meanwhile(tmp_path):
    estimate = Estimate(10**18, POSE, np.array([2.0, 0, 0, 0, 0, 0]), np.eye(6), np.eye(6), "ok")
    ResumeFolder(str(tmp_path), Notes(None)).keep_pose(estimate)
    last = ResumeFolder(str(tmp_path), Notes(None)).last_pose()
    assert np.array_equal(last.pose, POSE)
    last, later_ns = last._replace(written_s=last.written_s - 5), estimate.stamp_ns + 4 * 10**9
    sigmas = np.sqrt(np.diag(last.covariance_at(later_ns, Config(planar=True))) - 1)
    assert sigmas == pytest.approx([8, 8, 0, 0, 0, 1.2])
    assert last.seconds_to(0) == pytest.approx(5, abs=1)


def test_damaged_files_count_as_absent_and_a_bad_folder_is_refused(tmp_path):
    resume = ResumeFolder(str(tmp_path), Notes(None))
    resume.keep_pose(replace(results()[-1].estimate, pose=np.full((4, 4), np.nan)))
    (tmp_path / "map.v1").write_bytes(b"\xff" * 100)
    assert resume.last_pose() is None and not len(resume.cloud("map", 1024).points)
    with pytest.raises(OutputError, match="Choose another resume_folder"):
        ResumeFolder(str(tmp_path / "map.v1"), Notes(None))
