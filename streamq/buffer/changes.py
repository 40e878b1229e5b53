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
from typing import Literal

import numpy as np

from ..arguments import Floats
from ..compiled import kernel
from ..state import Tree

# Samples in the shortest tick: 40 mean job times on a coarse grid of 5.
_SHORTEST_TICK = 8
# A reference is used from the first of these counts of ticks, and grows up to the second.
_FEWEST_TICKS, _MOST_TICKS = 32, 256
# Ticks between reviews of a growing reference.
_REVIEW_TICKS = 8
# The latest ticks, in which a shift must show.
_RECENT_TICKS = 64
# Ticks are ranked against this many quantiles of the reference.
_QUANTILES = 16
# Neighbouring ticks may be this correlated, plus one standard error, before ticks are doubled.
_MOST_CORRELATION = 0.25
# A disturbance is over when ticks are this correlated in all, but not in their later half.
_DISTURBED, _SETTLED = 0.6, 0.1
# Page-Hinkley's allowance, in standard deviations, and its threshold for independent ticks. Chosen
# on simulated M/G/1 queues for about one false alarm in ten million mean job times.
_ALLOWANCE, _THRESHOLD = 0.55, 10.0
# Means this close are tied: they differ by rounding alone.
_TIED = 1e-12


@dataclass(frozen=True, slots=True)
class Change:
    """A change of regime: when it was detected, and the mean level before and after it."""

    time: float
    direction: Literal["up", "down"]
    before: float
    after: float


@dataclass(frozen=True, slots=True)
class _Reference:
    """What ticks are compared with. A score is ``(rank − centre) / spread``."""

    quantiles: Floats
    centre: float = 0.0
    spread: float = 1.0
    allowance: float = 0.0
    threshold: float = math.inf
    mean: float = 0.0


_NO_REFERENCE = _Reference(np.empty(0))


class ChangeDetector:
    """Finds lasting shifts in a stream of levels, in 3 KB of state.

    It needs some 32 ticks of a regime before it can see the next one begin. A backlog that keeps
    growing is one regime. The changes found do not depend on how the samples are chunked.
    """

    def __init__(self) -> None:
        self._ticks = np.zeros(_MOST_TICKS + _RECENT_TICKS)
        self._start_regime()

    def update_many(self, levels: Floats, times: Floats) -> list[tuple[int, Change]]:
        """Take valid samples. Give each change with the index of the sample that revealed it."""
        found = []
        used = 0
        while used < len(levels):
            known = self._reference
            rule = (known.quantiles, known.centre, known.spread, known.allowance, known.threshold)
            taken, self._count, paused = _fold(
                levels[used:], self._size, self._ticks[: self._due], self._count, self._sums, *rule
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
        known = self._reference
        return {
            "size": self._size,
            "due": self._due,
            "growing": self._growing,
            "ticks": self._ticks[: self._count].copy(),
            "sums": self._sums.copy(),
            "quantiles": known.quantiles,
            "rule": np.array(
                [known.centre, known.spread, known.allowance, known.threshold, known.mean]
            ),
        }

    def restore(self, tree: Tree) -> None:
        """Go on from where `to_tree` was called."""
        self._size, self._due = int(tree["size"]), int(tree["due"])
        self._growing, self._count = bool(tree["growing"]), len(tree["ticks"])
        self._sums = np.array(tree["sums"], dtype=float).reshape(4)
        if not (self._count < self._due <= len(self._ticks) and 0 <= self._sums[1] < self._size):
            raise ValueError("the change detector's counts do not agree")
        self._ticks[: self._count] = tree["ticks"]
        self._reference = _Reference(np.array(tree["quantiles"], float), *map(float, tree["rule"]))

    def _start_regime(self) -> None:
        self._size, self._count, self._due = _SHORTEST_TICK, 0, _FEWEST_TICKS
        self._growing = True
        self._reference = _NO_REFERENCE
        # The open tick's sum and samples, and the cumulative sums upwards and downwards.
        self._sums = np.zeros(4)

    def _pause(self) -> tuple[float, float] | None:
        """Do what the kernel stopped for. Give the means before and after, if there is a change."""
        ticks, known = self._ticks[: self._count], self._reference
        evidence = self._sums[2:].max()
        if evidence > known.threshold:
            if (after := _shifted_mean(ticks[-_RECENT_TICKS:], known)) is not None:
                return known.mean, after
            self._sums[2:] *= 0.9  # So that the test is not asked again at every tick.
        if self._count < self._due:
            return None
        if not self._growing:
            self._ticks[:_RECENT_TICKS] = ticks[-_RECENT_TICKS:]
            self._count = _RECENT_TICKS
        elif evidence > known.threshold / 4 and self._due < len(self._ticks):
            # A shift may be under way: keep it out of the reference.
            self._due = min(self._due + _REVIEW_TICKS, len(self._ticks))
        else:
            return self._review(ticks)
        return None

    def _review(self, ticks: Floats) -> tuple[float, float] | None:
        """Make the ticks so far the reference, or double their length if they are correlated."""
        count, correlation = len(ticks), _correlation(ticks)
        earlier, later = ticks[: count // 2], ticks[count // 2 :]
        if correlation > _DISTURBED and _correlation(later) < _SETTLED:
            return _mean(earlier), _mean(later)
        if correlation > _MOST_CORRELATION + count**-0.5:
            self._ticks[: count // 2] = ticks[::2] / 2 + ticks[1::2] / 2
            self._size, self._count, self._due = 2 * self._size, count // 2, _FEWEST_TICKS
            self._reference, self._sums[2:] = _NO_REFERENCE, 0
            if self._count >= _FEWEST_TICKS:
                self._count -= self._count % 2
                return self._review(self._ticks[: self._count])
            return None
        self._reference = _describe(ticks, correlation)
        self._growing = count < _MOST_TICKS
        self._due = min(count + _REVIEW_TICKS, len(self._ticks))
        if not self._growing:
            self._ticks[:_RECENT_TICKS] = ticks[-_RECENT_TICKS:]
            self._count, self._due = _RECENT_TICKS, len(self._ticks)
        return None


def _mean(ticks: Floats) -> float:
    return float((ticks / len(ticks)).sum())


def _quantiles(ticks: Floats) -> Floats:
    return np.sort(ticks)[(2 * np.arange(_QUANTILES) + 1) * len(ticks) // (2 * _QUANTILES)]


def _ranks(ticks: Floats, quantiles: Floats) -> Floats:
    """Count the quantiles below each tick, less those above it."""
    below = np.searchsorted(quantiles, ticks * (1 - _TIED), side="left")
    not_above = np.searchsorted(quantiles * (1 - _TIED), ticks, side="right")
    return (below + not_above - len(quantiles)).astype(float)


def _correlation(ticks: Floats) -> float:
    """Give the rank correlation of neighbours: 1 if most ticks are tied, and so too short."""
    quantiles = _quantiles(ticks)
    if quantiles[_QUANTILES // 4] >= quantiles[3 * _QUANTILES // 4] * (1 - _TIED):
        return 1.0
    ranks = _ranks(ticks, quantiles)
    return 1 - float(np.square(np.diff(ranks)).mean() / (2 * ranks.var()))


def _describe(ticks: Floats, correlation: float) -> _Reference:
    """Make a reference. The fewer and the more correlated its ticks, the more a change must show."""
    quantiles = _quantiles(ticks)
    ranks = _ranks(ticks, quantiles)
    error = len(ticks) ** -0.5
    inflation = 1 + 2 * max(correlation + error, 0)
    rule = (_ALLOWANCE + error, _THRESHOLD * inflation)
    return _Reference(quantiles, float(ranks.mean()), float(ranks.std()), *rule, _mean(ticks))


def _shifted_mean(recent: Floats, known: _Reference) -> float | None:
    """Give the mean level since the shift, if Page-Hinkley finds one in the recent ticks."""
    from river.drift import PageHinkley  # It takes seconds to import.

    test = PageHinkley(delta=known.allowance, threshold=known.threshold, alpha=1.0)
    scores = (_ranks(recent, known.quantiles) - known.centre) / known.spread
    # The test measures from its own running mean, which the zeros hold at the reference's.
    for score in [0.0] * _MOST_TICKS + scores.tolist():
        test.update(score)
        if test.drift_detected:
            gains = np.abs(np.cumsum(scores[::-1])) - known.allowance * np.arange(len(scores))
            return _mean(recent[-1 - int(gains.argmax()) :])
    return None


@kernel
def _fold(
    levels: Floats,
    size: int,
    ticks: Floats,
    count: int,
    sums: Floats,
    quantiles: Floats,
    centre: float,
    spread: float,
    allowance: float,
    threshold: float,
) -> tuple[int, int, bool]:
    """Average levels into ticks until they end, `ticks` is full or a sum passes the threshold.

    Gives the samples used, the ticks now held, and whether it stopped for one of the last two.
    """
    total, filled, up, down = sums[0], int(sums[1]), sums[2], sums[3]
    used, paused, weight = 0, False, 1 / size
    while used < len(levels) and not paused:
        part = levels[used : used + size - filled]
        for i in range(len(part)):
            total += part[i] * weight
        used += len(part)
        filled += len(part)
        if filled == size:
            rank = 0
            for k in range(len(quantiles)):
                rank += quantiles[k] < total * (1 - _TIED)
                rank -= quantiles[k] * (1 - _TIED) > total
            score = (rank - centre) / spread
            up, down = max(up + score - allowance, 0.0), max(down - score - allowance, 0.0)
            ticks[count] = total
            total, filled, count = 0.0, 0, count + 1
            paused = count == len(ticks) or max(up, down) > threshold
    sums[0], sums[1], sums[2], sums[3] = total, filled, up, down
    return used, count, paused
