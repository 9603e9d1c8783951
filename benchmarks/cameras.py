"""The other four models on the real clips, and the camera in `fused` mode. Prints Markdown."""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path
from statistics import fmean

import numpy as np

from benchmarks import tape
from benchmarks.cases import CLIPS, textured_corridor
from benchmarks.fixed_weights import GRID
from benchmarks.measure import measure_apart
from learned_odom import Recording, open_recording
from learned_odom.results.markup import markdown_table
from learned_odom.simulation.drive import simulate
from learned_odom.support.notes import Notes

_SENSORS = ("lidar", "imu", "camera")
_MODELS = ("dvlo", "eliot", "selective", "vift")


def _taped(recording: Recording, path: Path) -> Path:
    tape.record(recording, path, _SENSORS)
    return path


def _while_filmed(recording: Recording) -> Recording:
    """Sequence 01 has more scans than images."""
    last_ns = max(image.stamp_ns for image in recording.measurements(["camera"]))
    return replace(
        recording,
        stream=lambda sensors: (
            m for m in recording.stream(sensors) if m.stamp_ns <= last_ns + 60_000_000
        ),
    )


def _model_row(label: str, found: list[dict[str, float]], scaled: bool) -> list[str]:
    drifts = [f"{f['drift']:.2f}" + f" ({f['scaled_drift']:.2f})" * scaled for f in found]
    return [
        label,
        *drifts,
        f"{fmean(f['median_ms'] for f in found):.0f}" if found[0]["median_ms"] else "",
    ]


def models_table(clips: dict[str, Path], models: list[str]) -> str:
    rows = []
    for model in models:
        is_visual = model in ("selective", "vift")
        rows.append(
            _model_row(
                f"`{model}`",
                [measure_apart(p, "network", model) for p in clips.values()],
                is_visual,
            )
        )
        if model != "selective":
            kernels = GRID[:1] if is_visual else GRID
            tries = [
                [measure_apart(p, f"fixed:{w}:{k}", model) for p in clips.values()]
                for w, k in kernels
            ]
            best = min(tries, key=lambda found: fmean(f["drift"] for f in found))
            rows.append(
                _model_row(
                    "Their front end alone"
                    if is_visual
                    else "Its solve with the best fixed weights",
                    best,
                    is_visual,
                )
            )
    return markdown_table(["Drift (%)", *clips, "Median step (ms)"], rows)


def aid_table(cases: dict[str, Path]) -> str:
    rows, methods = [], ("fused", "fused-camera", "fused-nocamera", "kiss-icp", "rko-lio")
    for name, path in cases.items():
        found = {method: measure_apart(path, method, "transfusion") for method in methods}
        ratio = found["fused"]["median_ms"] / found["kiss-icp"]["median_ms"]
        rows.append([name, *(f"{f['drift']:.2f}" for f in found.values()), f"{ratio:.2f}"])
    return markdown_table(
        [
            "Drift (%)",
            "`fused`",
            "No IMU",
            "No camera",
            "KISS-ICP",
            "RKO-LIO",
            "`fused`'s step / KISS-ICP's",
        ],
        rows,
    )


def standing_table(path: Path, models: list[str]) -> str:
    found = {
        model: measure_apart(path, "network", model) for model in models if model in _MODELS[2:]
    }
    rows = (
        [f"`{m}`", f"{f['creep_cm']:.1f}", f"{np.degrees(f['turned']):.2f}"]
        for m, f in found.items()
    )
    return markdown_table(
        ["EuRoC's standing images", "Farthest from the start (cm)", "Turned (°)"], rows
    )


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.cameras", description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the real recordings")
    parser.add_argument("--models", nargs="*", choices=_MODELS, default=list(_MODELS))
    parser.add_argument(
        "--corridors", type=int, default=3, help="simulated worlds; 0 leaves out `fused`"
    )
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        real = {
            f"kitti-{n}": open_recording(arguments.data / p, notes=Notes(None))
            for n, p in CLIPS.items()
        }
        clips = {n: _taped(_while_filmed(recording), folder / n) for n, recording in real.items()}
        euroc = _taped(
            open_recording(arguments.data / "euroc_v101", notes=Notes(None)), folder / "euroc"
        )
        print(
            models_table(clips, arguments.models),
            standing_table(euroc, arguments.models),
            sep="\n\n",
            flush=True,
        )
        if arguments.corridors:
            walks = {
                f"corridor-{k} (simulated)": _taped(simulate(textured_corridor(k)), folder / str(k))
                for k in range(arguments.corridors)
            }
            print("", aid_table(clips | walks), sep="\n")


if __name__ == "__main__":
    main()
