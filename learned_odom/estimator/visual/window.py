"""The corners that are being followed, and where each view in the window saw them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from learned_odom.arrays import Array
from learned_odom.estimator.tuning import CAMERA, VISUAL
from learned_odom.features.corners import MAX_CORNERS, Picture
from learned_odom.features.epipolar import EpipolarFit, fit_epipolar, pure_rotation
from learned_odom.geometry.multiview import moved_points, unit_rays
from learned_odom.sensors.measurements import NS_PER_S


@dataclass(frozen=True)
class Window:
    """N tracks' `places` (N, W, 2) at W `stamps_ns`, and their `inverse_depths` in the last.

    `usual` is the scene's inverse depth, and `detected` how many tracks the last detection left.
    """

    picture: Picture
    stamps_ns: Array
    places: Array
    inverse_depths: Array
    usual: float
    detected: int = MAX_CORNERS

    @staticmethod
    def of(picture: Picture, stamp_ns: int, usual: float) -> "Window":
        empty = Window(picture, np.array([stamp_ns]), np.zeros((0, 1, 2)), np.zeros(0), usual)
        return empty.replenished()

    @property
    def points(self) -> Array:
        return np.column_stack([self.places[:, -1], self.inverse_depths])

    def followed(self, picture: Picture, stamp_ns: int, T_new_last: Array) -> "Window":
        """With one more view, which is NaN for a track that ends."""
        expected = moved_points(T_new_last, self.points)
        found = self.picture.follow(self.places[:, -1], picture, expected[:, :2])
        return replace(
            self,
            picture=picture,
            stamps_ns=np.append(self.stamps_ns, stamp_ns),
            places=np.append(self.places, found[:, None], axis=1),
            inverse_depths=expected[:, 2],
        )

    @property
    def is_followed(self) -> Array:
        return np.isfinite(self.places[:, -1, 0])

    @cached_property
    def parallax(self) -> float:
        """The flow (rad) that no rotation explains, over the views that half of the tracks span."""
        ages = np.isfinite(self.places[..., 0]).sum(axis=1)
        age = int(np.median(ages))
        now, before = unit_rays(self.places[ages >= age][:, [-1, -age]]).swapaxes(0, 1)
        return pure_rotation(now, before, np.ones(len(now)))[1]

    def last_motion(self, gyro_turn: Array | None = None) -> EpipolarFit:
        """Between the last two views, by the tracks alone or with a gyro that they bear out."""
        before, now = unit_rays(self.places[self.is_followed, -2:]).swapaxes(0, 1).copy()
        return fit_epipolar(now, before, np.ones(len(now)), gyro_turn)

    def part(self, tracks: Array, views: list[int] | slice = slice(None)) -> "Window":
        places = np.ascontiguousarray(self.places[tracks][:, views])
        depths = self.inverse_depths[tracks]
        return replace(self, stamps_ns=self.stamps_ns[views], places=places, inverse_depths=depths)

    def with_depths(self, inverse_depths: Array, is_still: bool) -> "Window":
        rate = 0.0 if is_still else VISUAL.learning_rate
        usual = self.usual * (np.median(inverse_depths) / self.usual) ** rate
        usual = np.clip(usual, 1 / VISUAL.depths[2], 1 / VISUAL.depths[0])
        return replace(self, inverse_depths=inverse_depths, usual=float(usual))

    def kept_views(self) -> list[int]:
        """The oldest goes once few tracks reach it. Until then, the gaps grow with their age."""
        views, seconds = list(range(len(self.stamps_ns))), -self.ages
        if len(views) > VISUAL.views:
            is_outlived = np.isfinite(self.places[:, 0, 0]).mean() < VISUAL.oldest_share
            del views[
                0 if is_outlived else 1 + np.argmax((seconds[2:] - seconds[:-2]) / seconds[:-2])
            ]
        return views

    @property
    def ages(self) -> Array:
        return np.asarray((self.stamps_ns[-1] - self.stamps_ns) / NS_PER_S)

    def replenished(self) -> "Window":
        if len(self.places) >= max(VISUAL.renewal * self.detected, 3 * CAMERA.min_tracks):
            return self
        corners = self.picture.corners(self.places[:, -1])
        new = np.full((len(corners), len(self.stamps_ns), 2), np.nan)
        new[:, -1], depths = corners, np.append(self.inverse_depths, [self.usual] * len(corners))
        places = np.append(self.places, new, axis=0)
        return replace(self, places=places, inverse_depths=depths, detected=len(places))
