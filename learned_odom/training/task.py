"""A network with its objective and its optimiser, as Lightning trains it."""

import math
import time
from typing import Any

import lightning
import torch
from torch import Tensor, nn

from learned_odom.networks.base import Network
from learned_odom.support.errors import ModelError
from learned_odom.training.checkpoints import (
    CHECKPOINT_KEY,
    SCORES_KEY,
    SECONDS_KEY,
    describe,
    logged_scores,
)
from learned_odom.training.recipe import Recipe
from learned_odom.training.validation import DRIFT, ROTATION, drift_of

_WARM_UP_SHARE = 0.02
_RESTART_EPOCHS = 25
# DVLO gives the interval and the floor. The factor is that of PWCLO-Net, which it follows.
_DECAY_STEPS, _DECAY, _DECAY_FLOOR = 200_000, 0.7, 0.01


def rate_factor(recipe: Recipe, step: float, steps: float) -> float:
    if recipe.schedule == "constant":
        return 1.0
    if recipe.schedule == "steps":
        return max(_DECAY ** (step // _DECAY_STEPS), _DECAY_FLOOR)
    if recipe.schedule == "restarts":
        return math.cos(math.pi / 2 * (step / steps * recipe.epochs / _RESTART_EPOCHS % 1.0)) ** 2
    warm = min((step + 1) / (_WARM_UP_SHARE * steps), 1.0)
    return warm * (0.005 + 0.995 * math.cos(math.pi / 2 * min(step / steps, 1.0)) ** 2)


class OdometryTask(lightning.LightningModule):
    """A `trained` network is tuned further, and keeps its batch statistics."""

    def __init__(self, recipe: Recipe, trained: Network | None = None) -> None:
        super().__init__()
        self.recipe = recipe
        self.network = trained or recipe.spec.network(recipe)
        self.objective = recipe.spec.objective(recipe)
        self.network.train().to(memory_format=torch.channels_last)  # type: ignore[call-overload]
        for layer in trained.modules() if trained else ():
            layer.training &= not isinstance(layer, nn.BatchNorm1d | nn.BatchNorm2d)
        self._started_s, self._earlier_s = time.monotonic(), 0.0

    def _seconds(self) -> float:
        return self._earlier_s + time.monotonic() - self._started_s

    def _share_of_time(self) -> float:
        return self._seconds() / (60 * self.recipe.minutes)

    def on_train_batch_end(self, *_: Any) -> None:
        if self.recipe.minutes and self.trainer.strategy.reduce_boolean_decision(
            self._share_of_time() >= 1, all=False
        ):
            self.trainer.should_stop = True

    def on_train_epoch_start(self) -> None:
        # Dropout and sampled masks then do in a resumed run what they would in an unbroken one.
        torch.manual_seed(hash((self.recipe.seed, self.global_step, self.global_rank)) % 2**63)

    def training_step(self, batch: dict[str, Tensor]) -> Tensor:
        figures: dict[str, Tensor] = self.objective(self.network, batch)
        if not figures["loss"].isfinite():
            raise ModelError(
                f"The loss is not finite at step {self.global_step}. "
                "Lower learning_rate, or set precision to 32-true."
            )
        self.log_dict({f"train/{name}": value for name, value in figures.items()})
        self.log("loss", figures["loss"], prog_bar=True, logger=False)
        return figures["loss"]

    def validation_step(self, batch: dict[str, Tensor]) -> None:
        figures = {
            f"validation/{name}": v for name, v in self.objective(self.network, batch).items()
        }
        self.log_dict(figures, batch_size=len(next(iter(batch.values()))), sync_dist=True)

    def on_validation_epoch_end(self) -> None:
        sources = self.recipe.data.validation_recordings
        if not sources or self.recipe.inputs.scene_flow:
            return
        total = torch.zeros(2)
        for source in sources[self.global_rank :: self.trainer.world_size]:
            total += torch.tensor(drift_of(self.recipe, self.network, source))
        means = self.trainer.strategy.reduce(total.to(self.device), reduce_op="sum") / len(sources)
        self.log(f"validation/{DRIFT}", means[0], prog_bar=True)
        self.log(f"validation/{ROTATION}", means[1])

    def configure_optimizers(self) -> Any:
        parameters = [p for p in self.parameters() if p.requires_grad]
        groups: list[dict[str, Any]] = [
            {"params": [p for p in parameters if p.ndim > 1]},
            {"params": [p for p in parameters if p.ndim <= 1], "weight_decay": 0.0},
        ]
        optimizer = torch.optim.AdamW(
            groups, self.recipe.learning_rate, weight_decay=self.recipe.weight_decay, fused=True
        )
        steps = self.trainer.estimated_stepping_batches
        self._started_s = time.monotonic()

        def factor(step: int) -> float:
            return rate_factor(
                self.recipe, self._share_of_time() * steps if self.recipe.minutes else step, steps
            )

        schedule = torch.optim.lr_scheduler.LambdaLR(optimizer, factor)
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}

    def configure_gradient_clipping(self, *_: Any, **__: Any) -> None:
        # Lightning's own clipping refuses fused optimisers, so losses scaled for FP16 go unclipped.
        if self.recipe.precision != "16-mixed":
            torch.nn.utils.clip_grad_norm_(self.parameters(), 2.0, foreach=True)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint[CHECKPOINT_KEY] = describe(self.recipe)
        checkpoint[SCORES_KEY] = logged_scores(self.trainer.callback_metrics)
        checkpoint[SECONDS_KEY] = self._seconds()

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self._earlier_s = checkpoint.get(SECONDS_KEY, 0.0)
