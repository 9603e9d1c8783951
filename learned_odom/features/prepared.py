"""All the preprocessing of one group. It uses no state, so it can run in a node of its own."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from learned_odom.arrays import Array
from learned_odom.features.range_image import RangeImage, make_range_image
from learned_odom.features.rectification import rectified
from learned_odom.features.sampling import fitted_cell, one_per_cell
from learned_odom.sensors.measurements import (
    CalibratedImage,
    ImuWindow,
    MeasurementGroup,
    Scan,
    Situation,
)
from learned_odom.support.background import Background

_FLAT_M = 0.01


@dataclass(frozen=True)
class PreparedGroup:
    """`points` (N, 3) and `times` (N,) are the scan, thinned to one point in each `cell` metres.

    The whole `scan` is kept for the ground's texture, which is finer than those and the image.
    `imu_image` is the network's signal image of `imu` since the previous stamp, if it was made.
    """

    points: Array
    times: Array
    cell: float
    range_image: RangeImage
    imu: ImuWindow | None
    previous_stamp_ns: int | None
    image: CalibratedImage | None = None
    guessed_sweep_s: float = 0.0
    situation: Situation = field(default_factory=Situation)
    trusts_camera: bool = True
    scan: Scan | None = None
    imu_image: Array | None = None

    @property
    def stamp_ns(self) -> int:
        return self.range_image.stamp_ns

    @cached_property
    def pixels(self) -> Array:
        """For each point (N,), the flat index of its pixel in the range image."""
        return self.range_image.pixels_of(self.points)

    @cached_property
    def normals(self) -> Array:
        """For each point (N, 3), the normal at its pixel, or zero."""
        return self.range_image.shapes.take(self.pixels, axis=0)[:, :3].copy()

    @cached_property
    def is_flat(self) -> bool:
        """Whether it is a 2D LiDAR's."""
        return bool(np.ptp(self.points[:, 2]) < _FLAT_M)

    def counted_since(self, last: "PreparedGroup | MeasurementGroup") -> Array | None:
        """The motion T_last_current by the wheels, if they counted all the while."""
        odometer = self.situation.odometer
        return None if odometer is None else odometer.motion_since(last.situation.odometer)

    def with_imu(self, imu: ImuWindow | None) -> "PreparedGroup":
        """The same scan with other IMU readings, or with none."""
        if imu is self.imu:
            return self
        return replace(self, imu=imu, range_image=self.range_image.turned_by(imu), imu_image=None)


# What the estimator takes. With no LiDAR, only the image is prepared.
Group = PreparedGroup | MeasurementGroup


def _thinned(scan: Scan, voxel_size: float) -> tuple[Array, Array, float]:
    cell = voxel_size / 2 or fitted_cell(scan.points)
    kept = one_per_cell(scan.points, cell)
    times = np.zeros(len(kept), np.float32) if scan.times is None else scan.times.take(kept)
    return scan.points.take(kept, axis=0), times, cell


def prepare(
    group: MeasurementGroup,
    shape: tuple[int, int],
    voxel_size: float = 0.0,
    colour_shape: tuple[int, int] | None = None,
    background: Background | None = None,
) -> PreparedGroup:
    """`group` comes from the synchroniser. A `voxel_size` of 0 is fitted to the scan."""
    scan = group.scan
    assert scan is not None
    (points, times, cell), (range_image, _) = (background or Background()).both(
        partial(_thinned, scan, voxel_size), partial(make_range_image, scan, group.imu, shape)
    )
    return PreparedGroup(
        points=points,
        times=times,
        cell=cell,
        range_image=range_image,
        imu=group.imu,
        previous_stamp_ns=group.previous_stamp_ns,
        image=group.image and rectified(group.image, colour_shape),
        guessed_sweep_s=group.guessed_sweep_s,
        situation=group.situation,
        scan=scan,
    )


def prepare_camera_group(
    group: MeasurementGroup, colour_shape: tuple[int, int] | None
) -> MeasurementGroup:
    return replace(group, image=group.image and rectified(group.image, colour_shape))
