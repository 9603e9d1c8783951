"""The losses that the models which take one pair at a time share."""

import roma
import torch
from torch import Tensor, nn

from learned_odom.networks.base import Network
from learned_odom.networks.solve import solve_step
from learned_odom.training import losses
from learned_odom.training.recipe import LossRecipe

_STATIC_LOSS_WEIGHT = 4.0
# In a network that solves, the paper's own loss only teaches the solve's prior.
_PRIOR_LOSS_WEIGHT = 0.02


class ScanObjective(nn.Module):
    """Gives the `loss`, and other figures for the log.

    Both kinds of losses give their terms, and the motions (B, W, 4, 4) that the network found.
    """

    def __init__(self, settings: LossRecipe) -> None:
        super().__init__()
        self.settings, self.solve_step = settings, solve_step

    def forward(self, network: Network, windows: dict[str, Tensor]) -> dict[str, Tensor]:
        batch = {key: value.flatten(0, 1) for key, value in windows.items()}
        outputs, truth = network(*(batch[name] for name in network.inputs)), windows["motion"]
        with torch.autocast(truth.device.type, enabled=False):
            if network.solves:
                figures, motions = self.solve_losses(outputs, batch, truth)
            else:
                figures, motions = self.regression_losses(outputs, truth)
            figures["loss"] = torch.stack(list(figures.values())).sum()
            return figures | losses.median_errors(motions, truth)

    def solve_losses(
        self, outputs: dict[str, Tensor], batch: dict[str, Tensor], truth: Tensor
    ) -> tuple[dict[str, Tensor], Tensor]:
        step, covariance = self.solve_step(
            outputs, batch["residuals"], batch["jacobians"], batch["sigmas"]
        )
        motions = losses.boxplus(batch["guess"], step).view_as(truth)
        log_variance = covariance.diagonal(dim1=1, dim2=2).log().float().view(*truth.shape[:2], 6)
        return {
            "pose": losses.window_loss(motions, log_variance, truth, True, self.settings),
            "covariance": losses.covariance_loss(step - batch["true_step"], covariance),
            "precision": losses.precision_loss(outputs["log_precision"], batch),
            "static": _STATIC_LOSS_WEIGHT
            * losses.static_loss(outputs["static_logit"], batch["static"]),
        }, motions

    def regression_losses(
        self, outputs: dict[str, Tensor], truth: Tensor
    ) -> tuple[dict[str, Tensor], Tensor]:
        raise NotImplementedError


class QuaternionObjective(ScanObjective):
    """For a network whose regressed `pose` is a translation and a quaternion.

    `own_loss` is its paper's. It takes the outputs, the true motions and the errors' units (B, 6).
    """

    def __init__(self, settings: LossRecipe, own_loss: nn.Module) -> None:
        super().__init__(settings)
        self.own_loss = own_loss

    def solve_losses(
        self, outputs: dict[str, Tensor], batch: dict[str, Tensor], truth: Tensor
    ) -> tuple[dict[str, Tensor], Tensor]:
        figures, motions = super().solve_losses(outputs, batch, truth)
        shift, turn = batch["true_step"].chunk(2, dim=1)
        left = losses.as_transforms(roma.rotvec_to_rotmat(turn), shift)
        # A stated sigma is at times far too small.
        units = torch.maximum(
            batch["sigmas"],
            batch["true_step"].unflatten(1, (2, 3)).norm(dim=2).repeat_interleave(3, dim=1),
        )
        figures["prior"] = _PRIOR_LOSS_WEIGHT * self.own_loss(outputs, left, units)
        return figures, motions

    def regression_losses(
        self, outputs: dict[str, Tensor], truth: Tensor
    ) -> tuple[dict[str, Tensor], Tensor]:
        pose, log_variance = outputs["pose"], outputs["log_variance"].view(*truth.shape[:2], 6)
        rotations = roma.unitquat_to_rotmat(pose[:, 3:])
        motions = losses.as_transforms(rotations, pose[:, :3]).view_as(truth)
        return {
            "pose": self.own_loss(outputs, truth.flatten(0, 1), torch.ones_like(pose)),
            "variance": losses.variance_loss(motions, log_variance, truth),
        }, motions
