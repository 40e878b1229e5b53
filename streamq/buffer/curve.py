"""A tail as a table: the share of time at or above each height, with its bounds."""

import math
from dataclasses import dataclass

import numpy as np

from ..arguments import Floats
from .answers import Interval
from .histogram import ATOM_TOLERANCE

# No probability is reported below this, so that none is a bare zero.
LEAST_LOG = math.log(1e-300)


@dataclass(frozen=True)
class Curve:
    """Logarithms of the value, low and high (a row each), linear between heights.

    A height appears twice where the level has an atom, as counts do.
    """

    heights: Floats
    logs: Floats

    @classmethod
    def through(cls, heights: Floats, logs: Floats) -> "Curve":
        """Make the rows fall with height, and the bounds hold the value."""
        value = np.minimum.accumulate(np.minimum(logs[0], 0))
        low = np.minimum.accumulate(np.fmin(logs[1], value))
        high = np.maximum.accumulate(np.clip(logs[2], value, 0)[::-1])[::-1]
        return cls(np.maximum.accumulate(heights), np.array([value, low, high]))

    def log_at(self, height: float) -> Interval:
        """Give the logarithm of the share of time at or above a height."""
        if height <= 0:
            return Interval(0.0, 0.0, 0.0)
        below = height * (1 - ATOM_TOLERANCE)
        return Interval(*(float(np.interp(below, self.heights, row)) for row in self.logs))

    def at(self, height: float) -> Interval:
        """Give the share of time at or above a height."""
        return Interval(*(math.exp(max(log, LEAST_LOG)) for log in self.log_at(height)))

    def height_for(self, probability: float) -> Interval:
        """Give the lowest height whose share of time is at most a probability."""
        return Interval(*(self._invert(row, math.log(probability)) for row in self.logs))

    def _invert(self, row: Floats, target: float) -> float:
        after = int((-row).searchsorted(-target))
        if after == len(row):
            return math.inf
        before = max(after - 1, 0)
        start, end = self.heights[before], self.heights[after]
        if start == end:  # An atom is itself too likely: take the next height that occurs.
            return float(self.heights[min(after + 1, len(row) - 1)])
        return float(start + (end - start) * (row[before] - target) / (row[before] - row[after]))
