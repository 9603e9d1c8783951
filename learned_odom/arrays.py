"""The array type of our annotations, and the one way in which kernels are compiled."""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba
from numpy.typing import NDArray

from learned_odom.support.notes import logger

Array = NDArray[Any]
_Function = TypeVar("_Function", bound=Callable[..., Any])

# Every fast-math flag but those that assume finite values: drivers send NaN and inf.
_FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}


def kernel(function: _Function) -> _Function:
    """Compile with Numba: cached on disk, and free of the GIL so that ROS callbacks go on."""
    options = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy"}
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    # Numba can write neither beside the source nor into the user's cache.
    except RuntimeError:
        _warn_of_no_cache()
        return cast(_Function, numba.njit(**options)(function))


@cache
def _warn_of_no_cache() -> None:
    logger.warning(
        "No folder can keep the compiled code, so each start compiles for about half a minute. "
        "Set NUMBA_CACHE_DIR to one that can be written."
    )
