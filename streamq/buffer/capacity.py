"""Answers about capacity: how much more load fits, and what drain rate is needed.

Scaling the arrival rate by s changes the tail as dividing the drain rate by s does, so one factor
answers both questions.
"""

import math
from functools import lru_cache

import numpy as np

from ..arguments import Floats
from ..estimate import Estimate, Status
from .analysis import FEW_CYCLES, OVERLOADED, Analysis, first_doubt
from .answers import NO_DRAIN_RATE, NOTHING, Interval, Objection, answer, doubt
from .exponent import cumulant, has_increments, is_dominated
from .heavy import unseen_cumulant
from .inflow import FEW_INCREMENTS, input_objection, load_interval, spread
from .load import best_load, dispersions
from .window import Window

# Below this θb the tail has not yet taken its exponential form.
_LEAST_DEPTH = 2.0
# The relative error that that form and the buckets leave in the factor, however long the trace.
_MODEL_ERROR = 0.002
# The low end allows for jobs larger than any seen, with a tail heavier by this many standard
# errors. The answer is in doubt if they would take more than this share of the factor.
_SHAPE_ERRORS, _MOST_LOSS = 1.5, 0.25

_LOOSE = doubt("The target is too loose for the tail's formula; ask for a smaller probability.")
_TIGHT = doubt(
    "A few rare, large jobs could fill a buffer this small; raise the limit or let it run longer."
)
_AT_REST = Objection(
    Status.UNAVAILABLE, "The limit is not above the resting level, so no load fits; raise it."
)


def estimate_headroom(analysis: Analysis, level: float, probability: float) -> Estimate[float]:
    """Estimate the factor by which the arrival rate may grow."""
    return answer(*_factor(analysis, level - analysis.window.floor, probability))


def estimate_rate_needed(analysis: Analysis, level: float, probability: float) -> Estimate[float]:
    """Estimate the drain rate at which the present input just meets the target."""
    window = analysis.window
    (value, low, high), method, objection = _factor(analysis, level - window.floor, probability)
    return answer(Interval(*(window.rate / np.array([value, high, low]))), method, objection)


# Both questions are usually asked together.
@lru_cache(maxsize=2)
def _factor(
    analysis: Analysis, height: float, probability: float
) -> tuple[Interval, str, Objection | None]:
    window, checks, growth = analysis.window, analysis.checks, analysis.growth
    if not window.rate:
        return NOTHING, "auto", analysis.state or NO_DRAIN_RATE
    if height <= 0:
        return NOTHING, "auto", _AT_REST
    objection = input_objection(analysis) or analysis.surge
    factor, method = NOTHING, "increments"
    if has_increments(window) and not window.resampled:
        stack, theta = _levy_factor(window, height, probability, checks.drains_evenly)
        value, _, high = spread(window, stack)
        error, jumps = math.hypot(high - value, _MODEL_ERROR * value), checks.jumps
        unseen = (
            unseen_cumulant(window, jumps.shifted(_SHAPE_ERRORS), theta, height) if jumps else 0
        )
        loss = value - 1 / (1 / value + unseen / (window.rate * theta))
        factor = Interval(value, value - math.hypot(error, loss), value + error)
        if jumps and jumps.is_heavy:
            objection = objection or first_doubt(checks.tail)
        elif is_dominated(window, -theta) or loss > _MOST_LOSS * value:
            objection = objection or _TIGHT
        elif theta * height < _LEAST_DEPTH:
            objection = objection or _LOOSE
        elif checks.independence.passed is None:
            objection = objection or FEW_CYCLES
    else:
        objection = objection or FEW_INCREMENTS
    if objection and objection is not _LOOSE:
        factor, method = _cautious(analysis, height, probability, factor)
    if growth:
        now = 1 + growth.drift.value / window.rate
        if checks.steady.passed is False:  # The window also holds calmer times.
            factor = Interval(*(x * min(best_load(window)[0] / now, 1) for x in factor))
        return factor.within(0, 1 / now), method, OVERLOADED
    return factor.within(0), method, objection


def _levy_factor(
    window: Window, height: float, probability: float, even: bool
) -> tuple[Floats, float]:
    """Solve C·exp(−θb) = p for θ, where s·Λ(θ) = cθ and C = (c − sm)/(s·Λ′(θ) − c).

    Λ is the input's cumulant function and m its mean; C is Cramér and Lundberg's constant.
    Assumes Lévy input with a light tail. Gives the stacked factor s, and θ.
    """
    load = best_load(window)
    inflow = window.rate * load if even else None
    theta = -math.log(probability) / height
    for _ in range(6):
        cumulants = cumulant(window, theta, inflow)
        slope = (cumulant(window, 1.01 * theta, inflow)[0] - cumulants[0]) / (0.01 * theta)
        chord, mean = cumulants[0] / theta, window.rate * load[0]
        constant = (chord - mean) / (slope - chord) if slope > chord > mean else 1.0
        used, theta = theta, max(math.log(min(constant, 1) / probability), 0.1) / height
        if abs(theta - used) < 0.002 * used:
            break
    return window.rate * used / cumulants, used


def _cautious(
    analysis: Analysis, height: float, probability: float, levy: Interval
) -> tuple[Interval, str]:
    """Size by effective bandwidth, m + θσ²/2, when the increments alone cannot be trusted.

    The burstiness σ² comes from the tail that was seen, or else from the longest spans of input.
    """
    window = analysis.window
    load = load_interval(analysis)[0]
    if not analysis.growth and load.value < 1 and analysis.checks.ceiling.passed:
        needed = analysis.tail.curve.height_for(probability)
        shares = [x + max(1 - x, 0) * h / height for x, h in zip(load, needed, strict=True)]
    elif (variances := dispersions(window)[0]).size:
        burst = -math.log(probability) / height * variances.max() / 2 / window.rate
        shares = [x + burst * k for x, k in zip(load, (1, 0.5, 2), strict=True)]
    else:
        return levy, "increments"
    factors = 1 / np.array(shares)
    factor = Interval(factors[0], factors.min(), factors.max())
    if not math.isfinite(levy.value):
        return factor, "effective-bandwidth"
    if analysis.checks.independence.passed and levy.value < factor.value:
        return levy.covering(factor), "increments"
    return factor.covering(levy), "effective-bandwidth"
