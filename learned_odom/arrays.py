"""The array type of our annotations, and the one way in which kernels are compiled."""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic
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


@intrinsic  # type: ignore[untyped-decorator]
def _prefetch(_: Any, array: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        fields = context.make_array(array)(context, builder, arguments[0])
        index = context.cast(builder, arguments[1], row, numba.intp)
        offset = builder.mul(index, builder.extract_value(fields.strides, 0))
        address = cgutils.pointer_add(builder, fields.data, offset, cgutils.voidptr_t)
        # To be read, into every level of the cache, as data.
        values = [address, *map(cgutils.int32_t, (0, 3, 1))]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(
            builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind), values
        )

    return numba.void(array, row), generate


# In a kernel, asks for the start of an array's row, and does not wait for it.
prefetch = cast(Callable[[Array, int], None], _prefetch)


@cache
def _warn_of_no_cache() -> None:
    logger.warning(
        "No folder can keep the compiled code, so each start compiles for about half a minute. "
        "Set NUMBA_CACHE_DIR to one that can be written."
    )
