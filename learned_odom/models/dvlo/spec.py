"""DVLO: a LiDAR and a camera."""

from typing import Literal

from learned_odom.models.dvlo.config import CONFIGS
from learned_odom.models.spec import Lazy, ModelInputs, ModelSpec, Size
from learned_odom.settings import Settings


class DvloOptions(Settings):
    local_fuser: Literal["clustering", "attention", "convolution", "none"] = "clustering"
    """`dvlo`: how image features are gathered for each point. `none` only samples the image."""
    global_fuser: bool = True
    """`dvlo`: use the Global Fuser. If off, the locally fused features replace the points' own."""
    scene_flow: bool = False
    """`dvlo`: train the scene-flow network instead of the odometry network."""


def _inputs(size: Size, options: DvloOptions) -> ModelInputs:
    return ModelInputs(("lidar", "camera"), CONFIGS[size].preprocessing, options.scene_flow)


DVLO = ModelSpec(
    name="dvlo",
    inputs=_inputs,
    network=Lazy(f"{__package__}.network:build_network"),
    objective=Lazy(f"{__package__}.objective:build_objective"),
    views=Lazy(f"{__package__}.views:DvloExplainer"),
    scan_feed=Lazy(f"{__package__}.feed:DvloFeed"),
    options=DvloOptions,
)
