"""VIFT: a camera and an IMU."""

from typing import Literal

from pydantic import Field

from learned_odom.models.camera import CameraOptions, camera_model_inputs
from learned_odom.models.spec import Lazy, ModelSpec


class ViftOptions(CameraOptions):
    head: Literal["transformer", "mlp", "tokens"] = "transformer"
    """`vift`: the causal Transformer, the MLP baseline or the tokenised variant."""
    token_scale: float = Field(default=4.0, gt=0)
    """`vift`: the longest translation (m) that the tokenised variant can represent."""


VIFT = ModelSpec(
    name="vift",
    inputs=camera_model_inputs,
    network=Lazy(f"{__package__}.network:build_network"),
    objective=Lazy(f"{__package__}.objective:build_objective"),
    views=Lazy(f"{__package__}.views:ViftExplainer"),
    options=ViftOptions,
    encoder_stage={"head": "mlp"},
)
