"""TransFusionOdom (Sun, Ding, Qiu, Yoshiyasu and Kanehiro, IEEE Sensors Journal 2023), fig. 2."""

import torch
from torch import Tensor, nn

from learned_odom.features import map_view, stacked, warp
from learned_odom.models.transfusion.config import configured
from learned_odom.models.transfusion.fusion import (
    SoftMaskFusion,
    TransformerFusion,
    modal_fusion,
    pair_fusion,
)
from learned_odom.networks import resnet
from learned_odom.networks.base import Network, head
from learned_odom.networks.pixel_decoder import PixelDecoder
from learned_odom.networks.views import View
from learned_odom.training.recipe import Recipe

_CHANNELS = {"imu": 3, "colours": 6, "depths": 2}
_IMAGES = {"imu": "imu", "camera": "colours", "depth": "depths"}


class TransFusionOdom(Network):
    """The main branch takes the vertex and normal features (B, C, H, W), or RGB and depth pairs.

    The side branch takes the IMU signal image, or beside a LiDAR one of those pairs.

    Gives `pose` (B, 6) and `log_variance`. For the paper's config they are the translation and
    Euler angles, and their (B, 6) log variances. A config that solves gives them as the terms of
    `networks.solve`, and for each pixel a `static_logit`, and its residuals' `weight` in that solve
    and their `log_precision`.

    Design 3 also takes the map's `history`, and gives each pixel's `point_weight` in registration.
    """

    def __init__(self, recipe: Recipe) -> None:
        super().__init__()
        size, options = recipe.size, recipe.network
        config, full = configured(size, options), size == "paper"
        self.preprocessing, widths = recipe.inputs.preprocessing, config.widths
        images = [image for sensor, image in _IMAGES.items() if sensor in options.sensors]
        if "lidar" in options.sensors:
            main, side, shape = ["vertex", "normal"], images, self.preprocessing.shape
        else:
            main, side = [i for i in images if i != "imu"], [i for i in images if i == "imu"]
            shape = self.preprocessing.image_shape
        self._is_full = full
        self.inputs, self.mains = (*main, *side), len(main)
        channels = warp.CHANNELS if self.solves else stacked.CHANNELS
        self.stems = nn.ModuleList(
            resnet.stem(_CHANNELS.get(name, channels), widths[0], full) for name in self.inputs
        )
        self.stages = resnet.stages(widths, config.lidar_depths)
        shapes = resnet.stage_shapes(shape, full, len(widths))
        self.pair_fusions = nn.ModuleList(
            pair_fusion(options.pair_fusion, config, layer, shapes[layer])
            for layer in range(len(widths))
            if len(main) == 2
        )
        self.side_stages, self.modal_fusions = nn.ModuleList(), nn.ModuleDict()
        if side:
            self.side_stages = resnet.stages(widths, config.imu_depths)
            side_shape = (
                self.preprocessing.imu_shape if side == ["imu"] else self.preprocessing.image_shape
            )
            sides = resnet.stage_shapes(side_shape, full, len(widths))
            for layer in range(0 if options.layers == "multi" else len(widths) - 1, len(widths)):
                self.modal_fusions[str(layer)] = modal_fusion(
                    options.modal_fusion, config, layer, (shapes[layer], sides[layer])
                )
        summary = (1 + len(side)) * widths[-1]
        self.pose_head = head(summary, *config.head, 6)
        self.turn_gains = head(summary, *config.head, 3) if self.integrates else None
        self.variance_head = head(summary, *config.head, self.variance_outputs)
        residuals = self.design.residuals_per_pixel
        history = map_view.CHANNELS * self.design.sees_map
        decoder = 2 * channels + history, widths, residuals, self.design.sees_map
        self.decoder = PixelDecoder(*decoder) if self.solves else None
        if history:
            # With no bias, it adds nothing to a pair.
            self.history_stem = nn.Conv2d(history, 2 * widths[0], 3, 2, 1, bias=False)
            self.inputs = (*self.inputs, "history")

    @property
    def integrates(self) -> bool:
        """Four strided stages lose the turn's size, so the fusion only gives the gyro's gain."""
        return self.solves and "imu" in self.inputs

    def views(self) -> dict[str, View]:
        views = {}
        for layer, fusion in enumerate(self.pair_fusions):
            if isinstance(fusion, SoftMaskFusion):
                views[f"masks{layer}"] = View(fusion.masks)
        for name, fusion in self.modal_fusions.items():
            if isinstance(fusion, TransformerFusion):
                views[f"attention{name}"] = fusion.view()
        return views

    def resnets(self) -> dict[str, tuple[list[nn.Module], nn.Module]]:
        stems = list(self.stems)
        branches: dict[str, tuple[list[nn.Module], nn.Module]] = {
            "a ResNet-34 as its main branch": (stems[: self.mains], self.stages),
            "a ResNet-18 as its side branch": (stems[self.mains :], self.side_stages),
        }
        return {label: parts for label, parts in branches.items() if self._is_full and parts[0]}

    def forward(self, *inputs: Tensor) -> dict[str, Tensor]:
        inputs = tuple(maps.contiguous(memory_format=torch.channels_last) for maps in inputs)
        inputs, history = inputs[: len(self.stems)], inputs[len(self.stems) :]
        stems = [stem(maps) for stem, maps in zip(self.stems, inputs, strict=True)]
        for index, added in enumerate(self.history_stem(*history).chunk(2, 1) if history else ()):
            stems[index] = stems[index] + added
        # Stacked along the batch, both maps of the main branch pass through the same weights.
        both, side, layers = torch.cat(stems[: self.mains]), stems[-1], []
        for index, stage in enumerate(self.stages):
            both = stage(both)
            fused = self.pair_fusions[index](*both.chunk(2)) if self.pair_fusions else both
            if self.side_stages:
                # On a CPU, bfloat16 spoils the gradient of a strided convolution on one column.
                with torch.autocast("cpu", enabled=False):
                    side = self.side_stages[index](side.float())
            if str(index) in self.modal_fusions:
                update, side_update = self.modal_fusions[str(index)](fused, side)
                both = torch.cat([maps + update for maps in both.chunk(self.mains)])
                fused, side = fused + update, side + side_update
            layers.append(fused)
        ends = [layers[-1], side] if self.side_stages else [layers[-1]]
        summary = torch.cat([maps.mean(dim=(2, 3)) for maps in ends], dim=1)
        outputs = {
            "pose": self.pose_head(summary),
            "log_variance": self.variance_head(summary),
        }
        if self.turn_gains is not None:
            turn = inputs[-1][..., -1].mean(dim=2) * (self.turn_gains(summary) + 2.0).sigmoid()
            outputs["pose"] = outputs["pose"] + nn.functional.pad(turn, (3, 0))
        if self.decoder is not None:
            outputs.update(self.decoder(torch.cat([*inputs[:2], *history], dim=1), layers))
        return outputs
