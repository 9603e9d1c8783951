"""Other mappers' files give the same points, and bad ones are refused with a remedy."""

import numpy as np
import pytest
from pypcd4 import Encoding, PointCloud
from scipy.spatial import KDTree

from learned_odom import Config, ConfigError, InputError, load_config
from learned_odom.localisation import map_points
from learned_odom.localisation.localiser import Localiser
from learned_odom.localisation.prior_map import PriorMap
from test.localisation.yards import prior_of, yard

POINTS = yard().points[::20].astype(np.float32)


def ply(points=POINTS, encoding="binary_little_endian", kind="float", count=None, ending="\n"):
    header = [
        "ply", f"format {encoding} 1.0", "comment Created by a mapper",
        f"element vertex {len(points) if count is None else count}", f"property {kind} intensity",
        *(f"property {kind} {axis}" for axis in "xyz"), "element face 1",
        "property list uchar int vertex_indices", "end_header", "",
    ]  # fmt: skip
    table = np.column_stack([np.ones(len(points)), points])
    if encoding == "ascii":
        rows = [" ".join(map(repr, row)) + " " for row in table.tolist()]
        return (ending.join(header) + ending.join([*rows, "3 0 1 2", ""])).encode()
    layout = (">" if "big" in encoding else "<") + ("f8" if kind == "double" else "f4")
    return ending.join(header).encode() + table.astype(layout).tobytes() + bytes(13)


def read(path):
    points, origin = map_points.read_map_points(path)
    return points + origin


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(map_points, "_PIECE_BYTES", 32_000)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"encoding": "binary_big_endian"},
        {"encoding": "ascii", "ending": "\r\n"},
        {"ending": "\r\n"},
    ],
)
def test_each_form_of_ply_is_read_whatever_its_name(tmp_path, options):
    (path := tmp_path / "my map.PLY.bak").write_bytes(b"\xef\xbb\xbf" + ply(**options))
    assert np.allclose(read(path), POINTS, atol=1e-5)


@pytest.mark.parametrize("encoding", [Encoding.ASCII, Encoding.BINARY, Encoding.BINARY_COMPRESSED])
def test_each_form_of_pcd_is_read_without_its_invalid_points(tmp_path, encoding):
    table = np.column_stack([np.zeros(len(POINTS)), POINTS, np.zeros((len(POINTS), 2))])
    table[0, 1], table[5, 3] = np.nan, np.inf
    fields = ("ring", "x", "y", "z", "intensity", "curvature")
    cloud = PointCloud.from_points(table, fields, (np.uint16, *[np.float32] * 5))
    cloud.save(path := tmp_path / "map.pcd", encoding)
    assert encoding.value.encode() in path.read_bytes()[:400]
    assert np.allclose(read(path), np.delete(POINTS, [0, 5], axis=0), atol=1e-5)
    path.write_bytes(path.read_bytes()[:-900])
    with pytest.raises(InputError, match="is damaged"):
        read(path)


def test_a_georeferenced_map_keeps_its_millimetres(tmp_path):
    points = POINTS + np.array([500_000.0, 5_400_000.0, 300.0])
    (path := tmp_path / "utm.ply").write_bytes(ply(points, kind="double"))
    assert np.abs(read(path) - points).max() < 1e-4


NOISE = np.random.default_rng(0).uniform(-1, 1, (60_000, 3))
BAD = {
    "is empty": b"",
    "neither PLY nor PCD": b"image: map.pgm\nresolution: 0.05\n",
    "header does not end": ply()[:60],
    "ends after 2,": ply()[:40_000],
    "has 0 valid points": ply(POINTS * np.nan),
    "has 10 valid points": ply(POINTS[:10]),
    "4,000,000,000 points. The limit is 30,000,000": ply(count=4 * 10**9),
    "is damaged": ply(count=-5),
    "no x, y and z": ply().replace(b"float z", b"float h"),
    "in metres": ply(1000 * POINTS),
    "more than 10 km²": ply(NOISE * [5000, 5000, 5]),
    "is flat": ply(POINTS * [1, 1, 0]),
}


@pytest.mark.parametrize("message", BAD)
def test_a_bad_map_is_refused(tmp_path, message):
    (path := tmp_path / "map.ply").write_bytes(BAD[message])
    with pytest.raises(InputError, match=message):
        PriorMap.load(path)


def test_any_part_comes_at_any_spacing_and_strays_cost_nothing():
    points = np.vstack([yard().points, [[3e7, 0, 0], [900, 900, 0]]])
    prior = PriorMap(points.astype(np.float32))
    low, high = np.array([-20.0, -7.0]), np.array([3.0, 11.0])
    whole, coarse = (prior.within(low, high, spacing) for spacing in (0.01, 0.5))
    inside = np.all((points[:, :2] > low) & (points[:, :2] < high), axis=1).sum()
    assert len(whole) == pytest.approx(inside, rel=0.05) and len(coarse) < len(whole) / 3
    assert np.percentile(KDTree(coarse).query(whole)[0], 99) < 0.6
    assert 0.1 < prior_of(yard()).spacing <= 0.25


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"initial_pose": "1 2"}, "give x y yaw"),
        ({"grid_heights": "1 0.5"}, "least height"),
        ({"prior_map": "map.ply", "map_frame": "odom"}, "differ from map_frame"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(ConfigError, match=message):
        load_config(overrides=settings)


@pytest.mark.parametrize("settings", [{"model": "vift"}, {"mode": "network"}])
def test_it_needs_an_odometry_that_places_scans(settings):
    with pytest.raises(ConfigError, match="needs a LiDAR model"):
        Localiser.of(Config(prior_map="map.ply", **settings))
