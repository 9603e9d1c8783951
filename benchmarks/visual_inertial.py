"""A camera and an IMU in the filter, on real and simulated runs. Prints Markdown."""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.cases import CLIPS
from learned_odom import Config, Odometry, Recording, open_recording
from learned_odom.arrays import Array
from learned_odom.geometry.se3 import inverse
from learned_odom.geometry.trajectory import Trajectory
from learned_odom.pipeline.estimate import Estimate
from learned_odom.recordings.degradations import degraded, parse_degradations
from learned_odom.recordings.pose_files import read_poses
from learned_odom.results.markup import markdown_table
from learned_odom.results.metrics import evaluate
from learned_odom.sensors.measurements import NS_PER_S, sensor_of
from learned_odom.simulation.camera import CameraModel
from learned_odom.simulation.drive import EPOCH_NS, simulate
from learned_odom.simulation.mishaps import without_scans
from learned_odom.simulation.motion import Motion
from learned_odom.simulation.scenario import Scenario, plain_scenario
from learned_odom.support.notes import Notes

_CAMERA, _FIRST_SEED = CameraModel(width=256, height=156, focal=170.0), 900
_OFF_ROAD = [(w, p) for p in ("drone", "handheld", "legged") for w in ("room", "woodland")]
_OUTAGES = [("street", "car"), ("woodland", "robot"), ("room", "handheld"), ("street", "drone")]
_OUTAGE_S = (6.0, 26.0)
_MODES = ("fused", "geometric")
Row = list[str]


def _held(recording: Recording, sensors: tuple[str, ...] = ("imu", "camera")) -> Recording:
    held = list(recording.measurements(sensors))
    return replace(recording, stream=lambda wanted: (m for m in held if sensor_of(m) in wanted))


def _filmed(world: str, platform: str, seconds: float, number: int) -> Scenario:
    """Every other run starts from rest."""
    plain = plain_scenario(world, platform, "spinning16", seconds, _FIRST_SEED + number)
    return replace(plain, gait=replace(plain.gait, flying_start=number % 2 == 0)).with_camera(
        _CAMERA
    )


def _track(recording: Recording, **settings: Any) -> list[Estimate]:
    odometry = Odometry(Config(device="cpu", **settings), recording.rig, Notes(None))
    return list(odometry.run(recording.measurements()))


def _trajectory(found: list[Estimate]) -> Trajectory:
    return Trajectory(np.array([e.stamp_ns for e in found]), np.array([e.pose for e in found]))


def _lengths(poses: Array) -> Array:
    return np.asarray(np.linalg.norm(np.diff(poses[:, :3, 3], axis=0), axis=1))


def _figures(found: list[Estimate], truth: Trajectory) -> dict[str, float]:
    """In metres and percent. A step is `wrong` if it is `ok`, and off by 30 % and 1 cm."""
    found = [e for e in found if truth.stamps_ns[0] <= e.stamp_ns <= truth.stamps_ns[-1]]
    ours, is_ok = _trajectory(found), np.array([e.status == "ok" for e in found])
    true, metrics = truth.at(ours.stamps_ns), evaluate(ours, truth)
    errors = (ours.poses - ours.poses[0] @ inverse(true[0]) @ true)[:, :3, 3]
    sigmas = np.sqrt([np.diag(e.pose_covariance)[:3] for e in found])
    own, steps = _lengths(ours.poses), _lengths(true)
    return {
        "ate": metrics.ate_m,
        "length": 100 * own.sum() / steps.sum(),
        "drift": metrics.short_t_rel_percent or np.nan,
        "end": 100 * np.linalg.norm(errors[-1]) / steps.sum(),
        "ok": 100 * is_ok.mean(),
        "wrong": 100 * np.mean(is_ok[1:] & (np.abs(own - steps) > 0.3 * steps + 0.01)),
        "covered": 100 * np.all(np.abs(errors) <= 3 * sigmas + 1e-6, axis=1).mean(),
    }


def _cells(figures: dict[str, float], **digits: int) -> Row:
    return [f"{figures[name]:.{count}f}" for name, count in digits.items()]


def _methods(models: list[str], modes: tuple[str, ...]) -> Iterator[tuple[str, dict[str, str]]]:
    for mode in modes:
        for model in models[:1] if mode == "geometric" else models:
            label = "`geometric`" if mode == "geometric" else f"`{model}`, `{mode}`"
            yield label, {"model": model, "mode": mode}


def by_hand(data: Path, models: list[str]) -> Iterator[Row]:
    yield ["Real", "Hall: ATE (m)", "Length (%)", "`ok` (%)", "Wrong (%)", "Step (ms)",
           "Bedroom: extent (m)", "Top speed (m/s)", "`ok` (%)"]  # fmt: skip
    hall, bedroom = (
        _held(open_recording(data / "inertial" / name / "recording", notes=Notes(None)))
        for name in ("machine_hall", "bedroom")
    )
    truth = read_poses(data / "inertial/machine_hall/reference.tum")
    assert isinstance(truth, Trajectory)
    for label, settings in _methods(models, (*_MODES, "network")):
        found, walked = _track(hall, **settings), _track(bedroom, **settings)
        yield [
            label,
            *_cells(_figures(found, truth), ate=3, length=0, ok=0, wrong=0),
            f"{np.median([e.step_ms for e in found]):.0f}",
            f"{np.ptp(_trajectory(walked).poses[:, :3, 3], axis=0).max():.1f}",
            f"{max(np.linalg.norm(e.twist[:3]) for e in walked):.1f}",
            f"{100 * np.mean([e.status == 'ok' for e in walked]):.0f}",
        ]


def on_the_road(data: Path, models: list[str]) -> Iterator[Row]:
    yield ["Real", "Height", *(f"kitti-{n}: drift (%)" for n in CLIPS), "`ok` (%)", "Wrong (%)"]
    clips = [_held(open_recording(data / path, notes=Notes(None))) for path in CLIPS.values()]
    for label, settings in _methods(models, (*_MODES, "network")):
        for has_height in (True, False)[settings["mode"] == "geometric" :]:
            rows = []
            for clip in clips:
                assert clip.truth is not None
                rig = clip.rig if has_height else replace(clip.rig, camera_height=None)
                rows.append(_figures(_track(replace(clip, rig=rig), **settings), clip.truth))
            shares = (f"{np.mean([row[name] for row in rows]):.0f}" for name in ("ok", "wrong"))
            drifts = (f"{row['drift']:.2f}" for row in rows)
            yield [label, "Known" if has_height else "Unknown", *drifts, *shares]


def off_the_road(_: Path, models: list[str]) -> Iterator[Row]:
    yield ["Simulated, a minute", "End error (%)", "Drift (%)", "`ok` (%)", "Within 3 sigma (%)",
           "`geometric`: end error (%)"]  # fmt: skip
    for number, (world, platform) in enumerate(_OFF_ROAD):
        run = _held(simulate(_filmed(world, platform, 60.0, number + number // 2)))
        assert run.truth is not None
        fused, alone = (_figures(_track(run, model=models[0], mode=m), run.truth) for m in _MODES)
        cells = _cells(fused, end=2, drift=2, ok=0, covered=0) + _cells(alone, end=2)
        yield [f"{platform}, {world}", *cells]


def _steady(scenario: Scenario) -> Recording:
    """Straight on, at one speed."""
    times = np.arange(-1.0, scenario.gait.duration + 1.0, 0.02)
    poses = np.tile(np.eye(4), (len(times), 1, 1))
    poses[:, 0, 3] = scenario.gait.speed * times
    return simulate(scenario, Motion(times, poses, poses[:, :3, 3]))


def what_the_model_adds(_: Path, models: list[str]) -> Iterator[Row]:
    yield ["Simulated, 15 s", "`fused`: drift (%)", "`geometric`: drift (%)", "Ratio"]
    cases = {
        f"steady car, {w}": _steady(_filmed(w, "car", 15.0, 10)) for w in ("street", "woodland")
    }
    for number, (world, platform) in enumerate([*_OUTAGES, ("woodland", "legged")]):
        run = simulate(_filmed(world, platform, 15.0, 20 + number))
        cases[f"`all` faults: {platform}, {world}"] = degraded(run, parse_degradations(["all"]))
    for name, case in cases.items():
        run = _held(case)
        assert run.truth is not None
        fused, alone = (_figures(_track(run, model=models[0], mode=m), run.truth) for m in _MODES)
        drifts = fused["drift"], alone["drift"], fused["drift"] / alone["drift"]
        # A path that has shrunk to a few metres holds no stretch to measure.
        yield [name, *("None" if np.isnan(each) else f"{each:.2f}" for each in drifts)]


def outages(_: Path, models: list[str]) -> Iterator[Row]:
    yield ["Simulated, 20 s without scans", "Distance (m)", "End error (%)", "`ok` (%)"]
    start_ns, end_ns = (EPOCH_NS + round(each * NS_PER_S) for each in _OUTAGE_S)
    for number, (world, platform) in enumerate(_OUTAGES):
        run = without_scans(simulate(_filmed(world, platform, 27.0, 30 + number)), *_OUTAGE_S)
        found = [e for e in _track(run) if start_ns - NS_PER_S // 10 < e.stamp_ns < end_ns]
        assert run.truth is not None
        way = _lengths(run.truth.at(_trajectory(found).stamps_ns)).sum()
        yield [
            f"{platform}, {world}",
            f"{way:.0f}",
            *_cells(_figures(found, run.truth), end=2, ok=0),
        ]


def lidar_step(data: Path, _: list[str]) -> Iterator[Row]:
    yield ["Real", "Median step (ms)"]
    scans = _held(open_recording(data / CLIPS["raw"], notes=Notes(None)), ("lidar", "imu"))
    yield ["`transfusion` on 64 beams", f"{np.median([e.step_ms for e in _track(scans)]):.0f}"]


_SUITES = {
    each.__name__: each
    for each in (by_hand, lidar_step, on_the_road, off_the_road, what_the_model_adds, outages)
}


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.visual_inertial", description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the real recordings")
    parser.add_argument("--models", nargs="+", default=["vift", "selective"])
    parser.add_argument("--suites", nargs="+", choices=_SUITES, default=list(_SUITES))
    arguments = parser.parse_args()
    for name in arguments.suites:
        header, *rows = _SUITES[name](arguments.data, arguments.models)
        print(markdown_table(header, rows), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
