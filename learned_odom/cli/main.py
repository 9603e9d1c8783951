"""The `learned-odom` command. A user's mistake ends in one line, never in a traceback."""

import signal
import sys
from typing import Annotated, NoReturn

import typer

from learned_odom import __version__
from learned_odom.cli import (
    bench_command,
    doctor,
    eval_command,
    odometry_commands,
    recording_commands,
    training_commands,
)
from learned_odom.cli.terminal import messages, say, show_notes
from learned_odom.support.errors import LearnedOdomError
from learned_odom.support.interrupts import on_stop

_INTERRUPTED = 130

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
app.command()(odometry_commands.demo)
app.command()(odometry_commands.run)
app.command("eval")(eval_command.evaluate)
app.command()(bench_command.bench)
app.command()(odometry_commands.explain)
app.command()(doctor.doctor)
app.command()(recording_commands.simulate)
app.command()(recording_commands.convert)
app.command()(recording_commands.play)
app.command()(training_commands.train)
app.command()(training_commands.export)
app.command()(training_commands.adapt)
app.command()(training_commands.ablate)


@app.callback(invoke_without_command=True)
def _root(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Learned LiDAR, IMU and camera odometry. Begin with: learned-odom demo --out demo"""
    if version or context.invoked_subcommand is None:
        print(__version__ if version else context.get_help())
        raise typer.Exit


def _fail(text: str, code: int = 1) -> int:
    say(f"Error: {text}", messages)
    return code


def execute(arguments: list[str]) -> int:
    """Returns the exit code."""
    show_notes()
    try:
        return int(app(arguments, prog_name="learned-odom", standalone_mode=False) or 0)
    except LearnedOdomError as error:
        return _fail(str(error))
    except OSError as error:
        return _fail(
            f"{error.filename or 'A file'}: {error.strerror or error}. Check the path and the disk."
        )
    except ModuleNotFoundError as error:
        return _fail(f"This command needs the Python package {error.name}. Install it with pip.")
    except MemoryError:
        return _fail("The memory ran out. Close other programs, or thin the scans.")
    except (KeyboardInterrupt, typer.Abort):
        return _INTERRUPTED
    except Exception as error:
        # Typer keeps the class of its usage errors in another place in each version.
        if not hasattr(error, "format_message"):
            raise
        return _fail(f"{error.format_message().rstrip('.')}. See --help.", 2)


def main() -> NoReturn:
    on_stop(signal.default_int_handler)
    sys.exit(execute(sys.argv[1:]))
