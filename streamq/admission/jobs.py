"""The size of job that explains the backlog's upward swings.

If the model of `risk` is right, the chance p that it gave to a level at least as high as the one
seen is uniform, so max(log(q / p), 0) has mean q. The size is moved until that holds. Only the
upper tail counts, as only the upper tail reaches the limit, and one sample an interval is enough.
"""

import math
from dataclasses import dataclass

from .intervals import Interval
from .risk import chance_above

# The q above: smaller looks further into the tail, and gives a noisier fit.
_TAIL = 0.35
# One interval counts as no rarer than exp(−8), so a step in the load cannot swamp the fit.
_MOST_SURPRISE = 8.0
# The weight of the first guess, and the most that the past can have, in intervals.
_GUESS, _MEMORY = 8.0, 600.0
# The first guess and the least size, as shares of the limit or the interval, whichever is less.
_FIRST, _LEAST = 1 / 40, 1e-3


@dataclass(slots=True)
class JobFit:
    """`size` is in seconds of draining. `weight` counts the busy intervals behind it."""

    size: float
    least: float
    most: float
    weight: float = 0.0

    @classmethod
    def guess(cls, limit: float, interval: float) -> "JobFit":
        """Start from a queue whose limit and interval both span some dozens of jobs."""
        scale = min(limit, interval)
        return cls(_FIRST * scale, _LEAST * scale, limit)

    def add(self, seen: Interval, load: float) -> None:
        """Compare where an interval ended with where its expected `load` should have led."""
        tail = min(_TAIL, load)  # The queue is empty, and says nothing, for the rest of the time.
        surprise = 0.0
        if seen.level > 0:
            chance = chance_above(seen.level, seen.start_level, load, self.size, seen.span)
            if chance < tail:
                surprise = -math.log(max(chance / tail, math.exp(-_MOST_SURPRISE)))
        self.weight = min(self.weight + tail / _TAIL, _MEMORY)
        factor = 1 + 2 * (surprise - tail) / _TAIL / (self.weight + _GUESS)
        self.size = min(max(self.size * factor, self.least), self.most)
