"""One stage's fitted service-time distribution. Every answer is a value and its interval's ends."""

import math
from typing import TypeAlias

import numpy as np
from scipy.special import ndtr, ndtri

from ..arguments import Floats
from .cells import cell_centres
from .events import Complexes
from .posterior import Posterior

Bounded: TypeAlias = tuple[float, float, float]

# Probabilities nearer than this to 0 or 1 are lost in the rounding of the cells' masses.
_EDGE = 1e-12


class Law:
    """Masses on cells, each spread evenly over its cell.

    `edges` are in seconds, as is `blur`: how far the clock may have shifted any time.
    """

    def __init__(self, edges: Floats, posterior: Posterior, stage: int, blur: float) -> None:
        self.edges, self.masses = edges, posterior.masses[stage] / posterior.masses[stage].sum()
        self._blur = blur
        self._centres, self._widths = cell_centres(edges), np.diff(edges)
        self._cumulative = np.append(0.0, np.cumsum(self.masses))
        self._posterior, self._stage = posterior, stage

    def mean(self) -> Bounded:
        """Give the mean. Where inside their cells the times lie is part of its error."""
        value, low, high = self._linear(self._centres)
        slack = math.sqrt(np.sum((self.masses * self._widths) ** 2) / 12) + self._blur
        return value, max(low - slack, 0.0), high + slack

    def least_mean(self) -> float:
        """Bound the mean from below. Times are capped, since the far tail adds only doubt."""
        caps = (self.inverse(q) for q in (0.75, 0.9, 0.99, 1.0))
        return max(0.0, *(self._linear(np.minimum(self._centres, cap))[1] for cap in caps))

    def cdf(self, x: float) -> Bounded:
        """Give the share of times up to `x`.

        The interval covers both the plain one and that on the scale of normal scores, which
        reaches further inwards from a tail.
        """
        value, low, high = self._linear(np.clip((x - self.edges[:-1]) / self._widths, 0, 1))
        value = min(value, 1.0)
        scored_low, scored_high = _on_normal_scale(value, low - value, high - value)
        low = min(low, scored_low) + self.share_beyond(x) - self.share_beyond(x - self._blur)
        high = max(high, scored_high) + self.share_beyond(x) - self.share_beyond(x + self._blur)
        return value, max(low, 0.0), min(high, 1.0)

    def quantile(self, q: float) -> Bounded:
        """Give a quantile, with the interval of the CDF there carried over to times."""
        value = self.inverse(q)
        _, low, high = self._linear(np.clip((value - self.edges[:-1]) / self._widths, 0, 1))
        earliest, latest = map(self.inverse, _on_normal_scale(q, q - high, q - low))
        cell = self._cell(value)
        # The fit cannot place mass to within a cell or two, which matters where one holds much.
        heaviest = self.masses[max(cell - 2, 0) : cell + 3].max()
        slack = float(2 * self._widths[cell] * min(3 * heaviest, 1.0))
        low, high = min(earliest, value - slack), max(latest, value + slack)
        return value, max(low - self._blur, 0.0), high + self._blur

    def density(self, x: float) -> Bounded:
        """Give the density, interpolated between the cells' centres."""
        if not 0 <= x <= self.edges[-1]:
            return 0.0, 0.0, 0.0
        cells = np.arange(len(self.masses))
        place = np.interp(x, self._centres, cells)
        value, low, high = self._linear(np.maximum(1 - abs(cells - place), 0) / self._widths)
        return value, max(low, 0.0), high

    def transform(self, frequency: float) -> tuple[complex, complex, complex]:
        """Give ``E exp(−iλS)``, with intervals for its real and imaginary parts."""
        terms = self._cell_transforms(np.array([frequency]))[0]
        value, low, high = map(complex, self._linear(terms.real), self._linear(terms.imag))
        return value, low, high

    def transforms(self, frequencies: Floats) -> Complexes:
        """Give G with no intervals."""
        return np.asarray(self._cell_transforms(frequencies) @ self.masses)

    def inverse(self, q: float) -> float:
        """Give a quantile with no interval."""
        return float(np.interp(min(max(q, _EDGE), 1 - _EDGE), self._cumulative, self.edges))

    def share_beyond(self, x: float) -> float:
        """Give the share of times above `x`, with no interval."""
        return 1 - float(np.interp(x, self.edges, self._cumulative))

    def mean_beyond(self, x: float) -> float:
        """Give the part of the mean that comes from times above `x`."""
        return float((self.masses * self._centres)[self._centres > x].sum())

    def _cell_transforms(self, frequencies: Floats) -> Complexes:
        phases = np.exp(-1j * np.outer(frequencies, self._centres))
        return np.asarray(phases * np.sinc(np.outer(frequencies, self._widths) / (2 * math.pi)))

    def _cell(self, x: float) -> int:
        return min(int(self.edges.searchsorted(x, "right")), len(self.masses)) - 1

    def _linear(self, coefficients: Floats) -> Bounded:
        value = float(coefficients @ self.masses)
        margin = self._posterior.margin(self._stage, coefficients)
        return value, value - margin.below, value + margin.above


def _on_normal_scale(share: float, down: float, up: float) -> tuple[float, float]:
    """Move a share by two small amounts, to first order, without leaving the range 0 to 1."""
    score = float(ndtri(min(max(share, _EDGE), 1 - _EDGE)))
    slope = math.exp(-(score**2) / 2) / math.sqrt(2 * math.pi)
    return float(ndtr(score + down / slope)), float(ndtr(score + up / slope))
