"""From numbers and objections to an `Estimate`."""

import math
from typing import NamedTuple

from ..estimate import Estimate, Status


class Interval(NamedTuple):
    """A value and the ends of its interval. Any of them may be infinite or NaN."""

    value: float
    low: float
    high: float

    @classmethod
    def around(cls, value: float, half_width: float) -> "Interval":
        """Make a symmetric interval."""
        return cls(value, value - half_width, value + half_width)

    def covering(self, *others: "Interval") -> "Interval":
        """Widen the interval to hold the others."""
        spans = (self, *others)
        return Interval(self.value, min(i.low for i in spans), max(i.high for i in spans))

    def within(self, low: float, high: float = math.inf) -> "Interval":
        """Clip all three numbers to a range."""
        return Interval(*(min(max(number, low), high) for number in self))


NOTHING = Interval(math.nan, math.nan, math.nan)


class Objection(NamedTuple):
    """Why an answer is not ``ok``."""

    status: Status
    reason: str


def doubt(reason: str | None) -> Objection | None:
    """Turn a failed check's reason, if there is one, into an objection."""
    return Objection(Status.DOUBTFUL, reason) if reason else None


TOO_SHORT = Objection(
    Status.WARMING_UP, "There is too little data for an interval yet; let it run longer."
)
NO_DRAIN_RATE = Objection(
    Status.UNAVAILABLE,
    "This needs the drain rate, and the trace shows no steady one; give the drain rate.",
)


def answer(interval: Interval, method: str, objection: Objection | None = None) -> Estimate[float]:
    """Make an estimate. A number that is not finite is unknown, and so rules out ``ok``."""
    value, low, high = (float(x) if math.isfinite(x) else None for x in interval)
    if objection is None and None in (value, low, high):
        objection = TOO_SHORT
    if objection is None:
        return Estimate(value, low, high, Status.OK, method)
    return Estimate(value, low, high, objection.status, method, objection.reason)
