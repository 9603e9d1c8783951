"""DVLO's loss over its four levels, and that of its scene-flow network."""

import torch
from torch import Tensor, nn

from learned_odom.models.dvlo.flow import displacements
from learned_odom.models.dvlo.network import SceneFlow
from learned_odom.training.losses import unit_quaternions
from learned_odom.training.recipe import Recipe
from learned_odom.training.scan_objective import QuaternionObjective

_LEVEL_WEIGHTS = (1.6, 0.8, 0.4, 0.2)
_FLOW_WEIGHT = 0.5
# The 2D metrics are in pixels of an image as large as FlyingThings3D's.
_METRIC_IMAGE = (960, 540)


class LevelLoss(nn.Module):
    """DVLO's eq. 13 and 14. Errors count in `units` (B, 6) of metres and radians."""

    def __init__(self) -> None:
        super().__init__()
        self.balance = nn.Parameter(torch.tensor([0.0, -2.5]))

    def forward(self, outputs: dict[str, Tensor], truth: Tensor, units: Tensor) -> Tensor:
        shifts = (outputs["translations"] - truth[:, None, :3, 3]).abs().sum(dim=2) / units[:, :1]
        turns = (outputs["rotations"] - unit_quaternions(truth)[:, None]).norm(dim=2) / units[
            :, 3:4
        ]
        errors = torch.stack([shifts.mean(dim=0), turns.mean(dim=0)], dim=1)
        levels = (errors * torch.exp(-self.balance) + self.balance).sum(dim=1)
        return levels @ levels.new_tensor(_LEVEL_WEIGHTS)


def flow_metrics(
    points: Tensor, flow: Tensor, truth: Tensor, projection: Tensor
) -> dict[str, Tensor]:
    """DVLO's Table 5, for points and flows (B, N, 3). The 2D figures count points in view."""
    valid, errors = points.abs().amax(dim=2) > 0, (flow - truth).norm(dim=2)
    ends = [
        (points + each) @ projection[:, :, :3].mT + projection[:, None, :, 3]
        for each in (flow, truth)
    ]
    ours, theirs = (end[..., :2] / end[..., 2:].clamp(min=0.1) for end in ends)
    seen = valid & (ends[1][..., 2] > 0.5) & (theirs.abs().amax(dim=2) < 1)
    pixels = ((ours - theirs) * ours.new_tensor(_METRIC_IMAGE) / 2).norm(dim=2)[seen]
    return {
        "epe_3d_m": errors[valid].mean(),
        "acc_5cm": (errors[valid] < 0.05).float().mean(),
        "epe_2d_px": pixels.sum() / max(len(pixels), 1),
        "acc_1px": (pixels < 1).sum() / max(len(pixels), 1),
    }


class SceneFlowObjective(nn.Module):
    def forward(self, network: SceneFlow, windows: dict[str, Tensor]) -> dict[str, Tensor]:
        batch = {key: value.flatten(0, 1) for key, value in windows.items()}
        outputs = network(*(batch[name] for name in network.inputs))
        maps, figures, terms = torch.cat([batch["points"][:, 1], batch["flow"]], dim=1), {}, []
        with torch.autocast(maps.device.type, enabled=False):
            for level, (down, across) in enumerate(network.config.strides):
                maps, flow = maps[:, :, ::down, ::across], outputs[f"flow{level}"]
                points, truth = maps.flatten(2).mT.chunk(2, dim=2)
                errors = (flow - truth).norm(dim=2)[points.abs().amax(dim=2) > 0]
                terms.append(_LEVEL_WEIGHTS[level] * errors.sum() / max(len(errors), 1))
                if level == 0:
                    figures = flow_metrics(points, flow.detach(), truth, batch["projection"])
                    figures["epe_3d_of_no_flow_m"] = flow_metrics(
                        points, 0 * truth, truth, batch["projection"]
                    )["epe_3d_m"]
        return figures | {"loss": torch.stack(terms).sum()}


class OwnMotionObjective(QuaternionObjective):
    """Also teaches how the points that move do so. Only a simulation knows that."""

    def solve_losses(
        self, outputs: dict[str, Tensor], batch: dict[str, Tensor], truth: Tensor
    ) -> tuple[dict[str, Tensor], Tensor]:
        figures, motions = super().solve_losses(outputs, batch, truth)
        own = displacements(outputs["own_motion"], batch["motion"][:, :3, 3])
        errors = (own - batch["displacements"]).flatten(2).norm(dim=1)[batch["static"] == 0]
        figures["flow"] = _FLOW_WEIGHT * errors.log1p().sum() / max(len(errors), 1)
        return figures, motions


def build_objective(recipe: Recipe) -> nn.Module:
    if recipe.inputs.scene_flow:
        return SceneFlowObjective()
    return OwnMotionObjective(recipe.loss, LevelLoss())
