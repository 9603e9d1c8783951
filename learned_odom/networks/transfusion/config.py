"""The two sizes of TransFusionOdom."""

from dataclasses import dataclass, replace

from learned_odom.inference.metadata import Preprocessing
from learned_odom.networks.options import NetworkOptions, Size

Grid = tuple[int, int]


@dataclass(frozen=True)
class TransFusionConfig:
    """Each tuple has an entry for each layer. `lidar` is the main branch, and `imu` the side."""

    preprocessing: Preprocessing
    widths: tuple[int, ...]
    lidar_depths: tuple[int, ...]
    imu_depths: tuple[int, ...]
    lidar_tokens: tuple[Grid, ...]
    imu_tokens: tuple[Grid, ...]
    transformer_depth: int
    heads: int
    expansion: int
    dropout: float
    head: tuple[int, ...]


_PAPER_TOKENS = ((15, 18), (12, 15), (10, 12), (6, 10))

CONFIGS = {
    "paper": TransFusionConfig(
        Preprocessing(front_end="stack", rows=64, columns=720, imu_rows=64, imu_columns=96),
        widths=(64, 128, 256, 512),
        lidar_depths=(3, 4, 6, 3),
        imu_depths=(2, 2, 2, 2),
        lidar_tokens=_PAPER_TOKENS,
        imu_tokens=_PAPER_TOKENS,
        transformer_depth=12,
        heads=4,
        expansion=4,
        dropout=0.1,
        head=(),
    ),
    "compact": TransFusionConfig(
        Preprocessing(front_end="warp", rows=32, columns=256, imu_rows=16, imu_columns=8),
        widths=(16, 32, 48, 64),
        lidar_depths=(1, 1, 1, 1),
        imu_depths=(1, 1, 1, 1),
        lidar_tokens=((4, 16), (2, 16), (2, 16), (2, 8)),
        imu_tokens=((2, 2), (2, 2), (2, 1), (1, 1)),
        transformer_depth=1,
        heads=2,
        expansion=2,
        dropout=0.0,
        head=(64,),
    ),
}
_IMAGE_SHAPES = {"paper": (128, 256), "compact": (32, 64)}


def configured(size: Size, options: NetworkOptions) -> TransFusionConfig:
    config = CONFIGS[size]
    if options.tokens == "fixed":
        config = replace(
            config, lidar_tokens=config.lidar_tokens[-1:] * 4, imu_tokens=config.imu_tokens[-1:] * 4
        )
    if not {"camera", "depth"} & set(options.sensors):
        return config
    rows, columns = _IMAGE_SHAPES[size]
    changes = {"rgbd": True, "image_rows": rows, "image_columns": columns}
    front_end = config.preprocessing.front_end if "lidar" in options.sensors else "stack"
    return replace(
        config,
        preprocessing=config.preprocessing.model_copy(update=changes | {"front_end": front_end}),
    )
