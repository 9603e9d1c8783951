"""TransFusionOdom's frame-to-frame and frame-to-global loss (eq. 19 to 21)."""

from torch import Tensor, nn

from learned_odom.features.imu_image import LEAST_TURN_UNIT
from learned_odom.training import losses
from learned_odom.training.recipe import Recipe
from learned_odom.training.scan_objective import ScanObjective

_TURN_WEIGHT = 2.0
# Where the verdict counts in full, its gradient should be as large as the pose's.
_VERDICT_WEIGHT = 4.0


class TransFusionObjective(ScanObjective):
    def solve_losses(
        self, outputs: dict[str, Tensor], batch: dict[str, Tensor], truth: Tensor
    ) -> tuple[dict[str, Tensor], Tensor]:
        """The solve ignores a bad prior, and so cannot teach one. The turn has its own loss."""
        figures, motions = super().solve_losses(outputs, batch, truth)
        sigmas = batch["sigmas"][:, 3:]
        errors = outputs["pose"][:, 3:] * sigmas - batch["true_step"][:, 3:]
        figures["turn"] = _TURN_WEIGHT * (errors / sigmas.clamp(min=LEAST_TURN_UNIT)).abs().mean()
        if "point_weight" in outputs:
            figures["static"] = _VERDICT_WEIGHT * figures["static"]
            figures["registration"] = losses.registration_loss(outputs["point_weight"], batch)
        return figures, motions

    def regression_losses(
        self, outputs: dict[str, Tensor], truth: Tensor
    ) -> tuple[dict[str, Tensor], Tensor]:
        motions = losses.from_euler_pose(outputs["pose"]).view_as(truth)
        log_variance = outputs["log_variance"].view(*truth.shape[:2], 6)
        loss = losses.window_loss(motions, log_variance, truth, False, self.settings)
        return {"pose": loss}, motions


def build_objective(recipe: Recipe) -> nn.Module:
    return TransFusionObjective(recipe.loss)
