"""The drives of a run that trains in the loop. Each epoch adds some, and learns from them all."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import torch
from threadpoolctl import threadpool_limits
from torch.utils.data import Dataset

from learned_odom.arrays import Array
from learned_odom.networks.base import Network
from learned_odom.training.examples import Example, load_examples, save_examples
from learned_odom.training.recipe import Recipe
from learned_odom.training.rollouts import LEVELS, QUANTISED, drive_examples
from learned_odom.training.sharing import current_team

# Apart from the worlds of the pairs, and from any that people type.
_FIRST_SEED = 3 * 10**12
# An epoch draws so many passes for each new drive, which gives about fifty.
_PASSES_PER_DRIVE = 240


def _single_threaded() -> None:
    torch.set_num_threads(1)
    threadpool_limits(1)


def _drive(recipe: Recipe, weights: dict[str, Array], folder: Path, seed: int) -> None:
    if not (path := folder / f"{seed}.npy").exists():
        with torch.random.fork_rng(devices=[]):
            network = recipe.spec.network(recipe).eval()
        network.load_state_dict({name: torch.from_numpy(each) for name, each in weights.items()})
        save_examples(path, list(drive_examples(recipe, network, seed)))


class DriveWindows(Dataset[Example]):
    """Laid out as `ScanWindows`, but each step of a window is a pass drawn from any drive."""

    def __init__(self, files: list[Path], recipe: Recipe, seed: tuple[int, ...]) -> None:
        counts = [len(np.load(file, mmap_mode="r")) for file in files]
        self._files, self._firsts = files, np.cumsum([0, *counts])
        self._window, self._seed = recipe.window, seed
        self._length = drives_per_epoch(recipe) * _PASSES_PER_DRIVE // recipe.window * any(counts)

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, index: int) -> Example:
        drawn = np.random.default_rng([*self._seed, index]).integers(
            0, self._firsts[-1], self._window
        )
        numbers = np.searchsorted(self._firsts, drawn, "right") - 1
        starts = zip(numbers, drawn - self._firsts[numbers], strict=True)
        steps = [load_examples(self._files[number], start, 1)[0] for number, start in starts]
        window = {key: np.stack([s[key] for s in steps], dtype=np.float32) for key in steps[0]}
        for name in QUANTISED:
            window[name] /= LEVELS
        return window


def drives_per_epoch(recipe: Recipe) -> int:
    return round(recipe.data.worlds * recipe.data.drives) * (recipe.design == 3)


class Drives:
    """Their files depend on the weights, so they lie in the run's `folder` and in no cache."""

    def __init__(self, recipe: Recipe, folder: Path, workers: int) -> None:
        self._recipe, self._folder = recipe, folder
        # The workers live through all epochs, since each takes seconds to start.
        self._pool = ProcessPoolExecutor(workers + 1, get_context("spawn"), _single_threaded)
        self._map = self._pool.map if workers else map

    def _seeds(self, epochs: range) -> range:
        first, count = _FIRST_SEED + self._recipe.seed * 10**13, drives_per_epoch(self._recipe)
        return range(first + epochs.start * count, first + epochs.stop * count)

    def add(self, network: Network, epoch: int) -> None:
        """Makes this process's share of an epoch's drives."""
        seeds, team = self._seeds(range(epoch, epoch + 1)), current_team()
        weights = {name: each.cpu().numpy() for name, each in network.state_dict().items()}
        self._folder.mkdir(parents=True, exist_ok=True)
        drive = partial(_drive, self._recipe, weights, self._folder)
        list(self._map(drive, seeds[team.rank :: team.size]))

    def windows(self, epoch: int, seed: tuple[int, ...]) -> DriveWindows:
        files = (self._folder / f"{each}.npy" for each in self._seeds(range(epoch + 1)))
        return DriveWindows([file for file in files if file.exists()], self._recipe, seed)

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)
