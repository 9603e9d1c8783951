"""`run` with a map that it saved, on simulated and real recordings."""

import json

import numpy as np
import pytest

from benchmarks.recordings import field_recording
from benchmarks.suites.localisation import Field, base_poses, localised, tracked
from learned_odom.cli.main import execute
from learned_odom.geometry.se3 import inverse
from learned_odom.recordings.bags.writer import write_bag
from learned_odom.recordings.pose_files import read_poses
from learned_odom.results.map_file import SiteMap
from test.drives import frozen, street
from test.localisation.yards import yard

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """With the whole drive's map in `mapped`, and its last part as the bag `later`."""
    folder, drive = tmp_path_factory.mktemp("site"), street()
    measurements = list(drive.measurements())
    write_bag(drive, folder / "whole")
    write_bag(frozen(drive, measurements[2 * len(measurements) // 3 :]), folder / "later")
    assert (
        execute(["run", str(folder / "whole"), "--out", str(folder / "mapped"), "--save-map"]) == 0
    )
    return folder


def test_a_later_run_is_placed_in_the_saved_map_and_its_odometry_is_the_same(
    command, site, tmp_path
):
    prior, run = site / "mapped" / "map.ply", ("run", site / "later", "--out", tmp_path)
    saved = prior.read_bytes()
    code, output, _ = command(*run, "--prior-map", prior)
    assert code == 0 and "placed" in output and prior.read_bytes() == saved
    placed, summary = (
        read_poses(tmp_path / "trajectory_map.tum"),
        json.loads((tmp_path / "summary.json").read_text()),
    )
    assert summary["localisation"]["placed"] == len(placed) == summary["scans_used"] - 2
    origin = street().truth.at(read_poses(site / "mapped" / "trajectory.tum").stamps_ns[:1])
    truth = inverse(origin) @ street().truth.at(placed.stamps_ns)
    assert truth[0, 0, 3] > 10 and np.abs(placed.poses - truth).max() < 0.05
    assert "The path in the prior map" in (tmp_path / "report.html").read_text()
    odometry = (tmp_path / "states.csv").read_bytes()
    assert command(*run)[0] == 0
    assert (tmp_path / "states.csv").read_bytes() == odometry
    assert not (tmp_path / "trajectory_map.tum").exists()


def test_in_the_wrong_map_there_are_no_rows_and_the_verdict_says_why(command, site, tmp_path):
    SiteMap(yard().points, None, 0).write_points(prior := tmp_path / "yard.ply")
    code, output, _ = command("run", site / "later", "--out", tmp_path, "--prior-map", prior)
    assert code == 0 and (tmp_path / "trajectory_map.tum").read_text() == ""
    assert "another site's map" in " ".join(output.split())
    assert "The path in the prior map" in (tmp_path / "report.html").read_text()


def test_neither_the_prior_map_nor_a_users_file_is_replaced(command, site, tmp_path):
    prior, run = site / "mapped" / "map.ply", ("run", site / "later", "--out")
    assert "would replace" in command(*run, prior.parent, "--prior-map", prior, "--save-map")[2]
    for name in ("trajectory_map.tum", "map.yaml"):
        (tmp_path / name).write_text("mine")
        assert f"holds a {name}" in command(*run, tmp_path, "--prior-map", prior, "--save-map")[2]
        (tmp_path / name).unlink()
    code, _, messages = command(*run, tmp_path / "out", "--prior-map", tmp_path / "absent.ply")
    assert code == 1 and "is no file" in messages and not list(tmp_path.iterdir())


def test_real_odd_scans_are_placed_in_the_map_of_the_even_ones(data):
    recording = field_recording(data / "field" / "kitti_00_thinned")
    recording = frozen(
        recording, [m for m, _ in zip(recording.measurements(), range(70), strict=False)]
    )
    run = Field(recording, tracked(recording.measurements(), recording.rig))
    found = localised(run.even_map, run.odd(30), base_poses(run.scans))
    assert found.placed >= 17 and not found.wrong
    assert np.median(found.distances) < 0.15
