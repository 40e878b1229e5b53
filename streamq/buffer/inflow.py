"""Answers about what flows in and out: the load, the Lévy exponent and the drain rate."""

import math

from ..arguments import Floats
from ..estimate import Estimate, Status
from .analysis import FEW_CYCLES, FEWEST_CYCLES, Analysis, first_doubt
from .answers import NO_DRAIN_RATE, NOTHING, Interval, Objection, answer, doubt
from .exponent import combine, grid_exponent, has_increments, increment_exponent, is_dominated
from .heavy import unseen_cumulant
from .idle import rounded_away
from .load import best_load, empties
from .records import DRAIN_TOLERANCE
from .window import Window

PHI_METHODS = ("auto", "grid", "increments")
# With a packetised drain, the longest span is used whose interval reaches no further than this.
_WIDEST_SPAN_INTERVAL = 0.12
# Unseen jobs are allowed for up to this many of their tail's scales above its threshold.
_UNSEEN_SCALES = 20

FEW_INCREMENTS = Objection(
    Status.WARMING_UP,
    "Too few steps began well above empty; let it run longer, or sample more often.",
)
_EXTREME = doubt("A few extreme steps decide φ at this α; choose one nearer to zero.")
_NEVER_EMPTY = Objection(
    Status.UNAVAILABLE, "This method needs a buffer that empties now and then; use the default."
)


def spread(window: Window, stack: Floats) -> Interval:
    """Give a stacked estimate's value and interval."""
    return Interval.around(float(stack[0]), window.jackknife.half_width(stack))


def estimate_load(analysis: Analysis) -> Estimate[float]:
    """Estimate the offered work as a share of the drain's capacity."""
    window, checks = analysis.window, analysis.checks
    if analysis.growth:
        rate = window.rate or math.nan
        load = Interval(*(1 + drift / rate for drift in analysis.growth.drift))
        return answer(load, "drift", analysis.state)
    if not window.rate and not empties(window):
        return answer(NOTHING, "busy-share", analysis.state or NO_DRAIN_RATE)
    load, method = load_interval(analysis)
    few = window.cycles < FEWEST_CYCLES and not (window.rate and has_increments(window))
    doubts = first_doubt(checks.drain, checks.rest, checks.steady) or analysis.bunching
    objection = analysis.state or (FEW_CYCLES if few else doubts)
    if not objection and not empties(window) and not checks.drains_evenly:
        objection = first_doubt(checks.independence)
    if not objection and not window.shown_rate:  # The samples may be averages.
        objection = first_doubt(checks.agreement)
    return answer(load.within(0), method, objection)


def load_interval(analysis: Analysis) -> tuple[Interval, str]:
    """Choose the method for the load that suits the way the buffer drains."""
    window, checks = analysis.window, analysis.checks
    if not window.rate or (window.shown_rate and checks.drain.passed is False):
        return spread(window, window.busy_share).within(0, 1), "busy-share"
    value, low, high = best = spread(window, best_load(window))
    if checks.drain.passed is False and not checks.loads:
        return Interval(value, low, max(high, 1)), "balance"
    if checks.drain.passed is False:
        first, *longer = (spread(window, load) for load in checks.loads)
        sharp = [load for load in longer if load.high - load.value < _WIDEST_SPAN_INTERVAL]
        # The bias shrinks with the span, so less of it is left than the last step removed.
        *_, before, (value, low, high) = best, first, *sharp
        left = abs(value - before.value) / (2 if sharp else 1)
        return Interval(value, low - left, high + left), "increments"
    if checks.loads and not empties(window):
        return best, "increments"
    return Interval(value, low, high + rounded_away(window)), "balance"


def estimate_phi(analysis: Analysis, alpha: float, method: str) -> Estimate[float]:
    """Estimate the Lévy exponent of the net input at α."""
    window, checks = analysis.window, analysis.checks
    if not window.rate:
        return answer(NOTHING, method, analysis.shortage or NO_DRAIN_RATE)
    if alpha == 0:
        return answer(Interval(0.0, 0.0, 0.0), method)
    grid_applies = empties(window) and alpha > 0
    if method == "auto":
        grid_suits = grid_applies and checks.drains_evenly and not analysis.growth
        if not grid_suits and not window.resampled:
            method = "increments"
        elif not has_increments(window) or window.resampled:
            method = "grid"
    if method == "grid" and not grid_applies:
        return answer(NOTHING, method, analysis.state or _NEVER_EMPTY)
    if method != "grid" and not has_increments(window):
        return answer(NOTHING, method, FEW_INCREMENTS)
    objection = input_objection(analysis)
    if method == "grid":
        if not checks.drains_evenly:
            objection = objection or doubt("This method needs an even drain; use the default.")
        few = FEW_CYCLES if window.cycles < FEWEST_CYCLES else None
        return answer(spread(window, grid_exponent(window, alpha)), method, objection or few)
    increments = increment_exponent(window, alpha)
    if method == "increments":
        phi, extreme = _with_unseen_jobs(analysis, spread(window, increments), alpha)
        extreme = extreme or is_dominated(window, alpha)
        return answer(phi, method, objection or (_EXTREME if extreme else None))
    grid = grid_exponent(window, alpha)
    if is_dominated(window, alpha):
        return answer(spread(window, grid), "grid", objection)
    value, _, high = spread(window, combine(window, grid, increments))
    # The mixture was chosen to make the blocks agree, and its weight has an error of its own.
    degrees = max(window.jackknife.degrees, 4)
    phi = Interval.around(value, (high - value) * degrees / (degrees - 1.3))
    if objection:
        phi = phi.covering(spread(window, grid), spread(window, increments))
    return answer(phi, "grid+increments", objection)


def _with_unseen_jobs(analysis: Analysis, phi: Interval, alpha: float) -> tuple[Interval, bool]:
    """Raise the top of φ at a negative α by what larger jobs could add; tell if that is much."""
    jumps = analysis.checks.jumps
    if alpha > 0 or not jumps:
        return phi, False
    height = jumps.threshold + _UNSEEN_SCALES * jumps.scale
    unseen = unseen_cumulant(analysis.window, jumps.shifted(1), -alpha, height)
    much = jumps.is_heavy or not unseen <= 2 * (phi.high - phi.value)
    return phi._replace(high=phi.high + unseen), much


def input_objection(analysis: Analysis) -> Objection | None:
    """Give what stands against taking the input for a Lévy process. Overload does not."""
    checks = analysis.checks
    if objection := analysis.shortage if analysis.growth else analysis.state:
        return objection
    doubts = (checks.sampling, checks.drain, checks.steady, checks.independence, checks.agreement)
    return first_doubt(*doubts, checks.rest)


def estimate_drain_rate(analysis: Analysis) -> Estimate[float]:
    """Estimate the drain rate as the steepest fall, repeated."""
    rate = analysis.window.shown_rate
    if not rate:
        reason = "The level shows no steady rate of fall; give the drain rate if it is known."
        objection = analysis.shortage or Objection(Status.UNAVAILABLE, reason)
        return answer(NOTHING, "steepest-fall", objection)
    return answer(Interval.around(rate, DRAIN_TOLERANCE * rate), "steepest-fall")
