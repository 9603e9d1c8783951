"""A camera and an IMU in the filter, on real and simulated runs."""

from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from benchmarks.experiments import Experiment, Row
from benchmarks.recordings import CLIPS, DATA, opened, real_recording, reference_in
from benchmarks.runs import drift_cell, track, trajectory_of
from benchmarks.tape import taped
from learned_odom import Estimate, Recording
from learned_odom.geometry.se3 import inverse
from learned_odom.geometry.trajectory import Trajectory, distances_along
from learned_odom.results.metrics import evaluate
from learned_odom.simulation.camera import CameraModel
from learned_odom.simulation.drive import simulate
from learned_odom.simulation.scenario import plain_scenario

_CAMERA, _FIRST_SEED, _DURATION_S = CameraModel(width=256, height=156, focal=170.0), 900, 30.0
_OFF_ROAD = list(product(("drone", "handheld", "legged"), ("room", "woodland")))


def _figures(found: list[Estimate], truth: Trajectory) -> Row:
    """A step is wrong if it is `ok`, and its length is off by 30 % and 1 cm."""
    found = [e for e in found if truth.stamps_ns[0] <= e.stamp_ns <= truth.stamps_ns[-1]]
    ours, is_ok = trajectory_of(found), np.array([e.status == "ok" for e in found])
    true, metrics = truth.at(ours.stamps_ns), evaluate(ours, truth)
    errors = (ours.poses - ours.poses[0] @ inverse(true[0]) @ true)[:, :3, 3]
    sigmas = np.sqrt([np.diag(e.pose_covariance)[:3] for e in found])
    is_within = np.all(np.abs(errors) <= 3 * sigmas + 1e-6, axis=1)
    own, steps = (np.diff(distances_along(poses)) for poses in (ours.poses, true))
    return {
        "ATE (m)": f"{metrics.ate_m:.3f}",
        "Drift (%)": drift_cell(metrics.short_t_rel_percent),
        "End error (%)": f"{100 * np.linalg.norm(errors[-1]) / steps.sum():.2f}",
        "`ok` (%)": f"{100 * is_ok.mean():.0f}",
        "Wrong (%)": f"{100 * np.mean(is_ok[1:] & (abs(own - steps) > 0.3 * steps + 0.01)):.0f}",
        "Within 3 sigma (%)": f"{100 * is_within.mean():.0f}",
    }


def _rows(title: str, recording: Recording, methods: list[str]) -> list[Row]:
    """A method is a model in `fused` mode, or `geometric`."""
    rows = []
    with taped(recording, ("imu", "camera")) as tape:
        for method in methods:
            model, mode = ("vift", method) if method == "geometric" else (method, "fused")
            figures = _figures(track(tape, model=model, mode=mode), tape.truth)
            rows.append({"Run": title, "Method": f"`{method}`"} | figures)
    return rows


def _hall() -> list[Row]:
    folder = DATA / "inertial" / "machine_hall"
    hall = replace(opened(folder / "recording"), truth=reference_in(folder))
    return _rows(folder.name, hall, ["vift", "selective", "geometric"])


def _clip(name: str) -> list[Row]:
    clip = real_recording(name)
    unknown = replace(clip, rig=replace(clip.rig, camera_height=None))
    rows = _rows(name, clip, ["vift", "selective"])
    return rows + _rows(f"{name}, no height", unknown, ["vift", "selective", "geometric"])


def _simulated(platform: str, world: str) -> list[Row]:
    """Half of the runs start from rest."""
    index = _OFF_ROAD.index((platform, world))
    seed = _FIRST_SEED + index + index // 2
    plain = plain_scenario(world, platform, "spinning16", _DURATION_S, seed)
    plain = replace(plain, gait=replace(plain.gait, flying_start=seed % 2 == 0))
    run = simulate(plain.with_camera(_CAMERA))
    return _rows(f"{platform}, {world}", run, ["vift", "geometric"])


def _joined(results: dict[str, list[Row]]) -> list[Row]:
    return [row for rows in results.values() for row in rows]


_REAL = {"machine_hall": partial(_hall)} | {name: partial(_clip, name) for name in CLIPS}
_SIMULATED = {", ".join(each): partial(_simulated, *each) for each in _OFF_ROAD}
SUITE = [
    Experiment(_REAL, {"camera-real": _joined}),
    Experiment(_SIMULATED, {"camera-simulated": _joined}),
]
