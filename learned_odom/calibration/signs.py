"""Which of an IMU's axes read with the wrong sign, judged by the motion that the LiDAR sees."""

from itertools import product

import numpy as np

from learned_odom.arrays import Array
from learned_odom.calibration.forces import ACCELERATION_NOISE, Forces
from learned_odom.calibration.rates import Rates, rms
from learned_odom.calibration.tuning import CALIBRATION
from learned_odom.sensors.measurements import STANDARD_GRAVITY, ImuWindow

_SIGNS = np.array(list(product((1, -1), repeat=3)))
_MIRRORS = sorted(_SIGNS[_SIGNS.prod(axis=1) < 0], key=lambda signs: signs.sum())
_SOUND = np.ones(3, int)
# What a driver may get wrong, as the signs of ax ay az wx wy wz. The likelier ones come first.
# In a left-handed frame rates turn the other way, so all their signs are the opposite.
_FAULTS = [
    (cause, np.concatenate(signs(mirror)))
    for cause, signs in (
        ("The IMU is mirrored", lambda mirror: (mirror, mirror)),
        ("The accelerometer is mirrored", lambda mirror: (mirror, _SOUND)),
        ("The gyro is mirrored", lambda mirror: (_SOUND, mirror)),
        ("The IMU's frame is left-handed", lambda mirror: (mirror, -mirror)),
    )
    for mirror in _MIRRORS
]
_HALF_TURNS = [np.tile(signs, 2) for signs in _SIGNS[1:] if signs.prod() > 0]
# One sign wins if the other leaves so many times its residual.
_CLEAR_RATIO = 3.0
_UPRIGHT_SHARE = 0.9


class SignEvidence:
    """`seen` holds 1 or -1 for each of ax ay az wx wy wz that the motion has shown, and else 0."""

    def __init__(self) -> None:
        self.seen = self._shown = np.zeros(6, int)

    def weigh(
        self, rates: Rates, offset_s: float, imu: ImuWindow, forces: Forces | None, up: Array
    ) -> None:
        """All hold the signs as they came. `up` is the base's z axis in the LiDAR's frame."""
        gyro = rates.gyro(np.array([offset_s]))[0]
        residuals = [rates.residual(gyro @ negation(signs, imu.axes)) for signs in _SIGNS]
        of_forces = [
            rms(forces.residuals(negation(signs, imu.axes))) if forces else 0.0 for signs in _SIGNS
        ]
        found = np.concatenate(
            [
                _clear_signs(np.array(of_forces) + ACCELERATION_NOISE),
                _clear_signs(np.array(residuals) + CALIBRATION.rate_noise),
            ]
        )
        self._shown = np.where(found != 0, found, self._shown)
        # Level motion does not show the vertical axis, but gravity does if the base is upright.
        force = imu.readings[:, :3].mean(axis=0)
        self.seen = self._shown.copy()
        vertical = int(np.argmax(np.abs(force @ imu.axes)))
        if not self.seen[vertical] and force @ up > _UPRIGHT_SHARE * STANDARD_GRAVITY:
            self.seen[vertical] = 1

    def fault(self) -> tuple[str, Array] | None:
        """Its cause and its six signs. None while sound axes, however turned, explain it all."""
        if any(self._allows(signs) for signs in (np.ones(6), *_HALF_TURNS)):
            return None
        allowed = [(cause, signs) for cause, signs in _FAULTS if self._allows(signs)]
        return allowed[0] if allowed else None

    @property
    def allows_mirror(self) -> bool:
        """Whether a mirror would explain the signs as well as the half turn that does."""
        return bool((self.seen < 0).any()) and any(self._allows(signs) for _, signs in _FAULTS)

    def _allows(self, signs: Array) -> bool:
        return bool((self.seen * signs >= 0).all())


def negation(signs: Array, axes: Array) -> Array:
    """The symmetric matrix that gives signs (3,) to a vector's parts along the IMU's `axes`."""
    return axes * signs @ axes.T


def _clear_signs(residuals: Array) -> Array:
    best = int(np.argmin(residuals))
    others = np.where(_SIGNS[best] != _SIGNS, residuals[:, None], np.inf).min(axis=0)
    return _SIGNS[best] * (others > _CLEAR_RATIO * residuals[best])
