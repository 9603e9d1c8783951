"""All the preprocessing of one sweep. It uses no state, so it can run in a node of its own."""

from dataclasses import dataclass, replace

import numpy as np

from learned_odom.arrays import Array
from learned_odom.features.imu_image import imu_signal_image
from learned_odom.features.photos import rectified
from learned_odom.features.range_image import RangeImage, make_range_image
from learned_odom.features.sampling import fitted_cell, one_per_cell
from learned_odom.sensors.measurements import ImuWindow, Photo, Shot, Sweep


@dataclass(frozen=True)
class PreparedSweep:
    """`points` (N, 3) and `times` (N,) are the scan, thinned to one point in each `cell` metres."""

    points: Array
    times: Array
    cell: float
    image: RangeImage
    imu: ImuWindow | None
    imu_image: Array
    previous_stamp_ns: int | None
    photo: Photo | None = None

    @property
    def stamp_ns(self) -> int:
        return self.image.stamp_ns

    def with_imu(self, imu: ImuWindow | None) -> "PreparedSweep":
        """The same scan with other IMU readings, or with none."""
        if imu is self.imu:
            return self
        rows, columns = self.imu_image.shape[1:]
        signal = _signal(imu, self.previous_stamp_ns, self.stamp_ns, (rows, columns))
        return replace(self, imu=imu, image=self.image.turned_by(imu), imu_image=signal)


def _signal(
    imu: ImuWindow | None, start_ns: int | None, end_ns: int, shape: tuple[int, int]
) -> Array:
    return imu_signal_image(None if start_ns is None else imu, start_ns or 0, end_ns, shape)


def prepare(
    sweep: Sweep,
    shape: tuple[int, int],
    imu_shape: tuple[int, int],
    voxel_size: float = 0.0,
    colour_shape: tuple[int, int] | None = None,
) -> PreparedSweep:
    """`sweep` comes from the synchroniser. A `voxel_size` of 0 is fitted to the scan."""
    scan = sweep.scan
    cell = voxel_size / 2 or fitted_cell(scan.points)
    kept = one_per_cell(scan.points, cell)
    return PreparedSweep(
        points=scan.points.take(kept, axis=0),
        times=np.zeros(len(kept), np.float32) if scan.times is None else scan.times.take(kept),
        cell=cell,
        image=make_range_image(scan, sweep.imu, shape)[0],
        imu=sweep.imu,
        imu_image=_signal(sweep.imu, sweep.previous_stamp_ns, scan.stamp_ns, imu_shape),
        previous_stamp_ns=sweep.previous_stamp_ns,
        photo=sweep.photo and rectified(sweep.photo, colour_shape),
    )


def prepare_shot(shot: Shot, colour_shape: tuple[int, int] | None) -> Shot:
    return replace(shot, photo=rectified(shot.photo, colour_shape))
