"""The fixed-size records that the kernels keep. Their fields are part of the saved format.

Each is stored as a plain row of floats and read through ``row.view(DTYPE)``.
"""

import numpy as np

from ..arguments import Floats

# Input is also summed over spans of 4, 16, ... 4096 steps.
SPAN_GROWTH = 4
SPAN_COUNT = 6
# Two falls are at the same rate, and a step brought no work, to within this share of the drain.
# It admits levels rounded to three figures and clock noise of a few parts in a thousand.
DRAIN_TOLERANCE = 0.004

# What the kernel assumes while it folds samples. Blocks that came before decide it.
CONTEXT = np.dtype(
    [
        ("floor", float),  # the level that counts as empty
        ("anchor", float),  # levels are bucketed by their distance from this
        ("reference", float),  # a cycle ends at or below this
        ("rate", float),  # the drain rate, given or inferred; 0 if there is none
        ("given_rate", float),
        ("margin", float),  # how much further than the drain a level can fall in a step
        ("gap", float),  # a longer step is an outage
    ]
)

_EXTREMES = [
    "first",
    "last",
    "low",
    "time_at_low",
    "high",
    "time_at_high",
    "top",  # `high`, but counting samples that have held for no time yet
    "least",  # the lowest level above the floor
    "excess",  # the largest fall beyond the given drain
    "steepest",  # the fastest fall, per second
    "steep_steps",  # steps that fell that fast
    "steep_fall",
    "steep_time",
    "nearly_steep_steps",
    "anchor",
    "rate",
]
_SUMS = [
    "duration",
    "steps",  # those that took time
    "instant_steps",
    "step_squares",
    "gaps",
    "area",  # ∫ level dt
    "idle",
    "change",
    "unseen_change",  # across gaps
    "change_squares",
    "busy_steps",
    "still_steps",  # busy steps in which the level did not move
    "switches",  # between still and moving
]
# These, like the histograms of input, mean something only together with `rate`.
_INPUT_SUMS = ["input_time", "input_time_squares"]
_SPAN_SUMS = [
    "spans",
    "work",  # what arrived: the change in level plus what was drained
    "work_squares",
    "time",
    "time_squares",
    "work_time",
    "deep_spans",  # those that began too high to reach the floor
    "deep_change",
    "deep_time",
]

# A block's running sums.
TALLY = np.dtype(
    [(name, float) for name in _EXTREMES + _SUMS + _INPUT_SUMS]
    + [(name, float, SPAN_COUNT) for name in _SPAN_SUMS]
)
FIRST_SUM = len(_EXTREMES)
FIRST_INPUT_SUM = FIRST_SUM + len(_SUMS)

# What passes from one sample to the next.
CARRY = np.dtype(
    [
        ("level", float),
        ("time", float),
        ("after_gap", float),
        ("still", float),
        ("peak", float),  # of the cycle in progress, as are the next three
        ("cycle_time", float),
        ("cycle_change", float),
        ("cycle_squares", float),
        ("phase", float),  # steps since the spans began
        ("span_level", float, SPAN_COUNT),
        ("span_start", float, SPAN_COUNT),
        ("span_idle", float, SPAN_COUNT),
    ]
)


def blank(record: np.dtype[np.void]) -> Floats:
    """Make a row of zeros for a record."""
    return np.zeros(record.itemsize // 8)
