"""Interventions on the LiDAR models' own mechanisms, on single pairs of scans."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.stats import mannwhitneyu

from benchmarks.cases import scenario_of
from learned_odom.arrays import Array
from learned_odom.estimator.tuning import NETWORK
from learned_odom.features.warp import blind_guess
from learned_odom.geometry.se3 import apply, boxminus, inverse
from learned_odom.inference.motion import WarpingNetwork
from learned_odom.inference.viewing import ViewingSession
from learned_odom.models.dvlo.flow import scene_flow
from learned_odom.simulation.camera import CameraModel
from learned_odom.simulation.scenario import Scenario, plain_scenario
from test.models.pairs import FIRST_SEED, TruePair, true_pairs

_DURATION_S = 8.0
_CAMERA = CameraModel(width=384, height=192, focal=240)


def _plain(world: str, platform: str, lidar: str, seed: int) -> Scenario:
    scenario = plain_scenario(world, platform, lidar, _DURATION_S, seed)
    # A range image keeps one point a pixel anyway.
    return replace(scenario, lidar=replace(scenario.lidar, columns=600))


def _fast_turns(seed: int) -> Scenario:
    room = scenario_of("room", seed)
    return replace(room, gait=replace(room.gait, duration=_DURATION_S))


SCENES: dict[str, Callable[[int], Scenario]] = {
    "fast turns": _fast_turns,
    "street": lambda seed: _plain("street", "car", "spinning32", seed),
    "lorries": lambda seed: replace(_plain("street", "car", "spinning32", seed), escorts=4),
    "crowd": lambda seed: replace(_plain("street", "robot", "spinning32", seed), crowd=40),
}


def pairs_in(scene: str, model: WarpingNetwork, count: int) -> list[TruePair]:
    scenario = SCENES[scene](FIRST_SEED)
    if model.preprocessing.image_rows:
        scenario = scenario.with_camera(_CAMERA)
    return list(true_pairs(scenario, model.feed, count))


def shuffled_imu_errors(model: WarpingNetwork, pairs: Sequence[TruePair], rounds: int) -> Array:
    """The mean errors (m, rad) from a zero guess: a row with its own image, and with another's."""
    errors = []
    for number, pair in enumerate(pairs):
        other = pairs[(number + len(pairs) // 2 + 1) % len(pairs)].scans.imu_image
        guess = blind_guess(None, pair.scans.interval)
        for scans in (pair.scans, replace(pair.scans, imu_image=other)):
            error = boxminus(model.refine(scans, guess, rounds).motion, pair.motion)
            errors.append(np.linalg.norm(error.reshape(2, 3), axis=1))
    return np.reshape(errors, (-1, 2, 2)).mean(axis=0)


def reliability_auc(model: WarpingNetwork, pairs: Sequence[TruePair]) -> float:
    """The chance that a static pixel is given more reliability than a moving one."""
    found = [np.asarray(model.refine(p.scans, p.guess, 1).reliability)[p.is_filled] for p in pairs]
    scores, is_static = (
        np.concatenate(found),
        np.concatenate([p.is_static[p.is_filled] for p in pairs]),
    )
    static, moving = scores[is_static], scores[~is_static]
    return float(mannwhitneyu(static, moving).statistic / len(static) / len(moving))


def matching_shares(session: ViewingSession, pairs: Sequence[TruePair]) -> Array:
    """From a zero guess: how often the last layer's strongest key is the true counterpart, or
    among the three keypoints nearest to it, and the share of keys that are some query's strongest.
    """
    model, shares = WarpingNetwork(session), []
    for pair in pairs:
        guess = blind_guess(None, pair.scans.interval)
        model.refine(pair.scans, guess, 1)
        before, now = session.last["keys"]
        moved = apply(pair.motion @ inverse(guess.motion), now.astype(float))
        nearest = np.linalg.norm(moved[:, None] - before, axis=2).argsort(axis=1)
        last = max(name for name in session.last if name.startswith("attention"))
        strongest = session.last[last].mean(axis=0).argmax(axis=1)
        hits = nearest[:, :3] == strongest[:, None]
        shares.append([hits[:, 0].mean(), hits.any(axis=1).mean(), len(set(strongest)) / len(now)])
    return np.mean(shares, axis=0)


def flow_errors(session: ViewingSession, pairs: Sequence[TruePair]) -> Array:
    """From a guess of no shift: the mean errors (m) of no flow, of the rigid part and of all.

    The first row is over all pixels, and the second over those that move.
    """
    model, errors = WarpingNetwork(session), []
    for pair in pairs:
        guess = blind_guess(pair.gyro_turn, pair.scans.interval)
        learned = model.refine(pair.scans, guess, NETWORK.blind_rounds)
        vertices, static = pair.scans.current.vertices, np.asarray(learned.reliability)
        true = apply(pair.motion, vertices) - vertices - pair.displacements
        rigid, whole = (
            scene_flow(vertices, learned.motion, session.last["own_motion"], chances)
            for chances in (np.ones_like(static), static)
        )
        misses = np.linalg.norm([true, rigid - true, whole - true], axis=3).reshape(3, -1)
        errors.append(np.vstack([misses, pair.is_static])[:, pair.is_filled])
    *misses, is_static = np.hstack(errors)
    return np.array([np.mean(misses, axis=1), np.compress(is_static == 0, misses, 1).mean(axis=1)])
