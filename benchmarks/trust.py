"""Whether `ok` and the covariances can be believed, simulated and real. Prints Markdown."""

import argparse
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.special import erf

from benchmarks import trust_figures as figures
from benchmarks.cases import CLIPS
from benchmarks.cuts import CUTS
from benchmarks.field import field_recording
from benchmarks.trust_figures import Steps, pooled, steps_of
from benchmarks.trust_scenes import drive
from learned_odom import Config, Odometry, Recording, open_recording
from learned_odom.bench.jobs import Failure, run_jobs
from learned_odom.results.markup import markdown_table
from learned_odom.support.notes import Notes

# The estimator's constants were set on the first half of the drives.
_DRIVES = 200
_HEADER = ("Runs", "Steps", "Wrong among `ok` (%)", "`ok` (%)", "Within 3 sigma (%)")
_HEADER_END = ("Sigma over error", "Twist's NEES")


@dataclass(frozen=True)
class Trial:
    title: str
    steps: Steps
    is_sound: bool = False


def _steps(recording: Recording, mode: str, sigmas: figures.Pair) -> Steps:
    assert recording.truth is not None
    config = Config.model_validate({"mode": mode, "device": "cpu", "threads": 1})
    odometry = Odometry(config, recording.rig, Notes(None))
    found = list(odometry.run(recording.measurements(["lidar", "imu"])))
    return steps_of(found, recording.truth, sigmas)


def _simulated(number: int, mode: str) -> Trial:
    made = drive(number)
    steps = _steps(made.recording, mode, figures.EXACT)
    return Trial(f"{number}: {made.title}", steps, made.is_sound)


def _field(folder: Path, mode: str) -> Trial:
    sigmas = figures.OXTS if folder.name.startswith("kitti") else figures.SLAM
    return Trial(folder.name, _steps(field_recording(folder), mode, sigmas))


def _clip(data: Path, name: str, cut: str, mode: str) -> Trial:
    recording = open_recording(data / CLIPS[name], notes=Notes(None))
    recording = CUTS[cut](recording) if cut else recording
    return Trial(f"kitti-{name}{f', {cut}' * bool(cut)}", _steps(recording, mode, figures.OXTS))


def _trials(jobs: Sequence["partial[Trial]"], at_once: int) -> list[Trial]:
    trials = {}
    for index, trial in run_jobs(dict(enumerate(jobs)), at_once):
        if isinstance(trial, Failure):
            raise SystemExit(f"The run {jobs[index].args} {trial.value}.")
        print(" | ".join(_row(trial.title, trial.steps)), file=sys.stderr)
        trials[index] = trial
    return [trials[index] for index in sorted(trials)]


def _row(title: str, steps: Steps) -> list[str]:
    return [
        title,
        str(len(steps.is_ok)),
        f"{steps.wrong_percent:.2f}",
        f"{steps.ok_percent:.1f}",
        f"{steps.within_percent():.1f}",
        f"{steps.sigma_over_error:.1f}",
        f"{steps.twist_nees.mean():.1f}",
    ]


def _pool(trials: Sequence[Trial], chosen: Callable[[Trial], bool] = bool) -> Steps | None:
    runs = [trial.steps for trial in trials if chosen(trial)]
    return pooled(runs) if runs else None


def _plot(groups: Mapping[str, Steps], path: Path) -> None:
    sigmas, figure = np.linspace(0.0, 5.0, 101), Figure((6.4, 4.2), layout="constrained")
    axes = figure.subplots()
    axes.plot(sigmas, 100 * erf(sigmas / np.sqrt(2)) ** 6, "k--", label="An exact Gaussian")
    for title, steps in groups.items():
        axes.plot(sigmas, [steps.within_percent(k) for k in sigmas], label=title)
    axes.set(xlabel="Sigmas", ylabel="Poses within them on all six axes (%)")
    axes.set(xlim=(0, 5), ylim=(0, 101), title="A curve above the dashed one is cautious")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.trust", description=__doc__)
    parser.add_argument("--data", type=Path, help="the real recordings")
    parser.add_argument("--drives", type=int, default=_DRIVES, help="how many to simulate")
    parser.add_argument("--mode", choices=("fused", "geometric"), default="fused")
    parser.add_argument("--jobs", type=int, default=2, help="runs at once")
    parser.add_argument("--plot", type=Path, default=Path("calibration.png"))
    arguments = parser.parse_args()
    data, mode = arguments.data, arguments.mode
    drives = _trials(
        [partial(_simulated, n, mode) for n in range(arguments.drives)], arguments.jobs
    )
    folders = [path.parent for path in sorted(data.glob("field/*/reference.tum"))] if data else []
    jobs = [partial(_field, folder, mode) for folder in folders]
    jobs += [partial(_clip, data, name, cut, mode) for cut in ("", *CUTS) for name in CLIPS if data]
    real, aside = _trials(jobs, arguments.jobs), drives[_DRIVES // 2 :]
    pools = {
        "Simulated, first half": _pool(drives[: _DRIVES // 2]),
        "Simulated, held aside": _pool(aside),
        "Simulated, held aside and sound": _pool(aside, lambda trial: trial.is_sound),
        "Real, whole": _pool(real, lambda trial: "," not in trial.title),
        "Real, cut down": _pool(real, lambda trial: "," in trial.title),
    }
    groups = {title: steps for title, steps in pools.items() if steps}
    rows = [*groups.items(), *((trial.title, trial.steps) for trial in real)]
    print(markdown_table([*_HEADER, *_HEADER_END], (_row(*row) for row in rows)))
    _plot(groups, arguments.plot)
    print(f"\nThe calibration plot is {arguments.plot}.")


if __name__ == "__main__":
    main()
