"""ELiOT (Lee, Nam and Shim, 2023), fig. 2, eq. 2 to 5 and Table I."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from learned_odom.features import warp
from learned_odom.models.eliot.spec import PREPROCESSING
from learned_odom.models.preprocessing import Preprocessing
from learned_odom.networks import quaternions
from learned_odom.networks.base import Network, head, mlp
from learned_odom.networks.pixel_decoder import PIXEL_WIDTH, pixel_head, pixel_outputs
from learned_odom.networks.transformer import DecoderBlock, EncoderBlock
from learned_odom.networks.views import View
from learned_odom.training.recipe import Recipe

_EXTENT_M, _NOMINAL_SPREAD_M = 60.0, 25.0
_CUES = 2 * warp.CHANNELS


@dataclass(frozen=True)
class EliotConfig:
    """`depths` and `heads` are the encoder's and the decoder's. `width` is a keypoint's feature."""

    preprocessing: Preprocessing
    point_net: tuple[int, ...]
    width: int
    depths: tuple[int, int]
    heads: tuple[int, int]
    hidden: int
    dropout: float
    pooled: tuple[int, ...]
    head: tuple[int, ...]


CONFIGS = {
    "paper": EliotConfig(
        PREPROCESSING["paper"],
        point_net=(16, 16, 32), width=64, depths=(3, 3), heads=(4, 2), hidden=16, dropout=0.1,
        pooled=(512, 1024), head=(512, 256),
    ),
    "compact": EliotConfig(
        PREPROCESSING["compact"],
        point_net=(16, 24), width=16, depths=(1, 2), heads=(2, 2), hidden=96, dropout=0.0,
        pooled=(64,), head=(64,),
    ),
}  # fmt: skip


class FourierFeatures(nn.Module):
    """Gaussian Fourier features of normalised coordinates, which stand for eq. 4."""

    frequencies: Tensor

    def __init__(self, width: int) -> None:
        super().__init__()
        self.register_buffer("frequencies", torch.randn(3, width // 2))

    def forward(self, points: Tensor) -> Tensor:
        angles = (points[..., None] * self.frequencies).sum(dim=-2) * (math.pi / _EXTENT_M)
        return torch.cat([angles.sin(), angles.cos()], dim=-1)


class SetAbstraction(nn.Module):
    """A PointNet for each radius, over groups (B, R, K, n, C) that begin with their offsets."""

    def __init__(self, config: EliotConfig, channels: int) -> None:
        super().__init__()
        self.radii = config.preprocessing.radii
        self.point_nets = nn.ModuleList(mlp(channels, *config.point_net) for _ in self.radii)
        self.join = nn.Linear(len(self.radii) * config.point_net[-1], config.width, bias=False)
        self.norm = nn.BatchNorm1d(config.width)

    def forward(self, offsets: Tensor, cues: Tensor | None) -> Tensor:
        scales = []
        for index, radius in enumerate(self.radii):
            parts = [offsets[:, index] / radius] + ([] if cues is None else [cues[:, index]])
            scales.append(self.point_nets[index](torch.cat(parts, dim=3)).max(dim=2)[0])
        return self.norm(self.join(torch.cat(scales, dim=2)).mT).mT


class Eliot(Network):
    """Gives the `real` and the `dual` part (B, 4) of the motion's dual quaternion.

    The compact size refines a guess, in units of its sigmas. It hands each keypoint's result to
    the pixels nearest to it, for what `TransFusionOdom`'s compact size gives.
    """

    def __init__(self, recipe: Recipe) -> None:
        super().__init__()
        config = CONFIGS[recipe.size]
        self.preprocessing, width = recipe.inputs.preprocessing, 4 * config.width
        warped = ("vertex", "normal", "members", "owners", "sigmas")
        self.inputs = ("keys", "offsets") + warped * self.solves
        self.abstraction = SetAbstraction(config, 3 + _CUES * self.solves)
        self.fourier = FourierFeatures(config.width)
        self.positions = nn.Linear(config.width, width)
        self.queries = nn.Sequential(
            mlp(config.width * (1 + self.solves), width), nn.Linear(width, width)
        )
        self.encoder = nn.Sequential(
            *(
                EncoderBlock(width, config.heads[0], config.hidden, config.dropout)
                for _ in range(config.depths[0])
            )
        )
        self.decoder = nn.ModuleList(
            DecoderBlock(width, config.heads[1], config.hidden, config.dropout)
            for _ in range(config.depths[1])
        )
        self.pooled = nn.Sequential(nn.LayerNorm(width), mlp(width, *config.pooled))
        self.pose = head(config.pooled[-1], *config.head, 8)
        self.variance = head(config.pooled[-1], 64, self.variance_outputs)
        if self.solves:
            self.context = nn.Linear(config.pooled[-1], PIXEL_WIDTH)
            self.own = nn.Conv2d(_CUES, PIXEL_WIDTH, 3, padding=1)
            self.pixels = pixel_head(residuals=self.design.residuals_per_pixel)

    def views(self) -> dict[str, View]:
        blocks = (block for block in self.decoder if isinstance(block, DecoderBlock))
        return {f"attention{k}": View(block.attention.weights) for k, block in enumerate(blocks)}

    def normalised(self, keys: Tensor) -> Tensor:
        """Keypoints lie closer in a room than in a street, and must be told apart in both."""
        spread = keys[:, :1].abs().mean(dim=(2, 3), keepdim=True).clamp(min=0.1)
        return keys * (_NOMINAL_SPREAD_M / spread)

    def forward(self, keys: Tensor, offsets: Tensor, *warped: Tensor) -> dict[str, Tensor]:
        """`keys` (B, 2, K, 3) and their groups' `offsets` are the previous and current scan's."""
        cues, grouped, sigmas, units = None, None, None, keys.new_ones(len(keys), 6)
        if warped:
            cues = torch.cat(warped[:2], dim=1).contiguous(memory_format=torch.channels_last)
            sigmas = units = warped[4]
            members = warped[2].flatten(1)[..., None].expand(-1, -1, _CUES)
            grouped = cues.flatten(2).mT.gather(1, members).unflatten(1, warped[2].shape[1:])
            grouped = torch.cat([torch.zeros_like(grouped), grouped])
        before, now = self.abstraction(offsets.transpose(0, 1).flatten(0, 1), grouped).chunk(2)
        was_at, is_at = self.fourier(self.normalised(keys) if warped else keys).unbind(1)
        memory = self.encoder(
            torch.cat([was_at, is_at, before, now], dim=2) + self.positions(was_at)
        )
        tokens = self.queries(torch.cat([is_at, now], dim=2) if warped else is_at)
        for block in self.decoder:
            tokens = block(tokens, memory)
        tokens = self.pooled(tokens)
        summary = tokens.max(dim=1)[0]
        real, dual = self.pose(summary).chunk(2, dim=1)
        real, dual = quaternions.near_identity(real, units[:, 3:]), dual * units[:, :1]
        outputs = {
            "real": real,
            "dual": dual,
            "pose": quaternions.pose_output(
                quaternions.normalised(real), quaternions.translation_of(real, dual), sigmas
            ),
            "log_variance": self.variance(summary),
        }
        if cues is None:
            return outputs
        context = self.context(tokens).gather(1, warped[3][..., None].expand(-1, -1, PIXEL_WIDTH))
        return outputs | pixel_outputs(
            self.pixels(self.own(cues) + context.mT.unflatten(2, cues.shape[2:]))
        )
