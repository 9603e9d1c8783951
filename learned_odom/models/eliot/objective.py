"""ELiOT's loss on the dual quaternion of the motion."""

import torch
from torch import Tensor, nn

from learned_odom.networks import quaternions
from learned_odom.networks.base import Network
from learned_odom.networks.views import watching
from learned_odom.training.losses import unit_quaternions
from learned_odom.training.recipe import Recipe
from learned_odom.training.scan_objective import QuaternionObjective

_MATCHING_WEIGHT = 0.2


class DualQuaternionLoss(nn.Module):
    """ELiOT's eq. 6 and 7."""

    def forward(self, outputs: dict[str, Tensor], truth: Tensor, units: Tensor) -> Tensor:
        real = unit_quaternions(truth)
        turns = (quaternions.normalised(outputs["real"]) - real).norm(dim=1) / units[:, 3]
        shifts = (outputs["dual"] - quaternions.dual_part(real, truth[:, :3, 3])).norm(dim=1)
        return (turns + shifts / units[:, 0]).mean()


def counterparts(keys: Tensor, guess: Tensor, motion: Tensor) -> Tensor:
    """For each current keypoint (B, K), the previous one that is nearest under the true motion.

    `keys` (B, 2, K, 3) are as the network takes them, with the current ones moved by the guess.
    """
    correction = motion @ torch.linalg.inv(guess)
    moved = keys[:, 1] @ correction[:, :3, :3].mT + correction[:, None, :3, 3]
    return torch.cdist(moved, keys[:, 0]).argmin(dim=2)


class MatchingObjective(QuaternionObjective):
    """The warp hands the solve its matches, so no pose loss teaches the decoder to find any."""

    def forward(self, network: Network, windows: dict[str, Tensor]) -> dict[str, Tensor]:
        with watching(network.views()) as seen:
            figures = super().forward(network, windows)
        with torch.autocast(windows["keys"].device.type, enabled=False):
            true = counterparts(*(windows[n].flatten(0, 1) for n in ("keys", "guess", "motion")))
            attention = torch.cat(list(seen.values()), dim=1).float()
            found = attention.take_along_dim(true[:, None, :, None], dim=3)
            matching = -_MATCHING_WEIGHT * (found + 1e-6).log().mean()
        return figures | {"matching": matching, "loss": figures["loss"] + matching}


def build_objective(recipe: Recipe) -> nn.Module:
    kind = MatchingObjective if recipe.size == "compact" else QuaternionObjective
    return kind(recipe.loss, DualQuaternionLoss())
