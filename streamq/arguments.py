"""Checks and conversions shared by the estimators' arguments."""

import math
from collections.abc import Collection
from datetime import UTC, datetime, timedelta
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]
Time: TypeAlias = float | datetime | np.datetime64
Span: TypeAlias = float | timedelta | np.timedelta64

_EPOCH = np.datetime64(0, "s")
_SECOND = np.timedelta64(1, "s")


def seconds(t: Time) -> float:
    """Convert a time to seconds. A datetime with no zone is UTC, as a datetime64 is."""
    if isinstance(t, datetime):
        return (t if t.tzinfo else t.replace(tzinfo=UTC)).timestamp()
    if isinstance(t, np.datetime64):
        return float((t - _EPOCH) / _SECOND)
    return float(t)


def span_seconds(name: str, span: Span) -> float:
    """Convert a positive length of time to seconds."""
    if isinstance(span, timedelta):
        return positive(name, span.total_seconds())
    if isinstance(span, np.timedelta64):
        return positive(name, float(span / _SECOND))
    return positive(name, span)


def column(name: str, values: ArrayLike) -> Floats:
    """Convert numbers to a contiguous one-dimensional array, copying only if need be."""
    array = np.asarray(values, dtype=np.float64, order="C")
    if array.ndim != 1:
        raise ValueError(f"{name} must be one-dimensional, not of shape {array.shape}")
    return array


def time_column(times: ArrayLike) -> Floats:
    """Convert numbers, datetimes or datetime64s to an array of seconds."""
    array = np.asarray(times)
    if array.dtype.kind == "M":
        array = (array - _EPOCH) / _SECOND
    elif array.dtype.kind == "O" and array.ndim == 1:
        array = np.array([seconds(t) for t in array])
    return column("times", array)


def finite(name: str, value: float) -> float:
    """Return a finite number, or raise ValueError."""
    if not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, not {value}")
    return float(value)


def positive(name: str, value: float) -> float:
    """Return a finite number above zero, or raise ValueError."""
    if not 0 < value < math.inf:
        raise ValueError(f"{name} must be a finite number above zero, not {value}")
    return float(value)


def non_negative(name: str, value: float) -> float:
    """Return a finite number that is zero or more, or raise ValueError."""
    if not 0 <= value < math.inf:
        raise ValueError(f"{name} must be a finite number, zero or more, not {value}")
    return float(value)


def share(name: str, value: float) -> float:
    """Return a number strictly between 0 and 1, or raise ValueError."""
    if not 0 < value < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, not {value}")
    return float(value)


def choice(name: str, value: str, choices: Collection[str]) -> str:
    """Return one of the choices, or raise ValueError that lists them."""
    if value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
    return value
