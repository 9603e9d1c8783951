"""How the networks and losses of design 1 (release 0.1.0) differ from today's.

Only the compact size differs. `inference.design1` has its inputs and the widths of its heads.
"""

import torch
from torch import Tensor, nn

from learned_odom.features import camera_inputs as layout
from learned_odom.models.dvlo.network import Dvlo
from learned_odom.models.eliot.network import Eliot
from learned_odom.models.registry import MODELS
from learned_odom.models.selective.network import SelectiveFusionNetwork
from learned_odom.models.transfusion.network import TransFusionOdom
from learned_odom.models.vift.network import TokenisedVift, Vift
from learned_odom.networks.base import Network, squash
from learned_odom.networks.camera.heads import GatedHead, length
from learned_odom.networks.camera.network import CameraNetwork
from learned_odom.networks.solve import linearisation_noise, normal_equations
from learned_odom.training.camera_objective import CameraObjective
from learned_odom.training.recipe import Recipe
from learned_odom.training.scan_objective import QuaternionObjective, ScanObjective

_INNOVATION_CUES = 9


class _InnovationHead(GatedHead):
    """It is handed how the measurements differ, past both branches."""

    def forward(
        self, hidden: Tensor, measured: Tensor, state: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        velocity, rate, bias, _, _ = state.split(3, dim=1)
        along, across, flow_rate, gyro_rate, push, _ = self.innovations(measured, state)
        has_imu, speed = measured[:, layout.HAS_IMU], length(velocity) + 0.1
        disagreement = has_imu * length(gyro_rate - flow_rate)
        cues = [
            squash(along, 0.1 * speed),
            squash(along.abs(), 0.3 * speed),
            squash(length(across), 0.1 * speed),
            squash(disagreement, 0.01),
            squash(disagreement, 0.1),
            squash(length(flow_rate - rate), 0.05),
            has_imu * squash(length(gyro_rate - rate), 0.05),
            squash(length(bias), 0.01),
            squash(length(push), 1.0),
        ]
        hidden = torch.cat([hidden.float(), *(cue.detach() for cue in cues)], dim=1)
        return super().forward(hidden, measured, state)


class _Camera(CameraNetwork):
    integrates = False

    def gated_head(self, width: int, selects: bool = False) -> GatedHead:
        return _InnovationHead(width + _INNOVATION_CUES, self.options.inputs != "imu", False)


class _Selective(_Camera, SelectiveFusionNetwork): ...


class _Vift(_Camera, Vift): ...


class _TokenisedVift(_Camera, TokenisedVift): ...


class _TransFusionOdom(TransFusionOdom):
    integrates = False


class _Dvlo(Dvlo):
    def __init__(self, recipe: Recipe) -> None:
        super().__init__(recipe)
        self.own_motion = None


class _Eliot(Eliot):
    def normalised(self, keys: Tensor) -> Tensor:
        return keys


def solve_step(
    outputs: dict[str, Tensor], residuals: Tensor, jacobians: Tensor, sigmas: Tensor
) -> tuple[Tensor, Tensor]:
    information, gradient = normal_equations(jacobians, outputs["weight"], residuals)
    scale, share = (2.0 * outputs["log_variance"].double()).clamp(-12.0, 12.0).exp().chunk(2, dim=1)
    mean, prior = (outputs["pose"] * sigmas).double(), sigmas.double() ** 2
    covariance = torch.linalg.inv(information + torch.diag_embed(1 / prior))
    step = covariance @ ((mean / prior)[..., None] - gradient)
    own = torch.diag_embed(scale * covariance.detach().diagonal(dim1=1, dim2=2))
    return step[..., 0].float(), own + linearisation_noise(step, share)


def _differs(recipe: Recipe) -> bool:
    return recipe.size == "compact" and not recipe.inputs.scene_flow


def build_network(recipe: Recipe) -> Network:
    kinds: dict[str, type[Network]] = {
        "transfusion": _TransFusionOdom,
        "selective": _Selective,
        "vift": _TokenisedVift if recipe.network.head == "tokens" else _Vift,
        "dvlo": _Dvlo,
        "eliot": _Eliot,
    }
    return (kinds[recipe.model] if _differs(recipe) else MODELS[recipe.model].network)(recipe)


def build_objective(recipe: Recipe) -> nn.Module:
    """With no loss on the masks, on the points' own motion or on the decoder's matches."""
    objective = MODELS[recipe.model].objective(recipe)
    if not _differs(recipe):
        return objective
    if recipe.model == "selective":
        return CameraObjective(recipe)
    if isinstance(objective, QuaternionObjective):
        objective = QuaternionObjective(recipe.loss, objective.own_loss)
    if isinstance(objective, ScanObjective):
        objective.solve_step = solve_step
    return objective
