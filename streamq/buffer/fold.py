"""The hot loop: samples into a block's running sums, a tile at a time.

A level holds until the next sample. Chunking changes only the order in which sums are added.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arguments import Floats
from ..compiled import kernel, summing_kernel
from .buckets import TABLE, Keys, load, unload
from .records import CARRY, CONTEXT, SPAN_COUNT, SPAN_GROWTH, TALLY
from .tile import (
    CHANGE,
    HIGHEST_LEVEL,
    IDLE,
    IDLE_SO_FAR,
    KEYS_END,
    LEVEL,
    ROWS_END,
    STEPS,
    TIME,
    add_extremes,
    add_falls,
    add_sums,
    classify,
    fill,
    scatter,
)

# A block takes at most this many spans of each length at a time, and looks for the drain rate in
# this many steps: more would sharpen no check.
_MOST_SPANS, _MOST_FALLS = 1024, 16_384


@kernel
def fold(
    table: Floats,
    touched: NDArray[np.bool_],
    keys: Keys,
    rows: Floats,
    tally_row: Floats,
    context_row: Floats,
    carry_row: Floats,
    levels: Floats,
    times: Floats,
) -> tuple[Keys, Floats]:
    """Add samples to a tally, in place, and return its histograms with the samples added."""
    tally, context = tally_row.view(TALLY)[0], context_row.view(CONTEXT)[0]
    carry = carry_row.view(CARRY)[0]
    load(table, touched, keys, rows, 0.0, 3 * TABLE)
    tile, tile_keys = np.empty(ROWS_END), np.empty(KEYS_END, np.uint32)
    done = 0
    while done < len(levels):
        tile[LEVEL], tile[TIME] = carry.level, carry.time
        count = fill(tile, levels[done:], times[done:], context.gap)
        if count:
            classify(tile, tile_keys, count, context)
            scatter(table, touched, tile, tile_keys, count, context, carry.peak)
            carry.still = add_sums(tally, tile, count, context.floor, carry.still > 0)
            add_extremes(tally, tile, count, context.floor, context.given_rate)
            if carry.phase < _MOST_FALLS:
                add_falls(tally, tile, min(count, _MOST_FALLS - int(carry.phase)), context.floor)
            _add_spans(tally, context, carry, tile, count)
            _follow_cycle(carry, tile, count, context.reference)
            carry.level, carry.time = tile[LEVEL + count], tile[TIME + count]
            carry.after_gap = 0
        done += count
        if count < STEPS and done < len(levels):
            _cross_gap(tally, context, carry, min(levels[done], HIGHEST_LEVEL), times[done])
            done += 1
    tally.last = carry.level
    tally.change = tally.last - tally.first - tally.unseen_change
    tally.top = max(tally.top, tally.high, carry.level)
    return unload(table, touched)


@kernel
def restart_spans(carry: Any) -> None:
    """Drop the unfinished spans, which may cross neither a gap nor a change of context."""
    carry.phase = 0
    for span in range(SPAN_COUNT):
        carry.span_level[span], carry.span_start[span] = carry.level, carry.time
        carry.span_idle[span] = 0


@kernel
def _cross_gap(tally: Any, context: Any, carry: Any, level: float, t: float) -> None:
    tally.gaps += 1
    tally.top = max(tally.top, carry.level)
    tally.unseen_change += level - carry.level
    if carry.after_gap:  # Gap after gap: the sampling has slowed down.
        context.gap *= 2
    carry.level, carry.time, carry.after_gap = level, t, 1
    carry.peak = max(carry.peak, level)
    restart_spans(carry)


@kernel
def _follow_cycle(carry: Any, tile: Floats, count: int, reference: float) -> None:
    """Bring the sums over the cycle in progress to the tile's end."""
    start = count
    while start > 0 and tile[LEVEL + start] > reference:
        start -= 1
    if start > 0:
        carry.peak = carry.cycle_time = carry.cycle_change = carry.cycle_squares = 0
    carry.cycle_time += tile[TIME + count] - tile[TIME + start]
    carry.cycle_change += tile[LEVEL + count] - tile[LEVEL + start]
    _add_to_cycle(carry, tile[start:], count - start)


@summing_kernel
def _add_to_cycle(carry: Any, tile: Floats, count: int) -> None:
    peak, squares = carry.peak, 0.0
    for i in range(count):
        peak = max(peak, tile[LEVEL + 1 + i])
        squares += tile[CHANGE + i] ** 2
    carry.peak = peak
    carry.cycle_squares += squares


@kernel
def _add_spans(tally: Any, context: Any, carry: Any, tile: Floats, count: int) -> None:
    """Add the spans of each length that end in the tile."""
    rate, deep_level = context.rate, context.floor + context.margin
    phase, length, summed = int(carry.phase), 1, False
    for span in range(SPAN_COUNT):
        length *= SPAN_GROWTH
        first, last = length - (phase & (length - 1)), min(count, _MOST_SPANS * length - phase)
        if last <= 0:
            continue
        if not summed:  # The shortest span's ends include those of all the others.
            _sum_idle(tile, first, count, length)
            summed = True
        level, start, idle = carry.span_level[span], carry.span_start[span], -carry.span_idle[span]
        works = work_squares = times = time_squares = work_time = deep_change = deep_time = 0.0
        spans = deep_spans = 0
        for end in range(first, last + 1, length):
            end_level, end_time = tile[np.uint32(LEVEL + end)], tile[np.uint32(TIME + end)]
            end_idle = tile[np.uint32(IDLE_SO_FAR + end)]
            time, change = end_time - start, end_level - level
            work = change + rate * (time - (end_idle - idle))
            deep = level > deep_level + rate * time
            spans += 1
            works += work
            work_squares += work * work
            times += time
            time_squares += time * time
            work_time += work * time
            deep_spans += deep
            deep_change += change * deep
            deep_time += time * deep
            level, start, idle = end_level, end_time, end_idle
        carry.span_level[span], carry.span_start[span] = level, start
        carry.span_idle[span] = tile[IDLE_SO_FAR + count] - idle
        tally.spans[span] += spans
        tally.work[span] += works
        tally.work_squares[span] += work_squares
        tally.time[span] += times
        tally.time_squares[span] += time_squares
        tally.work_time[span] += work_time
        tally.deep_spans[span] += deep_spans
        tally.deep_change[span] += deep_change
        tally.deep_time[span] += deep_time
    carry.phase += count


@summing_kernel
def _sum_idle(tile: Floats, first: int, count: int, length: int) -> None:
    """Accumulate the idle time up to every `length`-th step from `first`, and to the last."""
    start, end, total = 0, min(first, count), 0.0
    while start < count:
        for i in range(np.uint64(IDLE + start), np.uint64(IDLE + end)):
            total += tile[i]
        tile[IDLE_SO_FAR + end] = total
        start, end = end, min(end + length, count)
