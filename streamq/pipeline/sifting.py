"""The kernel that decides which of a key's rows to believe.

Each verdict depends on the rows before it and on at most `WITNESSES` after it, so how the rows are
cut into batches never matters.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ..arguments import Floats
from ..compiled import kernel

USED, BAD_TIME, BAD_VALUE, LATE, AHEAD, ADRIFT = range(6)

# A row that leaps ahead, and a key's first row, wait for this many more. Two of them that fall
# before it refute it, so up to three stray rows in succession are caught.
WITNESSES = 4
# A leap is a step this many times the reach: a little more than the longest recent step.
_LEAP = 10.0
_REACH_MARGIN, _REACH_DECAY, _REACH_GROWTH = 1.5, 0.99, 4.0
# A last row, which has no witness, is refused if it leaps this many reaches and seconds.
_LONE_LEAP, _LONE_SECONDS = 100.0, 3600.0
# A first row this long before its witnesses (ten years) has a default time, such as zero.
_ADRIFT_SECONDS = 3e8
# The clock was set back if this many rows in succession are late, and at their pace it would take
# `_HOPELESS_ROWS` more to catch up. That is over half a day of one-second samples.
SET_BACK_ROWS = 100
_HOPELESS_ROWS = 50_000
# Far beyond any real time, and small enough to compute with.
_LARGEST_TIME = 1e30


def new_clock() -> Floats:
    """Give the state before any row: the newest time, the reach, and the length and
    first time of the present run of late rows."""
    return np.array([-math.inf, 0.0, 0.0, 0.0])


@kernel
def sift(
    times: Floats,
    values: Floats,
    largest: float,
    grace: float,
    ending: bool,
    clock: Floats,
    verdicts: NDArray[np.uint8],
) -> tuple[int, int, bool]:
    """Mark the rows to refuse in `verdicts`, which starts as zeros.

    Give how many rows were decided, how many of them were refused, and whether the clock was set
    back. Unless the rows are `ending`, it stops at one whose witnesses have yet to come.
    """
    newest, reach, late_run, late_since = clock
    row = refused = 0
    set_back = False
    while row < len(times) and not set_back:
        t = times[row]
        step = t - newest
        verdict = USED
        if not abs(t) <= _LARGEST_TIME:
            verdict = BAD_TIME
        elif not 0 <= values[row] <= largest:
            verdict = BAD_VALUE
        elif 0 < step <= reach:
            newest, late_run = t, 0.0
            reach *= _REACH_DECAY
        elif t < newest - grace:
            verdict = LATE
            late_since = late_since if late_run else t
            late_run += 1
            if late_run == SET_BACK_ROWS:
                pace = (t - late_since) / SET_BACK_ROWS
                set_back, late_run = 0 < pace * _HOPELESS_ROWS < -step, 0.0
        elif step <= 0:
            late_run = 0.0
        elif step <= max(_LEAP * reach, grace):
            newest, reach, late_run = t, _REACH_MARGIN * step, 0.0
        else:
            later = times[row + 1 : row + 1 + WITNESSES]
            if len(later) < WITNESSES and not ending:
                break
            verdict = _judge_leap(t, later, newest, reach, grace)
            if verdict == USED:
                if step < math.inf:
                    reach = min(step, _REACH_GROWTH * reach) if reach else step
                newest, late_run = t, 0.0
        if verdict != USED:
            verdicts[row] = verdict
            refused += 1
        row += 1
    clock[0], clock[1], clock[2], clock[3] = newest, reach, late_run, late_since
    return row, refused, set_back


@kernel
def _judge_leap(t: float, later: Floats, newest: float, reach: float, grace: float) -> int:
    against = agreeing = distant = 0
    for witness in later:
        against += newest - grace <= witness < t - grace
        agreeing += witness >= t - grace
        distant += witness > t + _ADRIFT_SECONDS
    if against >= 2:
        return AHEAD
    if newest == -math.inf:
        together = distant == WITNESSES and abs(later[-1] - later[0]) < _ADRIFT_SECONDS / 10
        return ADRIFT if together else USED
    if reach and not agreeing and (against or t - newest > max(_LONE_LEAP * reach, _LONE_SECONDS)):
        return AHEAD
    return USED
