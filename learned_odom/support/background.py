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

    def ahead(self, job: Callable[[], _First]) -> Callable[[], _First]:
        """Begins a job. Calling the result waits for its value, or does it if it has not begun."""
        lock, left, values = Lock(), [job], []

        def finish() -> _First:
            with lock:
                if left:
                    values.append(left[0]())
                    left.clear()
            return values[0]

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
