"""Sharing a run among processes, as `torchrun` or SLURM starts them."""

import os
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from lightning.fabric.plugins.environments.cluster_environment import ClusterEnvironment
from lightning.fabric.plugins.environments.lightning import LightningEnvironment
from lightning.fabric.plugins.environments.slurm import SLURMEnvironment
from lightning.fabric.plugins.environments.torchelastic import TorchElasticEnvironment
from torch.utils.data import Sampler

from learned_odom.support.errors import ConfigError


@dataclass(frozen=True)
class Team:
    """This process's `rank` among all `size` of them, on `nodes` machines."""

    rank: int
    size: int
    nodes: int


def _is_slurm_task() -> bool:
    """One of several that `srun` started. A job's own script has their count too, but no step."""
    is_job_script = "SLURM_JOB_ID" in os.environ and "SLURM_STEP_ID" not in os.environ
    return int(os.environ.get("SLURM_NTASKS", 1)) > 1 and not is_job_script


class _SlurmTasks(SLURMEnvironment):
    """Lightning's own refuses `--ntasks`, which serves as well as `--ntasks-per-node`."""

    @staticmethod
    def _validate_srun_variables() -> None:
        pass


def cluster_environment() -> ClusterEnvironment:
    """That of `current_team`. Under SLURM, Lightning would take one task for the whole team."""
    if TorchElasticEnvironment.detect():
        return TorchElasticEnvironment()
    if not _is_slurm_task():
        return LightningEnvironment()
    team, cards = current_team(), torch.cuda.device_count()
    if team.size % team.nodes or 0 < cards < team.size // team.nodes:
        raise ConfigError(
            f"SLURM started {team.size} tasks on {team.nodes} machines, and this one sees {cards} "
            "GPUs. Give --ntasks-per-node and --gpus-per-node the same number."
        )
    return _SlurmTasks()


def current_team() -> Team:
    """With no launcher, Lightning itself starts one process for each GPU."""
    variables = os.environ
    if "TORCHELASTIC_RUN_ID" in variables:
        size = int(variables["WORLD_SIZE"])
        return Team(int(variables["RANK"]), size, size // int(variables["LOCAL_WORLD_SIZE"]))
    if _is_slurm_task():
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
