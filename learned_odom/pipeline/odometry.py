"""The public interface: push measurements in, and get estimates out."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from learned_odom.arrays import Array
from learned_odom.config import Config
from learned_odom.pipeline.estimate import Estimate
from learned_odom.pipeline.pipeline import Pipeline
from learned_odom.sensors.measurements import (
    CameraImage,
    ImuSample,
    Measurement,
    Rig,
    Scan,
    WheelSample,
)
from learned_odom.support.errors import InputError
from learned_odom.support.notes import Notes


class Odometry:
    """Odometry of the base, whose first pose is the identity. Use it from one thread at a time.

    With no `rig`, the LiDAR is the base and no IMU is used. Guesses and warnings are logged to the
    `learned_odom` logger, and kept in `notes`.
    """

    def __init__(
        self, config: Config | None = None, rig: Rig | None = None, notes: Notes | None = None
    ) -> None:
        self._rig, self.notes = rig or Rig(), notes or Notes()
        self._pipeline = Pipeline(config or Config(), self.notes, self._rig)

    @property
    def provider(self) -> str:
        """The ONNX Runtime provider that runs the network, or `none`."""
        return self._pipeline.provider

    def add(self, measurement: Measurement) -> list[Estimate]:
        """The estimates that this completes. A scan waits until the IMU has passed its end."""
        return [result.estimate for result in self._pipeline.add(self._checked(measurement))]

    def finish(self) -> list[Estimate]:
        """The estimates of the scans that are still waiting."""
        return [result.estimate for result in self._pipeline.finish()]

    def run(self, measurements: Iterable[Measurement]) -> Iterator[Estimate]:
        """The estimates of a whole recording. Scans wait up to 2 s for a late IMU."""
        return (r.estimate for r in self._pipeline.run(map(self._checked, measurements)))

    def reset(self, pose: Array | None = None) -> None:
        """Forget the map and the motion. The next scan is at this `pose`, or is the new origin."""
        if pose is not None and not (np.shape(pose) == (4, 4) and np.isfinite(pose).all()):
            raise InputError("A pose needs to be a finite 4x4 transform.")
        self._pipeline.mount(self._rig)
        self._pipeline.reset(None if pose is None else np.array(pose, float))

    def _checked(self, measurement: Measurement) -> Measurement:
        if isinstance(measurement, ImuSample):
            shapes = {np.shape(measurement.acceleration), np.shape(measurement.angular_velocity)}
            if shapes != {(3,)}:
                raise InputError("An IMU sample needs three accelerations and three angular rates.")
            if self._rig.T_base_imu is None and self._pipeline.config.uses("imu"):
                self.notes.warn("imu frame", "The IMU is left out. Give the rig a T_base_imu.")
        if isinstance(measurement, WheelSample) and self._rig.T_base_wheels is None:
            self.notes.warn(
                "wheels frame", "The wheels are left out. Give the rig a T_base_wheels."
            )
        if isinstance(measurement, CameraImage):
            return _checked_image(measurement)
        if not isinstance(measurement, Scan):
            return measurement
        points, times = np.asarray(measurement.points), measurement.times
        if points.shape[1:] != (3,) or (times is not None and np.shape(times) != points.shape[:1]):
            raise InputError(
                f"A scan needs points (N, 3), not {points.shape}, and times (N,) or None."
            )
        times = None if times is None else np.asarray(times)
        return replace(measurement, stamp_ns=int(measurement.stamp_ns), points=points, times=times)


def _checked_image(image: CameraImage) -> CameraImage:
    pixels, intrinsics = np.asarray(image.pixels), image.intrinsics
    if pixels.dtype != np.uint8 or pixels.ndim < 2 or pixels.shape[2:] not in ((), (3,)):
        raise InputError(
            f"An image needs uint8 pixels (H, W) or (H, W, 3), not {pixels.dtype} {pixels.shape}."
        )
    if intrinsics is not None and np.shape(intrinsics) != (3, 3):
        raise InputError(f"An image needs intrinsics (3, 3) or None, not {np.shape(intrinsics)}.")
    matrix = None if intrinsics is None else np.array(intrinsics, float)
    return replace(
        image,
        stamp_ns=int(image.stamp_ns),
        pixels=pixels,
        intrinsics=matrix,
        distortion=tuple(image.distortion),
    )
