"""Buckets as a distribution: each is uniform, with its own mean and variance."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arguments import Floats
from ..compiled import kernel
from .buckets import SQUARES, SUM, WEIGHT

# A bucket whose variance is below this share of its squared mean holds a single value.
_ATOM_VARIANCE = 1e-9
# Rounding can move an atom by this share of its value.
ATOM_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Histogram:
    """Stacked weights in buckets, each taken as uniform over ``mean ± radius``."""

    mean: Floats
    radius: Floats
    weights: Floats

    @classmethod
    def of(cls, pooled: Floats, weights: Floats, shift: float = 0.0) -> "Histogram":
        """Match each bucket's mean and variance, and add `shift` to all values."""
        mean = pooled[:, SUM] / pooled[:, WEIGHT]
        variance = pooled[:, SQUARES] / pooled[:, WEIGHT] - mean * mean
        variance[variance < _ATOM_VARIANCE * mean * mean] = 0
        return cls(mean + shift, np.sqrt(3 * variance), weights)

    @cached_property
    def total(self) -> Floats:
        """The whole weight."""
        return np.asarray(self.weights.sum(axis=1))

    def average(self, values: Floats) -> Floats:
        """Average one value per bucket."""
        return np.asarray(self.weights @ values / self.total)

    def exponential(self, theta: float, origin: float = 0.0) -> Floats:
        """Give each bucket's mean of exp(θ·(x − origin)), without overflow in the bucket."""
        return _exponential(self.mean, self.radius, float(theta), float(origin))

    def share_above(self, level: float) -> Floats:
        """Give each bucket's share at or above a level."""
        return _share_above(self.mean, self.radius, float(level))

    def excess(self, level: float) -> Floats:
        """Give each bucket's mean of max(x − level, 0)."""
        above = self.share_above(level)
        return np.asarray(above * (self.mean + self.radius * (1 - above) - level))


@kernel
def _exponential(means: Floats, radii: Floats, theta: float, origin: float) -> Floats:
    values = np.empty(len(means))
    for i in range(len(means)):
        spread = max(2 * abs(theta) * radii[i], 1e-300)
        top = theta * (means[i] - origin) + spread / 2
        values[i] = math.exp(top) * (-math.expm1(-spread) / spread)
    return values


@kernel
def _share_above(means: Floats, radii: Floats, level: float) -> Floats:
    shares = np.empty(len(means))
    for i in range(len(means)):
        reach = means[i] + radii[i] + ATOM_TOLERANCE * abs(level) - level
        shares[i] = 1 if reach >= 2 * radii[i] else max(reach / (2 * radii[i]), 0)
    return shares
