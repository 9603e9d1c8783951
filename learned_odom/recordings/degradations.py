"""Spoiling measurements on purpose, for `run --degrade` and as augmentation in training.

The camera's and the IMU's faults are those of Selective Sensor Fusion (Chen et al. 2019, 4.3).
"""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace

import cv2
import numpy as np

from learned_odom.arrays import Array
from learned_odom.geometry.so3 import so3_exp
from learned_odom.recordings.recording import Recording
from learned_odom.sensors.measurements import NS_PER_S, CameraImage, ImuSample, Measurement, Scan
from learned_odom.support.errors import ConfigError

VISUAL = ("occlusion", "blur", "missing-images")
INERTIAL = ("imu-noise", "missing-imu", "spatial", "temporal")
LIDAR = ("fog", "blocked-sector", "fewer-beams", "missing-scans")
# The share of the time for which each fault holds, unless another is given.
SHARES = {
    **{kind: {kind: 0.1} for kind in (*VISUAL, *INERTIAL)},
    **{kind: {kind: 0.3 if kind == "missing-scans" else 1.0} for kind in LIDAR},
    "vision": dict.fromkeys(VISUAL, 0.1),
    "all": dict.fromkeys((*VISUAL, *INERTIAL), 0.05),
}
_SLOT_NS = NS_PER_S // 10
# The paper's sizes are in pixels of an image of 512 x 256.
_OCCLUDED_SHARE, _BLUR_SHARE = 128 * 128 / (512 * 256), 15 / 512
_SPECKLED_SHARE = 0.02
_ACCELERATION_NOISE, _GYRO_BIAS = 0.5, 0.03
_MAX_MISALIGNMENT, _MAX_DELAY_S = np.radians(10.0), 0.2
_MISTED_SHARE, _VISIBILITY_M = 0.15, 30.0
_BAND = np.radians(0.8)


def parse_degradations(texts: Iterable[str]) -> dict[str, float]:
    """Each fault's share, from `KIND` or `KIND:SHARE`."""
    shares: dict[str, float] = {}
    for text in texts:
        kind, colon, number = text.partition(":")
        if kind not in SHARES:
            raise ConfigError(
                f"There is no degradation '{kind}'. Choose from: {', '.join(SHARES)}."
            )
        if colon and not (number.replace(".", "", 1).isdecimal() and float(number) <= 1):
            raise ConfigError(f"The share in '{text}' must be from 0 to 1, as in {kind}:0.3.")
        shares |= {name: float(number) if colon else usual for name, usual in SHARES[kind].items()}
    return shares


class Degrader:
    """Each fault holds in a random share of the tenths of a second, and for an image in its own."""

    def __init__(self, shares: dict[str, float], seed: int = 0) -> None:
        self._shares, self._seed = shares, seed
        self._rng = rng = np.random.default_rng([seed, 0])
        axis = rng.standard_normal(3)
        self._misalignment = so3_exp(
            axis / np.linalg.norm(axis) * rng.uniform(0.3, 1) * _MAX_MISALIGNMENT
        )
        self._gyro_bias = rng.normal(0, _GYRO_BIAS, 3)
        self._delay_ns = rng.uniform(0.25, 1) * _MAX_DELAY_S * NS_PER_S
        self._blocked = rng.uniform(0, 2 * np.pi)
        self._samples: deque[ImuSample] = deque()

    def holds(self, kind: str, stamp_ns: int) -> bool:
        share = self._shares.get(kind, 0.0)
        slot = stamp_ns // _SLOT_NS if kind in INERTIAL else stamp_ns
        return (
            share > 0
            and np.random.default_rng([self._seed, slot % 2**62, *kind.encode()]).random() < share
        )

    def stream(self, measurements: Iterable[Measurement]) -> Iterator[Measurement]:
        for measurement in measurements:
            if isinstance(measurement, CameraImage):
                yield self.image(measurement)
            elif isinstance(measurement, ImuSample):
                sample = self._sample(measurement)
                if not self.holds("missing-imu", sample.stamp_ns):
                    yield sample
            elif not isinstance(measurement, Scan):
                yield measurement
            elif not self.holds("missing-scans", measurement.stamp_ns):
                yield self.scan(measurement)[0]

    def image(self, image: CameraImage) -> CameraImage:
        """A missing image is a black one, as a network is given it in the paper."""
        pixels, rng = image.pixels.copy(), self._rng
        height, width = pixels.shape[:2]
        if self.holds("occlusion", image.stamp_ns):
            side = min(round((_OCCLUDED_SHARE * height * width) ** 0.5), height, width)
            top, left = rng.integers(0, [height - side + 1, width - side + 1])
            pixels[top : top + side, left : left + side] = 0
        if self.holds("blur", image.stamp_ns):
            pixels = np.asarray(cv2.GaussianBlur(pixels, (0, 0), _BLUR_SHARE * width))
            chance = rng.random((height, width))
            pixels[chance < _SPECKLED_SHARE / 2], pixels[chance > 1 - _SPECKLED_SHARE / 2] = 0, 255
        if self.holds("missing-images", image.stamp_ns):
            pixels[:] = 0
        return replace(image, pixels=pixels)

    def _sample(self, sample: ImuSample) -> ImuSample:
        stamp_ns = sample.stamp_ns
        self._samples.append(sample)
        while not 0 <= stamp_ns - self._samples[0].stamp_ns <= self._delay_ns:
            self._samples.popleft()
        source = self._samples[0] if self.holds("temporal", stamp_ns) else sample
        force, rate = source.acceleration, source.angular_velocity
        if self.holds("spatial", stamp_ns):
            force, rate = self._misalignment @ force, self._misalignment @ rate
        if self.holds("imu-noise", stamp_ns):
            force = force + self._rng.normal(0, _ACCELERATION_NOISE, 3)
            rate = rate + self._gyro_bias
        return ImuSample(stamp_ns, force, rate)

    def scan(self, scan: Scan) -> tuple[Scan, Array]:
        """Also gives the index (N,) that each point had, or -1 for a return from the fog."""
        points, rng = np.nan_to_num(scan.points, posinf=0.0, neginf=0.0), self._rng
        x, y, z = points.T
        kept, origins = np.ones(len(points), bool), np.arange(len(points))
        if self.holds("blocked-sector", scan.stamp_ns):
            kept &= (np.arctan2(y, x) - self._blocked) % (2 * np.pi) > 2 * np.pi / 3
        if self.holds("fewer-beams", scan.stamp_ns):
            kept &= np.floor(np.arctan2(z, np.hypot(x, y)) / _BAND + 0.25) % 3 == 0
        if self.holds("fog", scan.stamp_ns):
            ranges, mist = np.linalg.norm(points, axis=1), 0.5 + rng.gamma(2.0, 2.0, len(points))
            misted = (rng.random(len(points)) < _MISTED_SHARE) & (mist < ranges)
            kept &= misted | (ranges < _VISIBILITY_M * rng.uniform(0.5, 1.0, len(points)))
            points[misted] *= (mist[misted] / ranges[misted])[:, None]
            origins[misted] = -1
        times, intensities = (
            None if v is None else v[kept] for v in (scan.times, scan.intensities)
        )
        return Scan(scan.stamp_ns, points[kept], times, intensities, scan.mount), origins[kept]


def degraded(recording: Recording, shares: dict[str, float], seed: int = 0) -> Recording:
    if not shares:
        return recording
    return replace(
        recording, stream=lambda sensors: Degrader(shares, seed).stream(recording.stream(sensors))
    )
