"""`demo`, `run` and `explain`. Heavy modules load inside each one, which keeps `--help` quick."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from learned_odom.cli import options
from learned_odom.cli.eval_command import TRUTH_HELP
from learned_odom.cli.terminal import print_rows, progress, say
from learned_odom.config import Config
from learned_odom.results.tables import summary_rows, verdict_row
from learned_odom.support.errors import ConfigError
from learned_odom.support.notes import Notes

if TYPE_CHECKING:
    from learned_odom.pipeline.result import StepResult
    from learned_odom.recordings.recording import Recording
    from learned_odom.results.matching import Poses

_Out = Annotated[Path, Option(metavar="DIR", help="The folder for the results.")]
_FRAME_HELP = "Only the step to this scan or image, counted from 0. Default: the whole recording."
_QUERY_HELP = "The token whose attention is shown. Default: one that looks ahead."
_KEYFRAMES_HELP = "A new folder for deskewed keyframes and their poses."
_MAP_HELP = "Also write DIR/map.ply, and its grid for Nav2."
_DEGRADE_HELP = (
    "Spoil the input, for a share of the time: occlusion, blur, missing-images, imu-noise, "
    "missing-imu, spatial, temporal, their mixes vision and all, fog, blocked-sector, fewer-beams "
    "or missing-scans. It may be repeated."
)
_Degrade = Annotated[list[str] | None, Option(metavar="KIND[:SHARE]", help=_DEGRADE_HELP)]


def demo(out: _Out, device: options.Device = None) -> None:
    """Simulate a short drive, track it and score it."""
    from learned_odom.simulation.drive import simulate
    from learned_odom.simulation.scenario import plain_scenario

    config = options.resolve_config(None, None, device=device)
    _track(simulate(plain_scenario(duration=20.0, seed=3)), config, Notes(), out)


def run(
    recording: options.RecordingPath,
    out: _Out,
    model: options.Model = None,
    mode: options.Mode = None,
    sensors: options.Sensors = None,
    device: options.Device = None,
    threads: options.Threads = None,
    config: options.ConfigFile = None,
    assignments: options.Assignments = None,
    truth: Annotated[Path | None, Option(metavar="FILE", help=TRUTH_HELP)] = None,
    degrade: _Degrade = None,
    save_map: Annotated[bool, Option("--save-map", help=_MAP_HELP)] = False,
    prior_map: options.PriorMap = None,
    view: Annotated[bool, Option("--view", help="Show the run live, in Rerun.")] = False,
    keyframes: Annotated[Path | None, Option(metavar="DIR", help=_KEYFRAMES_HELP)] = None,
    keyframe_spacing: Annotated[
        float, Option(min=0, metavar="M", help="The distance between two keyframes.")
    ] = 1.0,
) -> None:
    """Track a recording, and write its trajectory and a report."""
    from learned_odom.inference.plan import plan_of
    from learned_odom.recordings.sources import read_truth
    from learned_odom.results.keyframes import Keyframes

    settings = options.resolve_config(
        config,
        assignments,
        model=model,
        mode=mode,
        sensors=sensors,
        device=device,
        threads=threads,
        prior_map=prior_map,
    )
    notes, true_poses = Notes(), None if truth is None else read_truth(truth)
    opened = _open(recording, settings, notes, degrade)
    if keyframes and plan_of(settings).lead != "lidar":
        raise ConfigError("Keyframes are scans. Leave out --keyframes, or choose a LiDAR model.")
    also = [Keyframes(keyframes, keyframe_spacing).add] if keyframes else []
    _track(opened, settings, notes, out, true_poses, save_map, view, also)


def _open(
    paths: list[Path], config: Config, notes: Notes, degrade: list[str] | None
) -> "Recording":
    from learned_odom.recordings.degradations import degraded, parse_degradations
    from learned_odom.recordings.opening import open_recording

    if faults := parse_degradations(degrade or ()):
        listed = ", ".join(f"{kind} for {share:.0%} of the time" for kind, share in faults.items())
        notes.warn("degraded", f"The input is degraded on purpose: {listed}.")
    return degraded(open_recording(paths, config, notes), faults)


def _track(
    recording: "Recording",
    config: Config,
    notes: Notes,
    out: Path,
    truth: "Poses | None" = None,
    save_map: bool = False,
    view: bool = False,
    listeners: "Sequence[Callable[[StepResult], None]]" = (),
) -> None:
    from learned_odom.reports.live_view import LiveView
    from learned_odom.results.result_folder import REPORT, check_writable
    from learned_odom.runs.running import run_recording

    check_writable(out, save_map, config.prior_map)
    with ExitStack() as stack:
        viewer = stack.enter_context(closing(LiveView())) if view else None
        advance = stack.enter_context(progress("Tracking", recording.scan_count))

        def on_step(result: "StepResult") -> None:
            advance()
            for listener in listeners:
                listener(result)
            if viewer:
                viewer.show(result.estimate, result.observation)

        outcome = run_recording(recording, config, notes, out, truth, on_step, save_map)
    print_rows([verdict_row(outcome.summary), *summary_rows(outcome.summary)])
    report = outcome.folder / REPORT
    where = f"{outcome.folder}" + f". Open {report} in a browser" * report.exists()
    say(f"The {'partial ' * outcome.summary['partial']}results are in {where}")
    if outcome.stopped:
        raise outcome.stopped


def explain(
    recording: options.RecordingPath,
    out: Annotated[Path, Option(metavar="DIR", help="For explain.html and its PNG files.")],
    model: options.Model = None,
    frame: Annotated[int | None, Option(min=1, metavar="N", help=_FRAME_HELP)] = None,
    query: Annotated[int | None, Option(min=0, metavar="N", help=_QUERY_HELP)] = None,
    mode: options.Mode = None,
    sensors: options.Sensors = None,
    threads: options.Threads = None,
    config: options.ConfigFile = None,
    assignments: options.Assignments = None,
    degrade: _Degrade = None,
) -> None:
    """Show what a network looks at: its inputs, masks and attention."""
    from learned_odom.reports.explain.explaining import explain_recording

    settings = options.resolve_config(
        config, assignments, model=model, mode=mode, sensors=sensors, threads=threads
    )
    notes = Notes()
    opened = _open(recording, settings, notes, degrade)
    with progress("Tracking", opened.scan_count if frame is None else frame + 1) as advance:
        page = explain_recording(opened, settings, notes, out, frame, query, advance)
    say(f"Open {page} in a browser. Its pictures lie beside it, as PNG files.")
