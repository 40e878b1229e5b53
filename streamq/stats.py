"""river statistics of a backlog that is sampled at even steps."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Any

from river.stats.base import Univariate

from .arguments import Span, positive, span_seconds
from .buffer.monitor import BufferMonitor
from .estimate import Estimate

__all__ = ["LevyExponent", "OverflowProbability"]


class _BufferStatistic(Univariate):
    """One question, put to a `BufferMonitor` whose clock moves one step a sample."""

    def __init__(
        self, drain_rate: float | None, step: Span, window: Span | None, method: str
    ) -> None:
        self._monitor = BufferMonitor(drain_rate, window)
        self.drain_rate, self.window = self._monitor.drain_rate, self._monitor.window
        self.step, self.method = span_seconds("step", step), method
        self._samples = 0
        self.estimate()  # So that a bad argument fails here, and not at the first `get`.

    def update(self, x: float) -> None:
        """Take the next sample of the level."""
        self._monitor.update(x, self._samples * self.step)
        self._samples += 1

    def get(self) -> float | None:
        """Give the value, or None while there is none. Only `estimate` says whether to trust it."""
        return self.estimate().value

    @abstractmethod
    def estimate(self) -> Estimate[float]:
        """Give the value with its interval and status."""

    def __repr__(self) -> str:
        # river's own has six decimals, and so would show a small probability as zero.
        value = self.get()
        return f"{type(self).__name__}: {value if value is None else format(value, '.6g')}"


class LevyExponent(_BufferStatistic):
    """The Lévy exponent φ(α) of a buffer's net input, per second.

    Parameters
    ----------
    alpha
        Per unit of level.
    step
        Seconds between samples. With the default, rates are per sample and `window` is in samples.
    drain_rate, window
        As for `BufferMonitor`.
    method
        As for `BufferMonitor.phi`.

    Examples
    --------
    >>> from streamq.simulate import MG1
    >>> phi = LevyExponent(1.0, drain_rate=1.0)
    >>> for level in MG1(0.5).sample(duration=100_000, step=1, seed=1)[0]:
    ...     phi.update(level)
    >>> round(phi.get(), 2), MG1(0.5).phi(1.0)
    (0.75, 0.75)
    """

    def __init__(
        self,
        alpha: float,
        drain_rate: float | None = None,
        step: Span = 1.0,
        window: Span | None = None,
        method: str = "auto",
    ) -> None:
        self.alpha = float(alpha)
        super().__init__(drain_rate, step, window, method)

    def estimate(self) -> Estimate[float]:
        """Give φ(α) with its interval and status."""
        return self._monitor.phi(self.alpha, self.method)

    @classmethod
    def _unit_test_params(cls) -> Iterator[dict[str, Any]]:
        yield {"alpha": 1.0}


class OverflowProbability(_BufferStatistic):
    """The long-run share of time that a buffer is at or above a level, reached so far or not.

    Parameters
    ----------
    level
        In the samples' unit.
    step
        Seconds between samples. With the default, rates are per sample and `window` is in samples.
    drain_rate, window
        As for `BufferMonitor`.
    method
        As for `BufferMonitor.overflow_probability`.

    Examples
    --------
    >>> from streamq.simulate import MG1
    >>> risk = OverflowProbability(level=26)
    >>> for level in MG1(0.5).sample(duration=100_000, step=1, seed=1)[0]:
    ...     risk.update(level)
    >>> risk.estimate().low < MG1(0.5).overflow_probability(26) < risk.estimate().high < 1e-5
    True
    """

    def __init__(
        self,
        level: float,
        drain_rate: float | None = None,
        step: Span = 1.0,
        window: Span | None = None,
        method: str = "auto",
    ) -> None:
        self.level = positive("level", level)
        super().__init__(drain_rate, step, window, method)

    def estimate(self) -> Estimate[float]:
        """Give the share with its interval and status."""
        return self._monitor.overflow_probability(self.level, self.method)

    @classmethod
    def _unit_test_params(cls) -> Iterator[dict[str, Any]]:
        yield {"level": 1.0}
