"""Queues fed by jobs at Poisson times, with answers from the Pollaczek-Khinchine formula."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import optimize

from ..arguments import Floats, positive
from .jobs import JobLaw, job_law
from .model import CHUNK, Model, Seed, read_grid, reflect, root

# The renewal equation's error is of the order of a cell's width squared. These counts keep it
# within about 0.1% of a tail of 1e-7.
_FEWEST_CELLS, _MOST_CELLS, _CELLS_A_JOB = 2**12, 2**17, 32
# The transform is four times the solution's length, and damps what wraps round by exp(-24).
_PADDING, _DAMPING = 4, 24.0
# exp(-θ·level) is near the smallest float from here on.
_DEEPEST = 600.0


class PoissonModel(Model):
    """Jobs of `mean_size` times a draw from `_law`, at the rate that gives `load`."""

    mean_size: float

    @property
    @abstractmethod
    def _law(self) -> JobLaw: ...

    @property
    def arrival_rate(self) -> float:
        """Jobs a second."""
        return self.load * self.drain_rate / self.mean_size

    def arrivals(self, duration: float, seed: Seed = 0) -> tuple[Floats, Floats]:
        """Give the ``(times, sizes)`` of the jobs behind `sample` with the same seed."""
        positive("duration", duration)
        chunks = []
        for chunk in self.stream_arrivals(seed):
            chunks.append(chunk)
            if chunk[0][-1] >= duration:
                break
        times, sizes = np.concatenate(chunks, axis=1)
        return times[times < duration], sizes[times < duration]

    def stream_arrivals(self, seed: Seed = 0) -> Iterator[tuple[Floats, Floats]]:
        """Yield the jobs that `arrivals` gives, in chunks, without end."""
        rng = np.random.default_rng(seed)
        now = 0.0
        while True:
            times = now + np.cumsum(rng.exponential(1 / self.arrival_rate, CHUNK))
            yield times, self.mean_size * self._law.draw(rng, CHUNK)
            now = times[-1]

    def phi(self, alpha: float) -> float:
        """Give φ(α) = cα − λ·E[1 − exp(−αB)]."""
        if alpha < 0 and -alpha * self.mean_size >= self._law.moment_limit:
            return math.inf
        with np.errstate(over="ignore"):
            input_exponent = self.arrival_rate * self._law.exponent(alpha * self.mean_size)
        return self.drain_rate * alpha - input_exponent

    @property
    def _typical_size(self) -> float:
        return self.mean_size

    def _levels(self, step: float, rng: np.random.Generator, start: float) -> Iterator[Floats]:
        return read_grid(self._pieces(rng, start), step)

    def _pieces(
        self, rng: np.random.Generator, level: float
    ) -> Iterator[tuple[Floats, Floats, Floats]]:
        now = 0.0
        slopes = np.full(CHUNK + 1, -float(self.drain_rate))
        for arrivals, sizes in self.stream_arrivals(rng):
            times = np.append(now, arrivals)
            levels = reflect(level, sizes - self.drain_rate * np.diff(times), sizes)
            yield times, np.append(level, levels), slopes
            now, level = times[-1], levels[-1]

    def _decay_rate(self) -> float:
        """Solve φ(−θ) = 0; with no root, the tail falls as the jobs' does."""
        limit = self._law.moment_limit / self.mean_size * (1 - 1e-12)
        if limit == 0:
            return 0.0

        def slope(theta: float) -> float:
            return self.phi(-theta) / theta

        if limit == math.inf:
            return root(slope, 1 / self.mean_size)
        if slope(limit) <= 0:
            return limit
        return float(optimize.brentq(slope, limit * 1e-30, limit, xtol=limit * 1e-15))

    def _tail(self, level: float) -> float:
        if self.decay_rate() * level > _DEEPEST:
            return 0.0
        return float(self._tails(level)[-1]) if level > 0 else self.load

    def _tails(self, level: float) -> Floats:
        """Give P(V > x) on an even grid from 0 to `level`.

        With R the excess of a job, the tail T solves T(x) = ρ·P(R > x) + ρ·E[T(x − R); R ≤ x].
        T is taken as linear in each cell, and the convolution is undone by a Fourier transform,
        after tilting by exp(θx) so that far tails keep their relative accuracy.
        """
        wanted = _CELLS_A_JOB * level / self._typical_size
        cells = 2 ** math.ceil(math.log2(min(max(wanted, _FEWEST_CELLS), _MOST_CELLS)))
        width = level / cells
        excess = self._law.excess(np.arange(2 * cells + 3) * (width / 2 / self.mean_size))
        left, middle, right = excess[:-2:2], excess[1::2], excess[2::2]
        cell_mean = (left + 4 * middle + right) / 6
        near, far = left - cell_mean, cell_mean - right
        length = _PADDING * cells
        tilt = np.exp(np.arange(cells + 1) * (self.decay_rate() * width - _DAMPING / length))
        weights = np.fft.rfft(self.load * (near + np.append(0, far[:-1])) * tilt, length)
        forcing = np.fft.rfft(self.load * (left - self.load * near) * tilt, length)
        tails: Floats = np.fft.irfft(forcing / (1 - weights))[: cells + 1] / tilt
        return np.maximum(tails, 0)

    def _passage_time(self, level: float) -> float:
        """Give W(b)²/W′(b) − ∫W, with the scale function W(x) = P(V ≤ x) / φ′(0).

        From Avram, Kyprianou and Pistorius (2004), Theorem 1.
        """
        tails = self._tails(level)
        width = level / (len(tails) - 1)
        density = -(3 * tails[-1] - 4 * tails[-2] + tails[-3]) / (2 * width)
        area = level - np.trapezoid(tails, dx=width)
        return float((1 - tails[-1]) ** 2 / density - area) / (self.drain_rate * (1 - self.load))


@dataclass(frozen=True)
class MG1(PoissonModel):
    """The workload of an M/G/1 queue. By default, time is in mean job times.

    Parameters
    ----------
    load
        Offered work over the drain rate. It may be 1 or more.
    jobs
        The law of job sizes: ``exponential``, ``deterministic``, ``uniform``, ``gamma``,
        ``two-point``, ``hyperexponential``, ``pareto`` or ``lognormal``.
    shape
        The gamma shape (default 2; a whole number is Erlang), the ratio of the two sizes (4), the
        hyperexponential's squared coefficient of variation (4), the Pareto tail index (2.5), or the
        lognormal's σ (1).
    mean_size, drain_rate
        In the level's unit, and in that unit a second.

    Examples
    --------
    >>> queue = MG1(0.8)
    >>> levels, times = queue.sample(duration=1000, step=0.5, seed=1)
    >>> round(queue.level_for(1e-6), 1)
    68.0
    """

    load: float
    jobs: str = "exponential"
    _: KW_ONLY
    shape: float | None = None
    mean_size: float = 1.0
    drain_rate: float = 1.0

    def __post_init__(self) -> None:
        for name in ("load", "mean_size", "drain_rate"):
            positive(name, getattr(self, name))
        job_law(self.jobs, self.shape)

    @cached_property
    def _law(self) -> JobLaw:
        return job_law(self.jobs, self.shape)

    def _scaled(self, factor: float) -> Self:
        return replace(self, load=self.load * factor)
