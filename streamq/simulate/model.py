"""What every simulated buffer offers: seeded paths, and the exact answers to compare with."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Self, TypeAlias

import numpy as np
from scipy import optimize

from ..arguments import Floats, non_negative, positive, share

Seed: TypeAlias = int | np.random.Generator

# Events drawn, and samples yielded, at a time: enough to hide numpy's overhead, and in cache.
CHUNK = 8192
# Doublings tried in search of a root: they span the range of a float.
_MOST_DOUBLINGS = 1000


class Model(ABC):
    """An unbounded buffer that drains at a constant rate. Its answers mirror `BufferMonitor`'s."""

    load: float
    drain_rate: float

    def sample(
        self, duration: float, step: float, seed: Seed = 0, start: float = 0.0
    ) -> tuple[Floats, Floats]:
        """Give ``(levels, times)`` at times 0, `step`, ... below `duration`, from level `start`."""
        count = max(1, round(positive("duration", duration) / positive("step", step)))
        levels = np.empty(count)
        filled = 0
        chunks = self.stream(step, seed, start)
        while filled < count:
            chunk = next(chunks)[: count - filled]
            levels[filled : filled + len(chunk)] = chunk
            filled += len(chunk)
        return levels, np.arange(count, dtype=np.float64) * step

    def stream(self, step: float, seed: Seed = 0, start: float = 0.0) -> Iterator[Floats]:
        """Yield the levels that `sample` gives, in chunks, without end."""
        rng = np.random.default_rng(seed)
        return self._levels(positive("step", step), rng, non_negative("start", start))

    @abstractmethod
    def phi(self, alpha: float) -> float:
        """Give the net input's exponent, lim log E exp(−αX(t)) / t."""

    def decay_rate(self) -> float:
        """Give the θ at which the tail falls as exp(−θ·level): 0 if it is heavier than that."""
        return self._decay_rate() if self.load < 1 else 0.0

    def overflow_probability(self, level: float) -> float:
        """Give the long-run share of time at or above a level."""
        return self._tail(level) if non_negative("level", level) > 0 and self.load < 1 else 1.0

    def level_for(self, probability: float) -> float:
        """Give the level that is exceeded for this share of the time: infinite in overload."""
        if self.load >= 1:
            return math.inf
        if share("probability", probability) >= self._tail(0.0):
            return 0.0
        guess = -math.log(probability) / (self.decay_rate() or 1 / self._typical_size)
        return root(lambda level: _log_ratio(probability, self._tail(level)), guess)

    def headroom(self, level: float, probability: float) -> float:
        """Give the factor on the arrival rate that makes `probability` the share at `level`."""
        positive("level", level)
        share("probability", probability)

        def surplus(odds: float) -> float:
            model = self._scaled(odds / (1 + odds) / self.load)
            return _log_ratio(model.overflow_probability(level), probability)

        odds = root(surplus, 1.0)
        return odds / (1 + odds) / self.load

    def time_to_overflow(self, level: float) -> float:
        """Give the mean time from empty to a level, for a load below 1."""
        if self.load >= 1:
            raise ValueError(f"the exact time to overflow needs a load below 1, not {self.load}")
        if self.overflow_probability(positive("level", level)) == 0:
            return math.inf
        return self._passage_time(level)

    @property
    def _typical_size(self) -> float:
        return 1.0

    @abstractmethod
    def _levels(self, step: float, rng: np.random.Generator, start: float) -> Iterator[Floats]: ...

    @abstractmethod
    def _decay_rate(self) -> float: ...

    @abstractmethod
    def _tail(self, level: float) -> float:
        """Give P(V > level) in the steady state."""

    @abstractmethod
    def _passage_time(self, level: float) -> float: ...

    @abstractmethod
    def _scaled(self, factor: float) -> Self:
        """Give the same model with its arrival rate multiplied."""


def root(increasing: Callable[[float], float], guess: float) -> float:
    """Find the positive number at which an increasing function crosses zero."""
    factor = 2.0 if increasing(guess) < 0 else 0.5
    for _ in range(_MOST_DOUBLINGS):
        previous, guess = guess, guess * factor
        if (increasing(guess) < 0) != (factor > 1):
            return float(optimize.brentq(increasing, previous, guess, xtol=guess * 1e-11))
    raise ValueError("the exact answer is beyond the range of a float")


def reflect(start: float, changes: Floats, floors: Floats) -> Floats:
    """Solve Lindley's recursion ``level = max(level + change, floor)`` for each change in turn."""
    free = np.cumsum(changes)
    return np.maximum(free + np.maximum(start, np.maximum.accumulate(floors - free)), floors)


def read_grid(pieces: Iterator[tuple[Floats, Floats, Floats]], step: float) -> Iterator[Floats]:
    """Sample a path that is linear between events, and stops at zero, at multiples of `step`.

    Each piece holds the events' times, and the level and slope just after each. Its last event is
    the next piece's first.
    """
    index = 0
    for times, levels, slopes in pieces:
        while index * step < times[-1]:
            count = int(min(CHUNK, times[-1] / step - index + 2))
            grid = np.arange(index, index + count) * step
            grid = grid[grid < times[-1]]
            latest = np.searchsorted(times, grid, side="right") - 1
            yield np.maximum(levels[latest] + slopes[latest] * (grid - times[latest]), 0)
            index += len(grid)


def _log_ratio(first: float, second: float) -> float:
    tiny = math.ulp(0.0)
    return math.log(max(first, tiny)) - math.log(max(second, tiny))
