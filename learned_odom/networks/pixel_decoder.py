"""What the compact LiDAR networks say of each pixel: its weight, and whether it is static."""

import torch
from torch import Tensor, nn

from learned_odom.networks.base import Head

_DECODER_WIDTH = 16
PIXEL_WIDTH = 32
# Untrained, a pixel is taken to be good to 10 cm and to count for a twentieth of a measurement.
# Along its surface it is good to 30 cm, and counts for less. Each is a log precision and share.
_STARTS = ((4.6, -3.0), (2.4, -5.0))


def pixel_head(inputs: int = PIXEL_WIDTH, residuals: int = 2) -> Head:
    """For pixels that each have up to two `residuals`."""
    return Head(nn.ReLU(), nn.Conv2d(inputs, 16, 1), nn.ReLU(), nn.Conv2d(16, 1 + 2 * residuals, 1))


def pixel_outputs(maps: Tensor) -> dict[str, Tensor]:
    """From a `pixel_head`'s maps: `static_logit` (B, H * W), and the others for each residual."""
    precision, share, static, *second = maps.flatten(2).unbind(1)
    kinds = list(zip([(precision, share), second][: 1 + bool(second)], _STARTS, strict=False))
    log_precision = torch.cat([2.0 * kind[0] + start[0] for kind, start in kinds], dim=1)
    log_share = torch.cat([kind[1] + start[1] for kind, start in kinds], dim=1)
    log_precision = log_precision.clamp(-6.0, 10.0)
    return {
        "log_precision": log_precision,
        "weight": (log_precision + log_share.clamp(-15.0, 2.0)).exp(),
        "static_logit": 2.0 * static,
    }


def enlarged(maps: Tensor, like: Tensor) -> Tensor:
    return nn.functional.interpolate(maps, like.shape[2:])


class PixelDecoder(nn.Module):
    """Brings the context of all layers back to each pixel, beside that pixel's own features."""

    def __init__(
        self, channels: int, widths: tuple[int, ...], residuals: int, weighs_points: bool = False
    ) -> None:
        super().__init__()
        self.laterals = nn.ModuleList(nn.Conv2d(width, _DECODER_WIDTH, 1) for width in widths)
        self.context = nn.Sequential(nn.ReLU(), nn.Conv2d(_DECODER_WIDTH, PIXEL_WIDTH, 1))
        self.own = nn.Conv2d(channels, PIXEL_WIDTH, 1)
        self.head = pixel_head(residuals=residuals)
        self.point_head = pixel_head(residuals=0) if weighs_points else None

    def features(self, pixels: Tensor, layers: list[Tensor]) -> Tensor:
        context = self.laterals[-1](layers[-1])
        for index in reversed(range(len(layers) - 1)):
            context = self.laterals[index](layers[index]) + enlarged(context, layers[index])
        return self.own(pixels) + enlarged(self.context(context), pixels)

    def forward(self, pixels: Tensor, layers: list[Tensor]) -> dict[str, Tensor]:
        features = self.features(pixels, layers)
        outputs = pixel_outputs(self.head(features))
        if self.point_head is not None:
            outputs["point_weight"] = 2.0 * self.point_head(features).flatten(1).sigmoid()
        return outputs
