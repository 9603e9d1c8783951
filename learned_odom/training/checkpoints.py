"""Checkpoints: Lightning's, with a format version and the recipe. Loading one runs no code."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch

from learned_odom.settings import build_settings, flatten
from learned_odom.support.errors import ModelError, check_format_version
from learned_odom.training.recipe import Recipe

FORMAT_VERSION = 1
CHECKPOINT_KEY = "learned_odom"
SCORES_KEY = "learned_odom_scores"
SECONDS_KEY = "learned_odom_seconds"
LAST_CHECKPOINT, BEST_CHECKPOINT = "last.ckpt", "best.ckpt"


def describe(recipe: Recipe) -> dict[str, Any]:
    return {"format_version": FORMAT_VERSION, "recipe": recipe.model_dump(mode="json")}


def logged_scores(logged: Mapping[str, torch.Tensor]) -> dict[str, float]:
    prefix = "validation/"
    return {k.removeprefix(prefix): float(v) for k, v in logged.items() if k.startswith(prefix)}


def chosen_checkpoint(folder: Path) -> Path:
    """The best one, where the run has validation data."""
    return folder / (BEST_CHECKPOINT if (folder / BEST_CHECKPOINT).exists() else LAST_CHECKPOINT)


def load_checkpoint(path: Path) -> tuple[Recipe, dict[str, Any]]:
    if not path.is_file():
        raise ModelError(f"There is no checkpoint at {path}. `learned-odom train` writes one.")
    try:
        checkpoint = torch.load(path, map_location="cpu", weights_only=True)
        version, recipe = (checkpoint[CHECKPOINT_KEY][key] for key in ("format_version", "recipe"))
    # A damaged pickle can raise nearly anything.
    except Exception as error:
        raise ModelError(
            f"{path} is damaged, or is not a learned_odom checkpoint. "
            "Use one that `learned-odom train` wrote."
        ) from error
    check_format_version(path, "checkpoint", version, FORMAT_VERSION)
    return build_settings(Recipe, flatten(recipe)), checkpoint
