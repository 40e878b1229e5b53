"""One block's summary of a backlog, and how two of them add."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arguments import Floats
from ..compiled import kernel
from .buckets import INPUTS, SCRATCH, TABLE, Keys, coarsen, load, unload
from .fold import restart_spans
from .records import CARRY, CONTEXT, DRAIN_TOLERANCE, FIRST_INPUT_SUM, FIRST_SUM, TALLY

_TALLY_SIZE = TALLY.itemsize // 8


class Summary(NamedTuple):
    """A tally and the sparse histograms that go with it."""

    tally: Floats
    keys: Keys
    rows: Floats


def begin(context: Floats, carry: Floats) -> Summary:
    """Start an empty summary where the carry stands."""
    return Summary(*_begin(context, carry))


def close(summary: Summary) -> Summary:
    """Shrink a summary that will get no more samples."""
    return Summary(summary.tally, *coarsen(summary.keys, summary.rows))


def merge(early: Summary, late: Summary) -> Summary:
    """Add two neighbouring summaries."""
    arrays: tuple[Any, ...] = (*SCRATCH, *early, *late)
    return Summary(*_merge(*arrays))


def checked(tally: Floats, keys: Keys, rows: Floats) -> Summary:
    """Rebuild a saved summary, checking all that the kernels rely on to stay in bounds."""
    ordered = keys.dtype == np.uint16 and keys.ndim == 1 and (keys[1:] > keys[:-1]).all()
    if not ordered or (len(keys) and keys[-1] >= 3 * TABLE):
        raise ValueError("a histogram's keys are out of order or out of range")
    return Summary(tally.reshape(_TALLY_SIZE), keys, rows.reshape(len(keys), 4))


@kernel
def same_rate(first: Any, second: Any) -> Any:
    """Tell whether two drain rates are one, as far as samples can show."""
    return np.abs(first - second) <= 2 * DRAIN_TOLERANCE * np.maximum(first, second)


@kernel
def _begin(context_row: Floats, carry_row: Floats) -> tuple[Floats, Keys, Floats]:
    context, carry = context_row.view(CONTEXT)[0], carry_row.view(CARRY)[0]
    restart_spans(carry)
    row = np.zeros(_TALLY_SIZE)
    tally = row.view(TALLY)[0]
    tally.first = tally.last = tally.top = carry.level
    tally.low = tally.least = math.inf
    tally.anchor, tally.rate = context.anchor, context.rate
    return row, np.empty(0, np.uint16), np.empty((0, 4))


@kernel
def add_tallies(early_row: Floats, late_row: Floats) -> Floats:
    """Add two tallies. Sums of input taken at an outdated drain rate are dropped."""
    row = late_row.copy()
    early, tally = early_row.view(TALLY)[0], row.view(TALLY)[0]
    for i in range(FIRST_SUM, len(row) if same_rate(early.rate, tally.rate) else FIRST_INPUT_SUM):
        row[i] += early_row[i]
    tally.first = early.first
    if early.low <= tally.low:
        tally.time_at_low = early.time_at_low + tally.time_at_low * (early.low == tally.low)
        tally.low = early.low
    if early.high >= tally.high:
        tally.time_at_high = early.time_at_high + tally.time_at_high * (early.high == tally.high)
        tally.high = early.high
    tally.top = max(early.top, tally.top)
    tally.least = min(early.least, tally.least)
    tally.excess = max(early.excess, tally.excess)
    tally.anchor = min(early.anchor, tally.anchor)
    # Of two different steepest falls the steeper stands, unless it is a lone glitch.
    same = same_rate(early.steepest, tally.steepest)
    steeper, other = (early, tally) if early.steepest > tally.steepest else (tally, early)
    glitch = steeper.steep_steps == 1 and other.steep_steps > 2
    kept, dropped = (other, steeper) if glitch else (steeper, other)
    tally.steepest = kept.steepest
    tally.steep_steps = kept.steep_steps + same * dropped.steep_steps
    tally.steep_fall = kept.steep_fall + same * dropped.steep_fall
    tally.steep_time = kept.steep_time + same * dropped.steep_time
    tally.nearly_steep_steps = kept.nearly_steep_steps + same * dropped.nearly_steep_steps
    return row


@kernel
def _merge(
    table: Floats,
    touched: NDArray[np.bool_],
    early_row: Floats,
    early_keys: Keys,
    early_rows: Floats,
    late_row: Floats,
    late_keys: Keys,
    late_rows: Floats,
) -> tuple[Floats, Keys, Floats]:
    early, late = early_row.view(TALLY)[0], late_row.view(TALLY)[0]
    anchor = min(early.anchor, late.anchor)
    stop = 3 * TABLE if same_rate(early.rate, late.rate) else INPUTS
    load(table, touched, early_keys, early_rows, early.anchor - anchor, stop)
    load(table, touched, late_keys, late_rows, late.anchor - anchor, 3 * TABLE)
    keys, rows = unload(table, touched)
    keys, rows = coarsen(keys, rows)
    return add_tallies(early_row, late_row), keys, rows
