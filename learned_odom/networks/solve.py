"""The differentiable solve. `inference.solve` is its twin on arrays."""

import torch
from torch import Tensor

from learned_odom.inference.solve import LOG_FALSE_SHARE


def _trusted(information: Tensor, log_false_shares: Tensor) -> Tensor:
    means = information.diagonal(dim1=1, dim2=2).unflatten(1, (2, 3)).mean(dim=2) + 1e-6
    roots = (means * log_false_shares.exp()).sqrt().repeat_interleave(3, dim=1)
    whitened = information / roots[:, None] / roots[..., None]
    eye = torch.eye(6).to(information)
    return eye - torch.linalg.inv(whitened @ whitened + eye) * roots[:, None] / roots[..., None]


def normal_equations(
    jacobians: Tensor, weights: Tensor, residuals: Tensor
) -> tuple[Tensor, Tensor]:
    # In single precision, the degenerate directions of an open field get negative variances.
    jacobians = jacobians.double()
    weighted = (weights[..., None] * jacobians).mT
    return weighted @ jacobians, weighted @ residuals.double()[..., None]


def linearisation_noise(step: Tensor, shares: Tensor) -> Tensor:
    lengths = step.detach().square().view(-1, 2, 3)
    return torch.diag_embed(
        0.1 * shares * (lengths + 0.1 * lengths.sum(dim=2, keepdim=True)).flatten(1)
    )


def solve_step(
    outputs: dict[str, Tensor], residuals: Tensor, jacobians: Tensor, sigmas: Tensor
) -> tuple[Tensor, Tensor]:
    """The step (B, 6) from the guess to the motion, and its covariance (B, 6, 6).

    The pose head is the prior's mean, in units of the guess's `sigmas`. Of the variance head, six
    outputs scale the solve's own variance, and six add a share of the step, since a long step is
    linearised badly. Two scale the prior's variance, of the shift and of the turn, and two give
    the share of their information that is noise.
    """
    information, gradient = normal_equations(jacobians, outputs["weight"], residuals)
    logs = 2.0 * outputs["log_variance"].double()
    scale, share = logs[:, :12].clamp(-12.0, 12.0).exp().chunk(2, dim=1)
    mean, prior = (outputs["pose"] * sigmas).double()[..., None], sigmas.double() ** 2
    prior = prior * logs[:, 12:14].clamp(-9.0, 4.0).exp().repeat_interleave(3, dim=1)
    trusted = _trusted(information, (logs[:, 14:] + LOG_FALSE_SHARE).clamp(-10.0, 4.0))
    covariance = torch.linalg.inv(information + torch.diag_embed(1 / prior))
    fallback = mean * mean.new_tensor([0, 0, 0, 1, 1, 1])[:, None]
    step = fallback + trusted @ (covariance @ (mean / prior[..., None] - gradient) - fallback)
    gain, roots = trusted @ covariance, scale.sqrt()
    kept = torch.eye(6).to(information) - gain @ information
    noise = (gain @ information @ gain.mT).detach() * roots[:, None] * roots[..., None]
    own = kept * prior[:, None] @ kept.mT + noise
    return step[..., 0].float(), own + linearisation_noise(step, share)
