"""The arrays that a network takes, in training and inference alike."""

from dataclasses import dataclass

import numpy as np

from learned_odom.arrays import Array
from learned_odom.features.camera_inputs import camera_inputs
from learned_odom.features.map_view import CHANNELS, Surroundings, map_view
from learned_odom.features.prepared import PreparedGroup
from learned_odom.features.range_image import RangeImage
from learned_odom.features.stacked import rgbd_planes, stack_images
from learned_odom.features.warp import Guess
from learned_odom.geometry.se3 import apply
from learned_odom.inference.designs import design_of
from learned_odom.models.preprocessing import Preprocessing
from learned_odom.sensors.measurements import NS_PER_S, CalibratedImage, MeasurementGroup


@dataclass(frozen=True)
class ScanPair:
    """`before` and `now` hold each scan's `scan_arrays`, and `now` also the `pair_arrays`.

    With what is `around`, a design that sees the map takes that in the previous scan's place.
    """

    previous: RangeImage
    current: RangeImage
    imu_image: Array
    before: dict[str, Array]
    now: dict[str, Array]
    around: Surroundings | None = None

    @property
    def interval(self) -> float:
        return (self.current.stamp_ns - self.previous.stamp_ns) / NS_PER_S

    def clouds(self, guess: Guess | None) -> Array:
        """(2, H * W, 3): both scans, the current one moved by the guess. Empty pixels stay 0."""
        before, now = (image.vertices.reshape(-1, 3) for image in (self.previous, self.current))
        if guess is not None:
            is_point = (now[:, :1] != 0) | (now[:, 2:] != 0)
            now = apply(guess.motion.astype(np.float32), now) * is_point
        return np.stack([before, now])


class ScanFeed:
    """The warp that every LiDAR model shares. A model's subclass adds its own arrays.

    Training caches the `scan_arrays` and `pair_arrays` on disk, so their shapes must be fixed.
    """

    has_pair_arrays = False
    learns_own_motion = False

    def __init__(self, preprocessing: Preprocessing) -> None:
        self.preprocessing, self.design = preprocessing, design_of(preprocessing)
        empty = np.zeros((CHANNELS, *preprocessing.shape), np.float32)
        no_map = {"history": empty, "variances": empty[0].reshape(-1)}
        self._no_map = no_map if self.design.sees_map else {}

    def scan_arrays(
        self, range_image: RangeImage, image: CalibratedImage | None
    ) -> dict[str, Array]:
        """Made once for each scan."""
        return {}

    def pair_arrays(
        self,
        range_images: tuple[RangeImage, RangeImage],
        images: tuple[CalibratedImage | None, CalibratedImage | None],
        motion: Array,
    ) -> dict[str, Array]:
        """Made once for each pair, from its first guess, if it `has_pair_arrays` and warps."""
        return {}

    def inputs(self, pair: ScanPair, guess: Guess | None) -> dict[str, Array]:
        """Made for each guess, with the terms of the solve. A network that regresses has none."""
        if guess is None:
            return {}
        if self.design.sees_map and pair.around:
            warped, history, variances = map_view(pair.current, guess, pair.around)
            more = {"history": history, "variances": variances}
        else:
            warped, more = self.design.warp_pair(pair.previous, pair.current, guess), self._no_map
        return more | {
            "vertex": warped.vertex_features,
            "normal": warped.normal_features,
            "residuals": warped.residuals,
            "jacobians": warped.jacobians,
            "sigmas": guess.sigmas,
        }


def imu_image_since(stamp_ns: int | None, group: PreparedGroup, shapes: Preprocessing) -> Array:
    """It is made anew only if the calibration has changed the readings, or a scan was skipped."""
    if group.imu_image is not None and stamp_ns == group.previous_stamp_ns:
        return group.imu_image
    return design_of(shapes).imu_signal_image(group.imu, stamp_ns, group.stamp_ns, shapes)


def camera_feed(
    previous: CalibratedImage, group: MeasurementGroup, shapes: Preprocessing
) -> dict[str, Array]:
    """The inputs of a model that has no LiDAR."""
    design = design_of(shapes)
    if not shapes.rgbd:
        return camera_inputs(previous, group, shapes, design.imu_samples, design.tracks_scale)
    planes = (rgbd_planes(image, shapes.image_shape) for image in (previous, group.image))
    return stack_images(*planes) | {
        "imu": design.imu_signal_image(group.imu, previous.stamp_ns, group.stamp_ns, shapes)
    }
