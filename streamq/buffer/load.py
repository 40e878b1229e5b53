"""The load, by work balance and from increments, and the variance of the input over time."""

import numpy as np

from ..arguments import Floats
from .records import SPAN_COUNT
from .window import Window

# Fewer spans than this give no usable mean or variance.
_FEWEST_SPANS = 40
# A load above this is suspect if it leaves less than this share of the expected spare capacity,
# once the trace is so many relaxation times long.
_NEARLY_FULL, _LEAST_SPARE, _SETTLING = 0.95, 0.3, 200


def empties(window: Window) -> bool:
    """Tell whether the buffer was seen empty in more than one block."""
    return bool(window.sums["idle"].min() > 0)


def hides_idle_time(window: Window) -> bool:
    """Tell whether the load looks near 1, though a queue so loaded would wander much further.

    By Pollaczek and Khinchine, the spare capacity is the input's variance over twice the mean level.
    """
    if not window.rate:
        return bool(window.busy_share[0] > _NEARLY_FULL)
    spare = 1 - best_load(window)[0]
    mean = window.busy_height * window.busy_share[0] - window.lowest
    squares = window.sums["change_squares"][0]
    expected = squares / window.duration[0] / (2 * mean) / window.rate
    settled = squares > _SETTLING * mean**2
    return bool(settled and spare < min(1 - _NEARLY_FULL, _LEAST_SPARE * expected))


def best_load(window: Window) -> Floats:
    """Estimate the load of an evenly draining buffer: by balance if it is idle at times."""
    if empties(window) or not (loads := increment_loads(window)):
        return balance_load(window)
    return loads[0]


def balance_load(window: Window) -> Floats:
    """Estimate the load as the share of time busy, plus what piled up over what could drain.

    Assumes only that the buffer drains at the full rate whenever it is seen to hold anything.
    """
    if not window.rate:
        return window.busy_share
    return np.asarray(window.busy_share + window.sums["change"] / window.duration / window.rate)


def rounded_away(window: Window) -> float:
    """Bound the share of time in which a steadily draining level was rounded down to zero."""
    if not window.is_counted or window.margin > window.edges[1]:
        return 0.0
    return float(window.survival[0, 1] - window.survival[0, 2:3].sum())


def increment_loads(window: Window) -> list[Floats]:
    """Estimate the load from the drift far above empty, over 1, 4, 16 ... steps, as data allow.

    Assumes that the input does not depend on the level. A drain that moves in packets biases it
    by about a packet per span, so longer spans are truer and noisier.
    """
    inputs, sums = window.inputs, window.sums
    if inputs.total[0] < _FEWEST_SPANS or sums["input_time"].min() <= 0:
        return []
    loads = [inputs.weights @ inputs.mean / sums["input_time"] / window.rate]
    for span in range(SPAN_COUNT):
        time = sums["deep_time"][:, span]
        if sums["deep_spans"][0, span] < 2 * _FEWEST_SPANS or time.min() <= 0:
            break
        loads.append(1 + sums["deep_change"][:, span] / time / window.rate)
    return loads


def dispersions(window: Window) -> Floats:
    """Estimate the input's variance per second over 4, 16 ... steps, as data allow: a column each.

    They are equal if the input has independent increments.
    """
    sums = window.sums
    usable = slice(int((sums["spans"][0] >= _FEWEST_SPANS).sum()))
    time = sums["time"][:, usable]
    inflow = sums["work"][:, usable] / time
    squares = sums["work_squares"][:, usable] - inflow * (
        2 * sums["work_time"][:, usable] - inflow * sums["time_squares"][:, usable]
    )
    return np.asarray(np.maximum(squares, 0) / time)
