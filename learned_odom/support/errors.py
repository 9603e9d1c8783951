"""Errors that a user can cause and mend. Each message names the cause and the remedy."""

from collections.abc import Iterator
from contextlib import contextmanager


class LearnedOdomError(Exception):
    """Root of every error that this package raises on purpose."""


class ConfigError(LearnedOdomError):
    """A setting is unknown, out of range or unreadable."""


class InputError(LearnedOdomError):
    """A recording, message or trajectory file cannot be used."""


class ModelError(LearnedOdomError):
    """A model cannot be found, loaded, run or exported."""


class OutputError(LearnedOdomError):
    """A result cannot be written where it was asked for."""


def check_format_version(source: object, kind: str, found: object, known: object) -> None:
    if found != known:
        raise ModelError(
            f"{source} has {kind} format version {found}, and this release reads version {known}. "
            "Upgrade learned_odom."
        )


def extra_remedy(extra: str) -> str:
    # The package is not on PyPI, where its name could lead to someone else's.
    return f"Run `pip install '.[{extra}]'` in the clone of learned_odom"


@contextmanager
def needing_extra(extra: str) -> Iterator[None]:
    try:
        yield
    except ModuleNotFoundError as error:
        raise LearnedOdomError(f"This needs {error.name}. {extra_remedy(extra)}.") from error
