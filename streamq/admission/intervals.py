"""Backlog samples cut into decision intervals, each reduced to a few sums.

Intervals lie on a grid that starts one sampling step before the first sample. With n samples an
interval, the nth one closes it, so a caller who feeds an interval's samples and then reads the
share gets a decision that has seen them all. Where the caller's own grid is uncertain, intervals
close early: such a caller then gets a decision a few samples old, and not a whole interval old.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arguments import Floats
from ..compiled import kernel

# Without a stated timeout, silence is this many intervals, or sampling steps if those are longer.
_SILENT_INTERVALS = 5.0
# A sample this many steps early still closes its interval, which absorbs jitter. It is just under
# a half, and no simple ratio, so that rounding never settles a tie on a regular grid.
_EARLY_STEPS = 0.4871
# Uneven samples close it earlier still: by this many times the usual change from one step to the
# next, over about eight steps, up to this share of the interval.
_EARLY_JITTERS, _JITTER_WEIGHT, _MOST_EARLY = 5.0, 1 / 8, 0.2371

# A step of this share of the interval means one sample an interval, and then each one decides.
_SPARSE = 0.7561
# This many steps fix the grid and give a first idea of their evenness.
_SETTLING_STEPS = 2

# The kernel's state is one array: the latest sample, the grid, then the open interval's sums.
_TIME, _LEVEL, _STEP, _EARLIER_STEP, _STEPS, _JITTER, _DUE, _CLOSING = range(8)
_START, _SPAN, _IDLE, _OVER, _SQUARED_STEPS = range(8, 13)
_OPEN, _CLOSED, _RESUMED = range(3)
# As multiples of the limit: a level that is only rounding error, and one that tells no more.
_EMPTY, _HIGHEST = 1e-9, 1e9


class Interval(NamedTuple):
    """What the samples of one interval showed. Its `span` is 0 at the start and after a gap.

    Levels are above the resting level, and in seconds of draining.
    """

    start_level: float
    level: float
    span: float
    idle: float  # Seconds spent empty.
    over: float  # Seconds spent at or above the limit.
    step: float  # Seconds between samples, weighted by time.


@kernel
def _early(state: Floats, interval: float) -> float:
    """Give how long before its end on the grid an interval may close."""
    uneven = min(_EARLY_JITTERS * state[_JITTER], _MOST_EARLY * interval)
    return float(max(_EARLY_STEPS * min(state[_STEP], state[_EARLIER_STEP], interval), uneven))


@kernel
def _note_step(state: Floats, step: float, interval: float) -> None:
    """Track the steps' length and evenness. The first ones lay out the grid."""
    state[_STEPS] += 1
    if state[_STEPS] == 1:
        state[_STEP] = min(step, interval)
        state[_DUE] = state[_TIME] - step - state[_STEP] + interval
    weight = 1.0 if state[_STEPS] <= _SETTLING_STEPS else _JITTER_WEIGHT
    state[_JITTER] += weight * (min(abs(step - state[_STEP]), interval) - state[_JITTER])
    state[_EARLIER_STEP], state[_STEP] = state[_STEP], step
    if state[_STEPS] <= _SETTLING_STEPS:
        state[_CLOSING] = state[_DUE] - _early(state, interval)


@kernel
def _open_next(state: Floats, interval: float) -> None:
    """Fix the time from which a sample closes the interval that starts now."""
    early = _early(state, interval)
    late = state[_TIME] + early - state[_DUE]
    if min(state[_STEP], state[_EARLIER_STEP]) >= _SPARSE * interval:
        state[_DUE] = state[_TIME] + interval
    elif late >= 0:
        state[_DUE] += (np.floor(late / interval) + 1) * interval
    state[_CLOSING] = state[_DUE] - early


@kernel
def _fold(
    state: Floats,
    levels: Floats,
    times: Floats,
    first: int,
    rest: float,
    limit: float,
    interval: float,
    timeout: float,
) -> tuple[int, int]:
    """Add samples until one ends an interval or a gap. Return the next index, and which it was."""
    for i in range(first, len(levels)):
        before, level, t = state[_LEVEL], min(levels[i] - rest, _HIGHEST * limit), times[i]
        if level < _EMPTY * limit:
            level = 0.0
        step = t - state[_TIME]
        state[_TIME], state[_LEVEL] = t, level
        if step == 0:
            continue
        if step == math.inf:
            return i + 1, _RESUMED
        usual = max(interval, min(state[_STEP], state[_EARLIER_STEP]))
        _note_step(state, step, interval)
        if step > (timeout if timeout > 0 else _SILENT_INTERVALS * usual) * (1 + 1e-3):
            _open_next(state, interval)
            return i + 1, _RESUMED
        state[_SPAN] += step
        state[_SQUARED_STEPS] += step * step
        state[_IDLE] += step * (int(before == 0) + int(level == 0)) / 2
        state[_OVER] += step * (int(before >= limit) + int(level >= limit)) / 2
        if t >= state[_CLOSING]:
            state[_DUE] += interval
            _open_next(state, interval)
            return i + 1, _CLOSED
    return len(levels), _OPEN


class Intervals:
    """The open interval of one stream. `state` is all there is to save."""

    def __init__(
        self, rest: float, limit: float, drain_rate: float, interval: float, timeout: float | None
    ) -> None:
        self._settings = rest, limit - rest, interval, timeout or 0.0
        self._drain_rate, self._interval, self._timeout = drain_rate, interval, timeout
        self.state = np.zeros(_SQUARED_STEPS + 1)
        self.state[_TIME] = -math.inf

    @property
    def time(self) -> float:
        """The latest sample's time."""
        return float(self.state[_TIME])

    @property
    def closing(self) -> float:
        """The time from which a sample ends the open interval: −inf until the grid is laid."""
        return float(self.state[_CLOSING]) if self.state[_STEPS] >= _SETTLING_STEPS else -math.inf

    @property
    def timeout(self) -> float:
        """The seconds without a sample that count as silence."""
        usual = max(self._interval, float(min(self.state[_STEP], self.state[_EARLIER_STEP])))
        return self._timeout or _SILENT_INTERVALS * usual

    def add(self, levels: Floats, times: Floats) -> Iterator[Interval]:
        """Add samples, yielding each time that a decision is due."""
        state, done = self.state, 0
        while done < len(levels):
            done, outcome = _fold(state, levels, times, done, *self._settings)
            if outcome == _OPEN:
                return
            level = float(state[_LEVEL]) / self._drain_rate
            start, span, idle, over, squared_steps = state[_START:].tolist()
            state[_START:] = 0.0
            state[_START] = level
            if outcome == _RESUMED:
                yield Interval(level, level, 0.0, 0.0, 0.0, 0.0)
            else:
                yield Interval(start, level, span, idle, over, squared_steps / span)
