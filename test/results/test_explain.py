from functools import cache
from itertools import islice

import numpy as np
import pytest
import torch

from learned_odom import Config
from learned_odom.inference.viewing import ViewingSession
from learned_odom.models.dvlo.views import cluster_owners
from learned_odom.models.registry import MODELS
from learned_odom.models.transfusion.views import crossing_shares
from learned_odom.models.vift.views import ViftExplainer
from learned_odom.networks.views import watching
from learned_odom.recordings.bags.writer import write_bag
from learned_odom.reports.explain.moments import moments_of
from learned_odom.support.notes import Notes
from learned_odom.training.weights import load_model
from test.drives import filmed_street

NAME = "<b>drive<script>alert(1)"
SECTIONS = {
    "transfusion": [
        "Vertex and normal images",
        "IMU image",
        "SMAF masks",
        "Attention at each layer",
        "One query's attention",
        "Top-5 cross-attention in this step",
        "Reliability on the cloud",
        "SMAF masks along time",
        "Top-5 cross-attention in the recording",
    ],
    "eliot": ["Attention between the two clouds", "How far the attention reaches"],
    "dvlo": ["Clusters on the image", "Fusion weights", "Fusion weights along time"],
    "selective": ["Features kept, against speed and turning", "Features kept, against degradation"],
    "vift": ["Attention over the window", "Attention along time"],
}


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    write_bag(filmed_street(1.5), path := tmp_path_factory.mktemp("bags") / NAME)
    return path


@cache
def moment_of(model, frame):
    session = ViewingSession(model)
    moments = moments_of(filmed_street(1.5), Config(model=model), session, Notes(None))
    return session, next(islice(moments, frame - 1, None))


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_each_model_gets_its_page_and_its_pictures(command, visit, figures, bag, tmp_path, model):
    assert command("explain", bag, "--out", tmp_path, "--model", model)[0] == 0
    page = visit(tmp_path / "explain.html")
    assert NAME in page.inner_text("h1")
    assert set(SECTIONS[model]) <= set(page.locator("h2").all_inner_texts())
    assert len(list(tmp_path.glob(f"{model}-*.png"))) == page.locator("img").count() == len(figures)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    ["--query 65 --sensors lidar", "--model dvlo --sensors lidar --mode network", "--model vift"],
)
def test_one_frame_shows_even_where_a_sensor_or_the_past_is_missing(
    command, bag, tmp_path, options
):
    assert command("explain", bag, "--out", tmp_path, "--frame", 1, *options.split())[0] == 0
    text = (tmp_path / "explain.html").read_text()
    assert "<th>Frame<td>1<" in text
    assert "along time" not in text


@pytest.mark.parametrize("model", MODELS)
def test_the_views_of_a_shipped_file_are_its_networks_own_tensors(model):
    (session, moment), network = moment_of(model, 3), load_model(model)[1]
    feed = [moment.arrays[name][None] for name in network.exported_inputs]
    kinds = {"f": torch.float32, "b": torch.float32, "i": torch.int64, "u": torch.uint8}
    with torch.no_grad(), watching(network.views()) as seen:
        network.exported(*(torch.tensor(v.copy(), dtype=kinds[v.dtype.kind]) for v in feed))
    assert set(seen) == set(session.metadata.views) != set()
    # Which point fills an empty slot of a region is arbitrary.
    for name in (name for name in seen if not name.startswith(("members", "clusters"))):
        assert np.allclose(moment.arrays[name], seen[name][-1], atol=5e-3), name


def test_a_query_crosses_with_three_of_its_top_five_in_the_other_sensor():
    attention = np.zeros((1, 10, 10))
    attention[0, :, :5] = 0.2
    attention[0, 0, 5:8] = attention[0, 1, 5:7] = attention[0, 9, 5:8] = 0.3
    assert crossing_shares(attention, 5).tolist() == [[0.2], [0.8]]


def test_each_cell_of_the_image_goes_to_its_regions_point():
    weights = np.zeros((2, 2, 4))
    weights[0, 0, :3] = weights[0, 1, 3] = weights[1, 0] = 0.5
    members, present = np.array([[7, 9], [3, 4]]), np.array([[1, 1], [0, 0]])
    owners = cluster_owners(weights, members, present, (1, 2), (2, 4))
    assert owners.tolist() == [[7, 7, -1, -1], [7, 9, -1, -1]]


def test_a_shipped_cluster_lies_in_the_region_of_its_point():
    session, moment = moment_of("dvlo", 3)
    regions, shape = session.metadata.views["clusters0"]
    arrays = (moment.arrays[f"{name}0"] for name in ("clusters", "members", "present"))
    owners = cluster_owners(*arrays, regions, shape)
    places = (moment.arrays["places0"][owners[owners >= 0]][:, ::-1] + 1) / 2
    assert len(places) > 50
    assert np.array_equal(np.floor(places * regions), np.argwhere(owners >= 0) * regions // shape)


def test_vift_shares_all_its_attention_among_the_steps_so_far():
    session, moment = moment_of("vift", 4)
    by_age = ViftExplainer(session.metadata, None, None).measure(moment)["by_age"]
    assert by_age[:, :4].sum(axis=1) == pytest.approx([1, 1], abs=1e-4)
    assert np.isnan(by_age[:, 4:]).all()
