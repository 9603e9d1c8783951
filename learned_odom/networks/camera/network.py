"""Two encoders, a temporal model over a sliding window of their latents, and a head."""

from typing import TYPE_CHECKING

import torch
from torch import Tensor, nn

from learned_odom.features import camera_inputs as layout
from learned_odom.networks.base import Network
from learned_odom.networks.camera import inertial
from learned_odom.networks.camera.filter_head import FilterHead
from learned_odom.networks.camera.flownet import FlowEncoder, ImageEncoder
from learned_odom.networks.camera.heads import GatedHead, PlainHead
from learned_odom.sensors.measurements import STANDARD_GRAVITY

if TYPE_CHECKING:
    from learned_odom.training.recipe import Recipe

_HIDDEN_FROM = {
    "both": (),
    "vision": (layout.GYRO_TURN, layout.FORCE, layout.UP, layout.HAS_IMU),
    "imu": (layout.DIRECTION, layout.FLOW_TURN, layout.CONSENSUS),
}


class CameraNetwork(Network):
    """Takes `features.camera_inputs` for windows (B, T, ...) of pairs.

    Gives the `pose` (B, T, 6) of each camera in the one before, and its `log_variance` or its
    `covariance`, as the head has it.
    """

    inertial: nn.Module
    head: PlainHead | GatedHead | FilterHead
    shown: Tensor
    imu_scale: Tensor

    def __init__(self, recipe: "Recipe", widths: tuple[int, int]) -> None:
        super().__init__()
        self.preprocessing, size, options = recipe.inputs.preprocessing, recipe.size, recipe.network
        self.options, self.window, self.widths = options, recipe.window, widths
        self.imu_channels = 6 + inertial.CUES * self.integrates
        self.visual: nn.Module = (
            FlowEncoder(self.preprocessing.shape, widths[0], not self.design.tracks_scale)
            if size == "compact"
            else ImageEncoder(self.preprocessing.image_shape, widths[0])
        )
        self.inputs = (
            *(("cues", "distances") if size == "compact" else ("images",)),
            "imu",
            "measured",
            *("ratio",) * self.design.tracks_scale,
        )
        shown = torch.ones(layout.MEASURED)
        for part in _HIDDEN_FROM[options.inputs]:
            shown[part] = 0.0
        self.register_buffer("shown", shown, persistent=False)
        scale = torch.tensor([1 / STANDARD_GRAVITY] * 3 + [1.0] * 3) * (options.inputs != "vision")
        self.register_buffer("imu_scale", scale, persistent=False)

    @property
    def integrates(self) -> bool:
        """Whether the IMU reaches the head only through the inertial branch, which so learns."""
        return self.preprocessing.front_end == "flow"

    def encode(self, *inputs: Tensor) -> tuple[Tensor, Tensor]:
        """For pairs (N, ...): their latents, and `measured` as the encoders correct it."""
        named = dict(zip(self.inputs, inputs, strict=True))
        imu, measured = named.pop("imu"), named.pop("measured") * self.shown
        if self.design.tracks_scale:
            with torch.autocast(imu.device.type, enabled=False):
                measured = inertial.preintegrated(imu * (self.imu_scale > 0), measured)
            ratio = named.pop("ratio") * (self.options.inputs != "imu")
            measured = torch.cat([measured, ratio], dim=1)
        elif self.integrates:
            measured = inertial.integrated(imu, measured) * self.shown
        visual = measured.new_zeros(len(measured), self.widths[0])
        if self.options.inputs != "imu":
            visual, measured = self.visual(*named.values(), measured)
        samples = imu * self.imu_scale
        if self.integrates:
            cues = inertial.disagreement(measured)[:, None].expand(-1, imu.shape[1], -1)
            samples = torch.cat([samples, cues], dim=2)
        return torch.cat([visual.float(), self.inertial(samples).float()], dim=1), measured

    def gated_head(self, width: int, selects: bool = False) -> GatedHead | FilterHead:
        kind = FilterHead if self.design.tracks_scale else GatedHead
        return kind(width, self.options.inputs != "imu", selects)

    def temporal(self, latents: Tensor) -> dict[str, Tensor]:
        """`hidden` (B, T, H) for the head, and whatever else (B, T, ...) is worth a look."""
        raise NotImplementedError

    def slid(self, latents: Tensor) -> dict[str, Tensor]:
        """`temporal` for any number of steps. Each sees the window that it would see live."""
        if latents.shape[1] <= self.window:
            return self.temporal(latents)
        windows = latents.unfold(1, self.window, 1).mT
        outputs = {
            name: values.unflatten(0, windows.shape[:2])
            for name, values in self.temporal(windows.flatten(0, 1)).items()
        }
        return {name: torch.cat([v[:, 0], v[:, 1:, -1]], dim=1) for name, v in outputs.items()}

    def tracked(self, hidden: Tensor, measured: Tensor) -> tuple[Tensor, Tensor]:
        """The head's poses and uncertainties, step by step from a fresh state."""
        state, steps = measured.new_zeros(len(hidden), self.state_size), []
        for each in zip(hidden.unbind(1), measured.unbind(1), strict=True):
            *step, state = self.head(*each, state)
            steps.append(step)
        pose, uncertainty = (torch.stack(column, dim=1) for column in zip(*steps, strict=True))
        return pose, uncertainty

    def regress(
        self, latents: Tensor, measured: Tensor, truth: Tensor | None = None
    ) -> dict[str, Tensor]:
        outputs = self.slid(latents)
        pose, uncertainty = self.tracked(outputs.pop("hidden"), measured)
        return outputs | {"pose": pose, self.head.uncertainty: uncertainty, "measured": measured}

    def forward(self, *inputs: Tensor, truth: Tensor | None = None) -> dict[str, Tensor]:
        encoded = self.encode(*(values.flatten(0, 1) for values in inputs))
        latents, measured = (values.unflatten(0, inputs[0].shape[:2]) for values in encoded)
        return self.regress(latents, measured, truth)

    @property
    def state_size(self) -> int:
        return self.head.state_size

    @property
    def carried_shapes(self) -> dict[str, tuple[int, ...]]:
        """Of what one live step hands to the next."""
        return {"memory": (self.window, sum(self.widths)), "state": (self.state_size,)}

    @property
    def exported_inputs(self) -> tuple[str, ...]:
        return (*self.inputs, "memory", "place", "state")

    def exported(self, *inputs: Tensor) -> dict[str, Tensor]:
        """One live step. `place` (B, T) is 1 where in the window it lies, after the past `memory`.

        The places after it, which only the first steps have, repeat it.
        """
        *pair, memory, place, state = inputs
        latent, measured = self.encode(*pair)
        from_now = place.cumsum(dim=1)[..., None]
        latents = memory * (1 - from_now) + latent[:, None] * from_now
        return self.step(latents, place, measured, state) | {"next_memory": latents}

    def step(
        self, latents: Tensor, place: Tensor, measured: Tensor, state: Tensor
    ) -> dict[str, Tensor]:
        outputs = {
            name: (place[:, None] @ values)[:, 0] for name, values in self.temporal(latents).items()
        }
        pose, uncertainty, state = self.head(outputs.pop("hidden"), measured, state)
        return outputs | {"pose": pose, self.head.uncertainty: uncertainty, "next_state": state}
