"""`ablate`: a grid of recipes, each trained with several seeds and scored alike."""

import hashlib
import json
from collections.abc import Callable
from pathlib import Path
from statistics import fmean
from typing import Any

from pydantic import Field

from learned_odom.bench.variants import Variants, read_variants
from learned_odom.recordings.degradations import degraded, parse_degradations
from learned_odom.results.markup import markdown_table, markdown_text
from learned_odom.runs.running import run_recording
from learned_odom.settings import build_settings, flatten, parse_assignments
from learned_odom.support.errors import ConfigError
from learned_odom.support.notes import Notes
from learned_odom.support.resources import find_file
from learned_odom.training.checkpoints import SCORES_KEY, load_checkpoint
from learned_odom.training.export import export
from learned_odom.training.loop import train
from learned_odom.training.recipe import Recipe, load_recipe
from learned_odom.training.sources import open_source

TABLE, SCORES = "table.md", "scores.json"
_COLUMNS = {
    "median_error_m": ("Validation step error (mm)", 1000.0),
    "median_error_rad": ("Validation rotation error (mrad)", 1000.0),
    "t_rel": ("Test drift (%)", 1.0),
    "r_rel": ("Test rotation (°/100 m)", 1.0),
    "epe_3d_m": ("EPE 3D (m)", 1.0),
    "acc_5cm": ("Within 5 cm (%)", 100.0),
    "epe_2d_px": ("EPE 2D (px)", 1.0),
    "acc_1px": ("Within 1 px (%)", 100.0),
}


class Grid(Variants):
    recipe: str
    seeds: tuple[int, ...] = Field(default=(0,), min_length=1)


def load_grid(name: str) -> Grid:
    """From a YAML file, or by the name of a shipped one."""
    path = find_file(name, "config/ablate/*.yaml", "grid", ConfigError)
    return read_variants(Grid, path, "docs/training.md")


def recipes_of(grid: Grid, assignments: list[str]) -> dict[str, list[Recipe]]:
    """By the row's label, one for each seed. All are checked before any is trained."""
    base = (
        flatten(load_recipe(grid.recipe).model_dump())
        | flatten(grid.common)
        | parse_assignments(assignments)
    )
    return {
        label: [build_settings(Recipe, base | changes | {"seed": seed}) for seed in grid.seeds]
        for label, changes in grid.crossed(grid.recipe).items()
    }


def _tested(recipe: Recipe, checkpoint: Path) -> dict[str, float]:
    """The mean drift of `network` mode on the test recordings, by KITTI's metric if it fits."""
    model, found = checkpoint.with_suffix(".onnx"), []
    export(checkpoint, model)
    for number, source in enumerate(recipe.data.test_recordings):
        config = source.config().model_copy(update={"model": str(model), "mode": "network"})
        out = checkpoint.parent / f"test-{number}"
        recording = degraded(
            open_source(recipe, source), parse_degradations(recipe.data.degrade), seed=1
        )
        metrics = run_recording(recording, config, Notes(None), out).summary.get("metrics", {})
        found.append(
            [
                metrics.get(key) or metrics.get(f"short_{key}") or float("nan")
                for key in ("t_rel_percent", "r_rel_deg_per_100m")
            ]
        )
    return dict(zip(("t_rel", "r_rel"), map(fmean, zip(*found, strict=True)), strict=True))


def run_name(recipe: Recipe) -> str:
    """A run that is resumed with less memory is still the same run."""
    text = recipe.model_dump_json(exclude={"micro_batch"})
    return hashlib.sha256(text.encode()).hexdigest()[:20]


def _score(recipe: Recipe, folder: Path, cache: Path, workers: int) -> dict[str, float]:
    file = folder / "runs" / run_name(recipe) / SCORES
    if not file.exists():
        checkpoint = train(recipe, file.parent, cache, workers, quiet=True)
        scores = load_checkpoint(checkpoint)[1][SCORES_KEY]
        if recipe.data.test_recordings and not recipe.inputs.scene_flow:
            scores |= _tested(recipe, checkpoint)
        file.write_text(json.dumps(scores))
    return dict(json.loads(file.read_text()))


def _table(rows: dict[str, dict[str, Any]]) -> str:
    keys = [key for key in _COLUMNS if any(key in row["seeds"][0] for row in rows.values())]
    header, lines = ["Variant", "Parameters", *(_COLUMNS[key][0] for key in keys)], []
    for label, row in rows.items():
        columns = (
            [_COLUMNS[key][1] * seed.get(key, float("nan")) for seed in row["seeds"]]
            for key in keys
        )
        cells = (
            f"{fmean(v):.3g}" + f" ± {(max(v) - min(v)) / 2:.2g}" * (len(v) > 1) for v in columns
        )
        lines.append([markdown_text(label), f"{row['parameters']:,}", *cells])
    return markdown_table(header, lines) + "\n"


def ablate(
    recipes: dict[str, list[Recipe]],
    folder: Path,
    cache: Path,
    workers: int = 0,
    on_run: Callable[[], object] = lambda: None,
) -> str:
    """Writes and returns the table: each mean, and half its range over the seeds. It resumes."""
    rows: dict[str, dict[str, Any]] = {}
    for label, seeded in recipes.items():
        network = seeded[0].spec.network(seeded[0])
        rows[label] = {"parameters": sum(p.numel() for p in network.parameters()), "seeds": []}
        for recipe in seeded:
            rows[label]["seeds"].append(_score(recipe, folder, cache, workers))
            on_run()
        (folder / SCORES).write_text(json.dumps({"format_version": 1, "rows": rows}, indent=1))
        (folder / TABLE).write_text(_table(rows), "utf-8")
    return _table(rows)
