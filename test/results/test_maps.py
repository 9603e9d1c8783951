import json

import numpy as np
import pytest
import rerun
from scipy.spatial import KDTree

from learned_odom import Scan
from learned_odom.geometry.se3 import apply, inverse
from learned_odom.pipeline.observation import Observation
from learned_odom.recordings.bags.writer import write_bag
from learned_odom.recordings.pose_files import read_poses
from learned_odom.results.clouds import Overview, RecentCells
from learned_odom.results.map_file import MapFile
from test.drives import street

pytestmark = pytest.mark.usefixtures("no_report")


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    write_bag(street(), path := tmp_path_factory.mktemp("bags") / "street")
    return path


def read_ply(path):
    header, _, body = path.read_bytes().partition(b"end_header\n")
    points = np.frombuffer(body, "<f4").reshape(-1, 3)
    assert f"\nelement vertex {len(points)}\n".encode() in header
    return points


@pytest.mark.parametrize("seed", range(5))
def test_the_first_point_of_each_cell_passes(seed):
    points, cells = np.random.default_rng(seed).normal(0, 3, (4000, 3)), RecentCells(4096)
    firsts = np.sort(np.unique(np.floor(points / 0.7), axis=0, return_index=True)[1])
    passed = [cells.fresh(part, 0.7) for part in np.split(points, 4)]
    assert np.array_equal(np.concatenate(passed), points[firsts])


def test_a_full_overview_grows_its_cells_and_still_covers_the_whole_way():
    overview, rng = Overview(1024), np.random.default_rng(0)
    scans = [rng.uniform(0, [10, 10, 1], (700, 3)) + np.array([5 * n, 0, 0]) for n in range(100)]
    for scan in scans:
        overview.add(scan, 0.1)
    assert 100 < len(overview.points) <= 1024
    assert KDTree(overview.points).query(np.concatenate(scans))[0].max() < 2 * overview.cell


def test_the_map_leaves_out_what_moves_and_what_is_misplaced(tmp_path):
    file, points = MapFile(tmp_path / "map.ply"), np.eye(3) * 5
    file.add(Observation(None, False, points, np.array([0.9, 0.1, 1.0]), 0.3, True), np.zeros(3))
    file.add(Observation(None, False, points + 1, np.ones(3), 0.3, False), np.zeros(3))
    assert file.close() == 2
    assert read_ply(tmp_path / "map.ply").tolist() == [[5, 0, 0], [0, 0, 5]]


def test_the_saved_map_lies_on_the_true_surfaces(command, bag, tmp_path):
    assert command("run", bag, "--out", tmp_path, "--save-map")[0] == 0
    points, drive = read_ply(tmp_path / "map.ply"), street()
    assert json.loads((tmp_path / "summary.json").read_text())["map_points"] == len(points) > 20_000
    origin = inverse(drive.truth.at(read_poses(tmp_path / "trajectory.tum").stamps_ns[:1])[0])
    surfaces = []
    for scan in (m for m in drive.measurements() if isinstance(m, Scan)):
        slots = np.round(scan.times / 0.004)
        for slot in np.unique(slots):
            pose = drive.truth.at(np.array([scan.stamp_ns + int(slot * 4e6)]))[0]
            surfaces.append(
                apply(origin @ pose @ drive.rig.T_base_lidar, scan.points[slots == slot])
            )
    assert np.percentile(KDTree(np.concatenate(surfaces)).query(points)[0], 95) < 0.08


def test_only_a_new_map_replaces_an_earlier_one_and_none_a_users_own(command, tmp_path):
    write_bag(street(0.5), bag := tmp_path / "bag")
    run = ("run", bag, "--out", tmp_path, "--mode", "geometric")
    command(*run, "--save-map")
    saved = (tmp_path / "map.ply").read_bytes()
    for _ in range(2):
        assert "map.ply is an earlier run's map" in command(*run)[2]
    assert (tmp_path / "map.ply").read_bytes() == saved
    assert command(*run, "--save-map")[0] == 0
    (tmp_path / "map.ply").unlink()
    command(*run)
    (tmp_path / "map.ply").write_text("mine")
    assert "holds a map.ply" in command(*run, "--save-map")[2]
    assert command(*run)[0] == 0
    assert (tmp_path / "map.ply").read_text() == "mine"


@pytest.mark.slow
def test_view_sends_each_step_to_rerun(command, bag, tmp_path, monkeypatch):
    file, logged, log = tmp_path / "run.rrd", [], rerun.RecordingStream.log

    def logging(stream, entity, *arguments, **options):
        logged.append(entity)
        log(stream, entity, *arguments, **options, strict=True)

    monkeypatch.setenv("DISPLAY", ":0")
    monkeypatch.setattr(rerun.RecordingStream, "spawn", lambda stream, **_: stream.save(file))
    monkeypatch.setattr(rerun.RecordingStream, "log", logging)
    assert command("run", bag, "--out", tmp_path / "out", "--view")[0] == 0
    assert (logged.count("odom/scan"), logged.count("odom/base")) == (40, 40)
    assert {"odom/map/0", "odom/map/1", "odom/path/1", "status"} <= set(logged)
    assert file.stat().st_size > 1e6


def test_view_with_no_display_says_so(command, bag, tmp_path, monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    code, _, messages = command("run", bag, "--out", tmp_path / "out", "--view")
    assert (code, (tmp_path / "out").exists()) == (1, False)
    assert "needs a display" in messages
