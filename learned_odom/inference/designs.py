"""The inputs and the solve that a model was trained with, by its design's number."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from learned_odom.arrays import Array
from learned_odom.features import imu_image, warp
from learned_odom.features.camera_inputs import imu_means, imu_means_at_camera
from learned_odom.features.range_image import RangeImage
from learned_odom.inference import design1, solve
from learned_odom.models.preprocessing import Preprocessing
from learned_odom.sensors.measurements import ImuWindow

_JUDGED_FLATNESS = 0.5


def _where_flat(chances: Array, image: RangeImage) -> Array:
    """From a pair alone, foliage seems to move. So the doubt counts as far as a pixel is flat."""
    return np.asarray(1.0 - np.minimum(image.flatness / _JUDGED_FLATNESS, 1.0) * (1.0 - chances))


@dataclass(frozen=True)
class Design:
    """The defaults are design 2's. `static` turns the network's chances into the filter's."""

    warp_pair: Callable[[RangeImage, RangeImage, warp.Guess], warp.WarpedPair] = warp.warp_pair
    imu_signal_image: Callable[[ImuWindow | None, int | None, int, Preprocessing], Array] = (
        imu_image.imu_signal_image
    )
    warp_imu_image: Callable[[Array, Array, float, float], Array] = imu_image.warp_imu_image
    imu_samples: Callable[[ImuWindow, int, float, int], Array] = imu_means
    solve_step: Callable[[dict[str, Array], Array, Array, Array], solve.Solution] = solve.solve_step
    residuals_per_pixel: int = 2
    variance_outputs: int = 16
    sees_map: bool = False
    tracks_scale: bool = False
    static: Callable[[Array, RangeImage], Array] = _where_flat


DESIGNS = {
    1: Design(**design1.DIFFERENCES),
    2: Design(),
    3: Design(sees_map=True, static=lambda chances, _: chances),
    4: Design(tracks_scale=True, imu_samples=imu_means_at_camera),
}
_SOLVES = {design.variance_outputs: design.solve_step for design in DESIGNS.values()}


def design_of(preprocessing: Preprocessing) -> Design:
    return DESIGNS[preprocessing.design]


def solve_step(
    outputs: dict[str, Array], residuals: Array, jacobians: Array, sigmas: Array
) -> solve.Solution:
    """By the solve that reads a variance head of this width."""
    return _SOLVES[len(outputs["log_variance"])](outputs, residuals, jacobians, sigmas)
