"""The camera models' steps and their sigmas on each platform, in simulated runs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from benchmarks.networks.camera_claims import shipped
from benchmarks.networks.camera_drives import Drive, filmed
from learned_odom.arrays import Array
from learned_odom.features import camera_inputs as layout
from learned_odom.inference.camera_motion import WindowedNetwork
from learned_odom.pipeline.chain import has_scale
from learned_odom.results.markup import markdown_table
from learned_odom.simulation.camera import CameraModel
from learned_odom.simulation.scenario import plain_scenario
from learned_odom.training.examples import Example

# The platform, its worlds, changes to its gait, and whether its camera's height is given.
_RUNS: dict[str, tuple[str, tuple[str, ...], dict[str, float], bool]] = {
    "Steady car": ("car", ("street", "woodland"), {"surge": 0.0, "winding": 0.2}, True),
    "The same, no height": ("car", ("street", "woodland"), {"surge": 0.0, "winding": 0.2}, False),
    "Carried": ("handheld", ("room", "street"), {"sway": 0.1, "tremor": 0.001}, False),
    "Swung in place": ("handheld", ("room",), {"speed": 0.02, "sway": 0.6}, False),
    "Drone": ("drone", ("street", "room"), {"sway": 0.5}, False),
    "Legged": ("legged", ("woodland", "room"), {}, False),
}
_DURATION_S, _FIRST_SEED = 15.0, 650
_CAMERA = CameraModel(width=250, height=160, focal=152, least_contrast=0.15)
_HEADER = ("Step error (%)", "Sigma (%)", "Within 3 sigma (%)", "`ok` (%)", "Under `all`", "No IMU")


def runs_of(name: str, count: int) -> list[Drive]:
    (platform, worlds, gait, has_height), runs = _RUNS[name], []
    for k in range(count):
        plain = plain_scenario(worlds[k % len(worlds)], platform, duration=_DURATION_S)
        plain = replace(plain, seed=_FIRST_SEED + k, gait=replace(plain.gait, **gait))  # type: ignore[arg-type]
        run = filmed(plain.with_camera(_CAMERA), k)
        runs.append(run if has_height else replace(run, rig=replace(run.rig, camera_height=None)))
    return runs


def step_figures(model: WindowedNetwork, runs: Sequence[Sequence[Example]]) -> Array:
    """In %: the errors' sum and the sigmas' over the way, steps within 3 sigma, and `ok` ones.

    Sigmas are those along each step.
    """
    rows = []
    for run in runs:
        model.restart()
        for example in run:
            learned, true = model.infer(example), example["motion"][:3, 3]
            found = learned.motion[:3, 3]
            along = found / (np.linalg.norm(found) + 1e-12)
            sigma = np.sqrt(along @ learned.covariance[:3, :3] @ along)
            is_ok = has_scale(learned, example["measured"][layout.INTERVAL.start])
            is_covered = abs((found - true) @ along) <= 3 * sigma
            lengths = np.linalg.norm([found - true, found, true], axis=1)
            rows.append([*lengths, sigma, is_covered, is_ok])
    error, found_way, way, sigma, covered, ok = np.mean(rows, axis=0)
    return 100 * np.array([error / way, sigma / found_way, covered, ok])


def platform_table(names: Sequence[str], count: int) -> str:
    rows = []
    for label in _RUNS:
        drives, examples = runs_of(label, count), {}
        for name in names:
            shapes = (model := shipped(name)).preprocessing
            if shapes.design not in examples:
                examples[shapes.design] = [
                    [drive.examples(shapes, faults, with_imu) for drive in drives]
                    for faults, with_imu in (([], True), (["all"], True), ([], False))
                ]
            plain, *others = (step_figures(model, runs) for runs in examples[shapes.design])
            figures = (*(f"{each:.1f}" for each in plain), *(f"{f[0]:.1f}" for f in others))
            rows.append([label, f"`{name}`", *figures])
    return markdown_table(["Run", "Model", *_HEADER], rows)
