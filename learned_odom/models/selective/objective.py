"""Selective Sensor Fusion's loss. The paper learns its masks from the pose loss alone."""

import torch
from torch import Tensor, nn

from learned_odom.features import camera_inputs as layout
from learned_odom.training.camera_objective import SHORT_STEP_M, CameraObjective
from learned_odom.training.recipe import Recipe

# A sensor is half trusted at this error: a share of the step, and rad/s.
_VISUAL_ERROR, _INERTIAL_ERROR = 0.25, 0.02
_SELECTION_WEIGHT = 0.1


def deserved_shares(measured: Tensor, true_poses: Tensor, tracks_scale: bool) -> Tensor:
    """(B, T, 2), from 0 to 1: how well the images and the gyro each measured the step."""
    shifts, turns = true_poses.chunk(2, dim=2)
    seen = measured[..., layout.DIRECTION] * measured[..., layout.CONSENSUS].exp()
    if tracks_scale:
        # With no height, the images give only the direction.
        pointed = measured[..., layout.DIRECTION] * shifts.norm(dim=2, keepdim=True)
        seen = torch.lerp(pointed, seen, measured[..., layout.HAS_HEIGHT])
    visual = (seen - shifts).norm(dim=2) / (shifts.norm(dim=2) + SHORT_STEP_M) / _VISUAL_ERROR
    rates = (measured[..., layout.GYRO_TURN] - turns) / measured[..., layout.INTERVAL]
    shares = 1 / (1 + torch.stack([visual, rates.norm(dim=2) / _INERTIAL_ERROR], dim=2) ** 2)
    return shares * nn.functional.pad(measured[..., layout.HAS_IMU], (1, 0), value=1.0)


class SelectionObjective(CameraObjective):
    """On a CPU's budget that is too faint, so each mask also learns how well its sensor did."""

    def pose_losses(
        self,
        outputs: dict[str, Tensor],
        motions: Tensor,
        true_poses: Tensor,
        truth: Tensor,
        weights: Tensor,
    ) -> dict[str, Tensor]:
        deserved = deserved_shares(
            outputs["measured"].detach(), true_poses, "covariance" in outputs
        )
        kept = 0.01 + 0.98 * outputs["kept"]
        selection = _SELECTION_WEIGHT * nn.functional.binary_cross_entropy(kept, deserved)
        figures = super().pose_losses(outputs, motions, true_poses, truth, weights)
        return figures | {"selection": selection}


def build_objective(recipe: Recipe) -> nn.Module:
    selects = recipe.size == "compact" and recipe.network.fusion != "direct"
    return (SelectionObjective if selects else CameraObjective)(recipe)
