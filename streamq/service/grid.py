"""Choose the finest bins from the first events: how fast is service, and how coarse is the clock?

Longer service times are covered by the coarser levels built on these bins, so the scale has only
to be small enough. Bins that are too fine cost processor time and nothing else.
"""

from dataclasses import dataclass

import numpy as np

from ..arguments import Floats

# Bins to a time scale: a median of a tenth of the mean still spans three of them.
BINS_PER_SCALE = 32
# Fewer gaps than this cannot tell a regular clock from chance.
MIN_GAPS = 16
# Readings count as regular if nine gaps in ten are this near a whole number of steps. Four in ten
# are by chance.
JITTER = 0.2
# Whole steps are looked for in gaps up to this many steps long; beyond, errors in the step add up.
MAX_STEPS = 30
# Instants in each stretch for Little's law: short, so that customers who never leave add little.
STRETCH = 256
# The scale is at most this many times the time in which this share is done: its mean, for an
# exponential law. Under a heavy tail, Little's mean alone would give bins too wide for the median.
QUICK_SHARE, QUICK_FACTOR = 0.25, 3.5
# Standard errors from which an excess of departures is plain.
PLAIN = 3.5


@dataclass(frozen=True, slots=True)
class Grid:
    """Bin i starts at ``origin + i·width``. `steps` has each stream's clock step, or zeros."""

    origin: float
    width: float
    steps: Floats

    @property
    def step(self) -> float:
        """The coarsest clock step: 0 if the times are exact."""
        return float(self.steps.max())


def choose_grid(times: Floats, counts: Floats, time_scale: float | None) -> Grid:
    """Choose bins for distinct `times`, with `counts` by time and stream.

    Where there is a clock step, bins are a whole number of steps, since any other width would beat
    against the clock and look like a signal that arrivals and departures share.
    """
    width = (time_scale or _time_scale(times, counts)) / BINS_PER_SCALE
    precision = float(np.spacing(np.abs(times).max()))
    steps = _sampling_steps(times, counts)
    if steps is None:
        tick = _tick(np.diff(times), precision) or (precision if width < 1e3 * precision else 0.0)
        steps = np.full(counts.shape[1], tick)
    step = float(steps.max())
    if step:
        width = step * max(round(width / step), 1)
    return Grid(float(times[0]) - step, width, steps)


def is_outgrown(old: Grid, new: Grid, times: Floats, counts: Floats) -> bool:
    """Say whether the events that gave the new grid are plainly ill served by the old one."""
    if new.step > 1.5 * old.width:
        return True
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


def _sampling_steps(times: Floats, counts: Floats) -> Floats | None:
    """Give each stream's step if all look like counters read now and then, or else None."""
    gaps = {
        stream: np.diff(times[column > 0])
        for stream, column in enumerate(counts.T)
        if np.count_nonzero(column) > MIN_GAPS
    }
    guesses = sorted((float(np.quantile(own, 0.1)) for own in gaps.values()), reverse=True)
    found = {
        stream: next(filter(None, (_regular_step(own, guess) for guess in guesses)), 0.0)
        for stream, own in gaps.items()
    }
    if len(found) < 2 or not all(found.values()):
        return _irregular_steps(times, counts, gaps)
    steps = np.full(counts.shape[1], max(found.values()))
    steps[list(found)] = list(found.values())
    return steps


def _irregular_steps(times: Floats, counts: Floats, gaps: dict[int, Floats]) -> Floats | None:
    """Recognise readings at uneven times: they are shared by both sides, or large and paced."""
    came, went = counts[:, 0::2].any(1), counts[:, 1::2].any(1)
    shared = (came & went).sum() > 0.5 * max(came.sum(), went.sum())
    paced = len(gaps) > 1 and all(
        own.std() < 0.5 * own.mean() and counts[:, stream].sum() > 3 * len(own)
        for stream, own in gaps.items()
    )
    if not gaps or not (shared or paced) or _tick(np.diff(times), 0.0) == np.diff(times).min():
        return None
    return np.full(counts.shape[1], min(np.quantile(own, 0.75) for own in gaps.values()))


def _regular_step(gaps: Floats, guess: float) -> float:
    """Refine a guess at the step of which the gaps are whole multiples. Give 0 if they are not."""
    step = guess
    for longest in (1, 1, 4, MAX_STEPS):
        multiples = np.rint(gaps / step)
        near = (multiples >= 1) & (multiples <= longest)
        if not near.any():
            return 0.0
        step = float(gaps[near].sum() / multiples[near].sum())
    ratios = gaps[gaps < MAX_STEPS * step] / step
    whole = np.abs(ratios - np.maximum(np.rint(ratios), 1)) < JITTER
    return step if len(ratios) >= MIN_GAPS and whole.mean() >= 0.9 else 0.0


def _tick(gaps: Floats, precision: float) -> float:
    """Give the unit to which times were rounded, or 0 if there is no sign of one."""
    differences = np.diff(np.sort(gaps), prepend=0.0)
    differences = differences[differences > max(2 * precision, 1e-6 * gaps.min())]
    tick = _regular_step(gaps, float(gaps.min()))
    if tick or not len(differences):
        return tick
    # Sparse events may never be one tick apart, but their gaps still differ by whole ticks.
    tick = float(differences.min())
    ratios = gaps[gaps < MAX_STEPS**2 * tick] / tick
    whole = np.rint(ratios)
    exact = np.count_nonzero(whole) >= MIN_GAPS and np.abs(ratios - whole).max() < JITTER
    return float(tick * ratios.sum() / whole.sum()) if exact else 0.0
