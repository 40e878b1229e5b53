"""Changes of regime, found from the levels alone, with nothing to tune.

Samples are averaged into ticks, which are lengthened until neighbouring ticks are nearly
independent: the queue sets its own time scale. The first ticks of a regime are its reference.
Each later tick is scored by its rank among them, so units, offsets and the weight of the tail do
not matter, and river's Page-Hinkley test decides whether the scores have shifted.

That test is asked only when a compiled cumulative sum, which is never below its statistic, has
passed the threshold. It is built afresh each time, so saved state holds nothing of river's.
"""

import math
from dataclasses import dataclass
from functools import cache
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from pathlib import Path
from typing import TYPE_CHECKING, Literal, cast

import numpy as np
import river

from ..arguments import Floats
from ..state import Tree
from .ticks import (
    ALLOWANCE,
    CENTRE,
    DOWN,
    FILLED,
    MEAN,
    QUANTILES,
    RECENT_TICKS,
    SPREAD,
    THRESHOLD,
    TIED,
    UP,
    fold,
    rank,
    rank_moments,
)

if TYPE_CHECKING:
    from river.drift import PageHinkley

# Samples in the shortest tick: 40 mean job times on a coarse grid of 5.
_SHORTEST_TICK = 8
# Ticks stop growing here while the level stands still, so that work after a long rest is seen soon.
_STILL_TICK = 256
# A reference is used from the first of these counts of ticks, and grows up to the second.
_FEWEST_TICKS, _MOST_TICKS = 32, 256
# Ticks between reviews of a growing reference.
_REVIEW_TICKS = 8
# Neighbouring ticks may be this correlated, plus one standard error, before ticks are doubled.
_MOST_CORRELATION = 0.25
# A disturbance is over when ticks are this correlated in all, but not in their later half.
_DISTURBED, _SETTLED = 0.6, 0.1
# Page-Hinkley's allowance, in standard deviations, and its threshold for independent ticks. Chosen
# on simulated M/G/1 queues for about one false alarm in ten million mean job times.
_ALLOWANCE, _THRESHOLD = 0.55, 10.0
# Until there is a reference, no sum passes the threshold.
_NO_RULE = (0.0, 1.0, math.inf, math.inf, 0.0)
_PLACES = (np.arange(QUANTILES) + 0.5) / QUANTILES


@dataclass(frozen=True, slots=True)
class Change:
    """A change of regime: when it was detected, and the mean level before and after it."""

    time: float
    direction: Literal["up", "down"]
    before: float
    after: float


class ChangeDetector:
    """Finds lasting shifts in a stream of levels, in 3 KB of state.

    It needs some 32 ticks of a regime before it can see the next one begin. A backlog that keeps
    growing is one regime. The changes found do not depend on how the samples are chunked.
    """

    _count: int
    _running: Floats
    _quantiles: Floats
    _rule: Floats

    def __init__(self) -> None:
        self._ticks = np.zeros(_MOST_TICKS + RECENT_TICKS)
        self._start_regime()

    def update_many(self, levels: Floats, times: Floats) -> list[tuple[int, Change]]:
        """Take valid samples. Give each change with the index of the sample that revealed it."""
        found = []
        used = 0
        while used < len(levels):
            held = (self._ticks[: self._due], self._count, not self._growing, self._running)
            taken, self._count, paused = fold(
                levels[used:], self._size, *held, self._quantiles, self._rule
            )
            used += taken
            if paused and (shift := self._pause()):
                before, after = shift
                direction: Literal["up", "down"] = "up" if after > before else "down"
                found.append((used - 1, Change(float(times[used - 1]), direction, before, after)))
                self._start_regime()
        return found

    def to_tree(self) -> Tree:
        """Describe the detector for `state.pack`."""
        return {
            "size": self._size,
            "due": self._due,
            "growing": self._growing,
            "ticks": self._ticks[: self._count].copy(),
            "running": self._running.copy(),
            "quantiles": self._quantiles,
            "rule": self._rule,
        }

    def restore(self, tree: Tree) -> None:
        """Go on from where `to_tree` was called, checking all that the kernel relies on."""
        self._size, self._due = int(tree["size"]), int(tree["due"])
        self._growing, self._count = bool(tree["growing"]), len(tree["ticks"])
        self._running = np.array(tree["running"], float).reshape(self._running.shape)
        self._quantiles = np.array(tree["quantiles"], float).reshape(QUANTILES)
        self._rule = np.array(tree["rule"], float).reshape(len(_NO_RULE))
        fewest = _FEWEST_TICKS if self._growing else len(self._ticks)
        fits = max(self._count + 1, fewest) <= self._due <= len(self._ticks)
        if not (fits and 0 <= self._running[FILLED] < self._size):
            raise ValueError("the change detector's counts do not agree")
        self._ticks[: self._count] = tree["ticks"]

    def _start_regime(self) -> None:
        self._size, self._count, self._due = _SHORTEST_TICK, 0, _FEWEST_TICKS
        self._growing = True
        self._quantiles, self._rule = np.zeros(QUANTILES), np.array(_NO_RULE)
        self._running = np.zeros(DOWN + 1)

    def _pause(self) -> tuple[float, float] | None:
        """Do what the kernel stopped for. Give the means before and after, if there is a change."""
        ticks, threshold = self._ticks[: self._count], self._rule[THRESHOLD]
        evidence = max(self._running[UP], self._running[DOWN])
        if evidence > threshold:
            after = _shifted_mean(ticks[-RECENT_TICKS:], self._quantiles, self._rule)
            if after is not None:
                return float(self._rule[MEAN]), after
            self._running[UP:] *= 0.9  # So that the test is not asked again at every tick.
        if self._count < self._due:
            return None
        if evidence > threshold / 4 and self._due < len(self._ticks):
            # A shift may be under way: keep it out of the reference.
            self._due = min(self._due + _REVIEW_TICKS, len(self._ticks))
            return None
        return self._review(ticks)

    def _review(self, ticks: Floats) -> tuple[float, float] | None:
        """Make the ticks so far the reference, or double their length if they are correlated."""
        count, error = len(ticks), len(ticks) ** -0.5
        quantiles, centre, spread, correlation = _describe(ticks)
        earlier, later = ticks[: count // 2], ticks[count // 2 :]
        if self._size >= _STILL_TICK and earlier.min() >= earlier.max() * (1 - TIED):
            # The level stood still: any other scores ±1, and ticks need grow no longer.
            self._quantiles = np.full(QUANTILES, earlier[0])
            self._rule = np.array([0, QUANTILES, _ALLOWANCE, _THRESHOLD, earlier[0]])
            self._ticks[: _FEWEST_TICKS // 2] = ticks[-_FEWEST_TICKS // 2 :]
            self._count, self._due = _FEWEST_TICKS // 2, _FEWEST_TICKS
            return None
        if correlation > _DISTURBED and _settled(earlier, later):
            return _mean(earlier), _mean(later)
        if correlation > _MOST_CORRELATION + error:
            self._ticks[: count // 2] = ticks[::2] / 2 + ticks[1::2] / 2
            self._size, self._count, self._due = 2 * self._size, count // 2, _FEWEST_TICKS
            self._rule, self._running[UP:] = np.array(_NO_RULE), 0
            if self._count >= _FEWEST_TICKS:
                self._count -= self._count % 2
                return self._review(self._ticks[: self._count])
            return None
        # The fewer and the more correlated the reference's ticks, the more a change must show.
        threshold = _THRESHOLD * (1 + 2 * max(correlation + error, 0))
        self._rule = np.array([centre, spread, _ALLOWANCE + error, threshold, _mean(ticks)])
        self._quantiles, self._growing = quantiles, count < _MOST_TICKS
        self._due = min(count + _REVIEW_TICKS, len(self._ticks))
        if not self._growing:
            self._ticks[:RECENT_TICKS] = ticks[-RECENT_TICKS:]
            self._count, self._due = RECENT_TICKS, len(self._ticks)
        return None


def _mean(ticks: Floats) -> float:
    return float((ticks / len(ticks)).sum())


def _settled(earlier: Floats, later: Floats) -> bool:
    """Tell whether the later ticks are independent, and most of the earlier lie beyond them all."""
    if _describe(later)[-1] >= _SETTLED:
        return False
    return bool(max((earlier > later.max()).mean(), (earlier < later.min()).mean()) > 0.5)


def _describe(ticks: Floats) -> tuple[Floats, float, float, float]:
    """Give the quantiles, and the ranks' mean, deviation and correlation between neighbours.

    The correlation counts as 1 if most ticks are tied, since they are then too short.
    """
    quantiles = np.sort(ticks)[(_PLACES * len(ticks)).astype(int)]
    if quantiles[QUANTILES // 4] >= quantiles[3 * QUANTILES // 4] * (1 - TIED):
        return quantiles, 0.0, 1.0, 1.0
    return quantiles, *rank_moments(ticks, quantiles)


def _shifted_mean(recent: Floats, quantiles: Floats, rule: Floats) -> float | None:
    """Give the mean level since the shift, if Page-Hinkley finds one in the recent ticks."""
    allowance, threshold = float(rule[ALLOWANCE]), float(rule[THRESHOLD])
    test = _page_hinkley()(delta=allowance, threshold=threshold, alpha=1.0)
    scores = (np.array([rank(tick, quantiles) for tick in recent]) - rule[CENTRE]) / rule[SPREAD]
    # The test measures from its own running mean, which the zeros hold at the reference's.
    for score in [0.0] * _MOST_TICKS + scores.tolist():
        test.update(score)
        if test.drift_detected:
            gains = np.abs(np.cumsum(scores[::-1])) - allowance * np.arange(len(scores))
            return _mean(recent[-1 - int(gains.argmax()) :])
    return None


@cache
def _page_hinkley() -> "type[PageHinkley]":
    """Load river's test from its own module: its package imports scipy.stats, a second's work."""
    spec = PathFinder.find_spec("river.drift.page_hinkley", [str(Path(river.__path__[0], "drift"))])
    if spec is None or spec.loader is None:
        from river.drift import PageHinkley

        return PageHinkley
    module = module_from_spec(spec)
    spec.loader.exec_module(module)
    return cast("type[PageHinkley]", module.PageHinkley)
