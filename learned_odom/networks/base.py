"""What training and export need of every network, and the layers that all of them use."""

import itertools
from collections.abc import Callable

import torch
from torch import Tensor, nn

from learned_odom.inference.designs import Design, design_of
from learned_odom.models.preprocessing import Preprocessing
from learned_odom.networks.views import View


class Network(nn.Module):
    """`forward` takes the arrays that `inputs` names, in order, and gives a dict of tensors."""

    preprocessing: Preprocessing
    inputs: tuple[str, ...]

    @property
    def design(self) -> Design:
        return design_of(self.preprocessing)

    @property
    def solves(self) -> bool:
        """Whether it weights pixels for a solve, or regresses the pose as its paper does."""
        return self.preprocessing.front_end == "warp"

    @property
    def variance_outputs(self) -> int:
        """The width of its variance head: see `networks.solve`."""
        return self.design.variance_outputs if self.solves else 6

    def exported(self, *inputs: Tensor) -> dict[str, Tensor]:
        """What inference runs, on the arrays that `exported_inputs` names."""
        outputs = self(*inputs)
        if "static_logit" in outputs:
            outputs["reliability"] = outputs["static_logit"].sigmoid()
        names = ("pose", "log_variance", "weight", "reliability", "point_weight")
        return {name: outputs[name] for name in names if name in outputs}

    @property
    def exported_inputs(self) -> tuple[str, ...]:
        return self.inputs

    def views(self) -> dict[str, View]:
        """What `explain` shows of its insides."""
        return {}

    def resnets(self) -> dict[str, tuple[list[nn.Module], nn.Module]]:
        """The stems and stages that have the shape of an ImageNet ResNet, by a description."""
        return {}


def mlp(*widths: int) -> nn.Sequential:
    """Linear layers along the last axis, each followed by a ReLU."""
    pairs = itertools.pairwise(widths)
    return nn.Sequential(*(layer for pair in pairs for layer in (nn.Linear(*pair), nn.ReLU())))


def in_float32(layer: Callable[[Tensor], Tensor], values: Tensor) -> Tensor:
    """bfloat16 has 8 bits, which would round a step of 1 m to 8 mm."""
    if not torch.is_autocast_enabled(values.device.type):
        return layer(values)
    with torch.autocast(values.device.type, enabled=False):
        return layer(values.float())


class Head(nn.Sequential):
    """Layers that give a network's outputs. They stay in float32 under mixed precision."""

    def forward(self, values: Tensor) -> Tensor:
        return in_float32(super().forward, values)


def head(*widths: int) -> Head:
    """An `mlp` whose last layer is linear, and starts near zero."""
    last = nn.Linear(widths[-2], widths[-1])
    nn.init.zeros_(last.bias)
    nn.init.normal_(last.weight, std=1e-3)
    return Head(*mlp(*widths[:-1]), last)


def squash(values: Tensor, scale: float | Tensor) -> Tensor:
    """Into (-1, 1), half way there at `scale`."""
    return values / (values.abs() + scale)
