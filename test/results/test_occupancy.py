import numpy as np
import pytest
import yaml
from PIL import Image

from learned_odom.pipeline.observation import Observation
from learned_odom.results import map_file
from learned_odom.results.map_file import MapFile, SiteMap, save_map
from learned_odom.support.errors import OutputError

BAND = (0.15, 1.5)
TRAIL = np.column_stack([np.linspace(0, 8, 80), np.zeros((80, 2))])
PLACES = {
    "floor": (5, -1.5), "under a shelf": (2, 2), "wall": (5, 4), "crate": (7, 1.5),
    "outside": (5, 4.6), "in the crate": (7, 2),
}  # fmt: skip


def slab(low, high):
    axes = (np.arange(a, b + 0.01, 0.04) for a, b in zip(low, high, strict=True))
    return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3)


def room():
    """The floor, the ceiling, the walls, a high shelf, a tall crate, and a reflection below."""
    parts = [slab((-2, -3, z), (10, 4, z)) for z in (0, 2.5)] + [slab((1, 1.5, 1.9), (3, 2.5, 1.9))]
    parts[0] = parts[0][np.abs(parts[0][:, :2] - (7, 2)).max(axis=1) > 0.5]
    for (a, b), (c, d) in (((-2, 10), (-3, 4)), ((6.5, 7.5), (1.5, 2.5))):
        parts += [slab((x, c, 0), (x, d, 2)) for x in (a, b)]
        parts += [slab((a, y, 0), (b, y, 2)) for y in (c, d)]
    return np.vstack([*parts, [[5, -1.5, -1.0]]]) + np.array([0.01, 0.01, 0])


def served(path):
    """What a map server makes of each place: 100, 0, or -1 for unknown."""
    described = yaml.safe_load(path.read_text())
    chances = 1 - np.asarray(Image.open(path.parent / described["image"]))[::-1] / 255
    assert (described["negate"], described["mode"], described["origin"][2]) == (0, "trinary", 0)
    values = np.where(chances < described["free_thresh"], 0, -1)
    values[chances > described["occupied_thresh"]] = 100
    cells = (np.array([*PLACES.values()]) + 0.01 - described["origin"][:2]) / described[
        "resolution"
    ]
    return dict(zip(PLACES, (values[y, x] for x, y in cells.astype(int)), strict=True))


EXPECTED = dict(zip(PLACES, (0, 0, 100, 100, -1, -1), strict=True))


@pytest.mark.parametrize("kind", ["base on the floor", "LiDAR as base", "ramp", "no floor", "2D"])
def test_the_grid_shows_what_is_in_the_way(tmp_path, kind):
    points, trail = room(), TRAIL.copy()
    if kind == "LiDAR as base":
        points[:, 2] -= 1.2
    if kind == "ramp":
        for each in (points, trail):
            each[:, 2] += 0.12 * each[:, 0]
    if kind in ("no floor", "2D"):
        points = points[(points[:, 2] > 0.3) & (points[:, 2] < (0.33 if kind == "2D" else 9))]
    save_map(tmp_path / "my map.ply", SiteMap(points, trail, 0.04), BAND, True)
    assert served(tmp_path / "my map.yaml") == EXPECTED


def test_an_earlier_map_keeps_its_own_grid_and_a_users_grid_is_refused(tmp_path):
    site = SiteMap(room(), TRAIL, 0.04)
    save_map(tmp_path / "map.ply", site, BAND, True)
    assert save_map(tmp_path / "map.ply", site, (0.15, 2.2), True).name == "map.1.ply"
    assert served(tmp_path / "map.1.yaml") == EXPECTED
    assert served(tmp_path / "map.yaml") == EXPECTED | {"under a shelf": 100}
    (tmp_path / "site.pgm").write_text("mine")
    with pytest.raises(OutputError, match=r"site\.pgm is no earlier map"):
        save_map(tmp_path / "site.ply", site, BAND, True)
    assert (tmp_path / "site.pgm").read_text() == "mine" and not (tmp_path / "site.ply").exists()


def test_a_long_runs_map_is_thinned_evenly_to_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(map_file, "MAP_POINTS", 1 << 16)
    file, points = MapFile(tmp_path / "map.ply"), room()
    for part, position in zip(np.array_split(points, 80), TRAIL, strict=True):
        file.add(Observation(None, False, part, np.ones(len(part)), 0.04, True), position)
    assert file.close() > 1 << 16 >= (count := file.finish(BAND)) > 1 << 14
    header, _, body = (tmp_path / "map.ply").read_bytes().partition(b"end_header\n")
    assert f"vertex {count}\n".encode() in header and len(body) == 12 * count
    assert served(tmp_path / "map.yaml") == EXPECTED
