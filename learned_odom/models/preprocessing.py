"""The form and the sizes in which a network takes its sensors' data."""

from typing import Literal

from pydantic import Field

from learned_odom.settings import Settings

DesignNumber = Literal[1, 2, 3, 4]


class Preprocessing(Settings):
    """`warp` feeds one scan warped on to the other, and `flow` the flow between two images.

    `stack` feeds both scans or images as they are. `rows` and `columns` are those of the range
    image, or of the flow's grid. A camera model takes `imu_rows` samples between two images.
    With `rgbd`, each image comes as colour and depth planes. For `design`, see `inference.designs`.
    """

    front_end: Literal["warp", "flow", "stack"] = "warp"
    design: DesignNumber = 2
    rows: int = Field(default=32, ge=2, le=512)
    columns: int = Field(default=256, ge=2, le=4096)
    imu_rows: int = Field(default=16, ge=2, le=512)
    imu_columns: int = Field(default=8, ge=2, le=512)
    image_rows: int = Field(default=0, ge=0, le=2048)
    image_columns: int = Field(default=0, ge=0, le=4096)
    rgbd: bool = False
    keypoints: int = Field(default=0, ge=0, le=8192)
    neighbours: int = Field(default=0, ge=0, le=128)
    radii: tuple[float, ...] = ()

    @property
    def image_shape(self) -> tuple[int, int]:
        return self.image_rows, self.image_columns

    @property
    def colour_shape(self) -> tuple[int, int] | None:
        """The size of its RGB input, or None if grey images at the working size serve."""
        return (
            self.image_shape
            if self.rgbd or (self.image_rows and self.front_end == "stack")
            else None
        )

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.columns

    @property
    def imu_shape(self) -> tuple[int, int]:
        return self.imu_rows, self.imu_columns
