"""The signals that stop a run, and holding them back while files are between two valid states."""

import os
import signal
import stat
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from types import FrameType

_HANGUP = getattr(signal, "SIGHUP", None)
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, *([_HANGUP] if _HANGUP else []))


def on_stop(handle: Callable[[int, FrameType | None], object]) -> None:
    """For Ctrl-C, `kill` and a terminal that closes. Under `nohup`, the last stays ignored."""

    def on_hangup(number: int, frame: FrameType | None) -> None:
        # Both the terminal and the shell send it, and the second must not cut the saving short.
        signal.signal(number, signal.SIG_IGN)
        _leave_terminal()
        handle(number, frame)

    for number in STOP_SIGNALS:
        if number != _HANGUP:
            signal.signal(number, handle)
        elif signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, on_hangup)


def _leave_terminal() -> None:
    """A write to it would now fail, as would one to a pipe whose reader went with it."""
    with open(os.devnull, "wb") as nowhere:
        for descriptor in (1, 2):
            with suppress(OSError):
                if not stat.S_ISREG(os.fstat(descriptor).st_mode):
                    os.dup2(nowhere.fileno(), descriptor)


@contextmanager
def deferred_interrupts() -> Iterator[None]:
    # Python handles signals on the main thread alone, so other threads are never interrupted.
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []
    numbers = [n for n in STOP_SIGNALS if callable(signal.getsignal(n))]
    handlers = {n: signal.signal(n, lambda number, _: caught.append(number)) for n in numbers}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
    if caught:
        signal.raise_signal(caught[0])
