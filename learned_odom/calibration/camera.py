"""Finding out a camera that is dark, frozen or miscalibrated, by comparing it with the LiDAR."""

from collections import deque
from dataclasses import replace

import numpy as np

from learned_odom.arrays import Array
from learned_odom.calibration.tuning import CALIBRATION
from learned_odom.estimator.tuning import CAMERA
from learned_odom.features.prepared import PreparedGroup
from learned_odom.features.tracks import TrackedView
from learned_odom.geometry.se3 import boxminus, boxplus, onto_axes
from learned_odom.sensors.measurements import CalibratedImage
from learned_odom.support.notes import Notes

_PATIENCE, _MEMORY = 5, 40
_SIGNIFICANCE = 4.0
_FAULTS = {
    "dark": "The images are dark, so the camera is left out. Check the lens cap and the exposure.",
    "frozen": "The images do not change, so the camera is left out. Check its driver.",
    "miscalibrated": (
        "The images move unlike the scans, so the camera is left out. Check its CameraInfo, its "
        "TF (of the optical frame) and its clock."
    ),
}


def _compared(view: TrackedView) -> tuple[Array, Array, Array, float]:
    """Along the camera's axes: its motion (6,) by the scans, and what the images add to that.

    Also the sigmas (2,) of that, and the median flow that the scans leave unexplained. Along a
    degenerate direction the images' motion is the only one.
    """
    prior = np.diag(np.repeat([1e-6, CAMERA.rotation_sigma[0] ** -2], 3))
    step, covariance, _ = view.solved(np.eye(6), prior)
    sigmas = np.sqrt(np.diag(covariance).reshape(2, 3).mean(axis=1))
    unopposed = view.degenerate.T @ view.degenerate @ step
    camera = boxplus(view.pose, unopposed) @ view.offset
    axes, error = onto_axes(camera[:3, :3].T), np.median(view.normal_equations(unopposed)[2])
    return axes @ boxminus(camera, view.previous), axes @ (step - unopposed), sigmas, float(error)


class CameraCalibration:
    """A jolt or a passing lorry spoils some images, and a wrong calibration all in one way."""

    def __init__(self, notes: Notes) -> None:
        self.is_trusted = True
        self._notes, self._faults = notes, 0
        self._unexplained: deque[float] = deque(maxlen=_MEMORY)
        self._errors: list[deque[Array]] = [deque(maxlen=_MEMORY) for _ in range(2)]
        self._image: CalibratedImage | None = None
        self._is_usable = True

    def corrected(self, group: PreparedGroup) -> PreparedGroup:
        """With no image that is dark or frozen."""
        image, previous = group.image, self._image
        if image is None:
            return group
        # A camera that is slower than the LiDAR gives two scans the same image.
        if previous is not None and image.stamp_ns != previous.stamp_ns:
            self._is_usable = self._check(previous, image)
        self._image = image
        if self._is_usable and self.is_trusted:
            return group
        return replace(group, image=image if self._is_usable else None, trusts_camera=False)

    def _check(self, previous: CalibratedImage, image: CalibratedImage) -> bool:
        is_dark = image.pixels[::4, ::4].max() < CALIBRATION.dark_level
        if not (is_dark or np.array_equal(image.pixels, previous.pixels)):
            self._faults = 0
            return True
        self._faults += 1
        if self._faults >= _PATIENCE:
            self._report("dark" if is_dark else "frozen")
        return False

    def observe(self, view: TrackedView, has_imu: bool) -> None:
        motions, innovations, sigmas, error = _compared(view)
        if view.flow > CALIBRATION.telling_flow:
            self._unexplained.append(error / view.flow)
        motions, innovations = motions.reshape(2, 3), innovations.reshape(2, 3)
        halves = zip(
            self._errors, motions, innovations, sigmas, CALIBRATION.telling_motion, strict=True
        )
        for errors, motion, innovation, sigma, telling in halves:
            if (squared := motion @ motion) > telling**2:
                shares = np.append(np.cross(motion, innovation), motion @ innovation) / squared
                errors.append(np.append(shares, sigma / np.sqrt(squared)))
        is_blind = (
            len(self._unexplained) >= _PATIENCE
            and np.quantile(self._unexplained, 0.25) > CALIBRATION.max_unexplained_flow
        )
        # Once found out, it has to do clearly better.
        tolerance = (1.0 if self.is_trusted else 0.5) * (1.0 if has_imu else 2.0)
        limits = tolerance * np.repeat(CALIBRATION.camera_limits, [3, 1])
        self.is_trusted = not (is_blind or any(self._is_biased(e, limits) for e in self._errors))
        if not self.is_trusted:
            self._report("miscalibrated")

    def _report(self, fault: str) -> None:
        self._notes.warn(f"camera {fault}", _FAULTS[fault])

    def _is_biased(self, errors: deque[Array], limits: Array) -> bool:
        if len(errors) < _PATIENCE:
            return False
        shares, own = np.split(np.array(errors), [4], axis=1)
        median = np.median(shares, axis=0)
        # A few views may agree by chance, more closely than their tracks allow.
        deviation = np.maximum(1.5 * np.median(np.abs(shares - median), axis=0), np.median(own) / 2)
        sigma = deviation / np.sqrt(len(errors) - 3)
        least = np.maximum(limits, _SIGNIFICANCE * sigma * self.is_trusted)
        return bool(np.any(np.abs(median) > least))
