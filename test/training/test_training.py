"""Training runs on a tiny budget: resuming, sharing among processes, grids and adaptation."""

import json
import pickle
import signal
import time
from functools import cache
from types import SimpleNamespace

import lightning
import numpy as np
import onnx
import pytest
import torch
from lightning.pytorch.utilities import rank_zero_only
from scipy.linalg import logm
from scipy.spatial.transform import Rotation
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from torch.distributed.launcher import LaunchConfig, elastic_launch

from learned_odom import Config, ModelError
from learned_odom.cli.main import execute
from learned_odom.inference.session import Session
from learned_odom.inference.viewing import ViewingSession
from learned_odom.models.registry import MODELS
from learned_odom.reports.explain.moments import moments_of
from learned_odom.support.notes import Notes
from learned_odom.training import ablation, export, losses
from learned_odom.training.checkpoints import load_checkpoint
from learned_odom.training.loop import usable_precision
from learned_odom.training.recipe import LossRecipe, load_recipe
from learned_odom.training.sharing import Team, cluster_environment, current_team
from learned_odom.training.weights import load_model
from test.drives import ROOT, drift, street, track
from test.training.children import START_METHOD, started
from test.training.tiny import TINY, largest_difference, training

LAUNCHERS_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGQUIT)


@pytest.mark.slow
def test_each_epoch_is_validated_and_a_folder_keeps_its_recipe(run, command):
    logged = EventAccumulator(str(run / "tensorboard")).Reload().Scalars("validation/loss")
    assert len({entry.value for entry in logged}) == 12
    assert "another recipe" in command("train", "transfusion_compact", "--out", run)[2]


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_result(examples, command, tmp_path):
    """Its masks are sampled, so the random state must come back too."""
    killed, unbroken = (
        training(tmp_path / name, examples, "network.fusion=hard") for name in ("a", "b")
    )
    process = started(execute, killed)
    while not (tmp_path / "a" / "last.ckpt").exists() and process.is_alive():
        time.sleep(0.005)
    process.kill()
    process.join()
    assert process.exitcode == -signal.SIGKILL
    assert load_checkpoint(tmp_path / "a" / "last.ckpt")[1]["epoch"] < 11
    assert command(*killed)[0] == command(*unbroken)[0] == 0
    assert largest_difference(tmp_path / "a", tmp_path / "b") < 1e-6


@pytest.mark.slow
def test_two_processes_on_loopback_train_what_one_does(run, examples, monkeypatch, tmp_path):
    """This launcher is what `torchrun` calls."""
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo")
    config = LaunchConfig(
        min_nodes=1, max_nodes=1, nproc_per_node=2, run_id="test", max_restarts=0,
        rdzv_backend="c10d", rdzv_endpoint="127.0.0.1:0", local_addr="127.0.0.1",
        start_method=START_METHOD,
    )  # fmt: skip
    handlers = {number: signal.getsignal(number) for number in LAUNCHERS_SIGNALS}
    try:
        assert elastic_launch(config, execute)(training(tmp_path, examples)) == {0: 0, 1: 0}
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
    assert largest_difference(run, tmp_path) < 1e-3


@pytest.mark.parametrize(("has_bfloat16", "precision"), [(True, "bf16-mixed"), (False, "32-true")])
def test_bfloat16_is_used_only_where_the_cpu_has_it(monkeypatch, has_bfloat16, precision):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.setattr(torch.cpu, "_is_avx512_bf16_supported", lambda: has_bfloat16)
    assert usable_precision(load_recipe("selective_compact")) == precision


@pytest.mark.parametrize(("major", "precision"), [(8, "bf16-mixed"), (7, "32-true")])
def test_bfloat16_is_used_only_where_the_card_has_it(monkeypatch, major, precision):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "current_device", lambda: 0)
    monkeypatch.setattr(torch.cuda, "get_device_properties", lambda _: SimpleNamespace(major=major))
    assert usable_precision(load_recipe("selective_compact")) == precision


@pytest.mark.parametrize(
    ("variables", "rank", "are_started"),
    [
        ({"NTASKS": 1, "PROCID": 0, "STEP_ID": 0}, 0, False),
        ({"NTASKS": 4, "PROCID": 0}, 0, False),
        ({"NTASKS": 4, "PROCID": 2, "STEP_ID": 0}, 2, True),
    ],
    ids=["one task", "sbatch with no srun", "srun -n 4"],
)
def test_under_slurm_each_of_four_gpus_gets_a_process(variables, rank, are_started, monkeypatch):
    for name, value in (
        variables | {"JOB_ID": 7, "NNODES": 1, "NODEID": 0, "LOCALID": rank}
    ).items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 4)
    monkeypatch.setattr(rank_zero_only, "rank", 0)
    options = {"accelerator": "cpu", "devices": 4, "strategy": "ddp", "logger": False}
    trainer = lightning.Trainer(plugins=[cluster_environment()], **options)
    assert trainer.strategy.cluster_environment.creates_processes_externally == are_started
    assert current_team() == Team(rank, 4, 1) == Team(trainer.global_rank, trainer.world_size, 1)


def test_slurm_says_how_many_machines_there_are(monkeypatch):
    for name, value in {"PROCID": 5, "NTASKS": 8, "NNODES": 2}.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    assert current_team() == Team(rank=5, size=8, nodes=2)


@pytest.mark.slow
def test_a_half_precision_export_tracks_and_keeps_its_views(monkeypatch, tmp_path):
    monkeypatch.setattr(export, "_to_onnx", lambda *_: onnx.load(ROOT / "models/transfusion.onnx"))
    export.export_network(*load_model("transfusion"), tmp_path / "half.onnx", half=True)
    assert (
        drift(track(street(), model=str(tmp_path / "half.onnx"), mode="network")[0], street()) < 1.5
    )
    session = ViewingSession(str(tmp_path / "half.onnx"))
    moment = next(moments_of(street(), Config(), session, Notes(None)))
    assert moment.arrays["attention0"].sum(axis=2) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("model", MODELS)
def test_a_graph_is_written_only_if_it_agrees_with_torch(model, monkeypatch, tmp_path):
    """The shipped graph stands in for the exporter's, which takes most of an export's time."""
    monkeypatch.setattr(export, "_to_onnx", lambda *_: onnx.load(ROOT / "models" / f"{model}.onnx"))
    monkeypatch.setattr(export, "parity_cases", cache(export.parity_cases))
    recipe, network = load_model(model)
    assert export.export_network(recipe, network, tmp_path / "good.onnx") < 1e-3
    honest = Session.run
    monkeypatch.setattr(
        Session, "run", lambda *given: {k: 1.01 * v for k, v in honest(*given).items()}
    )
    with pytest.raises(ModelError, match="differs from torch"):
        export.export_network(recipe, network, tmp_path / "bad.onnx")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["good.onnx", "good.safetensors"]


@pytest.mark.parametrize(
    "path", sorted((ROOT / "config" / "train").glob("*paper.yaml")), ids=lambda path: path.stem
)
def test_a_papers_recipe_keeps_its_tests_apart_and_names_what_to_download(path, command, tmp_path):
    data = load_recipe(path.stem).data
    assert not set(data.test_recordings) & {*data.recordings, *data.validation_recordings}
    messages = command("train", path.stem, "--out", tmp_path, "--set", f"data.folder={tmp_path}")[2]
    assert data.recordings[0].path in messages and "Download" in messages


@pytest.mark.parametrize(
    "path", sorted((ROOT / "config" / "ablate").glob("*.yaml")), ids=lambda path: path.stem
)
def test_each_shipped_grid_gives_distinct_recipes(path):
    recipes = [
        recipe
        for row in ablation.recipes_of(ablation.load_grid(path.stem), []).values()
        for recipe in row
    ]
    assert len(set(recipes)) == len(recipes) > 0


@pytest.mark.slow
def test_ablate_writes_one_table_and_resumes(examples, command, tmp_path):
    grid = tmp_path / "grid.yaml"
    grid.write_text(
        "recipe: selective_compact\nvary: {network.fusion: [direct, soft]}\nseeds: [0, 1]\n"
    )
    settings = [
        part for change in (*TINY, "epochs=1", "data.worlds=1") for part in ("--set", change)
    ]
    code, table, messages = command(
        "ablate", grid, "--out", tmp_path, "--cache", examples, "--workers", 0, *settings
    )
    assert code == 0, messages
    rows = json.loads((tmp_path / "scores.json").read_text())["rows"]
    errors = [1000 * seed["median_error_m"] for seed in rows["soft"]["seeds"]]
    assert f"| {np.mean(errors):.3g} ± {np.ptp(errors) / 2:.2g} |" in table.splitlines()[3]
    assert rows["soft"]["parameters"] > rows["direct"]["parameters"]
    for checkpoint in tmp_path.rglob("*.ckpt"):
        checkpoint.unlink()
    assert command("ablate", grid, "--out", tmp_path, *settings)[1] == table
    assert not list(tmp_path.rglob("*.ckpt"))
    assert "network.fusion" in command("ablate", grid, "--set", "network.fusio=x")[2]


def test_loading_a_checkpoint_runs_no_code(tmp_path):
    class Payload:
        def __reduce__(self):
            return open, (str(tmp_path / "ran"), "w")

    (tmp_path / "last.ckpt").write_bytes(pickle.dumps(Payload(), protocol=2))
    with pytest.raises(ModelError, match="not a learned_odom checkpoint"):
        load_checkpoint(tmp_path / "last.ckpt")
    assert not (tmp_path / "ran").exists()


def test_the_four_rotation_forms():
    turn, pose = Rotation.from_rotvec([0.2, -0.3, 0.5]), np.eye(4)
    pose[:3, :3], pose[:3, 3] = turn.as_matrix(), [1, 2, 3]
    expected = {
        "euler": [1, 2, 3, *turn.as_euler("xyz")],
        "axis-angle": [1, 2, 3, 0.2, -0.3, 0.5],
        "quaternion": [1, 2, 3, *(2 * turn.as_quat()[:3])],
        "se3": [*logm(pose).real[:3, 3], 0.2, -0.3, 0.5],
    }
    for form, values in expected.items():
        assert losses.pose_vectors(torch.tensor(pose), form).tolist() == pytest.approx(
            values, abs=1e-4
        )


def test_the_window_loss_counts_drift_and_is_least_at_the_true_variance():
    truth = losses.from_euler_pose(torch.tensor([1.0, 0, 0, 0, 0, 0])).expand(1, 4, 4, 4)

    def loss(signs, log_variance=0.0):
        steps = torch.zeros(1, 4, 6)
        steps[0, :, :3] = 0.1 * torch.tensor(signs)[:, None]
        return losses.window_loss(
            losses.boxplus(truth, steps),
            torch.full((1, 4, 6), log_variance),
            truth,
            False,
            LossRecipe(),
        )

    assert loss([1, 1, 1, 1]) > loss([1, -1, 1, -1]) > loss([0, 0, 0, 0]) == 0
    best = np.log(2 * loss([1, 1, 1, 1]).item())
    assert loss([1, 1, 1, 1], best) < min(
        loss([1, 1, 1, 1], best + change) for change in (-0.3, 0.3)
    )
