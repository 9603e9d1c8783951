"""A training run on Lightning, which resumes where its folder left off."""

import logging
import os
import signal
import warnings
from copy import deepcopy
from pathlib import Path
from typing import Any

import lightning
import torch
import yaml
from lightning.pytorch.callbacks import ModelCheckpoint, TQDMProgressBar
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.utilities import suggested_max_num_workers
from torch.utils.data import DataLoader

from learned_odom.networks.base import Network
from learned_odom.networks.camera.network import CameraNetwork
from learned_odom.support.errors import ConfigError
from learned_odom.support.interrupts import STOP_SIGNALS
from learned_odom.support.notes import logger
from learned_odom.training import encoders
from learned_odom.training.camera_windows import CameraWindows
from learned_odom.training.checkpoints import (
    BEST_CHECKPOINT,
    LAST_CHECKPOINT,
    SECONDS_KEY,
    load_checkpoint,
)
from learned_odom.training.drives import Drives, drives_per_epoch
from learned_odom.training.examples import Example
from learned_odom.training.imagenet import load_imagenet
from learned_odom.training.recipe import Precision, Recipe
from learned_odom.training.scan_windows import ScanWindows
from learned_odom.training.sharing import SharedBatches, cluster_environment, current_team
from learned_odom.training.store import SPLITS, announce_cache, example_files
from learned_odom.training.task import OdometryTask
from learned_odom.training.validation import KeepBest, drift_of
from learned_odom.training.weights import load_model, starting_network, warm_start
from learned_odom.training.windows import Windows

# These change how long a run is and how much memory it takes, but not what it is.
_MAY_CHANGE = ("epochs", "minutes", "micro_batch")
# More only wait for the GPU, and each holds batches in memory.
_MOST_WORKERS = 8


def windows_of(files: list[Path], recipe: Recipe, augments: bool) -> Windows:
    return (ScanWindows if recipe.inputs.lead == "lidar" else CameraWindows)(
        files, recipe, augments
    )


def load_network(checkpoint: Path) -> tuple[Recipe, Network]:
    recipe, contents = load_checkpoint(checkpoint)
    network, weights = recipe.spec.network(recipe), contents["state_dict"].items()
    network.load_state_dict(
        {k.removeprefix("network."): w for k, w in weights if k.startswith("network.")}
    )
    return recipe, network.eval()


def default_workers() -> int:
    team = current_team()
    return min(suggested_max_num_workers(team.size // team.nodes), _MOST_WORKERS)


def parts_of_batch(recipe: Recipe, processes: int) -> int:
    """The fewest equal parts of a process's share that are within `micro_batch`."""
    share = recipe.batch_size // processes
    most = recipe.micro_batch or share
    return next(k for k in range(1, share + 1) if share % k == 0 and share // k <= most)


class _Data(lightning.LightningDataModule):
    def __init__(
        self, task: OdometryTask, files: dict[str, list[Path]], folder: Path, workers: int
    ) -> None:
        super().__init__()
        self._network, self._recipe, self._workers = task.network, (recipe := task.recipe), workers
        self.drives = Drives(recipe, folder / "drives", workers)
        self.splits = {
            split: windows_of(files[split], recipe, split == "train") for split in SPLITS
        }
        for split, windows in self.splits.items():
            if len(windows) == 0 and (split == "train" or files[split]):
                raise ConfigError(
                    f"The {split} data hold no window of {recipe.pairs + 1} scans or images with "
                    "truth. Give more worlds or recordings under `data`."
                )

    def _loader(self, split: str, seed: tuple[int, ...] | None) -> DataLoader[Example]:
        windows: Any = self.splits[split]
        windows.seed = seed or (0,)
        if seed and self.trainer and drives_per_epoch(self._recipe):
            self.drives.add(self._network, self.trainer.current_epoch)
            self.trainer.strategy.barrier()
            windows += self.drives.windows(self.trainer.current_epoch, seed)
        team = current_team()
        size = self._recipe.batch_size // parts_of_batch(self._recipe, team.size)
        return DataLoader(
            windows,
            batch_sampler=SharedBatches(len(windows), size, team, seed),
            num_workers=self._workers,
            pin_memory=torch.cuda.is_available(),
            generator=torch.Generator(),
        )

    def train_dataloader(self) -> DataLoader[Example]:
        """Seeded by the steps so far, so that a resumed run sees what an unbroken one would."""
        return self._loader(
            "train", (self._recipe.seed, self.trainer.global_step if self.trainer else 0)
        )

    def val_dataloader(self) -> DataLoader[Example]:
        return self._loader("validation", None)


def usable_precision(recipe: Recipe) -> Precision:
    """A device with no bfloat16 instructions emulates them slowly, and for an LSTM not at all."""
    if torch.cuda.is_available():
        has_bfloat16 = torch.cuda.is_bf16_supported(including_emulation=False)
    else:
        has_bfloat16 = torch.cpu._is_avx512_bf16_supported()
    return "32-true" if recipe.precision == "bf16-mixed" and not has_bfloat16 else recipe.precision


def fit(
    task: OdometryTask,
    files: dict[str, list[Path]],
    folder: Path,
    workers: int = 0,
    quiet: bool = False,
) -> Path:
    """Returns the last checkpoint. With validation data, the best is kept beside it."""
    checkpoint, team, recipe = folder / LAST_CHECKPOINT, current_team(), task.recipe
    if recipe.batch_size % team.size:
        raise ConfigError(
            f"batch_size {recipe.batch_size} cannot be shared among {team.size} processes. Set "
            "it to a multiple of that."
        )
    logging.getLogger("lightning.pytorch.utilities.rank_zero").setLevel(logging.WARNING)
    data = _Data(task, files, folder, workers)
    trainer = lightning.Trainer(
        max_epochs=recipe.epochs,
        accumulate_grad_batches=parts_of_batch(recipe, team.size),
        precision=usable_precision(recipe),
        plugins=[cluster_environment()],
        num_nodes=team.nodes,
        devices=team.size // team.nodes,
        # Ablations leave parts of a network unused.
        strategy="ddp_find_unused_parameters_true" if team.size > 1 else "auto",
        sync_batchnorm=team.size > 1 and torch.cuda.is_available(),
        use_distributed_sampler=False,
        logger=TensorBoardLogger(folder, name="tensorboard", version=""),
        callbacks=[
            KeepBest(folder / BEST_CHECKPOINT),
            ModelCheckpoint(
                folder, checkpoint.stem, enable_version_counter=False, save_on_train_epoch_end=True
            ),
            *([] if quiet else [TQDMProgressBar(refresh_rate=10)]),
        ],
        enable_progress_bar=not quiet,
        reload_dataloaders_every_n_epochs=1,
        limit_val_batches=None if len(data.splits["validation"]) else 0,
        num_sanity_val_steps=0,
        enable_model_summary=False,
    )
    handlers = {number: signal.getsignal(number) for number in STOP_SIGNALS}
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="lightning")
            resumed = checkpoint if checkpoint.exists() else None
            trainer.fit(task, datamodule=data, ckpt_path=resumed, weights_only=True)
    # Lightning answers a signal by ignoring further ones, and exiting with no word.
    except SystemExit:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        raise KeyboardInterrupt from None
    except torch.OutOfMemoryError as error:
        at_once = recipe.batch_size // team.size // parts_of_batch(recipe, team.size)
        remedy = f"--set micro_batch={at_once // 2}" if at_once > 1 else "a shorter `window`"
        raise ConfigError(
            f"The GPU's memory ran out at {at_once} windows at once. Try {remedy}."
        ) from error
    finally:
        data.drives.close()
    trainer.strategy.barrier()
    return checkpoint


def _is_finished(recipe: Recipe, checkpoint: Path) -> bool:
    earlier, contents = load_checkpoint(checkpoint)
    if earlier.model_copy(update={key: getattr(recipe, key) for key in _MAY_CHANGE}) != recipe:
        raise ConfigError(
            f"{checkpoint.parent} holds a run of another recipe, and only "
            f"{', '.join(_MAY_CHANGE)} may change. Resume it with its recipe.yaml, or choose "
            "another --out."
        )
    is_late = 0 < 60 * recipe.minutes <= contents.get(SECONDS_KEY, 0.0)
    return is_late or contents["epoch"] + 1 >= recipe.epochs


def _of_inherited_design(recipe: Recipe, checkpoint: Path) -> Recipe:
    """Weights that are tuned or resumed keep their design, whichever release wrote the recipe."""
    if checkpoint.exists() and (recipe.start_from or "design" not in recipe.model_fields_set):
        return recipe.model_copy(update={"design": load_checkpoint(checkpoint)[0].design})
    if recipe.start_from:
        return recipe.model_copy(update={"design": load_model(recipe.start_from)[0].design})
    return recipe


def _new_task(recipe: Recipe, resumes: bool) -> OdometryTask:
    """A run that resumes has its weights in the checkpoint, and needs no other file."""
    if recipe.start_from and (recipe.imagenet or recipe.flownet or recipe.warm_start):
        raise ConfigError(
            "`start_from` gives all weights. Leave `warm_start`, `imagenet` and `flownet` empty."
        )
    if recipe.start_from:
        return OdometryTask(recipe, (recipe.spec.network if resumes else starting_network)(recipe))
    task = OdometryTask(recipe)
    if recipe.warm_start and not resumes:
        warm_start(task.network, recipe)
    for name in () if resumes else recipe.imagenet:
        load_imagenet(task.network, name)
    if recipe.flownet and not resumes and isinstance(task.network, CameraNetwork):
        encoders.load_flownet(task.network, Path(recipe.flownet).expanduser())
    return task


def train(recipe: Recipe, folder: Path, cache: Path, workers: int = 0, quiet: bool = False) -> Path:
    """Returns the last checkpoint. `workers` processes prepare batches beside the main one."""
    checkpoint = folder / LAST_CHECKPOINT
    recipe = _of_inherited_design(recipe, checkpoint)
    if (resumes := checkpoint.exists()) and _is_finished(recipe, checkpoint):
        if not quiet:
            logger.info(f"{folder} is finished. To train it further, raise `epochs` or `minutes`.")
        return checkpoint
    lightning.seed_everything(recipe.seed, verbose=False)
    task, team = _new_task(recipe, resumes), current_team()
    announce_cache(cache, recipe)
    processes = (os.cpu_count() or 1) * team.nodes // team.size
    files = {split: example_files(cache, recipe, split, processes, quiet) for split in SPLITS}
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "recipe.yaml").write_text(yaml.safe_dump(recipe.model_dump(mode="json")))
    if recipe.start_from and not (resumes or recipe.inputs.scene_flow) and team.rank == 0:
        for source in recipe.data.validation_recordings:
            drift = drift_of(recipe, deepcopy(task.network).eval(), source)[0]
            logger.info(f"Before training, {source.path} drifts {drift:.3g} %.")
    if recipe.encoder_epochs and isinstance(task.network, CameraNetwork):
        trained = _trained_encoders(recipe, folder, cache, workers, quiet)
        assert isinstance(trained, CameraNetwork)
        encoders.freeze_encoders(task.network, trained)
        files = {
            s: encoders.latent_files(trained, files[s], folder / "latents", s == "train")
            for s in SPLITS
        }
    return fit(task, files, folder, workers, quiet)


def _trained_encoders(
    recipe: Recipe, folder: Path, cache: Path, workers: int, quiet: bool
) -> Network:
    """A model to start from has been through the first stage."""
    if not recipe.start_from:
        stage = _first_stage(recipe)
        checkpoint = folder / "encoders" / LAST_CHECKPOINT
        # Once the second stage has begun, its latents must stay as they are.
        if not (folder / LAST_CHECKPOINT).exists() or not checkpoint.exists():
            train(stage, checkpoint.parent, cache, workers, quiet)
        return load_network(checkpoint)[1]
    checkpoint = folder / LAST_CHECKPOINT
    return load_network(checkpoint)[1] if checkpoint.exists() else starting_network(recipe)


def _first_stage(recipe: Recipe) -> Recipe:
    """The encoders learn end to end, under the options that the model names for that."""
    return recipe.model_copy(
        update={
            "network": recipe.network.model_copy(update=recipe.spec.encoder_stage),
            "batch_size": recipe.encoder_batch_size or recipe.batch_size,
            "epochs": recipe.encoder_epochs,
            "encoder_epochs": 0,
        }
    )
