"""Sharing a run among processes, as `torchrun` or SLURM starts them."""

import os
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from torch.utils.data import Sampler


@dataclass(frozen=True)
class Team:
    """This process's `rank` among all `size` of them, on `nodes` machines."""

    rank: int
    size: int
    nodes: int


def current_team() -> Team:
    """With no launcher, Lightning itself starts one process for each GPU."""
    variables = os.environ
    if "TORCHELASTIC_RUN_ID" in variables:
        size = int(variables["WORLD_SIZE"])
        return Team(int(variables["RANK"]), size, size // int(variables["LOCAL_WORLD_SIZE"]))
    if int(variables.get("SLURM_NTASKS", 1)) > 1:
        return Team(*(int(variables[f"SLURM_{name}"]) for name in ("PROCID", "NTASKS", "NNODES")))
    return Team(int(variables.get("LOCAL_RANK", 0)), max(torch.cuda.device_count(), 1), 1)


class SharedBatches(Sampler[list[int]]):
    """One process's part of each batch. The batches are the same however many there are."""

    def __init__(
        self, count: int, batch_size: int, team: Team, seed: tuple[int, ...] | None
    ) -> None:
        order = np.arange(count) if seed is None else np.random.default_rng(seed).permutation(count)
        batches = (order[start : start + batch_size] for start in range(0, count, batch_size))
        # Every process must take the same number of steps, so a ragged batch is filled up.
        filled = (np.resize(batch, -(-len(batch) // team.size) * team.size) for batch in batches)
        self._batches = [batch[team.rank :: team.size].tolist() for batch in filled]

    def __iter__(self) -> Iterator[list[int]]:
        return iter(self._batches)

    def __len__(self) -> int:
        return len(self._batches)
