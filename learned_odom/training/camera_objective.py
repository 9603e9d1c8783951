"""The loss that the models over a window of image pairs share (VIFT's eq. 3.4)."""

import torch
from torch import Tensor, nn

from learned_odom.features import camera_inputs as layout
from learned_odom.networks.camera.network import CameraNetwork
from learned_odom.training import losses
from learned_odom.training.recipe import Recipe
from learned_odom.training.rpmg import rpmg

# A compact model serves cars and people, so its errors count as shares of the step plus this (m).
SHORT_STEP_M = 0.05
_DISTANCE_LOSS_WEIGHT, _VARIANCE_LOSS_WEIGHT = 0.3, 0.01
# A filter's noises are learned mainly from the likelihood of its errors.
_LIKELIHOOD_WEIGHT = 0.5


class CameraObjective(nn.Module):
    """Gives the `loss`, and other figures for the log. A batch holds inputs or cached latents."""

    def __init__(self, recipe: Recipe) -> None:
        super().__init__()
        self._settings, self._compact = recipe.loss, recipe.size == "compact"

    def forward(self, network: CameraNetwork, batch: dict[str, Tensor]) -> dict[str, Tensor]:
        truth = batch["motion"]
        true_poses = torch.cat([truth[..., :3, 3], losses.euler_angles(truth)], dim=2)
        if "latent" in batch:
            outputs = network.regress(batch["latent"], batch["measured"], true_poses)
        else:
            outputs = network(*(batch[name] for name in network.inputs), truth=true_poses)
        with torch.autocast(truth.device.type, enabled=False):
            motions = losses.from_euler_pose(outputs["pose"])
            weights = batch["weight"] / batch["weight"].numel()
            figures = self.pose_losses(outputs, motions, true_poses, truth, weights)
            if self._compact and "latent" not in batch and network.options.inputs != "imu":
                found = outputs["measured"][..., layout.CONSENSUS][..., 0]
                true = true_poses[..., :3].norm(dim=2)
                errors = (
                    ((found.exp() + SHORT_STEP_M / 10) / (true + SHORT_STEP_M / 10)).log().abs()
                )
                if network.design.tracks_scale:
                    errors = errors * outputs["measured"][..., layout.HAS_HEIGHT.start]
                figures["distance"] = _DISTANCE_LOSS_WEIGHT * torch.log1p(5 * errors).mean() / 5
            if "covariance" in outputs:
                figures["variance"] = _LIKELIHOOD_WEIGHT * losses.covariance_loss(
                    losses.motion_errors(motions, truth).flatten(0, 1),
                    outputs["covariance"].flatten(0, 1).double(),
                )
            else:
                figures["variance"] = _VARIANCE_LOSS_WEIGHT * losses.variance_loss(
                    motions, outputs["log_variance"], truth
                )
            figures["loss"] = torch.stack(list(figures.values())).sum()
            return figures | losses.median_errors(motions, truth)

    def _norm(self, errors: Tensor) -> Tensor:
        return errors.abs() if self._settings.norm == "l1" else errors.square()

    def pose_losses(
        self,
        outputs: dict[str, Tensor],
        motions: Tensor,
        true_poses: Tensor,
        truth: Tensor,
        weights: Tensor,
    ) -> dict[str, Tensor]:
        """`motions` and `truth` are transforms (B, T, 4, 4), and `weights` (B, T) each step's."""
        shifts, turns = (outputs["pose"] - true_poses).chunk(2, dim=2)
        if self._compact:
            shifts = shifts / (true_poses[..., :3].norm(dim=2, keepdim=True) + SHORT_STEP_M)
        turn_weights = weights * self._settings.rotation_weight / (9 if self._settings.rpmg else 3)
        if self._settings.rpmg:
            turns = (rpmg(motions[..., :3, :3], turn_weights) - truth[..., :3, :3]).flatten(2)
        return {
            "translation": (weights * self._norm(shifts).mean(dim=2)).sum(),
            "rotation": (turn_weights * self._norm(turns).sum(dim=2)).sum(),
        }
