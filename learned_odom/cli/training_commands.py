"""`train`, `export`, `adapt` and `ablate`, which need the `train` extra."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from learned_odom.cli import options
from learned_odom.cli.terminal import on_interrupt, progress, say
from learned_odom.support.errors import ConfigError, needing_extra
from learned_odom.support.notes import Notes

_WORKERS_HELP = "Processes that prepare batches. Default: one for each spare core, up to 8."
_Workers = Annotated[int | None, Option(min=0, help=_WORKERS_HELP, show_default=False)]


def train(
    config: Annotated[str, Argument(help="A recipe file, or MODEL_compact or MODEL_paper.")],
    out: Annotated[
        Path | None, Option(metavar="DIR", help="The run's folder. Default: runs/CONFIG.")
    ] = None,
    cache: Annotated[
        Path | None, Option(metavar="DIR", help="Prepared scans. Default: in the run's folder.")
    ] = None,
    workers: _Workers = None,
    assignments: options.Assignments = None,
) -> None:
    """Train a network. The same command resumes a run, and more `epochs` extend one."""
    from learned_odom.training.recipe import load_recipe

    recipe, folder = load_recipe(config, assignments or ()), out or Path("runs") / Path(config).stem
    with needing_extra("train"):
        from learned_odom.training import checkpoints, loop, validation
    workers = loop.default_workers() if workers is None else workers
    with on_interrupt(f"The same command goes on from the last whole epoch in {folder}."):
        loop.train(recipe, folder, cache or folder / "cache", workers)
    contents = checkpoints.load_checkpoint(chosen := checkpoints.chosen_checkpoint(folder))[1]
    drift = contents.get(checkpoints.SCORES_KEY, {}).get(validation.DRIFT)
    scored = "" if drift is None else f", with a validation drift of {drift:.3g} %"
    say(
        f"The checkpoint is {chosen}, of epoch {contents['epoch'] + 1}{scored}. "
        "`learned-odom export` makes a model of it."
    )


def export(
    checkpoint: Annotated[Path, Argument(help="A checkpoint, or a run's folder for its best.")],
    out: Annotated[Path, Option(metavar="FILE", help="The ONNX file to write.")],
    fp16: Annotated[bool, Option("--fp16", help="Half precision, for a GPU.")] = False,
) -> None:
    """Write a checkpoint as an ONNX model. It fails if the model disagrees with torch."""
    with needing_extra("train"):
        from learned_odom.training import export as exporting
        from learned_odom.training.checkpoints import chosen_checkpoint

        source = chosen_checkpoint(checkpoint) if checkpoint.is_dir() else checkpoint
        error = exporting.export(source, out, fp16)
    say(f"Wrote {out} from {source}. It differs from torch by {error:.1g} of an output at most.")


def adapt(
    recordings: Annotated[
        list[Path],
        Argument(metavar="RECORDING...", help="Recordings with a LiDAR. They need no truth."),
    ],
    out: Annotated[Path, Option(metavar="FILE", help="The ONNX file to write, if it is better.")],
    model: options.Model = None,
    minutes: Annotated[float, Option(min=0.01, max=100_000, help="How long to train.")] = 8.0,
    threads: options.Threads = None,
    config: options.ConfigFile = None,
    assignments: options.Assignments = None,
) -> None:
    """Tune a model to your own sensor, from the poses that the estimator is sure of."""
    from learned_odom.recordings.opening import open_recording

    if out.suffix != ".onnx" or out.is_dir() or not minutes > 0:
        raise ConfigError("--out must name an .onnx file, and --minutes must be a number.")
    settings = options.resolve_config(config, assignments, model=model, threads=threads)
    notes = Notes()
    opened = [open_recording(path, settings, notes) for path in recordings]
    with needing_extra("train"):
        from learned_odom.training import adaptation
    with on_interrupt("Nothing was written."), adaptation.torch_threads(threads):
        result = adaptation.adapt(opened, settings, out, minutes, notes, say)
    for mode, after in result.after.items():
        say(
            f"On the part that was held out, `{mode}` mode drifted {result.before[mode]:.2f} % "
            f"from the teacher's poses, and now drifts {after:.2f} %."
        )
    refusal = "That is worse in a mode, or better in none"
    say(f"Wrote {out}" if result.is_better else f"{refusal}, so nothing was written.")


def ablate(
    grid: Annotated[str, Argument(help="A grid file, or the name of one in config/ablate.")],
    out: Annotated[
        Path | None, Option(metavar="DIR", help="For the runs and the table. Default: runs/GRID.")
    ] = None,
    cache: Annotated[
        Path | None, Option(metavar="DIR", help="Prepared data. Default: in that folder.")
    ] = None,
    workers: _Workers = None,
    assignments: options.Assignments = None,
) -> None:
    """Train and score a grid of options, and write one table. The same command resumes it."""
    with needing_extra("train"):
        from learned_odom.training import ablation, loop
    recipes = ablation.recipes_of(ablation.load_grid(grid), assignments or [])
    folder = out or Path("runs") / Path(grid).stem
    workers = loop.default_workers() if workers is None else workers
    with (
        on_interrupt(f"The same command goes on with the runs in {folder}."),
        progress("Training", sum(map(len, recipes.values()))) as advance,
    ):
        table = ablation.ablate(recipes, folder, cache or folder / "cache", workers, advance)
    print(table, end="")
    say(f"The table is {folder / ablation.TABLE}")
