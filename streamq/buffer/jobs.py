"""Answers about the jobs themselves: how often they come, and how large they are.

A step that begins well above empty shows all the work that arrived in it, which is a compound
Poisson sum. Its atom at zero gives the arrival rate, and undoing the sum gives the sizes.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ..arguments import Floats
from ..estimate import Estimate, Status
from .analysis import Analysis
from .answers import NO_DRAIN_RATE, NOTHING, Interval, Objection, answer, doubt
from .exponent import has_increments
from .inflow import FEW_INCREMENTS, input_objection, spread
from .records import DRAIN_TOLERANCE
from .window import Window

# Cells up to the size asked for. With many divisors, sums of round sizes fall on cells.
_CELLS = 120
# With fewer steps free of arrivals than this, or a smaller share, the sum cannot be undone.
_FEWEST_QUIET, _LEAST_QUIET_SHARE = 30, 0.05
# What the buckets' width may add to the error of a share.
_BUCKET_ERROR = 0.006
# Small jobs are taken to thin out by at least this factor a decade, and may be this share of all.
_SLOWEST_THINNING, _MOST_UNSEEN = 0.7, 0.05

_UNEVEN = Objection(
    Status.UNAVAILABLE, "Single jobs show only in a level that drains evenly; measure it as work."
)
_CROWDED = Objection(
    Status.UNAVAILABLE,
    "Nearly every step holds several jobs; sample more often to tell them apart.",
)
_TINY = doubt("Many jobs are too small to see at this sampling step; sample more often.")


def estimate_arrival_rate(analysis: Analysis) -> Estimate[float]:
    """Estimate the jobs per second λ from P(no arrival in a step Δ) = E exp(−λΔ)."""
    window = analysis.window
    if obstacle := _obstacle(analysis):
        return answer(NOTHING, "quiet-steps", obstacle)
    rate, _, high = spread(window, _jobs_per_step(window) / window.input_steps[0])
    unseen = _unseen_share(window)
    interval = Interval.around(rate * (1 + unseen), math.hypot(high - rate, rate * unseen))
    return answer(interval.within(0), "quiet-steps", _objection(analysis))


def estimate_job_cdf(analysis: Analysis, size: float) -> Estimate[float]:
    """Estimate the share of jobs no larger than a size."""
    window = analysis.window
    if obstacle := _obstacle(analysis):
        return answer(NOTHING, "decompounding", obstacle)
    if size <= 0:
        return answer(Interval(0.0, 0.0, 0.0), "decompounding", _objection(analysis))
    largest = float((window.inputs.mean + window.inputs.radius).max())
    share, _, high = spread(window, _decompound(window, min(size, 2 * largest)))
    unseen = _unseen_share(window)
    error = math.hypot(high - share, _BUCKET_ERROR, unseen)
    interval = Interval.around((share + unseen) / (1 + unseen), error)
    return answer(interval.within(0, 1), "decompounding", _objection(analysis))


def _is_quiet(window: Window) -> NDArray[np.bool_]:
    """Tell which buckets of input hold nothing but rounding."""
    return np.asarray(window.inputs.mean <= DRAIN_TOLERANCE / 4 * window.rate * window.step)


def _quiet(window: Window) -> Floats:
    """Count the steps in which no work arrived."""
    return np.asarray(window.inputs.weights @ _is_quiet(window))


def _jobs_per_step(window: Window) -> Floats:
    """Invert the share of quiet steps, for steps with a gamma law."""
    unevenness = window.input_steps[1]
    return np.asarray(
        np.expm1(-unevenness * np.log(_quiet(window) / window.inputs.total)) / unevenness
    )


def _decompound(window: Window, size: float) -> Floats:
    """Give the stacked share of jobs up to a size, by Panjer's recursion run backwards.

    With G and F the generating functions of a step's work and of a job, and u the steps'
    unevenness, λΔ·(1 − F) = (G^(−u) − 1)/u. The recursion expands that power in a series.
    """
    inputs, unevenness = window.inputs, window.input_steps[1][:, None]
    edges = (np.arange(1, _CELLS + 1) + 0.5) * size / _CELLS
    above = np.array([inputs.share_above(edge) for edge in (0, *edges)]) * ~_is_quiet(window)
    quiet = _quiet(window)[:, None]
    work = -np.diff(inputs.weights @ above.T) / quiet
    jobs = work * (quiet / inputs.total[:, None]) ** -unevenness
    for k in range(2, _CELLS + 1):
        j = np.arange(1, k)
        earlier = (k - j + unevenness * j) * work[:, j - 1] * jobs[:, k - j - 1]
        jobs[:, k - 1] -= earlier.sum(axis=1) / k
    return np.asarray(jobs.sum(axis=1) / _jobs_per_step(window))


def _obstacle(analysis: Analysis) -> Objection | None:
    window = analysis.window
    if not window.rate:
        return analysis.shortage or NO_DRAIN_RATE
    if not analysis.checks.drains_evenly:
        return _UNEVEN
    if not has_increments(window):
        return FEW_INCREMENTS
    quiet = _quiet(window)[0]
    if quiet < _LEAST_QUIET_SHARE * window.inputs.total[0]:
        return _CROWDED
    return FEW_INCREMENTS if min(quiet, window.inputs.total[0] - quiet) < _FEWEST_QUIET else None


def _unseen_share(window: Window) -> float:
    """Estimate the jobs too small to see, as a share of those seen.

    The counts in the two decades above the smallest visible size are continued downwards.
    """
    inputs, smallest = window.inputs, DRAIN_TOLERANCE * window.rate * window.step
    weights = inputs.weights[0] * ~_is_quiet(window)
    first, both = (weights @ (1 - inputs.share_above(k * smallest)) for k in (10, 100))
    ratio = min(first / max(both - first, 1), _SLOWEST_THINNING)
    return float(first * ratio / (1 - ratio) / (_quiet(window)[0] * _jobs_per_step(window)[0]))


def _objection(analysis: Analysis) -> Objection | None:
    many = _unseen_share(analysis.window) > _MOST_UNSEEN
    return input_objection(analysis) or (_TINY if many else None)
