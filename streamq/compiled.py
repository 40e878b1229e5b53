"""The one way that hot loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a function on first use, and keep the result on disk where that can be written."""
    return _compile(function)


def summing_kernel(function: Function) -> Function:
    """Compile a function that sees no NaN and may add in any order, so as to add many at once."""
    return _compile(function, fastmath={"reassoc", "nsz", "nnan"})


def _compile(function: Function, **options: Any) -> Function:
    try:
        return cast(Function, numba.njit(cache=True, error_model="numpy", **options)(function))
    except RuntimeError:  # A read-only install with no writable cache folder.
        return cast(Function, numba.njit(error_model="numpy", **options)(function))
