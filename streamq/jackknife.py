"""Intervals from leaving out one block at a time.

An estimator is run on a stack of sums: row 0 holds all blocks, and row j + 1 all but block j.
Whole blocks are left out, so the dependence between neighbouring samples is respected.
"""

import math
from functools import lru_cache
from statistics import NormalDist
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from .arguments import Floats

Number = TypeVar("Number", np.float64, np.complex128)


def leave_one_out(blocks: NDArray[Number]) -> NDArray[Number]:
    """Stack the sum of all blocks (the first axis) and the sums that leave out each in turn.

    Rows are added, never subtracted, so one huge block leaves no rounding error in its own row.
    """
    count = len(blocks)
    sums = (1 - np.eye(count + 1, count, -1)) @ blocks.reshape(count, -1)
    return sums.reshape(count + 1, *blocks.shape[1:]).astype(blocks.dtype, copy=False)


class Jackknife:
    """Variances and intervals for stacked estimates, given each block's amount of data."""

    def __init__(self, sizes: Floats, confidence: float) -> None:
        self.confidence = confidence
        self.shares = sizes / sizes.sum()
        self.degrees = 1 / float(self.shares @ self.shares) - 1
        self.critical = student_quantile((1 + confidence) / 2, max(self.degrees, 1))
        self._kept = 1 - self.shares

    def covariance(self, first: Floats, second: Floats) -> float:
        """Estimate the covariance of two stacked estimates."""
        return float(self._kept @ ((first[1:] - first[0]) * (second[1:] - second[0])))

    def error(self, stack: Floats) -> float:
        """Estimate a standard error: infinite if the estimate fails without some block."""
        deviations = stack[1:] - stack[0]
        variance = self._kept.dot(deviations * deviations)
        return math.sqrt(variance) if self.degrees > 0 and variance >= 0 else math.inf

    def errors(self, stacks: Floats) -> Floats:
        """Estimate the standard error of each column."""
        variances = self._kept @ (stacks[1:] - stacks[0]) ** 2
        return np.where(np.isfinite(variances) & (self.degrees > 0), np.sqrt(variances), math.inf)

    def half_width(self, stack: Floats) -> float:
        """Give the distance from the estimate to either end of its interval."""
        return self.critical * self.error(stack)


@lru_cache(maxsize=64)
def normal_quantile(probability: float) -> float:
    """Give the standard normal law's quantile."""
    return NormalDist().inv_cdf(min(probability, 1 - 1e-16))


def student_quantile(probability: float, degrees: float) -> float:
    """Give Student's t quantile by its series in 1/degrees (Abramowitz and Stegun, 26.7.5).

    At the 97.5% point it is within 1% from 2 degrees of freedom. It spares the command the
    import of scipy.
    """
    z = normal_quantile(probability)
    s = z * z
    terms = (
        (s + 1) / 4,
        ((5 * s + 16) * s + 3) / 96,
        (((3 * s + 19) * s + 17) * s - 15) / 384,
        ((((79 * s + 776) * s + 1482) * s - 1920) * s - 945) / 92160,
    )
    return z * (1 + sum(term / degrees**power for power, term in enumerate(terms, 1)))
