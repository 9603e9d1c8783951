"""Training in the loop: the filter drives with the network as it is, and the truth labels it.

Random guesses never follow a crowd, and a network that has met none that does only echoes the
filter. So it learns from the states that the filter reaches, as in DAgger (Ross et al. 2011).
"""

from collections.abc import Iterator

import numpy as np

from learned_odom.arrays import Array
from learned_odom.config import Config
from learned_odom.estimator.estimator import Estimator
from learned_odom.estimator.tuning import BASIN, SCAN
from learned_odom.features.prepared import PreparedGroup, prepare
from learned_odom.features.projection import index_image
from learned_odom.features.surfaces import Picks
from learned_odom.features.warp import Guess
from learned_odom.geometry.se3 import boxminus, inverse, lengths
from learned_odom.inference.motion import WarpingModel
from learned_odom.networks.base import Network
from learned_odom.sensors.measurements import ImuWindow, MeasurementGroup
from learned_odom.support.background import Background
from learned_odom.training.clips import View, simulated_clips
from learned_odom.training.examples import Example
from learned_odom.training.recipe import Recipe
from learned_odom.training.scan_examples import UNLABELLED
from learned_odom.training.validation import TorchSession

# Scans in each of a drive's clips. Most go wrong at their start, so most are short.
_CLIP_SCANS, _DURATION_S = (3, 3, 6, 12, 36), 10.0
_NO_IMU_SHARE, _IMU_MARGIN_NS = 0.5, 120_000_000
# How a clip's first steps are judged: by the network, as all static, or by the truth.
_POLICIES = {"own": 0.6, "static": 0.25, "true": 0.15}
# The chance that a pass over a pair, and one over the map, is kept. Neighbours are much alike.
_KEPT_SHARES = (0.2, 0.8)
# These lie within -1 and 1, and are stored in a byte.
QUANTISED, LEVELS = ("vertex", "normal", "history"), 127


class _Recorder(WarpingModel):
    """Keeps its passes. A `verdict` takes the place of its own."""

    def __init__(self, recipe: Recipe, network: Network) -> None:
        super().__init__(recipe.spec.scan_feed(recipe.inputs.preprocessing))
        self._session = TorchSession(recipe, network)
        self.passes: list[tuple[Example, Guess]] = []
        self.verdict: Array | None = None

    def weigh(self, feed: dict[str, Array], guess: Guess) -> dict[str, Array]:
        self.passes.append((feed, guess))
        outputs = self._session.run(feed)
        return outputs if self.verdict is None else outputs | {"reliability": self.verdict}


def _with_recent_imu(group: MeasurementGroup, has_imu: bool) -> MeasurementGroup:
    if group.imu is None or not has_imu:
        return group.with_imu(None)
    start_ns, stamps_ns = group.previous_stamp_ns or group.stamp_ns, group.imu.stamps_ns
    recent = (stamps_ns > start_ns - _IMU_MARGIN_NS) & (stamps_ns < group.stamp_ns + _IMU_MARGIN_NS)
    return group.with_imu(ImuWindow(stamps_ns[recent], group.imu.readings[recent]))


def _registration_weights(feed: Example, step: Array, group: PreparedGroup) -> Array:
    """The information (H W,) that the filter would give each pixel at the true motion."""
    variances, count = feed["variances"], len(feed["variances"])
    left = feed["residuals"][:count] + feed["jacobians"][:count] @ step
    variance = variances + SCAN.point_sigma**2
    robust = (1.0 + left**2 / (SCAN.kernel_width**2 * variance)) ** -2
    picks = np.bincount(Picks(group).pixels, minlength=count)
    is_linear = np.all(lengths(step) < BASIN / 3)
    return np.asarray(is_linear * (variances > 0) * SCAN.share * picks * robust / variance)


def _example(
    feed: Example, guess: Guess, motion: Array, labels: Array, group: PreparedGroup
) -> Example:
    step = boxminus(motion, guess.motion)
    registration = _registration_weights(feed, step, group) * (labels == 1)
    example = {name: np.clip(np.rint(LEVELS * feed[name]), -LEVELS, LEVELS) for name in QUANTISED}
    return {name: values.astype(np.int8) for name, values in example.items()} | {
        "residuals": feed["residuals"].astype(np.float16),
        "jacobians": feed["jacobians"].astype(np.float16),
        "registration": registration.astype(np.float32),
        "imu": feed["imu"],
        "sigmas": guess.sigmas,
        "guess": guess.motion,
        "motion": motion,
        "true_step": step,
        "static": labels.astype(np.int8),
    }


def _clip_examples(
    model: _Recorder, rng: np.random.Generator, views: Iterator[View], count: int
) -> Iterator[Example]:
    estimator, shape = Estimator(Config(), model, Background()), model.preprocessing.shape
    policy = rng.choice(list(_POLICIES), p=list(_POLICIES.values()))
    has_imu, handed_over, last = rng.random() > _NO_IMU_SHARE, rng.integers(2, count + 1), None
    for number, view in enumerate(views):
        assert view.group.scan is not None
        group = prepare(_with_recent_imu(view.group, has_imu), shape)
        indices = index_image(view.group.scan.points, group.range_image.grid).reshape(-1)
        labels = np.where(indices < 0, UNLABELLED, view.static[indices])
        verdict = np.float32(1) * ((labels != 0) | (policy == "static"))
        model.verdict = verdict if policy != "own" and number < handed_over else None
        model.passes.clear()
        if last is None:
            last = estimator.start(group, np.eye(4), np.zeros((6, 6))), view.pose
            continue
        motion, last = inverse(last[1]) @ view.pose, (estimator.step(last[0], group), view.pose)
        for feed, guess in model.passes:
            if rng.random() < _KEPT_SHARES[bool(feed["history"].any())]:
                yield _example(feed, guess, motion, labels, group)


def drive_examples(recipe: Recipe, network: Network, seed: int) -> Iterator[Example]:
    """The labelled passes of the clips in one random world. The network must be in `eval` mode."""
    model, clips = (
        _Recorder(recipe, network),
        simulated_clips(recipe, seed, _CLIP_SCANS, _DURATION_S),
    )
    for (rng, views), count in zip(clips, _CLIP_SCANS, strict=True):
        yield from _clip_examples(model, rng, views, count)
