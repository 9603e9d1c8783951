"""Visual encoders after FlowNetS (Dosovitskiy et al. 2015): on two images, or on their flow."""

from collections import OrderedDict
from collections.abc import Mapping

import torch
from torch import Tensor, nn

from learned_odom.features import camera_inputs as layout
from learned_odom.features import flow_cues
from learned_odom.networks.base import Head, head, squash
from learned_odom.networks.pixel_decoder import enlarged
from learned_odom.support.errors import ModelError

# FlowNetS's own names, with each layer's width, kernel and stride.
_NAMES = ("conv1", "conv2", "conv3", "conv3_1", "conv4", "conv4_1", "conv5", "conv5_1", "conv6")
_FULL = (
    (64, 7, 2), (128, 5, 2), (256, 5, 2), (256, 3, 1), (512, 3, 2), (512, 3, 1), (512, 3, 2),
    (512, 3, 1), (1024, 3, 2),
)  # fmt: skip
_LIGHT = ((24, 3, 2), (24, 3, 1), (32, 3, 2), (32, 3, 1), (48, 3, 2))
_CELL_WIDTH = 24
_SUMMARY = 10


def _stack(channels: int, layers: tuple[tuple[int, int, int], ...], norm: bool) -> nn.Sequential:
    built: OrderedDict[str, nn.Module] = OrderedDict()
    for name, (width, size, stride) in zip(_NAMES, layers, strict=False):
        parts: list[nn.Module] = [
            nn.Conv2d(channels, width, size, stride, size // 2, bias=not norm)
        ]
        parts += [nn.BatchNorm2d(width)] if norm else []
        # FlowNetS was trained with leaky units, and its last layer's output is the feature.
        parts += [nn.LeakyReLU(0.1)] if name != _NAMES[-1] else []
        built[name], channels = nn.Sequential(*parts), width
    return nn.Sequential(built)


def _flat_size(layers: tuple[tuple[int, int, int], ...], shape: tuple[int, int]) -> int:
    rows, columns = shape
    for _, _, stride in layers:
        rows, columns = -(-rows // stride), -(-columns // stride)
    return rows * columns * layers[-1][0]


class ImageEncoder(nn.Module):
    """Takes two RGB images (B, 6, H, W) of 8 bits."""

    def __init__(self, shape: tuple[int, int], width: int) -> None:
        super().__init__()
        self.layers = _stack(6, _FULL, norm=False)
        for layer in self.layers.modules():
            if isinstance(layer, nn.Conv2d):
                nn.init.kaiming_normal_(layer.weight, 0.1)
        self.project = nn.Linear(_flat_size(_FULL, shape), width)

    def forward(self, images: Tensor, measured: Tensor) -> tuple[Tensor, Tensor]:
        return self.project(self.layers(images.float() / 255 - 0.5).flatten(1)), measured

    def load_flownet(self, weights: Mapping[str, Tensor], source: str) -> None:
        """From a FlowNetS state dict, with or without batch normalisation."""
        weights = {key.removeprefix("module."): value for key, value in weights.items()}
        for name in _NAMES:
            layer = self.layers.get_submodule(f"{name}.0")
            kernel = weights.get(f"{name}.0.weight")
            if kernel is None or kernel.shape != layer.get_parameter("weight").shape:
                raise ModelError(
                    f"{source} has no '{name}.0.weight' of FlowNetS's shape. Give FlowNetS weights "
                    "as FlowNetPytorch saves them."
                )
            bias = weights.get(f"{name}.0.bias", torch.zeros(len(kernel)))
            if f"{name}.1.running_var" in weights:
                gain = (
                    weights[f"{name}.1.weight"] / (weights[f"{name}.1.running_var"] + 1e-5).sqrt()
                )
                bias = (bias - weights[f"{name}.1.running_mean"]) * gain + weights[f"{name}.1.bias"]
                kernel = kernel * gain[:, None, None, None]
            layer.load_state_dict({"weight": kernel, "bias": bias})


class FlowEncoder(nn.Module):
    """Takes `flow_cues`. It also weighs the cells' distances, and puts their mean in `measured`.

    If it `guesses_depth`, it turns that mean into metres also where the height is unknown.
    """

    def __init__(self, shape: tuple[int, int], width: int, guesses_depth: bool) -> None:
        super().__init__()
        self.layers = _stack(flow_cues.CHANNELS, _LIGHT, norm=True)
        self.own = nn.Conv2d(flow_cues.CHANNELS, _CELL_WIDTH, 1)
        self.near = nn.Conv2d(_LIGHT[1][0], _CELL_WIDTH, 1)
        self.far = nn.Conv2d(_LIGHT[-1][0], _CELL_WIDTH, 1)
        self.cells = Head(
            nn.ReLU(),
            nn.Conv2d(_CELL_WIDTH, _CELL_WIDTH, 1),
            nn.ReLU(),
            nn.Conv2d(_CELL_WIDTH, 4, 1),
        )
        self.project = nn.Linear(2 * _LIGHT[-1][0] + _SUMMARY, width)
        self.depth_prior = head(_LIGHT[-1][0], 32, 1) if guesses_depth else None

    def forward(self, cues: Tensor, distances: Tensor, measured: Tensor) -> tuple[Tensor, Tensor]:
        cues = cues.float().contiguous(memory_format=torch.channels_last)
        near = self.layers[:2](cues)
        far = self.layers[2:](near)
        context = enlarged(self.near(near) + enlarged(self.far(far), near), cues)
        scores, corrections = self.cells(self.own(cues) + context).chunk(2, dim=1)
        weights, scene = (2.0 * scores).flatten(1).softmax(dim=1), far.mean(dim=(2, 3)).float()
        # With a height, the geometry gives the scale. Without one, only the kind of scene does.
        unknown = (1.0 - measured[:, layout.HAS_HEIGHT]) * (self.depth_prior is not None)
        proposals = distances.float().flatten(1) + (0.1 + unknown) * corrections.flatten(1)
        mean = (weights * proposals).sum(dim=1, keepdim=True)
        deviation = (weights * (proposals - mean).abs()).sum(dim=1, keepdim=True)
        distance = mean + unknown * self.depth_prior(scene) if self.depth_prior else mean
        summary = [
            scene,
            far.amax(dim=(2, 3)).float(),
            measured[:, layout.DIRECTION],
            squash(measured[:, layout.FLOW_TURN], 0.03),
            squash(distance - measured[:, layout.INTERVAL].log(), 2.0),
            squash(deviation, 0.2),
            squash(mean - measured[:, layout.CONSENSUS], 0.2),
            (weights.square().sum(dim=1, keepdim=True)).log() / 5,
        ]
        first, last = layout.CONSENSUS.start, layout.CONSENSUS.stop
        measured = torch.cat([measured[:, :first], distance, measured[:, last:]], dim=1)
        return self.project(torch.cat(summary, dim=1)), measured
