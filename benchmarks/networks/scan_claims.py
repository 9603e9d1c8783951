"""The LiDAR models' own mechanisms, on single pairs of scans."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.stats import mannwhitneyu

from benchmarks.cases import scenario_of
from benchmarks.networks.pairs import FIRST_SEED, TruePair, true_pairs
from learned_odom.arrays import Array
from learned_odom.estimator.tuning import NETWORK
from learned_odom.features.warp import blind_guess
from learned_odom.geometry.se3 import apply, boxminus, inverse
from learned_odom.inference.motion import WarpingNetwork
from learned_odom.inference.viewing import ViewingSession
from learned_odom.models.dvlo.flow import scene_flow
from learned_odom.results.markup import markdown_table
from learned_odom.simulation.camera import CameraModel
from learned_odom.simulation.scenario import Scenario, plain_scenario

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
    "corridor": lambda seed: _plain("corridor", "handheld", "spinning16", seed),
    "street": lambda seed: _plain("street", "car", "spinning32", seed),
    "lorries": lambda seed: replace(_plain("street", "car", "spinning32", seed), escorts=4),
    "crowd": lambda seed: replace(_plain("street", "robot", "spinning32", seed), crowd=40),
}


def pairs_in(scene: str, model: WarpingNetwork, worlds: int, count: int = 8) -> list[TruePair]:
    scenarios = [SCENES[scene](FIRST_SEED + number) for number in range(worlds)]
    if model.preprocessing.image_rows:
        scenarios = [scenario.with_camera(_CAMERA) for scenario in scenarios]
    return [pair for each in scenarios for pair in true_pairs(each, model.feed, count)]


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


def imu_table(name: str, worlds: int) -> str:
    model, rows = WarpingNetwork(ViewingSession(name)), []
    for scene in ("fast turns", "corridor"):
        pairs = pairs_in(scene, model, worlds)
        for rounds in (1, NETWORK.rounds):
            own, other = shuffled_imu_errors(model, pairs, rounds) * [100, 180 / np.pi]
            cells = ("{:.1f}, {:.2f}".format(*errors) for errors in (own, other))
            rows.append([scene, str(rounds), *cells, "{:.1f}, {:.1f}".format(*other / own)])
    header = ["From a zero guess", "Passes", "Error (cm, °)", "IMU image shuffled", "Ratio"]
    return markdown_table(header, rows)


def reliability_auc(model: WarpingNetwork, pairs: Sequence[TruePair]) -> float:
    """The chance that a static pixel is given more reliability than a moving one."""
    found = [np.asarray(model.refine(p.scans, p.guess, 1).reliability)[p.is_filled] for p in pairs]
    scores, is_static = (
        np.concatenate(found),
        np.concatenate([p.is_static[p.is_filled] for p in pairs]),
    )
    static, moving = scores[is_static], scores[~is_static]
    return float(mannwhitneyu(static, moving).statistic / len(static) / len(moving))


def reliability_table(names: Sequence[str], worlds: int) -> str:
    scenes, rows = ("lorries", "crowd", "street"), []
    for name in names:
        model = WarpingNetwork(ViewingSession(name))
        aucs = (reliability_auc(model, pairs_in(scene, model, worlds, 4)) for scene in scenes)
        rows.append([f"`{name}`", *(f"{auc:.3f}" for auc in aucs)])
    return markdown_table(["Moving against static pixels (AUC)", *scenes], rows)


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


def matching_table(name: str, worlds: int) -> str:
    session, rows = ViewingSession(name), []
    for scene in ("street", "fast turns"):
        shares = matching_shares(session, pairs_in(scene, WarpingNetwork(session), worlds, 4))
        rows.append([scene, *(f"{100 * share:.0f}" for share in shares)])
    keys = session.metadata.preprocessing.keypoints
    rows.append(["chance", f"{100 / keys:.0f}", f"{300 / keys:.0f}", ""])
    header = ["Strongest key (%)", "The counterpart", "Among the nearest three", "Keys in use"]
    return markdown_table(header, rows)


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


def flow_table(name: str, worlds: int) -> str:
    session, rows = ViewingSession(name), []
    for scene in ("street", "lorries", "crowd"):
        errors = flow_errors(session, pairs_in(scene, WarpingNetwork(session), worlds, 4))
        rows.append([scene, *("{:.3f}, {:.3f}".format(*column) for column in errors.T)])
    header = ["Error (m): all points, moving ones", "No flow", "The sensor's motion", "Scene flow"]
    return markdown_table(header, rows)
