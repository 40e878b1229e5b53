"""What the blocks so far say about a trace: its floor, its drain rate and its sampling step.

Medians over blocks are used throughout, so that one wild sample changes nothing.
"""

import math
from typing import Any

import numpy as np

from ..arguments import Floats
from ..compiled import kernel
from .records import CONTEXT, TALLY
from .summary import same_rate

# An outage is this many typical steps. Poisson sampling has such a step once in 500 million.
# It is not a whole number, so that no step of a regular grid ties with it.
GAP_STEPS = 10.3
# A floor is a lowest level that this many blocks share, and that holds for this share of the time.
_FLOOR_BLOCKS = 3
_FLOOR_SHARE = 0.01
# A drain rate is a steepest fall that is seen this often and stands out this much from slower ones.
_STEEP_STEPS = 5
_STEEP_SHARE = 0.3
# Counts stand still in more than this share of busy steps, and move by more than this share of
# their steepest fall at the least.
STILL_SHARE = 0.02
# If more steps than this share take no time, the clock is too coarse to show a rate.
_INSTANT_SHARE = 0.05
# Cycles of a buffer that seldom empties end this share of the way from its low to its mean.
_REFERENCE_SHARE = 0.4987
_CONTEXT_SIZE = CONTEXT.itemsize // 8


@kernel
def _median(values: Floats) -> float:
    """Give the lower median. There are few values, and numpy's own is slow to compile."""
    for value in values:
        below = at_most = 0
        for other in values:
            below += other < value
            at_most += other <= value
        if 2 * below < len(values) <= 2 * at_most:
            return float(value)
    return 0.0


@kernel
def resting_level(tallies: Any) -> float:
    """Find the level at which the buffer rests: zero, unless it keeps returning to another."""
    duration, floor = tallies.duration.sum(), math.inf
    for low in tallies.low:
        matches = lower = rises = 0
        time = 0.0
        for tally in tallies:
            matches += tally.low == low
            lower += tally.low < low
            rises += tally.low == low and tally.high > low
            time += tally.time_at_low * (tally.low == low)
        if rises and matches >= _FLOOR_BLOCKS * max(lower, 1) and time >= _FLOOR_SHARE * duration:
            floor = min(floor, low)
    return floor if floor < math.inf else 0.0


@kernel
def is_resampled(tallies: Any) -> bool:
    """Tell whether values repeat on a schedule, as when a query is finer than its scrape.

    Two moves in a row, or two repeats, are then far rarer than chance would make them.
    """
    busy, still = tallies.busy_steps.sum(), tallies.still_steps.sum()
    rarer = min(still, busy - still)
    expected_pairs = rarer * rarer / busy
    return bool(expected_pairs >= 10 and rarer - tallies.switches.sum() / 2 < expected_pairs / 4)


@kernel
def inferred_rate(tallies: Any) -> float:
    """Find the drain rate as the steepest fall, repeated; zero if the trace shows none."""
    rate = 0.0
    for candidate in tallies.steepest:
        steps = nearly = fall = time = 0.0
        matches = steeper = 0
        for tally in tallies:
            if same_rate(tally.steepest, candidate):
                steps, nearly = steps + tally.steep_steps, nearly + tally.nearly_steep_steps
                fall, time = fall + tally.steep_fall, time + tally.steep_time
                matches += 1
            else:
                steeper += tally.steepest > candidate
        # Each block's steepest fall matches itself, which is no sign of an atom.
        stands_out = steps - matches >= _STEEP_SHARE * (nearly - matches)
        if stands_out and steps >= _STEEP_STEPS * (1 + steeper) and 4 * steeper <= len(tallies):
            rate = max(rate, fall / time)
    stands_still = tallies.still_steps.sum() > STILL_SHARE * tallies.busy_steps.sum()
    step = tallies.duration.sum() / tallies.steps.sum()
    counted = stands_still and tallies.least.min() - tallies.low.min() > STILL_SHARE * rate * step
    coarse_clock = tallies.instant_steps.sum() > _INSTANT_SHARE * tallies.steps.sum()
    return 0.0 if counted or coarse_clock or is_resampled(tallies) else rate


@kernel
def survey(rows: Floats, given_rate: float, given_floor: float, gap: float) -> Floats:
    """Derive a context from the tallies of blocks that cover some time.

    A `given_rate` of zero and a negative `given_floor` mean unknown. `gap` is the present one.
    """
    tallies: Any = rows.reshape(-1).view(TALLY)
    row = np.zeros(_CONTEXT_SIZE)
    context = row.view(CONTEXT)[0]
    context.given_rate = context.rate = given_rate
    context.floor = context.anchor = context.reference = max(given_floor, 0.0)
    context.gap = gap
    if len(tallies) == 0:
        return row
    if given_floor < 0:
        context.floor = context.anchor = context.reference = resting_level(tallies)
    if given_rate == 0:
        context.rate = inferred_rate(tallies)
    if context.rate == given_rate:
        context.margin = _median(tallies.excess)
    low, high = _median(tallies.low), _median(tallies.high)
    if low - context.floor > high - low:
        context.anchor = low
    at_floor = (tallies.time_at_low * (tallies.low <= context.floor)).sum()
    if at_floor < _FLOOR_SHARE * tallies.duration.sum() and high > low:
        mean = _median(tallies.area / tallies.duration)
        context.reference = max(context.floor, low + _REFERENCE_SHARE * (mean - low))
    # The step that a moment picked at random falls in: a mean that zero steps cannot lower.
    latest = tallies[-_FLOOR_BLOCKS:]
    context.gap = GAP_STEPS * (latest.step_squares / latest.duration).max()
    return row
