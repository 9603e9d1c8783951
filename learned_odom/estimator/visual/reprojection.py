"""The update by the window's tracks.

A plain MSCKF waits until a track ends. Here every track counts at once. What the live ones said at
the last step is taken back out, and put in again where the filter now is. So the first poor guesses
of the depths and the scale leave no trace.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from learned_odom.arrays import Array
from learned_odom.estimator.filter.constraint import Constraint
from learned_odom.estimator.filter.kalman import Update, condition, update
from learned_odom.estimator.filter.prediction import Prediction
from learned_odom.estimator.filter.state import CAMERA_DELAY, CLONES, VELOCITY
from learned_odom.estimator.tuning import FILTER, NOISE, VISUAL
from learned_odom.estimator.visual.clones import clone_reset
from learned_odom.estimator.visual.window import Window
from learned_odom.geometry.multiview import Bundle, Equations
from learned_odom.geometry.se3 import boxplus

# The median of a track's squared error for one degree of freedom, in sigmas.
_USUAL_ERROR = 0.7


@dataclass(frozen=True)
class Absorbed:
    """A `bundle` that the filter holds, whose cameras have since moved by `steps` (W, 6)."""

    bundle: Bundle
    steps: Array

    def part(self, tracks: Array, views: list[int] | slice = slice(None)) -> "Absorbed":
        return Absorbed(self.bundle.part(tracks, views), self.steps[views])

    def retraction(self) -> Equations:
        """For a window that has one more view."""
        information, vector = self.bundle.normal_equations()
        vector = information @ self.steps.ravel() - vector
        return Equations(np.pad(-information, (0, 6)), np.pad(vector, (0, 6)))


class Fit(NamedTuple):
    """A `bundle` at `steps` (6 W,) from the predicted clones. `errors` (N,) are in variances."""

    bundle: Bundle
    steps: Array
    errors: Array

    @property
    def usual_error(self) -> float:
        return float(np.median(self.errors)) / _USUAL_ERROR

    def equations(self, bundle: Bundle) -> Equations:
        """For the error of the predicted clones."""
        (information, vector), jacobian = bundle.normal_equations(), clone_reset(self.steps)
        information = jacobian.T @ information @ jacobian
        return Equations(information, jacobian.T @ vector + information @ self.steps)


class _Gaussian(NamedTuple):
    """Of the prediction's error."""

    mean: Array
    covariance: Array

    def given(self, equations: Equations) -> "_Gaussian":
        (information, vector), cross = equations, self.covariance[:, CLONES]
        gain = np.linalg.solve(np.eye(len(vector)) + cross[CLONES] @ information, cross.T).T
        covariance = self.covariance - gain @ information @ cross.T
        mean = self.mean + gain @ (vector - information @ self.mean[CLONES])
        return _Gaussian(mean, (covariance + covariance.T) / 2)

    def centred(self, constraints: Sequence[Constraint]) -> list[Constraint]:
        """The same constraints, for the error from the mean."""
        pulls = (each.information @ self.mean[each.indices] for each in constraints)
        return [replace(c, vector=c.vector - p) for c, p in zip(constraints, pulls, strict=True)]


def _fitted(clones: Array, bundle: Bundle, steps: Array, sigma: float, spread: float) -> Fit:
    """A patch changes as it nears, so a track's noise grows with its parallax."""
    cameras, usual = np.array(list(map(boxplus, clones, steps.reshape(-1, 6)))), bundle.priors[:, 0]
    parallax = bundle.points[:, 2] * np.linalg.norm(cameras[-1, :3, 3] - cameras[-2, :3, 3])
    variances = sigma**2 + (VISUAL.parallax_noise * parallax) ** 2
    priors = np.column_stack([usual, variances / (spread * usual) ** 2])
    bundle, errors = replace(bundle, cameras=cameras, priors=priors).triangulated()
    fit = Fit(bundle, steps, errors / variances)
    width = max(fit.usual_error, 1.0)
    weights = VISUAL.share / (width * variances) / (1 + fit.errors / (VISUAL.kernel * width)) ** 2
    return fit._replace(bundle=replace(bundle, weights=weights))


def depth_spread(window: Window, sigma: float) -> float:
    """The prior sigma of an inverse depth, as a share of the usual one.

    With no parallax, free depths would fit the noise with some motion. Held, they show rest.
    """
    least, most = VISUAL.spreads
    sigma = min(sigma, VISUAL.track_sigmas[1] / window.picture.focal[0])
    return float(np.clip(least * (window.parallax / (VISUAL.still * sigma)) ** 2, least, most))


def _released(prediction: Prediction) -> Array:
    """An IMU that seems noisy may instead be held to a wrong scale or clock, which are set free."""
    state, directions = prediction.state, np.zeros((2, len(prediction.state.covariance)))
    directions[0, VELOCITY], directions[1, CAMERA_DELAY] = state.velocity, 1.0
    directions[0, CLONES].reshape(-1, 6)[:, :3] = state.clones[:, :3, 3] - state.pose[:3, 3]
    excess = np.clip(state.noise.densities[1] / np.square(NOISE.inertial_start) - 0.25, 0.0, 1.0)
    variances = np.square(VISUAL.release) * excess * prediction.interval * prediction.inertial
    return np.asarray(directions.T * variances @ directions)


def updated(
    prediction: Prediction,
    window: Window,
    absorbed: Absorbed | None,
    others: list[Constraint],
    sigma: float,
    start: Array,
) -> tuple[Update, Fit]:
    """Gauss-Newton from an error `start`. A track's noise is `sigma`. No constraint is gated."""
    state, spread = prediction.state, depth_spread(window, sigma)
    prior = _Gaussian(np.zeros(len(start)), state.covariance)
    prior = prior.given(absorbed.retraction()) if absorbed else prior
    prior = prior._replace(covariance=prior.covariance + _released(prediction))
    mean, covariance, _ = condition(prior.covariance, prior.centred(others), state.pose[:3, :3])
    mean, covariance, steps = (prior.mean + mean)[CLONES], covariance[CLONES, CLONES], start[CLONES]
    priors, unset = np.full((len(window.places), 2), window.usual), np.zeros(len(window.places))
    bundle = Bundle(state.clones, window.places, window.points, priors, unset, spread, VISUAL.slip)
    for _ in range(FILTER.max_iterations):
        fit = _fitted(state.clones, bundle, steps, sigma, spread)
        bundle, (information, vector) = fit.bundle, fit.equations(fit.bundle)
        system = np.eye(len(mean)) + information @ covariance
        steps = mean + covariance @ np.linalg.solve(system, vector - information @ mean)
        if (steps - fit.steps) @ information @ (steps - fit.steps) < 1.0:
            break
    # Only what the new view adds can speak of this step's process noise.
    earlier = fit.equations(bundle.without(-1))
    prior, block = prior.given(earlier), slice(CLONES.start, len(start))
    newest = (block,), information - earlier.information, vector - earlier.vector
    constraints = prior.centred([*others, Constraint("camera", *newest, is_gated=False)])
    state = replace(state.boxplus(prior.mean), covariance=prior.covariance)
    found = update(replace(prediction, state=state), constraints)
    return replace(found, error=prior.mean + found.error), fit
