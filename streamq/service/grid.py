"""Choose the finest bins from the first events: how fast is service, and how coarse is the clock?

Longer service times are covered by the coarser levels built on these bins, so the scale has only
to be small enough. Bins that are too fine cost processor time and nothing else.
"""

from dataclasses import dataclass

import numpy as np

from ..arguments import Floats
from . import clock
from .binning import BUSY_COUNT
from .clock import MIN_GAPS

# Bins to a time scale: a median of a tenth of the mean still spans three of them.
BINS_PER_SCALE = 32
# Instants in each stretch for Little's law: short, so that customers who never leave add little.
STRETCH = 256
# The scale is at most this many times the time in which this share is done: its mean, for an
# exponential law. Under a heavy tail, Little's mean alone would give bins too wide for the median.
QUICK_SHARE, QUICK_FACTOR = 0.25, 3.5
# Standard errors from which an excess of departures is plain.
PLAIN = 3.5


@dataclass(frozen=True, slots=True)
class Grid:
    """Bin i starts at ``origin + i·width``.

    `steps` has each stream's clock step, or zeros, and `blur` the error from uneven readings.
    `counted` says that the rows are readings of counters, and `totals` that they seem to be the
    running totals themselves, given by mistake.
    """

    origin: float
    width: float
    steps: Floats
    blur: float = 0.0
    counted: bool = False
    totals: bool = False

    @property
    def step(self) -> float:
        """The coarsest clock step: 0 if the times are exact."""
        return float(self.steps.max())


def choose_grid(times: Floats, counts: Floats, idle: Floats, time_scale: float | None) -> Grid:
    """Choose bins for distinct `times`, with `counts` by time and stream, and zeros at `idle`.

    Where there is a clock step, bins are a whole number of steps, since any other width would beat
    against the clock and look like a signal that arrivals and departures share.
    """
    width = (time_scale or _time_scale(times, counts)) / BINS_PER_SCALE
    steps = clock.clock_steps(times, counts, idle)
    if not steps.any() and width < 1e3 * clock.precision(times):
        steps += clock.precision(times)
    step = float(steps.max())
    if step:
        width = step * max(round(width / step), 1)
    counted = bool(step and (len(idle) or counts.sum() > 2 * BUSY_COUNT * len(times)))
    blur, totals = clock.blur(times, counts, step), clock.are_totals(counts)
    return Grid(float(times[0]) - step, width, steps, blur, counted, totals)


def is_too_slow(old: Grid, new: Grid, times: Floats, counts: Floats) -> bool:
    """Say whether the events that gave the new grid are mostly done within a few old bins."""
    came, went = times[counts[:, 0::2].any(1)], times[counts[:, 1::2].any(1)]
    return 4 * new.width <= old.width and _quick_time(came, went, 0.5) < 4 * old.width


def _time_scale(times: Floats, counts: Floats) -> float:
    """Give a time that is not much above the typical service time."""
    arrivals, departures = counts[:, 0::2], counts[:, 1::2]
    pairs = [(arrivals.sum(1), departures.sum(1)), *zip(arrivals.T, departures.T, strict=True)]
    waits = [QUICK_FACTOR * _quick_time(times[a > 0], times[d > 0], QUICK_SHARE) for a, d in pairs]
    parts = np.array_split(np.arange(len(times)), max(len(times) // STRETCH, 1))
    little = np.median([_least_mean(times[part], *(c[part] for c in pairs[0])) for part in parts])
    scales = [scale for scale in (little, *waits) if 0 < scale < np.inf]
    return float(min(scales, default=np.median(np.diff(times))))


def _least_mean(times: Floats, arrivals: Floats, departures: Floats) -> float:
    """Bound the mean from below by Little's law: at its emptiest the system held at least none."""
    present = np.cumsum(arrivals - departures)
    area = (present - present.min())[:-1] @ np.diff(times)
    return float(area / max(arrivals.sum(), departures.sum()))


def _quick_time(arrivals: Floats, departures: Floats, share: float) -> float:
    """Give a time within which this share of customers is plainly done, or else infinity.

    An arrival is as likely to have a stranger's departure just before it as just after it, so the
    excess of those after it counts the customers' own.
    """
    if min(len(arrivals), len(departures)) < MIN_GAPS:
        return np.inf
    before, after = departures.searchsorted(arrivals), departures.searchsorted(arrivals, "right")
    waits = (np.append(departures, np.inf)[after] - arrivals)[after < len(departures)]
    for wait in np.quantile(waits, np.linspace(0.1, 0.9, 9)) if len(waits) else ():
        ahead = np.sum(departures.searchsorted(arrivals + wait, "right") - after)
        behind = np.sum(before - departures.searchsorted(arrivals - wait))
        if ahead - behind > max(share * len(arrivals), PLAIN * np.sqrt(ahead + behind)):
            return float(wait)
    return np.inf
