"""Files that the release wrote keep working. Only commands and exported names are used."""

import json
import logging
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml

from learned_odom import Config, load_config

pytestmark = pytest.mark.usefixtures("release")


def read_yaml(path):
    return yaml.safe_load(Path(path).read_text("utf-8"))


def summary_in(folder):
    return json.loads(Path(folder, "summary.json").read_text("utf-8"))


def holds(today, released):
    """Whether nested settings have every released value."""
    if isinstance(released, dict):
        return all(key in today and holds(today[key], value) for key, value in released.items())
    return today == released


@pytest.mark.parametrize("path", ["config.yaml", "result/config.yaml"])
def test_a_config_loads_with_the_same_values(path):
    today, released = load_config(path).model_dump(mode="json"), read_yaml(path)
    assert {key: today[key] for key in released} == released


def test_a_copy_of_the_shipped_parameter_file_still_means_the_releases_defaults():
    assert load_config("parameters.yaml") == Config(min_range=0.5)


def test_eval_gives_a_result_folder_the_same_scores(succeed):
    released = summary_in("result")["metrics"]
    scores = json.loads(succeed("eval", "result", "truth.tum", "--json"))
    for key in ("ate_m", "rpe_m", "rpe_deg", "short_t_rel_percent", "path_m", "matched"):
        assert scores[key] == pytest.approx(released[key], rel=1e-3), key


def test_eval_reads_the_kitti_trajectory_and_compares_on_a_page(succeed):
    scores = json.loads(succeed("eval", "result", "result/trajectory.kitti", "--json"))
    assert (scores["matched"], scores["ate_m"]) == (10, pytest.approx(0, abs=1e-9))
    succeed("eval", "result", "result/trajectory.tum", "truth.tum", "--report", "result")
    assert "result/trajectory.tum" in Path("result/comparison.html").read_text("utf-8")


def test_run_repeats_a_result_from_its_config_and_replaces_the_folder(succeed, drive):
    given = ["--config", "result/config.yaml", "--truth", "result/trajectory.tum"]
    succeed("run", drive, "--out", "result", *given)
    summary = summary_in("result")
    assert (summary["scans_used"], load_config("result/config.yaml").max_range) == (10, 80)
    assert "map_points" not in summary
    assert 0 < summary["metrics"]["ate_m"] < 0.05


@pytest.mark.usefixtures("no_report")
@pytest.mark.parametrize("mode", ["fused", "network"])
def test_a_lidar_model_file_tracks(succeed, drive, mode):
    succeed("run", drive, "--out", "new", "--model", "transfusion.onnx", "--mode", mode)
    summary = summary_in("new")
    assert (summary["scans_used"], summary["provider"][-17:]) == (10, "ExecutionProvider")
    assert summary["metrics"]["ate_m"] < 0.1


@pytest.mark.slow
def test_a_model_file_is_explained(succeed, drive):
    succeed("explain", drive, "--out", "why", "--model", "transfusion.onnx", "--frame", 3)
    assert "attention" in Path("why/explain.html").read_text("utf-8")


def camera_poses(succeed, drive, model, mode="network"):
    settings = "--model", model, "--mode", mode, "--set", "camera_height=1.53"
    succeed("run", drive, "--out", "new", *settings)
    return np.loadtxt("new/trajectory.tum")[:, 1:]


@pytest.mark.usefixtures("no_report")
def test_a_camera_model_file_gives_a_pose_for_each_image(succeed, drive):
    poses = camera_poses(succeed, drive, "vift.onnx")
    assert len(poses) == 10
    assert np.isfinite(poses).all() and np.linalg.norm(poses[-1, :3]) > 0.1
    poses = camera_poses(succeed, drive, "vift.onnx", "fused")
    assert len(poses) == 10 and np.isfinite(poses).all()


@pytest.mark.usefixtures("no_report")
@pytest.mark.slow
def test_a_checkpoint_exports_to_the_model_that_the_release_made_of_it(succeed, drive):
    succeed("export", "run", "--out", "today.onnx")
    today, released = (camera_poses(succeed, drive, name) for name in ("today.onnx", "vift.onnx"))
    assert today == pytest.approx(released, abs=1e-4)


@pytest.mark.slow
def test_a_stopped_run_resumes_with_its_recipe(succeed):
    import torch
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    recipe, before = read_yaml("run/recipe.yaml"), torch.load("run/last.ckpt")
    succeed("train", "run/recipe.yaml", "--out", "run")
    after = torch.load("run/last.ckpt")
    assert (before["epoch"], after["epoch"]) == (0, 1)
    assert after["global_step"] > before["global_step"]
    # A run that began anew would have validated the first epoch too.
    assert len(EventAccumulator("run/tensorboard").Reload().Scalars("validation/loss")) == 1
    assert holds(read_yaml("run/recipe.yaml"), recipe | {"format_version": 3, "design": 1})


@pytest.mark.slow
def test_a_recipe_that_tunes_the_shipped_model_takes_todays_design(succeed):
    data = {"worlds": 1, "validation_worlds": 0, "clips_per_world": 1}
    recipe = {"format_version": 1, "start_from": "transfusion", "epochs": 1, "data": data}
    Path("tune.yaml").write_text(yaml.safe_dump(recipe))
    succeed("train", "tune.yaml", "--out", "tuned")
    assert read_yaml("tuned/recipe.yaml")["design"] == 3


@pytest.mark.slow
def test_a_grid_trains_each_of_its_rows(succeed):
    table = succeed("ablate", "grid.yaml", "--out", "grid")
    rows = json.loads(Path("grid/scores.json").read_text("utf-8"))["rows"]
    assert list(rows) == ["light, l1", "light, l2"]
    assert all(f"| {label} | 79,596 |" in table for label in rows)
    recipes = [read_yaml(path) for path in Path("grid").rglob("recipe.yaml")]
    assert sorted(recipe["loss"]["norm"] for recipe in recipes) == ["l1", "l2"]
    changes = {"seed": 3, "epochs": 1, "loss": {"rotation_weight": 10}}
    assert all(holds(recipe, changes) for recipe in recipes)


def test_a_program_on_the_python_interface_runs(drive, monkeypatch, capsys):
    logger = logging.getLogger("learned_odom")
    monkeypatch.setattr(logger, "handlers", [])
    monkeypatch.setattr(sys, "argv", ["program.py", str(drive)])
    runpy.run_path("program.py")
    assert capsys.readouterr().out == "10 poses\n"
