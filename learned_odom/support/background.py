"""The step's second thread. It hands out no future, so no job can wait for one queued behind it."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from threading import Lock
from typing import TypeVar

_First = TypeVar("_First")
_Second = TypeVar("_Second")


class Background:
    """Unless it is `threaded`, every job is done at once by the caller."""

    def __init__(self, threaded: bool = False) -> None:
        self.is_threaded = threaded
        self._pool = ThreadPoolExecutor(1) if threaded else None

    def ahead(self, job: Callable[[], object]) -> Callable[[], None]:
        """Begins a job. A call of the result waits for it, or does it if it has not begun."""
        lock, left = Lock(), [job]

        def finish() -> None:
            with lock:
                if left:
                    left[0]()
                    left.clear()

        if self._pool is not None:
            self._pool.submit(finish)
        else:
            finish()
        return finish

    def both(
        self, first: Callable[[], _First], second: Callable[[], _Second]
    ) -> tuple[_First, _Second]:
        """Does two jobs side by side. Neither outlasts the call."""
        if self._pool is None:
            return first(), second()
        future = self._pool.submit(first)
        try:
            own = second()
        finally:
            is_undone = future.cancel()
            if not is_undone:
                future.exception()
        return first() if is_undone else future.result(), own
