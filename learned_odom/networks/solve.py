"""The differentiable point-to-plane solve. `inference.solve` is its twin on arrays."""

import torch
from torch import Tensor


def solve_step(
    outputs: dict[str, Tensor], residuals: Tensor, jacobians: Tensor, sigmas: Tensor
) -> tuple[Tensor, Tensor]:
    """The step (B, 6) from the guess to the motion, and its log variance (B, 6).

    The pose head is the prior's mean, in units of the guess's `sigmas`. The variance head scales
    the solve's own variance, and adds a share of the step: a long step is linearised badly.
    """
    # Over an open field, single precision loses the free directions and gives negative variances.
    jacobians = jacobians.double()
    weighted = (outputs["weight"][..., None] * jacobians).transpose(1, 2)
    information = weighted @ jacobians + torch.diag_embed(sigmas.double() ** -2)
    pull = outputs["pose"] / sigmas - (weighted @ residuals.double()[..., None])[..., 0]
    covariance = torch.linalg.inv(information)
    step = (covariance @ pull[..., None])[..., 0].float()
    own = covariance.diagonal(dim1=1, dim2=2).float()
    lengths = step.square().unflatten(1, (2, 3))
    travelled = (lengths + 0.1 * lengths.sum(dim=2, keepdim=True)).flatten(1)
    scale, share = (2.0 * outputs["log_variance"]).clamp(-12.0, 12.0).exp().chunk(2, dim=1)
    return step, (scale * own.detach() + 0.1 * share * travelled.detach()).log()
