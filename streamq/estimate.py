"""The answer to every question: a value, its interval, and whether to trust it."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Generic, TypeVar

Value = TypeVar("Value", float, complex)


class Status(StrEnum):
    """How far an estimate can be trusted. Anything but ``ok`` comes with a reason."""

    OK = "ok"
    WARMING_UP = "warming_up"
    DOUBTFUL = "doubtful"
    OVERLOADED = "overloaded"
    SATURATED = "saturated"
    UNAVAILABLE = "unavailable"
    STALE = "stale"


@dataclass(frozen=True, slots=True)
class Estimate(Generic[Value]):
    """A value with its confidence interval.

    Attributes
    ----------
    value, low, high
        The estimate and the ends of its interval: finite numbers, or None when unknown.
    status
        Whether to trust them.
    method
        The estimator that gave the value.
    reason
        Unless the status is ``ok``, one sentence on what is wrong and what to do about it.
    """

    value: Value | None
    low: Value | None
    high: Value | None
    status: Status
    method: str
    reason: str | None = None


@dataclass(frozen=True, slots=True)
class Check:
    """Whether an assumption held: None if it could not be tested. A failure has a reason."""

    name: str
    passed: bool | None
    reason: str | None = None


def unknown(status: Status, method: str, reason: str) -> Estimate[float]:
    """Answer with a status and a reason alone."""
    return Estimate(None, None, None, status, method, reason)
