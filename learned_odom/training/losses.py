"""The uncertainty-weighted window loss (TransFusionOdom eq. 19 to 21), and losses for pixels."""

import roma
import torch
from torch import Tensor, nn

from learned_odom.networks.solve import normal_equations
from learned_odom.training.recipe import LossRecipe
from learned_odom.training.scan_examples import UNLABELLED

_DEGREES_OF_FREEDOM, _JOINT_DEGREES_OF_FREEDOM = 4.0, 8.0
# No pixel is better than this. It keeps exact simulated planes from ruling the loss.
_PIXEL_FLOOR_M = 0.005
_MOVING_EMPHASIS = 2.0
# Real scans err in ways that no simulated one does, so a point's weight leaves 1 only for a gain.
_WEIGHT_PENALTY = 0.05


def as_transforms(rotations: Tensor, translations: Tensor) -> Tensor:
    top = torch.cat([rotations, translations[..., None]], dim=-1)
    return torch.cat([top, top.new_tensor([0, 0, 0, 1]).expand_as(top[..., :1, :])], dim=-2)


def from_euler_pose(pose: Tensor) -> Tensor:
    """Transforms (..., 4, 4) from translation, roll, pitch and yaw (..., 6)."""
    return as_transforms(roma.euler_to_rotmat("xyz", pose[..., 3:]), pose[..., :3])


def boxplus(T: Tensor, step: Tensor) -> Tensor:
    rotations = roma.rotvec_to_rotmat(step[..., 3:]) @ T[..., :3, :3]
    return as_transforms(rotations, T[..., :3, 3] + step[..., :3])


def euler_angles(turn: Tensor) -> Tensor:
    roll = torch.atan2(turn[..., 2, 1], turn[..., 2, 2])
    pitch = -torch.asin(turn[..., 2, 0].clamp(-0.9999, 0.9999))
    return torch.stack([roll, pitch, torch.atan2(turn[..., 1, 0], turn[..., 0, 0])], dim=-1)


def motion_errors(motions: Tensor, truth: Tensor) -> Tensor:
    """Translation and Euler angle errors (..., 6)."""
    angles = euler_angles(motions[..., :3, :3] @ truth[..., :3, :3].mT)
    return torch.cat([motions[..., :3, 3] - truth[..., :3, 3], angles], dim=-1)


def unit_quaternions(motions: Tensor) -> Tensor:
    """The rotations (..., 4) of transforms as x y z w, with w >= 0."""
    rotations: Tensor = roma.rotmat_to_unitquat(motions[..., :3, :3])
    return torch.where(rotations[..., 3:] < 0, -rotations, rotations)


def pose_vectors(poses: Tensor, form: str) -> Tensor:
    """Translation and rotation (..., 6) in one of the forms of the paper's Table V."""
    shift, rotations = poses[..., :3, 3], poses[..., :3, :3]
    if form == "euler":
        return torch.cat([shift, euler_angles(rotations)], dim=-1)
    turn = roma.rotmat_to_rotvec(rotations)
    if form == "quaternion":
        # Twice the vector part is of an angle's size, as the variance of the other forms is.
        turn = 2 * roma.rotvec_to_unitquat(turn)[..., :3]
    elif form == "se3":
        bent, squared = torch.linalg.cross(turn, shift), turn.square().sum(dim=-1, keepdim=True)
        shift = shift - bent / 2 + (1 / 12 + squared / 720) * torch.linalg.cross(turn, bent)
    return torch.cat([shift, turn], dim=-1)


def _errors(poses: Tensor, truth: Tensor, form: str, of_error: str) -> Tensor:
    if form != "error":
        return pose_vectors(poses, form) - pose_vectors(truth, form)
    turn = poses[..., :3, :3] @ truth[..., :3, :3].mT
    return pose_vectors(as_transforms(turn, poses[..., :3, 3] - truth[..., :3, 3]), of_error)


def _chained(motions: Tensor) -> Tensor:
    poses = [motions[:, 0]]
    for motion in motions.unbind(1)[1:]:
        poses.append(poses[-1] @ motion)
    return torch.stack(poses, dim=1)


def student_loss(squared: Tensor, log_variance: Tensor) -> Tensor:
    ratio = squared * torch.exp(-log_variance) / _DEGREES_OF_FREEDOM
    return 0.5 * (_DEGREES_OF_FREEDOM + 1) * torch.log1p(ratio) + 0.5 * log_variance


def covariance_loss(errors: Tensor, covariance: Tensor) -> Tensor:
    """Student's, for errors (B, 6) and their whole covariance, over the number of axes.

    A degenerate direction need not lie along an axis, and only this loss can tell.
    """
    covariance = covariance + 1e-12 * torch.eye(6).to(covariance)
    squared = (errors * torch.linalg.solve(covariance, errors.double())).sum(dim=1)
    tails = (_JOINT_DEGREES_OF_FREEDOM + 6) * torch.log1p(squared / (_JOINT_DEGREES_OF_FREEDOM - 2))
    return (tails + torch.linalg.slogdet(covariance)[1]).mean().float() / 12


def variance_loss(motions: Tensor, log_variance: Tensor, truth: Tensor) -> Tensor:
    """It teaches only the variance, for the papers that have none."""
    return student_loss(motion_errors(motions.detach(), truth) ** 2, log_variance).mean()


def median_errors(motions: Tensor, truth: Tensor) -> dict[str, Tensor]:
    errors = motion_errors(motions.detach(), truth).unflatten(-1, (2, 3)).norm(dim=-1)
    shift, turn = errors.reshape(-1, 2).median(0)[0]
    return {"median_error_m": shift, "median_error_rad": turn}


def window_loss(
    motions: Tensor, log_variance: Tensor, truth: Tensor, robust: bool, settings: LossRecipe
) -> Tensor:
    """Motions and truth are (B, W, 4, 4), and log variances (B, W, 6).

    The robust form is for errors that span millimetres to metres: it has heavy tails, and lets
    the variance add up along the window.
    """
    local = _errors(motions, truth, settings.frame_rotation, "euler")
    chained = _errors(_chained(motions), _chained(truth), settings.global_rotation, "se3")
    summed, shares = (
        (torch.logcumsumexp(log_variance, dim=1), (0.8, 0.2))
        if robust
        else (log_variance, (1.0, 1.0))
    )

    def loss(errors: Tensor, log_variances: Tensor) -> Tensor:
        if settings.norm == "l1":
            return errors.abs() * torch.exp(-log_variances / 2) + log_variances / 2 / sum(shares)
        if robust:
            return student_loss(errors**2, log_variances)
        return errors**2 * torch.exp(-log_variances) / 2 + log_variances / 4

    return (shares[0] * loss(local, log_variance) + shares[1] * loss(chained, summed)).mean()


def precision_loss(log_precision: Tensor, batch: dict[str, Tensor]) -> Tensor:
    """How well each pixel's precision foretells the residual that is left at the true motion."""
    left = batch["residuals"] + (batch["jacobians"] @ batch["true_step"][..., None])[..., 0]
    matched = (batch["residuals"] != 0).float()
    losses = student_loss(left**2 + _PIXEL_FLOOR_M**2, -log_precision)
    return (losses * matched).sum() / matched.sum().clamp(min=1)


def registration_loss(point_weights: Tensor, batch: dict[str, Tensor]) -> Tensor:
    """The log of the squared error that the filter's solve has with these weights, over its own.

    `registration` (B, H W) is the information that the filter gives each pixel at the true motion.
    Errors are measured in its sigmas, so that each direction counts alike.
    """
    plain = batch["registration"]
    jacobians, residuals = (batch[name][:, : plain.shape[1]] for name in ("jacobians", "residuals"))
    left = residuals + (jacobians @ batch["true_step"][..., None])[..., 0]
    both = [normal_equations(jacobians, each, left) for each in (plain, plain * point_weights)]
    prior = torch.diag(plain.new_tensor([1e2] * 3 + [1e4] * 3))
    errors = [torch.linalg.solve(information + prior, gradient) for information, gradient in both]
    before, after = ((error.mT @ both[0][0] @ error).log1p().flatten() for error in errors)
    penalty = (point_weights.clamp(min=1e-3).log().square() * (plain > 0)).sum()
    penalty = _WEIGHT_PENALTY * penalty / (plain > 0).sum().clamp(min=1)
    return (after - before).sum().float() / plain.any(dim=1).sum().clamp(min=1) + penalty


def static_loss(logits: Tensor, labels: Tensor) -> Tensor:
    """Cross-entropy. A moving point that is taken for static costs more than the reverse."""
    labelled = labels != UNLABELLED
    weights = labelled * torch.where(labels == 0, _MOVING_EMPHASIS, 1.0)
    total = nn.functional.binary_cross_entropy_with_logits(
        logits, labels.clamp(min=0), weights, reduction="sum"
    )
    return total / labelled.sum().clamp(min=1)
