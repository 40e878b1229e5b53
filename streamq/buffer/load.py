"""The load, by work balance and from increments, and the variance of the input over time."""

import numpy as np

from ..arguments import Floats
from .records import SPAN_COUNT
from .window import Window

# Fewer spans than this give no usable mean or variance.
_FEWEST_SPANS = 40


def empties(window: Window) -> bool:
    """Tell whether the buffer was seen empty in more than one block."""
    return bool(window.sums["idle"].min() > 0)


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
