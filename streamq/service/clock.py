"""Recognise from the first events how their times were taken: exactly, rounded, or by polling."""

import numpy as np

from ..arguments import Floats

# Fewer gaps than this cannot tell a regular clock from chance.
MIN_GAPS = 16
# Readings count as regular if nine gaps in ten are this near a whole number of steps. Four in ten
# are by chance.
JITTER = 0.2
# Whole steps are looked for in gaps up to this many steps long; beyond, errors in the step add up.
MAX_STEPS = 30
# Counters that are read apart shift a quantile by up to this share of the time between them.
SKEW_BLUR = 0.75


def clock_steps(times: Floats, counts: Floats, idle: Floats) -> Floats:
    """Give each stream's step, or zeros, from `counts` at distinct `times` and zeros at `idle`."""
    steps = _sampling_steps(times, counts, idle)
    if steps is None:
        return np.full(counts.shape[1], _tick(np.diff(times), precision(times)))
    return steps


def precision(times: Floats) -> float:
    """Give the gap between neighbouring floats at these times."""
    return float(np.spacing(np.abs(times).max()))


def blur(times: Floats, counts: Floats, step: float) -> float:
    """Give how far a time can be misjudged because readings are not at the same, even instants."""
    came, went = times[counts[:, 0::2].any(1)], times[counts[:, 1::2].any(1)]
    if not (step and len(came) and len(went)):
        return 0.0
    lags = (went - came[np.maximum(came.searchsorted(went) - 1, 0)]) / step
    lags = lags[abs(lags) < MAX_STEPS]
    return SKEW_BLUR * step * float(abs(lags - np.rint(lags)).sum()) / max(len(lags), 1)


def are_totals(counts: Floats) -> bool:
    """Say whether every stream's counts often rise and hardly ever fall, as no traffic's do."""
    moves = [np.diff(own[own > 0]) for own in counts.T if np.count_nonzero(own) > MIN_GAPS]
    return bool(moves) and all(np.sum(m > 0) > 2 * MIN_GAPS * (1 + np.sum(m < 0)) for m in moves)


def _sampling_steps(times: Floats, counts: Floats, idle: Floats) -> Floats | None:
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
        return _irregular_steps(times, counts, idle, gaps)
    steps = np.full(counts.shape[1], max(found.values()))
    steps[list(found)] = list(found.values())
    return steps


def _irregular_steps(
    times: Floats, counts: Floats, idle: Floats, gaps: dict[int, Floats]
) -> Floats | None:
    """Recognise uneven readings: some are zero, or both sides share them, or they are paced."""
    # Exact times with a heartbeat of zeros in between would not have several events at once.
    if len(idle) > MIN_GAPS and np.count_nonzero(counts.sum(1) > 1) > MIN_GAPS:
        readings = np.union1d(idle, times[(idle[0] < times) & (times < idle[-1])])
        return np.full(counts.shape[1], _usual_gap(np.diff(readings)))
    came, went = counts[:, 0::2].any(1), counts[:, 1::2].any(1)
    shared = (came & went).sum() > 0.5 * max(came.sum(), went.sum())
    paced = len(gaps) > 1 and all(
        own.std() < 0.5 * own.mean() and counts[:, stream].sum() > 3 * len(own)
        for stream, own in gaps.items()
    )
    if not gaps or not (shared or paced) or _tick(np.diff(times), 0.0) == np.diff(times).min():
        return None
    return np.full(counts.shape[1], min(map(_usual_gap, gaps.values())))


def _usual_gap(gaps: Floats) -> float:
    """Give the mean length of the gap in which an event falls, leaving out holes."""
    gaps = gaps[gaps <= 2 * np.quantile(gaps, 0.9)]
    return float(gaps @ gaps / gaps.sum())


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
