"""DVLO (Liu, Zhuo, Feng, Zhu, Peng, Liu and Wang, ECCV 2024), fig. 2 and eq. 8 to 12."""

import torch
from torch import Tensor, nn

from learned_odom.features import warp
from learned_odom.models.dvlo.config import CONFIGS, DvloConfig, Grid
from learned_odom.models.dvlo.cost_volume import CostVolume
from learned_odom.models.dvlo.encoder import FusedPyramid, Level, listed, mapped
from learned_odom.models.dvlo.feed import TRACK_CHANNELS
from learned_odom.networks import quaternions
from learned_odom.networks.base import Head, Network, head, mlp
from learned_odom.networks.pixel_decoder import PIXEL_WIDTH, PixelDecoder, pixel_head, pixel_outputs
from learned_odom.networks.transformer import MASKED
from learned_odom.networks.views import View
from learned_odom.training.recipe import Recipe

_CUES = 2 * warp.CHANNELS + TRACK_CHANNELS
_FEEDS = ("points", "places", "pictures")


def _upsampled(features: Tensor, coarse: Grid, fine: Grid) -> Tensor:
    return listed(nn.functional.interpolate(mapped(features, coarse), fine))


class _Embedding(nn.Module):
    """One level's cost volume, joined with the embedding of the coarser level."""

    def __init__(self, config: DvloConfig, level: int) -> None:
        super().__init__()
        width, self.shapes = config.widths[level], (config.shape(level + 1), config.shape(level))
        self.coarser_width = (*config.widths, 0)[level + 1]
        self.volume = CostVolume(width, config.shape(level), config.window)
        self.join = mlp(2 * width + self.coarser_width, width, width)

    def upsampled(self, coarser: Tensor | None) -> list[Tensor]:
        return [] if coarser is None else [_upsampled(coarser, *self.shapes)]

    def forward(self, level: Level, warped: Tensor, coarser: Tensor | None) -> Tensor:
        parts = [self.volume(level, warped), level.source_features, *self.upsampled(coarser)]
        return self.join(torch.cat(parts, dim=2))


class Dvlo(Network):
    """Gives the `rotations` (B, 4, 4) and `translations` (B, 4, 3) of its levels, the finest first.

    The compact size refines a guess, in units of its sigmas, and adds what `TransFusionOdom`'s
    does. Its solve also has two terms for each point that is tracked in the images. For the
    scene flow it gives each pixel's `own_motion` (B, 4, H, W), which `dvlo.flow` reads.
    """

    def __init__(self, recipe: Recipe) -> None:
        super().__init__()
        self.config = config = CONFIGS[recipe.size]
        self.preprocessing, widths = recipe.inputs.preprocessing, config.widths
        self.inputs = _FEEDS + ("vertex", "normal", "track_cues", "tracked", "sigmas") * self.solves
        self.pyramid = FusedPyramid(config, recipe.network, _CUES * self.solves)
        self.embeddings = nn.ModuleList(_Embedding(config, level) for level in range(len(widths)))
        self.masks = nn.ModuleList(
            nn.Sequential(mlp(2 * width + coarser, width), nn.Linear(width, width, bias=False))
            for width, coarser in zip(widths, (*widths[1:], 0), strict=True)
        )
        self.poses = nn.ModuleList(head(width, 2 * width, 7) for width in widths)
        self.variance = head(sum(widths), 64, self.variance_outputs)
        self.own_motion: Head | None = None
        if self.solves:
            self.decoder = PixelDecoder(_CUES, widths, self.design.residuals_per_pixel)
            self.track_head = pixel_head(PIXEL_WIDTH + TRACK_CHANNELS, residuals=1)
            self.own_motion = Head(
                nn.ReLU(), nn.Conv2d(PIXEL_WIDTH, 16, 1), nn.ReLU(), nn.Conv2d(16, 4, 1)
            )

    def views(self) -> dict[str, View]:
        own = {"own_motion": View(self.own_motion)} if self.own_motion else {}
        return self.pyramid.views() | own

    def forward(
        self, points: Tensor, places: Tensor, pictures: Tensor, *warped: Tensor
    ) -> dict[str, Tensor]:
        cues, sigmas, units = None, None, points.new_ones(len(points), 6)
        if warped:
            cues = torch.cat(warped[:3], dim=1).contiguous(memory_format=torch.channels_last)
            sigmas = units = warped[4]
        levels = self.pyramid(points, places, pictures, cues)
        rotation = quaternions.near_identity(0 * units[:, :4], units[:, 3:])
        translation = 0 * units[:, :3]
        embedding = mask = None
        rotations, translations, summaries, layers = [], [], [], []
        for index in reversed(range(len(levels))):
            level, stage = levels[index], self.embeddings[index]
            assert isinstance(stage, _Embedding)
            moved = quaternions.rotated(rotation[:, None], level.sources) + translation[:, None]
            embedding = stage(level, moved, embedding)
            mask = self.masks[index](
                torch.cat([embedding, level.source_features, *stage.upsampled(mask)], dim=2)
            )
            empty = level.sources.abs().amax(dim=2, keepdim=True) == 0
            summaries.append((embedding * (mask + MASKED * empty).softmax(dim=1)).sum(dim=1))
            turn, shift = self.poses[index](summaries[-1]).split(4, dim=1)
            turn = quaternions.normalised(quaternions.near_identity(turn, units[:, 3:]))
            rotation = quaternions.product(turn, rotation)
            translation = quaternions.rotated(turn, translation) + shift * units[:, :3]
            rotations.append(rotation)
            translations.append(translation)
            layers.append(mapped(embedding + level.source_features, self.config.shape(index)))
        outputs = {
            "rotations": torch.stack(rotations[::-1], dim=1),
            "translations": torch.stack(translations[::-1], dim=1),
            "pose": quaternions.pose_output(rotation, translation, sigmas),
            "log_variance": self.variance(torch.cat(summaries, dim=1)),
        }
        return outputs if cues is None else outputs | self._weights(cues, warped[3], layers[::-1])

    def _weights(self, cues: Tensor, tracked: Tensor, layers: list[Tensor]) -> dict[str, Tensor]:
        features = self.decoder.features(cues, layers)
        outputs = pixel_outputs(self.decoder.head(features))
        if self.own_motion:
            outputs["own_motion"] = self.own_motion(features)
        parts = (listed(maps) for maps in (features, cues[:, -TRACK_CHANNELS:]))
        own = torch.cat(
            [p.gather(1, tracked[..., None].expand(-1, -1, p.shape[2])) for p in parts], dim=2
        )
        tracks = pixel_outputs(self.track_head(own.mT[:, :, None]))
        for name in ("weight", "log_precision"):
            both_axes = torch.stack([tracks[name]] * 2, dim=2).flatten(1)
            outputs[name] = torch.cat([outputs[name], both_axes], dim=1)
        return outputs


class SceneFlow(Network):
    """DVLO's fusion in a coarse-to-fine scene-flow network, of our own design (section 4.6).

    Gives `flow0` to `flow3` (B, N, 3): where each level's current points lay in the previous scan's
    frame, less where they lie now.
    """

    inputs = _FEEDS

    def __init__(self, recipe: Recipe) -> None:
        super().__init__()
        self.config = config = CONFIGS[recipe.size]
        self.preprocessing = recipe.inputs.preprocessing
        self.pyramid = FusedPyramid(config, recipe.network)
        self.embeddings = nn.ModuleList(
            _Embedding(config, level) for level in range(len(config.widths))
        )
        # Most of a scene moves as one, so each point also hears the mean of them all.
        self.flows = nn.ModuleList(head(2 * width + 3, 2 * width, 3) for width in config.widths)

    def forward(self, points: Tensor, places: Tensor, pictures: Tensor) -> dict[str, Tensor]:
        levels, outputs = self.pyramid(points, places, pictures), {}
        embedding = flow = None
        for index in reversed(range(len(levels))):
            level, stage = levels[index], self.embeddings[index]
            assert isinstance(stage, _Embedding)
            flow = torch.zeros_like(level.sources) if flow is None else stage.upsampled(flow)[0]
            embedding = stage(level, level.sources + flow.detach(), embedding)
            shared = embedding.mean(dim=1, keepdim=True).expand_as(embedding)
            change = self.flows[index](torch.cat([embedding, shared, level.sources / 20], dim=2))
            outputs[f"flow{index}"] = flow = flow + change
        return outputs


def build_network(recipe: Recipe) -> Network:
    return (SceneFlow if recipe.inputs.scene_flow else Dvlo)(recipe)
