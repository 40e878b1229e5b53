"""Predictions made from the earlier part of a trace, beside what the next stretch then did.

One pass and three monitors a queue are enough: one that sees everything, a copy of it from the
start of the present stretch, and one that sees that stretch alone and is only asked to count.
"""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ..arguments import Floats
from ..estimate import Estimate, Status
from .monitor import BufferMonitor
from .overflow import TAIL_METHODS

# With no length given, each stretch is as long as all before it, and only the last few are judged.
# Four of them cover at least seven eighths of the trace.
_FIRST_SAMPLES, _DOUBLED_STRETCHES = 128, 4
# A stretch is judged if it has this many samples; one cut short by the end of the trace needs this
# share of its full length too.
FEWEST_SAMPLES, _SHORTEST_REST = 64, 0.25
# The share of time whose level is predicted, unless that would leave fewer samples above the level.
_PROBABILITY, _SAMPLES_ABOVE = 1e-3, 10
# The observed level is found, and rounded, to this many digits of the distance from mean to peak.
_DIGITS = 4


@dataclass(frozen=True, slots=True)
class Trial:
    """One stretch, and what was predicted for it from the `fitted` samples that came before.

    `observed` is its share of time at or above `level`, and `predicted` each method's estimate of
    that. `observed_size` is the level that it reached for the share `probability` of its time, and
    `buffer_size` the estimate of that.
    """

    start: float
    end: float
    fitted: int
    samples: int
    level: float
    observed: Estimate[float]
    predicted: dict[str, Estimate[float]]
    probability: float
    observed_size: float
    buffer_size: Estimate[float]


@dataclass(slots=True)
class Score:
    """How one method did.

    `compared` counts the stretches in which both shares were above zero, and `decades` adds up
    their distances. `ok` counts its ``ok`` predictions, and `too_low` and `too_high` those of them
    whose interval lay wholly below or above the observed share's.
    """

    compared: int = 0
    decades: float = 0.0
    ok: int = 0
    too_low: int = 0
    too_high: int = 0

    @property
    def typical_factor(self) -> float | None:
        """The geometric mean of the factors between predicted and observed."""
        return 10 ** min(self.decades / self.compared, 300) if self.compared else None

    def add(self, predicted: Estimate[float], observed: Estimate[float]) -> None:
        """Count one stretch."""
        if predicted.value and observed.value:
            self.compared += 1
            self.decades += abs(math.log10(predicted.value) - math.log10(observed.value))
        if predicted.status == Status.OK:
            self.ok += 1
            self.too_low += (predicted.high or 0) < (observed.low or 0)
            self.too_high += observed.high is not None and observed.high < (predicted.low or 0)


@dataclass(slots=True)
class Tally:
    """The scores over all of a queue's trials, and the latest few of those."""

    trials: int = 0
    scores: dict[str, Score] = field(default_factory=lambda: {m: Score() for m in TAIL_METHODS})
    latest: deque[Trial] = field(default_factory=lambda: deque(maxlen=_DOUBLED_STRETCHES))

    def add(self, trial: Trial) -> None:
        """Count one stretch."""
        self.trials += 1
        self.latest.append(trial)
        for method, predicted in trial.predicted.items():
            self.scores[method].add(predicted, trial.observed)


class Backtest:
    """Cuts one queue's samples into stretches, and predicts each from those before it.

    Parameters
    ----------
    monitor
        A new monitor, with the settings to be judged.
    stretch
        Seconds in a stretch. If None, they double in samples.
    limit
        The level whose share of time is predicted. If None, it is each stretch's `observed_size`.
    probability
        The share of time for `buffer_size`.
    """

    def __init__(
        self,
        monitor: BufferMonitor,
        stretch: float | None = None,
        limit: float | None = None,
        probability: float | None = None,
    ) -> None:
        self.samples = 0
        self._stretch, self._limit, self._probability = stretch, limit, probability
        self._monitor = self._past = self._present = monitor
        self._fitted = 0
        self._origin = self._start = self._end = self._latest = -math.inf
        # A stretch's first samples wait here, so that one too short to judge costs no copies.
        self._held: list[Floats] = []
        self._waiting: deque[Trial] = deque(maxlen=_DOUBLED_STRETCHES)

    def feed(self, levels: Floats, times: Floats) -> Iterator[Trial]:
        """Take valid samples in order, and yield the trials that are settled. Run it to its end."""
        while len(times):
            if self.samples == 0 or self._room(times) == 0:
                self._close()
                self._open(float(times[0]))
            if self._stretch is not None and self._waiting:
                yield self._waiting.pop()
            count = self._room(times)
            self._take(levels[:count], times[:count])
            levels, times = levels[count:], times[count:]

    def finish(self) -> list[Trial]:
        """Give the remaining trials, at the end of the trace."""
        if self._stretch is None:
            done = self.samples / max(self._fitted, 1) - 1
        else:
            done = (self._latest - self._start) / self._stretch
        if done >= _SHORTEST_REST:
            self._close()
        return list(self._waiting)

    def _room(self, times: Floats) -> int:
        """Count the samples that belong to the present stretch."""
        if self._stretch is None:
            return max(2 * self._fitted, _FIRST_SAMPLES) - self.samples
        return int(times.searchsorted(self._end))

    def _take(self, levels: Floats, times: Floats) -> None:
        before = self.samples - self._fitted
        self.samples, self._latest = self.samples + len(times), float(times[-1])
        if before < FEWEST_SAMPLES:
            self._held.append(np.array([levels, times]))
            if before + len(times) < FEWEST_SAMPLES:
                return
            (levels, times), self._held = np.hstack(self._held), []
            self._past = BufferMonitor.from_bytes(self._monitor.to_bytes())
            self._present = BufferMonitor(confidence=self._monitor.confidence)
        self._monitor.update_many(levels, times)
        self._present.update_many(levels, times)

    def _open(self, t: float) -> None:
        if self._held:
            self._monitor.update_many(*np.hstack(self._held))
        self._fitted, self._start, self._held = self.samples, t, []
        if self.samples == 0:
            self._origin = t
        if self._stretch is not None:
            end = t + self._stretch - (t - self._origin) % self._stretch
            self._end = max(end, math.nextafter(t, math.inf))

    def _close(self) -> None:
        samples = self.samples - self._fitted
        if min(self._fitted, samples) < FEWEST_SAMPLES or not (seen := self._present.observed()):
            return
        probability = self._probability or max(_PROBABILITY, _SAMPLES_ABOVE / samples)
        size = self._level_reached(probability, seen.mean, seen.max)
        # A stretch that was nearly always empty is judged on its being busy at all.
        level = self._limit or size or seen.max or 1.0
        observed = self._present.overflow_probability(level, "empirical")
        if observed.value is None:  # The level never moved.
            observed = replace(observed, value=float(seen.max >= level))
        predicted = {m: self._past.overflow_probability(level, m) for m in TAIL_METHODS}
        sizes = (probability, size, self._past.level_for(probability))
        span = (self._start, seen.time, self._fitted, samples)
        self._waiting.append(Trial(*span, level, observed, predicted, *sizes))

    def _level_reached(self, probability: float, mean: float, peak: float) -> float:
        """Find the highest level that the present stretch reached for this share of its time."""
        if not peak - mean > 1e-12 * peak:
            return peak
        digits = _DIGITS - math.ceil(math.log10(peak - mean))
        low, high = 0.0, peak
        while high - low > 10.0**-digits / 4 and low < (middle := low / 2 + high / 2) < high:
            share = self._present.overflow_probability(middle, "empirical").value or 0
            low, high = (middle, high) if share >= probability else (low, middle)
        return round(low, digits)
