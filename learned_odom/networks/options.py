"""The parts of a network that a recipe can switch, as the papers' ablations do."""

from typing import Literal

from pydantic import Field, field_validator

from learned_odom.settings import SensorList, Settings

Size = Literal["compact", "paper"]


class NetworkOptions(Settings):
    """Each default is the paper's own choice. A model ignores the options of the others."""

    sensors: SensorList = ("lidar", "imu")
    """`transfusion`: a LiDAR with at most one other sensor, or a camera with any but a LiDAR."""
    pair_fusion: Literal["smaf", "concat", "transformer"] = "smaf"
    """`transfusion`: between the vertex and the normal map, or between RGB and depth."""
    modal_fusion: Literal["transformer", "smaf", "concat"] = "transformer"
    """`transfusion`: between those and the other sensor."""
    layers: Literal["multi", "single"] = "multi"
    """`transfusion`: whether the sensors meet at each layer, or only at the last."""
    tokens: Literal["multi-scale", "fixed"] = "multi-scale"
    """`transfusion`: `fixed` gives each layer the last one's grid of tokens."""
    inputs: Literal["both", "vision", "imu"] = "both"
    """`selective` and `vift`: the sensors that reach the network."""
    fusion: Literal["direct", "soft", "hard"] = "soft"
    """`selective`: how visual and inertial features are selected."""
    head: Literal["transformer", "mlp", "tokens"] = "transformer"
    """`vift`: the causal Transformer, the MLP baseline or the tokenised variant."""
    token_scale: float = Field(default=4.0, gt=0)
    """`vift`: the longest step that tokens can hold (m)."""
    local_fuser: Literal["clustering", "attention", "convolution", "none"] = "clustering"
    """`dvlo`: how pixels are gathered to points. `none` only samples the image."""
    global_fuser: bool = True
    """`dvlo`: off, the locally fused features stand in for the points' own."""
    scene_flow: bool = False
    """`dvlo`: train the scene-flow network in place of the odometry."""

    @field_validator("sensors")
    @classmethod
    def _as_in_table_six(cls, sensors: tuple[str, ...]) -> tuple[str, ...]:
        if len(set(sensors)) > 2 if "lidar" in sensors else "camera" not in sensors:
            raise ValueError(
                "give `lidar` with at most one other, or `camera` with any of `depth` and `imu`"
            )
        return sensors
