"""The one way that hot loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a function on first use, and keep the result on disk where that can be written."""
    return _compile(function)


def summing_kernel(function: Function) -> Function:
    """Compile a function that sees no NaN and may add in any order, so as to add many at once."""
    return _compile(function, fastmath={"reassoc", "nsz", "nnan"})


def _add_three(typing: Any, table: Any, row: Any, first: Any, second: Any, third: Any) -> Any:
    """Add three floats to a row of a four-column table, in one instruction. For kernels only."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = ir.VectorType(ir.DoubleType(), 4)
        data = context.make_array(table)(context, builder, values[0]).data
        index = context.cast(builder, values[1], row, numba.intp)
        place = builder.gep(builder.bitcast(data, vector.as_pointer()), [index])
        addend = ir.Constant(vector, [0.0] * 4)
        for column, value in enumerate(values[2:]):
            addend = builder.insert_element(addend, value, ir.IntType(32)(column))
        builder.store(builder.fadd(builder.load(place, align=8), addend), place, align=8)

    return numba.void(table, row, first, second, third), generate


add_three: Callable[..., None] = intrinsic(_add_three)


def _compile(function: Function, **options: Any) -> Function:
    try:
        return cast(Function, numba.njit(cache=True, error_model="numpy", **options)(function))
    except RuntimeError:  # A read-only install with no writable cache folder.
        return cast(Function, numba.njit(error_model="numpy", **options)(function))
