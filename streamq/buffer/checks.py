"""The model checks behind every status. Each is made once, and only when it is needed."""

import math
from functools import cached_property

import numpy as np

from ..arguments import Floats
from ..estimate import Check
from .ceiling import has_ceiling
from .context import STILL_SHARE
from .decay import FIT_CLUSTERS, Decay, fit_decay
from .exponent import grid_exponent, has_increments, increment_exponent
from .heavy import Pareto, jump_tail, peak_tail
from .idle import hides_idle_time, lingers
from .load import balance_load, dispersions, empties, increment_loads
from .steadiness import is_steady
from .window import Window

NAMES = (
    "methods agree",
    "independent input",
    "steady over time",
    "light tail",
    "no ceiling",
    "rests at zero",
    "even drain",
    "fresh samples",
)
# Standard errors from which a difference is real: with 20 blocks, chance gives it once in 400.
_SIGNIFICANT = 3.5
# Smaller relative differences do not matter, however much data shows them.
_NEGLIGIBLE = 0.02
_NEGLIGIBLE_DISPERSION = math.log(1.25)
# A drain is uneven if the level can fall further than it by this share of a step's worth.
_UNEVEN_SHARE = 0.05
# The highest peak is a surprise if an exponential tail expects fewer than this many there.
_UNLIKELY_PEAK = 0.05
# Outages may take this share of the steps.
_MOST_GAPS = 0.05
# The mean step may differ by this factor between blocks that have this many.
_MOST_STEP_RATIO, _FULL_BLOCK_STEPS = 2.5, 50


class Checks:
    """The checks of one window, and the fits that they share with the estimators."""

    def __init__(self, window: Window) -> None:
        self._window = window

    def all(self) -> list[Check]:
        """Make every check, in the order of `NAMES`."""
        return [
            *(self.agreement, self.independence, self.steady, self.tail),
            *(self.ceiling, self.rest, self.drain, self.sampling),
        ]

    @cached_property
    def decay(self) -> Decay:
        """The exponential fit to the levels."""
        return fit_decay(self._window)

    @cached_property
    def jumps(self) -> Pareto | None:
        """The fit to the largest amounts of work that came in one step."""
        return jump_tail(self._window)

    @cached_property
    def peaks(self) -> Pareto | None:
        """The fit to the highest maxima of cycles, unless the jobs say all there is to know."""
        explained = self.decay.peaks_beyond(self._window, 0) > _UNLIKELY_PEAK
        if explained and self.jumps and self.independence.passed:
            return None
        return peak_tail(self._window, self.decay.first)

    @cached_property
    def loads(self) -> list[Floats]:
        """The load from increments over longer and longer spans."""
        window = self._window
        return increment_loads(window) if window.rate and not window.resampled else []

    @cached_property
    def drains_evenly(self) -> bool:
        """Whether the level falls at the drain rate and no faster, as a workload does."""
        window = self._window
        even = window.margin <= _UNEVEN_SHARE * window.rate * window.step
        return bool(window.rate and even and not window.resampled)

    @cached_property
    def is_levy(self) -> bool:
        """Whether the increments may stand for the input's whole law."""
        doubts = (self.agreement, self.drain, self.steady, self.sampling)
        usable = self.independence.passed and has_increments(self._window)
        return bool(usable and all(check.passed is not False for check in doubts))

    @cached_property
    def agreement(self) -> Check:
        """φ from the levels equals φ from the increments."""
        window, passed = self._window, None
        if self.drains_evenly and empties(window) and has_increments(window):
            alpha = 1 / window.busy_height
            grid, increments = grid_exponent(window, alpha), increment_exponent(window, alpha)
            passed = not self._differs(grid - increments, _NEGLIGIBLE * window.rate * alpha)
        reason = "Two ways of measuring the input disagree, as happens when it comes in bursts"
        return _check(0, passed, f"{reason} or reacts to the backlog; leave a wide margin.")

    @cached_property
    def independence(self) -> Check:
        """The input's variance per second is the same over every span."""
        window, passed = self._window, None
        if not empties(window) and window.cycles >= FIT_CLUSTERS:
            # Unseen idle time would pass for input, so the drift far above it is compared instead.
            passed = self.drain.passed if not self.drains_evenly else None
        elif window.rate and not window.resampled and (found := dispersions(window)).shape[1] > 1:
            ratios = np.log(found[:, 1:] / found[:, :1])
            # A variance from n spans is no better than a normal sample's, whatever the blocks say.
            least = np.sqrt(2 / window.sums["spans"][0, 1 : found.shape[1]])
            errors = np.maximum(window.jackknife.errors(ratios), least)
            bar = np.maximum(_SIGNIFICANT * errors, _NEGLIGIBLE_DISPERSION)
            passed = bool(np.isfinite(ratios[0]).all() and (np.abs(ratios[0]) <= bar).all())
        reason = "The input is correlated over time (it comes in bursts or on a schedule)"
        return _check(1, passed, f"{reason}; leave a wide margin.")

    @cached_property
    def steady(self) -> Check:
        """All blocks look alike."""
        reason = "The queue behaves differently from one stretch of time to the next"
        passed = is_steady(self._window, self.decay.first)
        return _check(2, passed, f"{reason}; use a shorter window, or plan for its worst stretch.")

    @cached_property
    def tail(self) -> Check:
        """The largest jobs and the highest peaks thin out exponentially."""
        fits = [fit for fit in (self.jumps, self.peaks) if fit]
        if any(fit.is_heavy for fit in fits) or self.decay.bend < 0:
            reason = "The tail is heavy: rare bursts may be far larger than any seen so far"
            return _check(3, False, f"{reason}, so plan for the top of the interval.")
        tested = bool(fits) or self.decay.clusters >= FIT_CLUSTERS
        return _check(3, True if tested else None, "")

    @cached_property
    def ceiling(self) -> Check:
        """The level is free to rise."""
        top = self._window.floor + self._window.highest
        reason = f"The level never passes {top:,.6g}, as at a ceiling, so nothing above can be seen"
        passed = not has_ceiling(self._window)
        return _check(4, passed, f"{reason}; count what is dropped, or measure further upstream.")

    @cached_property
    def rest(self) -> Check:
        """An idle buffer reads zero, or the resting level that was given."""
        window = self._window
        if window.floor and not window.floor_is_given:
            reason = f"The level rests at {window.floor:,.6g}, which is taken as empty"
            return _check(5, False, f"{reason}; give the resting level to confirm it.")
        reason = "The level hovers above zero without growing, so idle time cannot be seen"
        passed = (
            not (hides_idle_time(window) or lingers(window))
            if window.cycles >= FIT_CLUSTERS
            else None
        )
        return _check(5, passed, f"{reason}; use raw samples, or give the resting level.")

    @cached_property
    def drain(self) -> Check:
        """The buffer drains at the stated rate whenever it holds anything."""
        window = self._window
        if window.shown_rate and abs(window.shown_rate / window.rate - 1) > _NEGLIGIBLE:
            reason = f"The level falls by {window.shown_rate:,.6g} a second"
            return _check(6, False, f"{reason}, not {window.rate:,.6g}; check the drain rate.")
        reason = "The drain moves in packets or bursts, so an empty buffer need not be idle"
        still = window.sums["still_steps"][0] > STILL_SHARE * window.sums["busy_steps"][0]
        packets = still and not (self.drains_evenly or window.resampled or window.is_counted)
        if not window.rate:
            return _check(6, False if packets else None, f"{reason}; give the drain rate.")
        loads = [*self.loads[:3], *([balance_load(window)] if empties(window) else [])]
        differ = [self._differs(load - loads[0], _NEGLIGIBLE) for load in loads[1:]]
        passed = not (packets or any(differ)) if packets or differ else None
        if self.drains_evenly:
            # Bursts also part the increments from the balance, but they differ from span to span.
            slotted = len(differ) > 1 and differ[-1] and not any(differ[:-1]) and empties(window)
            passed = not (slotted and self.independence.passed)
        return _check(6, passed, f"{reason}; check the drain rate, and go by the whole interval.")

    @cached_property
    def sampling(self) -> Check:
        """Each sample is a new reading, and few are missing."""
        window = self._window
        if window.resampled:
            reason = "Each value is repeated, as when a query's step is finer than the scrape"
            return _check(7, False, f"{reason}; use the scrape's own step.")
        if self.bunched:
            reason = "The samples come in bunches with gaps between them, which carry no weight"
            return _check(7, False, f"{reason}; sample on a timer.")
        full = window.blocks["steps"] >= _FULL_BLOCK_STEPS
        steps = window.blocks["duration"][full] / window.blocks["steps"][full]
        passed = not full.any() or bool(steps.max() <= _MOST_STEP_RATIO * steps.min())
        return _check(7, passed, "The sampling step has changed; use a shorter window.")

    @property
    def bunched(self) -> bool:
        """Whether so many steps are outages that the rest may not be a fair sample of time."""
        sums = self._window.sums
        return bool(sums["gaps"][0] > 2 + _MOST_GAPS * sums["steps"][0])

    def _differs(self, difference: Floats, negligible: float) -> bool:
        bar = max(_SIGNIFICANT * self._window.jackknife.error(difference), negligible)
        return bool(abs(difference[0]) > bar)


def _check(index: int, passed: bool | None, reason: str) -> Check:
    return Check(NAMES[index], passed, reason if passed is False else None)
