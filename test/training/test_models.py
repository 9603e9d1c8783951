"""Every model in both sizes: shapes, gradients, learning, and an export that agrees and runs."""

from dataclasses import replace

import numpy as np
import onnx
import pytest
import torch
from torch.utils.data import default_collate

from learned_odom import open_recording
from learned_odom.features.camera_inputs import HAS_HEIGHT
from learned_odom.models.registry import MODELS
from learned_odom.models.transfusion.config import CONFIGS
from learned_odom.networks.base import Head
from learned_odom.recordings.bags.writer import write_bag
from learned_odom.training.export import export_network
from learned_odom.training.loop import load_network, train, windows_of
from learned_odom.training.recipe import load_recipe
from learned_odom.training.store import example_files
from learned_odom.training.task import OdometryTask
from test.drives import filmed_street, track
from test.inference.test_session import CUDA_OPERATORS

FEW = ["window=2", "unroll=0", "precision=32-true", "data.validation_worlds=0"]


@pytest.fixture(scope="module")
def clip(request, tmp_path_factory):
    """Three scans of KITTI 04, or of a simulated drive where the real recordings are absent."""
    folder = tmp_path_factory.mktemp("clip")
    try:
        real = request.getfixturevalue("data") / "kitti_odometry"
    except pytest.skip.Exception:
        write_bag(filmed_street(0.3), folder / "bag")
        return folder / "bag"
    for part in ("poses", "imus"):
        (folder / part).symlink_to(real / part)
    for file in (real / "sequences" / "04").rglob("*.*"):
        if not file.stem.isdecimal() or int(file.stem) < 3:
            (folder / file.relative_to(real)).parent.mkdir(parents=True, exist_ok=True)
            (folder / file.relative_to(real)).symlink_to(file)
    return folder / "sequences" / "04"


def first_batch(recipe, examples, count):
    windows = windows_of(example_files(examples, recipe, "train", 1, True), recipe, False)
    batch = default_collate([windows[index] for index in range(count)])
    if "measured" in batch:
        # One part of a camera model serves only where the height is unknown.
        batch["measured"][0, :, HAS_HEIGHT] = 0.0
    return batch


def untaught(task, batch):
    """The parameters that get no finite gradient. Heads start near zero, so it may be tiny."""
    task.objective(task.network, batch)["loss"].backward()
    return [
        n
        for n, p in task.named_parameters()
        if p.grad is None or not (p.grad.any() and p.grad.isfinite().all())
    ]


def overfit(task, batch, steps):
    optimizer, found = torch.optim.Adam(task.parameters(), 3e-3), []
    for _ in range(steps):
        optimizer.zero_grad()
        figures = task.objective(task.network, batch)
        figures["loss"].backward()
        torch.nn.utils.clip_grad_norm_(task.parameters(), 2.0)
        optimizer.step()
        found.append({name: value.item() for name, value in figures.items()})
    return found[0], found[-1]


@pytest.mark.slow
@pytest.mark.parametrize("size", ["compact", "paper"])
@pytest.mark.parametrize("model", MODELS)
def test_each_model_learns_exports_and_runs(model, size, clip, examples, monkeypatch, tmp_path):
    # Its 48 blocks are one class, and each takes half a second to trace. Two a layer still stack.
    monkeypatch.setitem(CONFIGS, "paper", replace(CONFIGS["paper"], transformer_depth=2))
    torch.manual_seed(0)
    if size == "compact":
        recipe = load_recipe(
            f"{model}_compact", [*FEW, "data.worlds=2", "data.clips_per_world=1", "data.degrade=[]"]
        )
        task = OdometryTask(recipe)
        batch = first_batch(recipe, examples, 2)
        assert untaught(task, batch) == []
        first, last = overfit(task, batch, 25)
        part = "static" if task.network.solves else "translation"
        assert last["loss"] < first["loss"] and last[part] < 0.6 * first[part]
        network = task.network
    else:
        short = [
            "batch_size=1",
            "encoder_batch_size=1",
            "epochs=1",
            f"encoder_epochs={min(load_recipe(f'{model}_paper').encoder_epochs, 1)}",
        ]
        window = f"window={1 if model == 'dvlo' else 2}"
        recipe = load_recipe(
            f"{model}_paper", [*FEW, *short, window, f"data.recordings=['{clip}']"]
        )
        torch.manual_seed(recipe.seed)
        start = recipe.spec.network(recipe)
        network = load_network(train(recipe, tmp_path / "run", examples, quiet=True))[1]
        pairs = zip(start.named_parameters(), network.parameters(), strict=True)
        assert [name for (name, before), after in pairs if torch.equal(before, after)] == []
    assert export_network(recipe, network, tmp_path / "model.onnx") < 1e-3
    assert {
        node.op_type for node in onnx.load(tmp_path / "model.onnx").graph.node
    } <= CUDA_OPERATORS
    estimates = track(open_recording(clip), model=str(tmp_path / "model.onnx"), mode="network")[0]
    assert [(e.pose.shape, e.pose_covariance.shape) for e in estimates] == [((4, 4), (6, 6))] * 3
    assert all(
        np.isfinite(e.pose).all() and np.isfinite(e.twist_covariance).all() for e in estimates
    )


def test_transfusions_paper_config_has_the_papers_size():
    recipe = load_recipe("transfusion_paper")
    with torch.device("meta"):
        network = recipe.spec.network(recipe)
    assert sum(p.numel() for p in network.parameters()) == pytest.approx(84e6, rel=0.02)
    depths = [[len(stage) for stage in stages] for _, stages in network.resnets().values()]
    assert depths == [[3, 4, 6, 3], [2, 2, 2, 2]]


@pytest.mark.parametrize("model", MODELS)
def test_under_bfloat16_heads_and_losses_keep_all_their_digits(model, examples):
    small = [*FEW, "data.worlds=2", "data.clips_per_world=1", "data.degrade=[]"]
    task, kinds = OdometryTask(recipe := load_recipe(f"{model}_compact", small)), set()
    heads = [layer for layer in task.modules() if isinstance(layer, Head)]
    for layer in (part for head in heads for part in head):
        layer.register_forward_hook(lambda _, __, output: kinds.add(output.dtype))
    # oneDNN needs bfloat16 instructions for an LSTM, and torch's own kernels do not.
    with (
        torch.no_grad(),
        torch.autocast("cpu"),
        torch.backends.mkldnn.flags(False, allow_tf32=None),
    ):
        figures = task.objective(task.network, first_batch(recipe, examples, 1))
    assert kinds == {value.dtype for value in figures.values()} == {torch.float32}


@pytest.mark.parametrize(
    "change",
    [
        "transfusion network.pair_fusion=concat network.modal_fusion=smaf network.layers=single",
        "transfusion network.pair_fusion=transformer network.modal_fusion=concat "
        "network.tokens=fixed",
        "transfusion network.sensors=lidar loss.frame_rotation=quaternion loss.global_rotation=se3",
        "transfusion network.sensors=lidar,depth data.setting=indoor loss.norm=l1",
        "transfusion network.sensors=camera data.setting=indoor loss.frame_rotation=axis-angle",
        "dvlo network.local_fuser=attention network.global_fuser=false",
        "dvlo network.local_fuser=convolution",
        "dvlo network.local_fuser=none",
        "dvlo network.scene_flow=true",
        "selective network.fusion=hard",
        "selective network.fusion=direct loss.norm=l2",
        "vift network.head=mlp loss.balance=true",
        "vift network.head=tokens",
    ],
)
def test_every_parameter_of_each_variant_learns(change, examples):
    model, *settings = change.split()
    recipe = load_recipe(
        f"{model}_compact",
        [*FEW, "data.worlds=2", "data.clips_per_world=1", "data.degrade=[]", *settings],
    )
    torch.manual_seed(0)
    task = OdometryTask(recipe)
    with torch.autocast("cpu", enabled=torch.cpu._is_avx512_bf16_supported()):
        assert untaught(task, first_batch(recipe, examples, 2)) == []


@pytest.mark.slow
@pytest.mark.usefixtures("no_report")
def test_transfusion_runs_on_rgb_depth_and_an_imu_from_the_indoor_preset(command, tmp_path):
    recipe = load_recipe("transfusion_compact", ["network.sensors=camera,depth,imu"])
    torch.manual_seed(0)
    export_network(recipe, recipe.spec.network(recipe), tmp_path / "rgbd.onnx")
    assert command("simulate", "--indoor", "--duration", 0.5, "--out", tmp_path / "bag")[0] == 0
    recording, model = open_recording(tmp_path / "bag"), str(tmp_path / "rgbd.onnx")
    assert 0.5 < np.median(next(recording.measurements(["camera", "depth"])).depth) < 10
    for name, sensors in (("with", "camera,depth,imu"), ("without", "camera,imu")):
        options = ["--out", tmp_path / name, "--model", model, "--sensors", sensors]
        assert command("run", tmp_path / "bag", *options)[0] == 0
    assert command("explain", tmp_path / "bag", "--out", tmp_path, "--model", model)[0] == 0
    assert (tmp_path / "transfusion-one-querys-attention.png").exists()
    with_depth, without = (
        np.loadtxt(tmp_path / name / "trajectory.tum") for name in ("with", "without")
    )
    assert with_depth.shape == (5, 8) and not np.array_equal(with_depth, without)
