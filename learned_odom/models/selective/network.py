"""Selective Sensor Fusion (Chen, Rosa, Miao, Lu, Wu, Markham and Trigoni, CVPR 2019), fig. 2."""

import torch
from torch import Tensor, nn

from learned_odom.models.selective.fusion import SelectiveFusion
from learned_odom.networks.camera.heads import PlainHead
from learned_odom.networks.camera.network import CameraNetwork
from learned_odom.networks.views import Tap, View
from learned_odom.training.recipe import Recipe

# The visual features, and the hidden states of the inertial and of the temporal LSTM.
_WIDTHS = {"paper": (256, 128, 512), "compact": (48, 16, 64)}


class InertialLstm(nn.Module):
    """Eq. 2: the last state of each direction, over the samples (N, S, C) between two images."""

    def __init__(self, channels: int, hidden: int) -> None:
        super().__init__()
        self.lstm = nn.LSTM(channels, hidden, 2, batch_first=True, bidirectional=True)

    def forward(self, samples: Tensor) -> Tensor:
        forward, backward = self.lstm(samples)[0].chunk(2, dim=2)
        return torch.cat([forward[:, -1], backward[:, 0]], dim=1)


class SelectiveFusionNetwork(CameraNetwork):
    """Also gives `kept` (B, T, 2): the mean of the visual mask, and of the inertial one.

    The paper's temporal LSTM runs both ways. Live, its window ends at the present.
    """

    def __init__(self, recipe: Recipe) -> None:
        (visual, inertial, hidden), is_full = _WIDTHS[recipe.size], recipe.size == "paper"
        super().__init__(recipe, (visual, 2 * inertial))
        self.inertial = InertialLstm(self.imu_channels, inertial)
        self.fusion = SelectiveFusion(sum(self.widths), recipe.network.fusion)
        self.masks = Tap()
        self.lstm = nn.LSTM(sum(self.widths), hidden, 2, batch_first=True, bidirectional=is_full)
        self.head = PlainHead(2 * hidden) if is_full else self.gated_head(hidden, selects=True)

    def views(self) -> dict[str, View]:
        if self.fusion.kind == "direct":
            return {}
        return {"masks": View(self.masks, tuple((1, width) for width in self.widths))}

    def temporal(self, latents: Tensor) -> dict[str, Tensor]:
        fused, masks = self.fusion(latents)
        kept = torch.stack(
            [part.mean(dim=2) for part in self.masks(masks).split(self.widths, dim=2)], dim=2
        )
        hidden = self.lstm(fused)[0]
        if not isinstance(self.head, PlainHead) and self.head.selects:
            hidden = torch.cat([hidden.float(), kept], dim=2)
        return {"hidden": hidden, "kept": kept}
