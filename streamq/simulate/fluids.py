"""Buffers whose level moves without jumps: reflected Brownian motion, and an on-off source."""

import math
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass, replace
from typing import Self

import numpy as np

from ..arguments import Floats, positive
from .model import CHUNK, Model, read_grid, reflect
from .poisson import MG1


@dataclass(frozen=True)
class ReflectedBrownian(Model):
    """Brownian net input, reflected at zero (Glynn and Zeevi, Section 5). It is never empty.

    Parameters
    ----------
    load, drain_rate
        The drift is ``(load − 1) · drain_rate``.
    variance
        Of the input over one second. `headroom` scales it with the load.
    """

    load: float
    _: KW_ONLY
    variance: float = 1.0
    drain_rate: float = 1.0

    def __post_init__(self) -> None:
        for name in ("load", "variance", "drain_rate"):
            positive(name, getattr(self, name))

    def phi(self, alpha: float) -> float:
        """Give φ(α) = μα + σ²α²/2."""
        return self._spare_rate * alpha + self.variance * alpha**2 / 2

    @property
    def _spare_rate(self) -> float:
        return (1 - self.load) * self.drain_rate

    def _levels(self, step: float, rng: np.random.Generator, start: float) -> Iterator[Floats]:
        """Draw each step with the lowest point of its Brownian bridge, so any grid is exact."""
        variance = self.variance * step
        levels = np.array([start])
        while True:
            yield levels
            changes = rng.normal(-self._spare_rate * step, math.sqrt(variance), CHUNK)
            lowest = (changes - np.sqrt(changes**2 + rng.exponential(2 * variance, CHUNK))) / 2
            levels = reflect(levels[-1], changes, changes - lowest)

    def _decay_rate(self) -> float:
        return 2 * self._spare_rate / self.variance

    def _tail(self, level: float) -> float:
        return math.exp(-self._decay_rate() * level)

    def _passage_time(self, level: float) -> float:
        theta = self._decay_rate()
        return (1 / self._tail(level) - 1 - theta * level) / (theta * self._spare_rate)

    def _scaled(self, factor: float) -> Self:
        return replace(self, load=self.load * factor, variance=self.variance * factor)


@dataclass(frozen=True)
class OnOff(Model):
    """A source that sends fluid in bursts, with exponential bursts and silences. It starts silent.

    Its increments are correlated, so it is not Lévy input.

    Parameters
    ----------
    load
        Offered work over the drain rate. `headroom` raises it by shortening the silences.
    peak
        The rate during a burst, over the drain rate: above both 1 and `load`.
    burst
        A burst's mean length in seconds.
    """

    load: float
    _: KW_ONLY
    peak: float = 2.0
    burst: float = 1.0
    drain_rate: float = 1.0

    def __post_init__(self) -> None:
        for name in ("load", "peak", "burst", "drain_rate"):
            positive(name, getattr(self, name))
        if self.peak <= max(1, self.load):
            raise ValueError(f"peak must be above both 1 and the load, not {self.peak}")

    def phi(self, alpha: float) -> float:
        """Give the long-run exponent: the larger eigenvalue of the tilted generator."""
        on = -1 / self.burst - alpha * self._rise_rate
        off = -1 / self._silence + alpha * self.drain_rate
        return (on + off + math.sqrt((on - off) ** 2 + 4 / (self.burst * self._silence))) / 2

    @property
    def _silence(self) -> float:
        return self.burst * (self.peak / self.load - 1)

    @property
    def _rise_rate(self) -> float:
        return (self.peak - 1) * self.drain_rate

    def _levels(self, step: float, rng: np.random.Generator, start: float) -> Iterator[Floats]:
        return read_grid(self._pieces(rng, start), step)

    def _pieces(
        self, rng: np.random.Generator, level: float
    ) -> Iterator[tuple[Floats, Floats, Floats]]:
        now = 0.0
        means = np.resize([self._silence, self.burst], CHUNK)
        slopes = np.resize([-self.drain_rate, self._rise_rate], CHUNK + 1).astype(float)
        while True:
            lengths = rng.exponential(means)
            times = np.cumsum(np.append(now, lengths))
            levels = reflect(level, slopes[:-1] * lengths, np.zeros(CHUNK))
            yield times, np.append(level, levels), slopes
            now, level = times[-1], levels[-1]

    def _decay_rate(self) -> float:
        return 1 / (self.burst * self._rise_rate) - 1 / (self._silence * self.drain_rate)

    def _tail(self, level: float) -> float:
        return self.load * math.exp(-self._decay_rate() * level)

    def _passage_time(self, level: float) -> float:
        """With its bursts cut out, the path is an M/M/1 queue's; Wald's identity adds them back."""
        rise = self.burst * self._rise_rate
        load = rise / (self._silence * self.drain_rate)
        silent = MG1(load, mean_size=rise, drain_rate=self.drain_rate).time_to_overflow(level)
        return silent + (silent / self._silence - 1) * self.burst

    def _scaled(self, factor: float) -> Self:
        return replace(self, load=self.load * factor)
