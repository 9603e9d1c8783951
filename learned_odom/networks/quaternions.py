"""Quaternions (..., 4) as x y z w, in operators that export."""

import torch
from torch import Tensor


def normalised(quaternions: Tensor) -> Tensor:
    return quaternions / quaternions.square().sum(dim=-1, keepdim=True).clamp(min=1e-12).sqrt()


def conjugate(quaternions: Tensor) -> Tensor:
    return torch.cat([-quaternions[..., :3], quaternions[..., 3:]], dim=-1)


def product(first: Tensor, second: Tensor) -> Tensor:
    (a, a_real), (b, b_real) = first.split(3, dim=-1), second.split(3, dim=-1)
    real = a_real * b_real - (a * b).sum(dim=-1, keepdim=True)
    return torch.cat([a_real * b + b_real * a + torch.linalg.cross(a, b), real], dim=-1)


def rotated(quaternions: Tensor, vectors: Tensor) -> Tensor:
    axis, real = quaternions.split(3, dim=-1)
    twice = 2 * torch.linalg.cross(axis.expand_as(vectors), vectors)
    return vectors + real * twice + torch.linalg.cross(axis.expand_as(vectors), twice)


def near_identity(values: Tensor, scale: Tensor) -> Tensor:
    """Zeros give no turn, and the first three a turn of about that many `scale` radians."""
    return torch.cat([values[..., :3] * scale / 2, 1 + values[..., 3:]], dim=-1)


def dual_part(rotations: Tensor, translations: Tensor) -> Tensor:
    """Of the dual quaternion whose real part is the unit `rotations`."""
    return product(torch.nn.functional.pad(translations, (0, 1)), rotations) / 2


def translation_of(real: Tensor, dual: Tensor) -> Tensor:
    return 2 * product(dual, conjugate(normalised(real)))[..., :3]


def pose_output(rotation: Tensor, translation: Tensor, sigmas: Tensor | None) -> Tensor:
    """A regressed pose (B, 7), or with the guess's `sigmas` the prior (B, 6) of a solve."""
    if sigmas is None:
        return torch.cat([translation, rotation], dim=1)
    return torch.cat([translation, 2 * rotation[:, :3]], dim=1) / sigmas
