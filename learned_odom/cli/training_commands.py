"""`train`, `export`, `adapt` and `ablate`, which need the `train` extra."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from learned_odom.cli import options
from learned_odom.cli.terminal import progress, say
from learned_odom.errors import ConfigError, needing_extra
from learned_odom.notes import Notes


def train(
    config: Annotated[str, Argument(help="A recipe file, or MODEL_compact or MODEL_paper.")],
    out: Annotated[
        Path | None, Option(metavar="DIR", help="The run's folder. Default: runs/CONFIG.")
    ] = None,
    cache: Annotated[
        Path | None, Option(metavar="DIR", help="Prepared scans. Default: in the run's folder.")
    ] = None,
    workers: Annotated[int, Option(min=0, help="Processes that prepare batches.")] = 0,
    assignments: options.Assignments = None,
) -> None:
    """Train a network. The same command resumes a run that was stopped."""
    from learned_odom.training.recipe import load_recipe

    recipe, folder = load_recipe(config, assignments or ()), out or Path("runs") / Path(config).stem
    with needing_extra("train"):
        from learned_odom.training import loop
    checkpoint = loop.train(recipe, folder, cache or folder / "cache", workers)
    say(f"The checkpoint is {checkpoint}. `learned-odom export` makes a model of it.")


def export(
    checkpoint: Annotated[Path, Argument(help="A checkpoint, or the folder of a run.")],
    out: Annotated[Path, Option(metavar="FILE", help="The ONNX file to write.")],
    fp16: Annotated[bool, Option("--fp16", help="Half precision, for a GPU.")] = False,
) -> None:
    """Write a checkpoint as an ONNX model. It fails if the model disagrees with torch."""
    with needing_extra("train"):
        from learned_odom.training import export as exporting
        from learned_odom.training.checkpoints import LAST_CHECKPOINT

        source = checkpoint / LAST_CHECKPOINT if checkpoint.is_dir() else checkpoint
        error = exporting.export(source, out, fp16)
    say(f"Wrote {out}. It differs from torch by {error:.1g} of an output's size at most.")


def adapt(
    recordings: Annotated[
        list[Path],
        Argument(metavar="RECORDING...", help="Recordings with a LiDAR. They need no truth."),
    ],
    out: Annotated[Path, Option(metavar="FILE", help="The ONNX file to write, if it is better.")],
    model: options.Model = None,
    minutes: Annotated[float, Option(min=0.01, max=100_000, help="How long to train.")] = 8.0,
    config: options.ConfigFile = None,
    assignments: options.Assignments = None,
) -> None:
    """Tune a model to your own sensor, from the poses that `fused` mode is sure of."""
    from learned_odom.recordings.opening import open_recording

    if out.suffix != ".onnx" or out.is_dir() or not minutes > 0:
        raise ConfigError("--out must name an .onnx file, and --minutes must be a number.")
    settings, notes = options.resolve_config(config, assignments, model=model), Notes()
    opened = [open_recording(path, settings, notes) for path in recordings]
    with needing_extra("train"):
        from learned_odom.training import adaptation
    result = adaptation.adapt(opened, settings, out, minutes, notes, say)
    say(
        f"On the part that was held out, `network` mode drifted {result.before:.2f} % from the "
        f"`fused` poses, and now drifts {result.after:.2f} %."
    )
    say(f"Wrote {out}" if result.is_better else "That is no better, so nothing was written.")


def ablate(
    grid: Annotated[str, Argument(help="A grid file, or the name of one in config/ablate.")],
    out: Annotated[
        Path | None, Option(metavar="DIR", help="For the runs and the table. Default: runs/GRID.")
    ] = None,
    cache: Annotated[
        Path | None, Option(metavar="DIR", help="Prepared data. Default: in that folder.")
    ] = None,
    workers: Annotated[int, Option(min=0, help="Processes that prepare batches.")] = 0,
    assignments: options.Assignments = None,
) -> None:
    """Train and score a grid of options, and write one table. The same command resumes it."""
    with needing_extra("train"):
        from learned_odom.training import ablation
    recipes = ablation.recipes_of(ablation.load_grid(grid), assignments or [])
    folder = out or Path("runs") / Path(grid).stem
    with progress("Training", sum(map(len, recipes.values()))) as advance:
        table = ablation.ablate(recipes, folder, cache or folder / "cache", workers, advance)
    print(table, end="")
    say(f"The table is {folder / ablation.TABLE}")
