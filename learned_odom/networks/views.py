"""Marking the tensors inside a network that `explain` shows."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from torch import Tensor, nn


class Tap(nn.Identity):
    """Makes a tensor the output of a module, so that a `View` can name it."""


@dataclass(frozen=True)
class View:
    """A module's output. `grids` give the rows and columns that its tokens or pixels came from."""

    module: nn.Module
    grids: tuple[tuple[int, int], ...] = ()


@contextmanager
def watching(views: Mapping[str, View]) -> Iterator[dict[str, Tensor]]:
    """The dict fills as the network runs."""
    seen: dict[str, Tensor] = {}
    with ExitStack() as hooks:
        for name, view in views.items():

            def keep(_: nn.Module, __: object, output: Tensor, name: str = name) -> None:
                seen[name] = output

            hooks.enter_context(view.module.register_forward_hook(keep))
        yield seen
