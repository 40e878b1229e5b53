"""Overload: a backlog that keeps growing, and when it will reach a level."""

import math
from typing import NamedTuple

import numpy as np

from ..jackknife import Jackknife
from .answers import Interval
from .window import Window

# The rise must be this many standard errors. A stable queue's highest excursion reaches about 2.7.
_SIGNIFICANT = 3.0
# It must also be this many times as high as all but the two highest earlier cycles.
_RECORD_FACTOR = 2.0
_RECORD_CYCLES = 4
# It is over once it has lost this share of its height, or of late its pace is below this share.
_LOST_SHARE = 0.25
# With this many blocks in the rise, their scatter measures its noise too.
_SCATTER_BLOCKS = 4
# The pace of its last third stands for it if that is faster by this many standard errors.
_QUICKENED = 1.3


class Growth(NamedTuple):
    """The drift of a growing backlog, per second, and its variance per second."""

    drift: Interval
    variance: float


def find_growth(window: Window) -> Growth | None:
    """Measure the drift since the backlog was last low, if it is surely upward and goes on."""
    carry, blocks = window.carry, window.blocks
    time, change, squares = (float(carry[f"cycle_{x}"]) for x in ("time", "change", "squares"))
    if time >= window.duration[0] * (1 - 1e-9):
        time, change = float(window.duration[0]), float(window.sums["change"][0])
        squares = float(window.sums["change_squares"][0])
    if time <= 0 or change <= _SIGNIFICANT * math.sqrt(squares):
        return None
    ordinary = window.edges[window.clusters[0] >= _RECORD_CYCLES]
    if len(ordinary) and window.height < _RECORD_FACTOR * ordinary[-1]:
        return None
    if min(carry["peak"] - window.floor, window.highest) - window.height > _LOST_SHARE * change:
        return None
    drift = change / time
    variance = max(squares - drift * change * window.step, 0) / time
    critical = window.jackknife.critical
    inside = blocks[blocks["duration"][::-1].cumsum()[::-1] <= time * (1 + 1e-9)]
    if len(inside) >= _SCATTER_BLOCKS:
        surplus = inside["change"] - drift * inside["duration"]
        scatter = float(surplus @ surplus / inside["duration"].sum()) / (1 - 1 / len(inside))
        variance = max(variance, scatter)
        recent = inside[-max(len(inside) // 3, 2) :]
        recent_time = float(recent["duration"].sum())
        noise = math.sqrt(variance * recent_time)
        stalled = recent["change"].sum() + noise < _LOST_SHARE * drift * recent_time
        if stalled or change <= _SIGNIFICANT * math.sqrt(variance * time):
            return None
        critical = Jackknife(inside["duration"], window.jackknife.confidence).critical
        if recent["change"].sum() - drift * recent_time > _QUICKENED * noise:
            drift, time = float(recent["change"].sum()) / recent_time, recent_time
    return Growth(Interval.around(drift, critical * math.sqrt(variance / time)), variance)


def time_to_rise(growth: Growth, distance: float) -> Interval:
    """Give the mean time to rise by a distance: Wald's identity, less the overshoot."""
    drift, slow, fast = growth.drift
    return Interval(distance / drift, distance / fast, distance / slow if slow > 0 else math.inf)


def chance_to_rise(growth: Growth, distance: float, horizon: float) -> Interval:
    """Give the chance of rising by a distance in time, by the inverse Gaussian law."""
    spread = max(math.sqrt(2 * growth.variance * horizon), 1e-300)

    def chance(drift: float) -> float:
        short, long = (distance - drift * horizon) / spread, (distance + drift * horizon) / spread
        if long > 20:  # exp(long²)·erfc(long), where either factor alone is out of range.
            mirrored = float(np.exp(-short * short)) / (long * math.sqrt(math.pi))
        else:
            mirrored = float(np.exp(long * long - short * short)) * math.erfc(long)
        return (math.erfc(short) + mirrored) / 2

    return Interval(*map(chance, growth.drift))
