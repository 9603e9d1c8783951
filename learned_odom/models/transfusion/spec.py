"""TransFusionOdom: a LiDAR and an IMU, or any of the sensor sets of its paper's Table VI."""

from typing import Literal

from pydantic import field_validator

from learned_odom.models.preprocessing import Preprocessing
from learned_odom.models.spec import Lazy, ModelInputs, ModelSpec, Size
from learned_odom.settings import SensorList, Settings

_PREPROCESSING = {
    "paper": Preprocessing(front_end="stack", rows=64, columns=720, imu_rows=64, imu_columns=96),
    "compact": Preprocessing(front_end="warp", rows=32, columns=256, imu_rows=16, imu_columns=8),
}
_IMAGE_SHAPES = {"paper": (128, 256), "compact": (32, 64)}


class TransFusionOptions(Settings):
    sensors: SensorList = ("lidar", "imu")
    """`transfusion`: `lidar` and at most one other, or `camera` and any of `depth` and `imu`."""
    pair_fusion: Literal["smaf", "concat", "transformer"] = "smaf"
    """`transfusion`: how the vertex and normal maps, or RGB and depth, are fused."""
    modal_fusion: Literal["transformer", "smaf", "concat"] = "transformer"
    """`transfusion`: how the result of `pair_fusion` is fused with the other sensor."""
    layers: Literal["multi", "single"] = "multi"
    """`transfusion`: whether the sensors are fused at every layer, or only at the last."""
    tokens: Literal["multi-scale", "fixed"] = "multi-scale"
    """`transfusion`: `fixed` gives every layer the same grid of tokens as the last layer."""

    @field_validator("sensors")
    @classmethod
    def _as_in_table_six(cls, sensors: tuple[str, ...]) -> tuple[str, ...]:
        if len(set(sensors)) > 2 if "lidar" in sensors else "camera" not in sensors:
            raise ValueError(
                "give `lidar` with at most one other, or `camera` with any of `depth` and `imu`"
            )
        return sensors


def transfusion_inputs(size: Size, options: TransFusionOptions) -> ModelInputs:
    sensors, preprocessing = tuple(dict.fromkeys(options.sensors)), _PREPROCESSING[size]
    if not {"camera", "depth"} & set(sensors):
        return ModelInputs(sensors, preprocessing)
    rows, columns = _IMAGE_SHAPES[size]
    front_end = preprocessing.front_end if "lidar" in sensors else "stack"
    changes = {"front_end": front_end, "rgbd": True, "image_rows": rows, "image_columns": columns}
    # Depth comes with the colour image that it is registered to.
    with_camera = sensors if "camera" in sensors else (*sensors, "camera")
    return ModelInputs(with_camera, preprocessing.model_copy(update=changes))


TRANSFUSION = ModelSpec(
    name="transfusion",
    inputs=transfusion_inputs,
    network=Lazy(f"{__package__}.network:TransFusionOdom"),
    objective=Lazy(f"{__package__}.objective:build_objective"),
    views=Lazy(f"{__package__}.views:TransFusionExplainer"),
    scan_feed=Lazy(f"{__package__}.feed:TransFusionFeed"),
    options=TransFusionOptions,
)
