"""The passes over one tile of samples, each simple enough for the processor's vector units.

A tile is one array with a row of `ROW` numbers for each quantity, so that the compiler can see
that rows do not overlap. Step i runs from sample i to sample i + 1, at the level of sample i.
"""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..arguments import Floats
from ..compiled import add_three, kernel, summing_kernel
from .buckets import INPUTS, OCTAVE_BITS, PEAKS, RESTARTS, SPARE, TURNS, ZERO, key_of
from .records import DRAIN_TOLERANCE

TileKeys: TypeAlias = NDArray[np.uint32]

# Steps in a tile, which then fits the first-level cache.
STEPS = 384
ROW = STEPS + 8
LEVEL, TIME, STEP, CHANGE, WORK, USED, IDLE, IDLE_SO_FAR, ROWS_END = range(0, 9 * ROW, ROW)
_PEAK_KEYS, _ENDED_KEYS, KEYS_END = 2 * ROW, 3 * ROW, 4 * ROW
# Higher levels count as this one, so that their squares stay finite.
HIGHEST_LEVEL = 1e100
# Eight buckets to the octave are enough for increments. The factor moves their edges away from
# round numbers, where rounding would split an atom.
_INPUT_KEY_MASK, _OFF_ROUND = ~3, 1.0137
# A step that would just empty the buffer still shows all of its input, whichever way it rounds.
_ALMOST = 1 - 1e-6
# A true drain rate is an atom: it stands out from the falls within this many tolerances of it.
_NEARLY = 10


@kernel
def fill(tile: Floats, levels: Floats, times: Floats, gap: float) -> int:
    """Put samples after the tile's first, and count the steps before the first gap."""
    count = min(len(levels), STEPS)
    for i in range(count):
        tile[LEVEL + 1 + i] = min(abs(levels[i]), HIGHEST_LEVEL)  # No minus zero.
        tile[TIME + 1 + i] = times[i]
    gaps = 0
    for i in range(count):
        tile[STEP + i] = tile[TIME + 1 + i] - tile[TIME + i]
        tile[CHANGE + i] = tile[LEVEL + 1 + i] - tile[LEVEL + i]
        gaps += tile[STEP + i] > gap
    for i in range(count if gaps else 0):
        if tile[STEP + i] > gap:
            return i
    return count


@kernel
def classify(tile: Floats, keys: TileKeys, count: int, context: Any) -> None:
    """Find each step's work, whether it shows that work whole, its idle time and its buckets."""
    floor, anchor, rate = context.floor, context.anchor, context.rate
    deep_level, reference = floor + context.margin, context.reference
    for i in range(count):
        level, step, following = tile[LEVEL + i], tile[STEP + i], tile[LEVEL + 1 + i]
        busy = level > floor
        deep = busy & (level > deep_level + _ALMOST * rate * step)
        drained = rate * step if deep else 0.0
        work = tile[CHANGE + i] + drained if deep | (not busy) else 0.0
        noticed = abs(work) > DRAIN_TOLERANCE * drained
        tile[USED + i], tile[WORK + i] = 1.0 if deep | (not busy) else 0.0, work
        tile[IDLE + i] = step * ((0.0 if busy else 0.5) + (0.0 if following > floor else 0.5))
        # A run of additions to one row would each wait for the last, so zeros take turns.
        key, turn = key_of(level - anchor), i & (TURNS - 1)
        keys[i] = key if key != ZERO else SPARE + turn
        work_key = (key_of(work * _OFF_ROUND) & _INPUT_KEY_MASK) + (INPUTS if busy else RESTARTS)
        keys[ROW + i] = work_key if noticed else SPARE + (TURNS if busy else 2 * TURNS) + turn
        keys[_PEAK_KEYS + i] = key if level > reference else 0
    keys[_PEAK_KEYS + count] = tile[LEVEL + count] > reference


@kernel
def scatter(
    table: Floats,
    touched: NDArray[np.bool_],
    tile: Floats,
    keys: TileKeys,
    count: int,
    context: Any,
    peak: float,
) -> None:
    """Add the steps, and the maxima of the cycles that end, to the histograms.

    `peak` is the first cycle's maximum so far.
    """
    anchor, ended = context.anchor, np.uint64(_ENDED_KEYS)
    highest = np.uint64(key_of(peak - anchor) * (peak > context.reference))
    for i in range(count):
        key, step, height = keys[i], tile[STEP + i], tile[LEVEL + i] - anchor
        add_three(table, key, step, step * height, step * height * height)
        touched[key >> np.uint32(OCTAVE_BITS)] = True
        key, work = keys[ROW + i], tile[WORK + i]
        add_three(table, key, tile[USED + i], work, work * work)
        touched[key >> np.uint32(OCTAVE_BITS)] = True
        keys[ended] = highest = max(highest, np.uint64(keys[_PEAK_KEYS + i]))
        goes_on = np.uint64(keys[_PEAK_KEYS + 1 + i] > 0)
        ended += np.uint64(highest > 0) & ~goes_on
        highest &= -goes_on
    for key in keys[_ENDED_KEYS:ended]:
        table[key, PEAKS] += 1
        touched[key >> np.uint32(OCTAVE_BITS)] = True


@summing_kernel
def add_sums(tally: Any, tile: Floats, count: int, floor: float, was_still: bool) -> bool:
    """Add the plain sums, and tell whether the last step was busy and still."""
    duration = step_squares = area = idle = squares = input_time = input_squares = 0.0
    steps = busy_steps = still_steps = 0
    for i in range(count):
        level, step, change = tile[LEVEL + i], tile[STEP + i], tile[CHANGE + i]
        busy = level > floor
        deep_step = step * tile[USED + i] if busy else 0.0
        duration += step
        step_squares += step * step
        area += step * level
        idle += 0.0 if busy else step
        squares += change * change
        input_time += deep_step
        input_squares += deep_step * deep_step
        steps += step > 0
        busy_steps += busy
        still_steps += busy & (change == 0)
    tally.duration += duration
    tally.step_squares += step_squares
    tally.area += area
    tally.idle += idle
    tally.change_squares += squares
    tally.input_time += input_time
    tally.input_time_squares += input_squares
    tally.steps += steps
    tally.instant_steps += count - steps
    tally.busy_steps += busy_steps
    tally.still_steps += still_steps
    switches = int(was_still and not still_steps)
    still = was_still and still_steps > 0
    for i in range(count if still_steps else 0):
        now = (tile[LEVEL + i] > floor) & (tile[CHANGE + i] == 0)
        switches += now != still
        still = now
    tally.switches += switches
    return bool(still)


@summing_kernel
def add_extremes(tally: Any, tile: Floats, count: int, floor: float, given_rate: float) -> None:
    """Follow the lowest and highest levels, with the time at each, and the largest fall."""
    # Positive floats are in the order of their bits, and only integers are compared in bulk.
    lows, highs = _bits(tally.low), _bits(tally.high)
    leasts, excesses = _bits(tally.least), _bits(tally.excess)
    for i in range(count):
        level = tile[LEVEL + i]
        lows, highs = min(lows, _bits(level)), max(highs, _bits(level))
        leasts = min(leasts, _bits(level if level > floor else math.inf))
        excesses = max(excesses, _bits(-(tile[CHANGE + i] + given_rate * tile[STEP + i])))
    low, high = _number(lows), _number(highs)
    at_low = tally.time_at_low if low == tally.low else 0.0
    at_high = tally.time_at_high if high == tally.high else 0.0
    for i in range(count):
        at_low += tile[STEP + i] * (tile[LEVEL + i] == low)
        at_high += tile[STEP + i] * (tile[LEVEL + i] == high)
    tally.low, tally.time_at_low, tally.high, tally.time_at_high = low, at_low, high, at_high
    tally.least, tally.excess = _number(leasts), _number(excesses)


@kernel
def _bits(number: float) -> Any:
    return np.float64(number).view(np.int64)


@kernel
def _number(bits: int) -> Any:
    return np.int64(bits).view(np.float64)


@kernel
def add_falls(tally: Any, tile: Floats, count: int, floor: float) -> None:
    """Follow the steepest fall that stopped short of the floor, and count its repeats."""
    if _add_repeats(tally, tile, count, floor):
        return
    start = 0
    for i in range(count):
        fall, step = -tile[CHANGE + i], tile[STEP + i]
        steeper = fall > tally.steepest * (1 + DRAIN_TOLERANCE) * step
        if steeper and step > 0 and tile[LEVEL + 1 + i] > floor:
            tally.steepest, start = fall / step, i
    tally.steep_steps = tally.steep_fall = tally.steep_time = tally.nearly_steep_steps = 0
    _add_repeats(tally, tile[start:], count - start, floor)


@summing_kernel
def _add_repeats(tally: Any, tile: Floats, count: int, floor: float) -> bool:
    """Count the falls at the steepest rate, and tell whether there was no steeper one."""
    tolerance = tally.steepest * DRAIN_TOLERANCE
    most, least = tally.steepest * (1 + DRAIN_TOLERANCE), tally.steepest - tolerance
    nearly = tally.steepest - _NEARLY * tolerance
    steeper = steps = near_steps = 0
    falls = time = 0.0
    for i in range(count):
        step, change = tile[STEP + i], tile[CHANGE + i]
        fall = -change if (tile[LEVEL + 1 + i] > floor) & (step > 0) else 0.0
        steep = fall > least * step
        steeper += fall > most * step
        steps += steep
        near_steps += fall > nearly * step
        falls += fall if steep else 0.0
        time += step if steep else 0.0
    tally.steep_steps += steps
    tally.nearly_steep_steps += near_steps
    tally.steep_fall += falls
    tally.steep_time += time
    return steeper == 0
