"""Answers about the tail: the share of time at or above a level, and its inverse."""

import math

import numpy as np

from ..estimate import Estimate, Status
from .analysis import FEW_CYCLES, FEWEST_CYCLES, Analysis, first_doubt
from .answers import NOTHING, Interval, Objection, answer, doubt
from .clusters import log_bounds
from .curve import LEAST_LOG
from .decay import FIT_CLUSTERS, last_reached_by
from .histogram import ATOM_TOLERANCE
from .published import LOG_ESTIMATORS
from .tail import AMPLE_CLUSTERS, REACH

TAIL_METHODS = ("auto", "empirical", *LOG_ESTIMATORS)
CERTAIN = Interval(1.0, 1.0, 1.0)
# The empirical share is trusted from this many cycles above the level.
_FEWEST_EXCEEDANCES = 5
# A buffer size is not yet known if its interval reaches this many times as high.
_WIDEST = 1000

_TOO_FAR = doubt(
    f"The level is over {REACH:g} times the highest seen, so the risk is small "
    "but its size is a guess; go by the interval."
)
_STEEPENS = doubt(
    "The tail falls ever faster, so this estimate errs on the safe side; "
    "more data will bring it down."
)
_SELDOM_REACHED = Objection(
    Status.WARMING_UP, "The level has been reached too few times to count; use the default method."
)
_OUTLYING = doubt("This estimator's assumptions do not fit the trace; use the default method.")


def estimate_overflow(analysis: Analysis, level: float, method: str) -> Estimate[float]:
    """Estimate the long-run share of time at or above a level."""
    window = analysis.window
    height = level - window.floor
    if method == "empirical":
        return _empirical(analysis, height)
    if analysis.growth:
        return answer(CERTAIN, "drift" if method == "auto" else method, analysis.state)
    if is_hidden(analysis, height):
        return answer(NOTHING, method, analysis.state)
    best, objection = analysis.tail.curve.at(height), tail_objection(analysis, height)
    if method == "auto":
        return answer(best, tail_method(analysis, height), objection)
    # These estimators converge in the logarithm only, so their own scatter would understate the
    # error. They borrow the default's interval.
    value = math.exp(min(max(LOG_ESTIMATORS[method](window, max(height, 0)), LEAST_LOG), 0))
    outlying = None if best.low <= value <= best.high else _OUTLYING
    return answer(Interval(value, value, value).covering(best), method, objection or outlying)


def estimate_level(analysis: Analysis, probability: float) -> Estimate[float]:
    """Estimate the lowest level that is reached at most a share of the time."""
    if analysis.growth:
        return answer(NOTHING, "drift", analysis.state)
    heights = analysis.tail.curve.height_for(probability)
    if is_hidden(analysis, heights.value):
        return answer(NOTHING, "auto", analysis.state)
    levels = Interval(*(height + analysis.window.floor for height in heights))
    objection = tail_objection(analysis, heights.value)
    if heights.high > _WIDEST * max(heights.value, analysis.window.busy_height):
        objection = objection or FEW_CYCLES
    return answer(levels, tail_method(analysis, heights.value), objection)


def is_hidden(analysis: Analysis, height: float) -> bool:
    """Tell whether a height lies above a ceiling."""
    above = height > analysis.window.highest * (1 + ATOM_TOLERANCE)
    return above and analysis.checks.ceiling.passed is False


def tail_method(analysis: Analysis, height: float) -> str:
    """Name the part of the curve that a height falls in."""
    tail = analysis.tail
    return "empirical" if height <= analysis.window.edges[tail.anchor] else tail.method


def tail_objection(analysis: Analysis, height: float) -> Objection | None:
    """Give what stands against the default tail at a height."""
    window, checks = analysis.window, analysis.checks
    if analysis.state:
        return analysis.state
    if window.cycles < FEWEST_CYCLES:
        return FEW_CYCLES
    if objection := first_doubt(checks.steady) or analysis.surge or analysis.bunching:
        return objection
    if checks.decay.clusters < FIT_CLUSTERS:
        return first_doubt(checks.tail) or FEW_CYCLES
    ample = last_reached_by(window, AMPLE_CLUSTERS)
    if ample >= 0 and height <= window.edges[ample]:
        return None
    if height > REACH * window.highest:
        return first_doubt(checks.tail) or _TOO_FAR
    return first_doubt(checks.tail) or (_STEEPENS if checks.decay.bend > 0 else None)


def _empirical(analysis: Analysis, height: float) -> Estimate[float]:
    """Give α̂₁, the share of the time seen that was spent at or above a height."""
    window = analysis.window
    if height <= 0:
        return answer(CERTAIN, "empirical", analysis.state)
    above = window.levels.share_above(height) * (height <= window.highest * (1 + ATOM_TOLERANCE))
    if not above.any():
        # No higher level can be more likely than the highest that was seen.
        _, high = log_bounds(window, window.survival, window.clusters[0])
        bound = Interval(0.0, 0.0, math.exp(high[-1]))
        return answer(bound, "empirical", analysis.state or _SELDOM_REACHED)
    shares, clusters = window.levels.average(above), window.clusters[0, (above > 0).argmax()]
    low, high = log_bounds(window, shares[:, None], np.array([clusters]))
    objection = analysis.state or first_doubt(analysis.checks.steady) or analysis.bunching
    if clusters < _FEWEST_EXCEEDANCES:
        objection = objection or _SELDOM_REACHED
    elif clusters < AMPLE_CLUSTERS:
        objection = objection or first_doubt(analysis.checks.tail)
    if window.cycles < FEWEST_CYCLES:
        objection = objection or FEW_CYCLES
    interval = Interval(float(shares[0]), math.exp(low[0]), math.exp(high[0]))
    return answer(interval.within(0, 1), "empirical", objection)
