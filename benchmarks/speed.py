"""The default step beside the peers', on dense scans, thin ones and with a camera."""

import argparse
import statistics
import sys
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

from benchmarks import tape
from benchmarks.cases import CLIPS, textured_corridor
from benchmarks.field import STRETCHES_M, field_recording
from benchmarks.measure import measure_apart
from benchmarks.startup import seconds_to_first_pose, seconds_with_no_cache, ten_times_the_points
from learned_odom import Recording, open_recording
from learned_odom.results.markup import markdown_table
from learned_odom.simulation.drive import simulate
from learned_odom.support.notes import Notes

# By case, by method and by figure.
Results = dict[str, dict[str, dict[str, float]]]
_DENSE = [f"kitti-{name}" for name in CLIPS]
_CORRIDOR = "corridor with a camera (simulated)"


def _cases(data: Path) -> Iterator[tuple[str, Recording, list[str], list[str]]]:
    """Each with the sensors that it is given, and its peers."""
    for name, path in zip(_DENSE, CLIPS.values(), strict=True):
        clip = open_recording(data / path, notes=Notes(None))
        yield name, clip, ["lidar", "imu"], ["kiss-icp", "rko-lio"]
    for name in STRETCHES_M:
        yield name, field_recording(data / "field" / name), ["lidar"], ["kiss-icp"]
    yield _CORRIDOR, simulate(textured_corridor(0)), ["lidar", "imu", "camera"], ["kiss-icp"]


def _medians(path: Path, methods: list[str], rounds: int) -> dict[str, dict[str, float]]:
    """The methods take turns, so that a slow spell of the machine meets them all."""
    runs = [{m: measure_apart(path, m, "transfusion") for m in methods} for _ in range(rounds)]
    return {
        method: {key: statistics.median(run[method][key] for run in runs) for key in figures}
        for method, figures in runs[0].items()
    }


def steps_table(results: Results) -> str:
    def row(name: str, found: dict[str, dict[str, float]]) -> list[str]:
        ours = (found["fused"][key] for key in ("median_ms", "p99_ms", "second_ms", "peak_mb"))
        others = (found.get(method) for method in ("geometric", "kiss-icp", "rko-lio"))
        medians = (f"{other['median_ms']:.0f}" if other else "" for other in others)
        return [name, *(f"{value:.0f}" for value in ours), *medians]

    ours = ["`fused`: median", "99th percentile", "Second scan", "Peak memory (MB)"]
    header = ["Step (ms)", *ours, "`geometric`", "KISS-ICP", "RKO-LIO"]
    return markdown_table(header, (row(name, found) for name, found in results.items()))


def targets(results: Results) -> Iterator[list[str]]:
    def ours(key: str, names: Iterable[str], unit: float = 1.0) -> list[float]:
        return [results[name]["fused"][key] / unit for name in names]

    def over(peer: str, names: Iterable[str]) -> list[float]:
        return [results[n]["fused"]["median_ms"] / results[n][peer]["median_ms"] for n in names]

    dense, real = statistics.median(ours("median_ms", _DENSE)), [*_DENSE, *STRETCHES_M]
    tails = [results[n]["fused"]["p99_ms"] / results[n]["fused"]["median_ms"] for n in _DENSE]
    for what, target, unit, values in (
        ("64 beams, over KISS-ICP", 0.25, "x", over("kiss-icp", _DENSE)),
        ("64 beams, over RKO-LIO", 0.6, "x", over("rko-lio", _DENSE)),
        ("Thin scans, over our 64-beam step", 1, "x", ours("median_ms", STRETCHES_M, dense)),
        ("99th percentile, over that step", 3, "x", ours("p99_ms", real, dense)),
        ("64 beams: 99th percentile over the median", 2, "x", tails),
        ("The second scan", 100, "ms", ours("second_ms", real)),
        ("The corridor with a camera, over KISS-ICP", 2, "x", over("kiss-icp", [_CORRIDOR])),
        ("Peak memory", 280, "MB", ours("peak_mb", real)),
    ):
        ends = (f"{end:.{2 if unit == 'x' else 0}f}" for end in (min(values), max(values)))
        yield [what, f"{target} {unit}", f"{' to '.join(dict.fromkeys(ends))} {unit}"]


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.speed", description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the real recordings")
    parser.add_argument("--rounds", type=int, default=3, help="runs of each 64-beam clip")
    arguments = parser.parse_args()
    if not (arguments.data / "field").is_dir():
        parser.error(f"{arguments.data} has no field recordings. See docs/benchmarks.md.")
    results: Results = {}
    with tempfile.TemporaryDirectory() as folder:
        for name, recording, sensors, peers in _cases(arguments.data):
            tape.record(recording, path := Path(folder) / "tape", sensors)
            rounds = arguments.rounds if name in _DENSE else 1
            results[name] = _medians(path, ["fused", "geometric", *peers], rounds)
            print(f"{name}: {results[name]['fused']['median_ms']:.0f} ms", file=sys.stderr)
    rows = [
        *targets(results),
        ["Step time on ten times the points", "10 x", f"{ten_times_the_points():.1f} x"],
        ["Start to first pose", "3 s", f"{seconds_to_first_pose():.1f} s"],
        ["The same with no compiled code kept", "15 s", f"{seconds_with_no_cache():.0f} s"],
    ]
    print(steps_table(results), markdown_table(["What", "At most", "Measured"], rows), sep="\n\n")


if __name__ == "__main__":
    main()
