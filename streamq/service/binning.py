"""Count events in bins, and work out over what time each counter reading built up.

Bins are sparse: `index` numbers the occupied ones in increasing order, and `counts` has a row for
each and a column for each stream. Silence takes neither space nor time.
"""

import math

import numpy as np

from ..arguments import Floats
from ..compiled import kernel
from .events import Integers

# The longest run of missed readings, in steps, over which a count is spread back.
MAX_SPREAD = 64
# A gap of more than this many steps has a step with no count in it.
GAP = 1.5
# A stream that counts this many a step is silent for one step in 400.
BUSY_COUNT = 6.0
# A hole is filled evenly if the count after it is within this factor of the usual rate.
RATE_FACTOR = 2.0
# Otherwise it spoils its segments, if it should have held this many events.
SPOILING_COUNT = 20.0
# Rows that say "nothing happened" show that a step with no row was not read. Each earns a credit
# and each other row costs a little, so that one zero in 200 rows keeps the credit up.
CREDIT_NEEDED, CREDIT_LIMIT, CREDIT_COST = 4.5, 20.0, 0.005
# The weight of the latest reading in the running means.
RECENT = 1 / 32
# Bins are numbered exactly up to here.
LAST_BIN = 2.0**53

# What is kept of all rows: the latest time, the credit, the ends of the latest hole, the running
# mean of the readings' intervals, and the time before which unfinished segments are spoilt.
LATEST, CREDIT, HOLE_START, HOLE_END, PACE, SPOILT = range(6)
# And of each stream: the time and interval of its latest count, and the running means of the
# counts, of the gaps between them and of their intervals.
_TIME, _INTERVAL, _COUNT, _GAP, _SPAN = range(5)


def no_rows() -> Floats:
    """Give what is kept of all rows, before the first."""
    return np.array([-np.inf, 0.0, -np.inf, -np.inf, 0.0, -np.inf])


def no_counts(streams: int) -> Floats:
    """Give what is kept of each stream, before its first count."""
    return np.tile([-np.inf, 1.0, 0.0, 0.0, 0.0], (streams, 1))


@kernel
def bin_events(
    changes: Floats,
    times: Floats,
    nodes: Integers,
    origin: float,
    width: float,
    steps: Floats,
    rows: Floats,
    streams: Floats,
    index: Integers,
    counts: Floats,
    used: int,
) -> tuple[int, int]:
    """Add events to the first `used` bins and on, until they or the room run out.

    A stream with a clock step has each count spread evenly over its interval. Returns the number
    of events taken and of bins now in use. A row that spoils segments is always the first of a
    call, so that the same segments are unfinished then, however the rows were split.
    """
    step = steps.max()
    for event in range(len(times)):
        if used + MAX_SPREAD + 2 > len(index):
            return event, used
        t, count = times[event], abs(changes[event])
        stream = 2 * nodes[event] + (changes[event] < 0)
        end = min((t - origin) / width, LAST_BIN)
        start = end
        if step > 0:
            if t - rows[LATEST] > GAP * step and _is_unread(step, rows, streams):
                if _spoils(count, t - rows[LATEST], step, streams, stream):
                    if event:
                        return event, used
                    rows[SPOILT] = t + step
                rows[HOLE_START], rows[HOLE_END] = rows[LATEST], t
            rows[LATEST] = t
            earned = 1.0 if count == 0 else -CREDIT_COST
            rows[CREDIT] = min(max(rows[CREDIT] + earned, 0.0), CREDIT_LIMIT)
            if count > 0:
                interval = _interval(count, t, steps[stream], rows, streams, stream)
                start = max(end - min(interval, MAX_SPREAD * step) / width, 0.0)
        if count == 0:
            continue
        first = int(start)
        for number in range(first, max(math.ceil(end), first + 1)):
            row = used
            while row > 0 and index[row - 1] > number:
                row -= 1
            if row == 0 or index[row - 1] < number:
                for later in range(used, row, -1):
                    index[later] = index[later - 1]
                    for column in range(len(steps)):
                        counts[later, column] = counts[later - 1, column]
                index[row] = number
                for column in range(len(steps)):
                    counts[row, column] = 0.0
                row, used = row + 1, used + 1
            overlap = min(end, number + 1) - max(start, number)
            counts[row - 1, stream] += count * overlap / (end - start) if end > start else count
    return len(times), used


@kernel
def _is_unread(step: float, rows: Floats, streams: Floats) -> bool:
    """Say whether a gap in the rows is missed readings: zeros are reported, or too unlikely."""
    if rows[CREDIT] > CREDIT_NEEDED:
        return True
    came = went = 0.0
    for stream in range(len(streams)):
        steady = streams[stream, _GAP] < GAP * streams[stream, _SPAN]
        steady = steady and rows[LATEST] - streams[stream, _TIME] < step
        if steady and stream % 2:
            went += streams[stream, _COUNT]
        elif steady:
            came += streams[stream, _COUNT]
    return 2 * min(came, went) > BUSY_COUNT


@kernel
def _spoils(count: float, gap: float, step: float, streams: Floats, stream: int) -> bool:
    """Say whether a hole would leave a notch in all streams at once, like service in no time."""
    rate = 0.0
    for other in range(len(streams)):
        rate += streams[other, _COUNT] / max(streams[other, _GAP], 1e-300)
    due = streams[stream, _COUNT] * gap / max(streams[stream, _GAP], 1e-300)
    filled = gap <= MAX_SPREAD * step and due / RATE_FACTOR - 2 <= count
    return not filled and rate * (gap - step) > SPOILING_COUNT


@kernel
def _interval(
    count: float, t: float, step: float, rows: Floats, streams: Floats, stream: int
) -> float:
    """Give the time before `t` in which a count built up."""
    gap = t - streams[stream, _TIME]
    if gap > 0:
        usual, usual_gap = streams[stream, _COUNT], streams[stream, _GAP]
        busy = usual >= BUSY_COUNT and usual_gap < GAP * streams[stream, _SPAN]
        caught_up = busy and 1 / RATE_FACTOR < count * usual_gap / (usual * gap) < RATE_FACTOR
        if gap < GAP * step or (caught_up and count * usual_gap > GAP * usual * step):
            interval = gap
        elif t - rows[HOLE_END] < step:
            interval = min(gap, t - rows[HOLE_START])
        else:
            interval = step
        streams[stream, _TIME], streams[stream, _INTERVAL] = t, interval
        if t > rows[SPOILT] and gap < math.inf:
            weight = RECENT if usual else 1.0
            streams[stream, _COUNT] += weight * (count - usual)
            streams[stream, _GAP] += weight * (gap - usual_gap)
            streams[stream, _SPAN] += weight * (interval - streams[stream, _SPAN])
            rows[PACE] += RECENT / 8 * (interval - rows[PACE])
    return float(streams[stream, _INTERVAL])
