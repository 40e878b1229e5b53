"""The default tail: empirical where there is enough data, and fitted beyond it."""

import math
from dataclasses import dataclass

import numpy as np

from ..arguments import Floats
from ..jackknife import normal_quantile
from .checks import Checks
from .clusters import log_bounds
from .curve import Curve
from .decay import FIT_CLUSTERS, last_reached_by
from .exponent import decay_rate, is_dominated
from .heavy import unseen_jumps
from .load import best_load
from .window import Window

# The fit takes over where fewer cycles than this remain: a share is then known to about 12%.
AMPLE_CLUSTERS = 200
# Where the tail is not exponential, the data are followed as far as this many cycles reach.
_SPARSE_CLUSTERS = 8
# Distances from there at which the curve is tabulated, in units of 1/θ.
_DISTANCES = np.array([*np.geomspace(0.1, 100, 30), *np.geomspace(150, 1e15, 24)])
# Beyond this multiple of the highest level seen, the top of the interval falls only as this power.
REACH, _FAR_POWER = 4.0, 3.0
# The levels overrule the increments if their decay rate is lower by this many standard errors.
_OVERRULED = 2.5
# A failed check multiplies the fit's error by this.
_WIDENING = 2.0
# A tail that passed for light tends to have a shape that came out too low, so its error is raised.
_SHAPE_CAUTION = 1.5
# A Pareto fit overstates real jobs, which have a largest size. So from half the highest level seen
# to twice it, the value falls at least as this power, and only the top follows the fit.
_TEMPERING_POWER = 3.0


@dataclass(frozen=True)
class Tail:
    """A curve that is empirical below bucket `anchor`, and from there falls at the rate `theta`."""

    curve: Curve
    anchor: int
    theta: float
    method: str


def fit_tail(window: Window, checks: Checks) -> Tail:
    """Join the empirical tail to P(V ≥ b) = P(V ≥ a)·exp(−θ(b − a)), or to a heavier model."""
    unusual = checks.tail.passed is False or checks.ceiling.passed is False
    ample = last_reached_by(window, _SPARSE_CLUSTERS if unusual else AMPLE_CLUSTERS)
    anchor = max(checks.decay.first, ample)
    if checks.ceiling.passed is False:
        anchor = len(window.edges) - 1
    theta, method = _decay_rate(window, checks)
    near_heights, near = _empirical(window, anchor)
    far_heights = near_heights[-1] + _DISTANCES / theta[0]
    widening = _WIDENING if unusual or checks.steady.passed is False else 1.0
    least_error = checks.decay.log_error if method == "exponential" else 0.0
    far = _exponential(window, anchor, theta, near[:, -1], least_error, widening)
    heights, logs = np.append(near_heights, far_heights), np.hstack([near, far])
    if _add_heavy_parts(window, checks, heights, logs, len(near_heights), float(theta[0])):
        method = "generalised-pareto"
        _temper(window, heights, logs[0], len(near_heights))
    # A fit to few cycles rules out nothing above what they reached.
    multiple, power = (REACH, _FAR_POWER) if checks.decay.clusters >= FIT_CLUSTERS else (1, 1)
    reach = multiple * window.highest
    slow = np.interp(reach, heights, logs[2]) - power * np.log(heights / reach)
    logs[2] = np.where(heights > reach, np.maximum(logs[2], slow), logs[2])
    return Tail(Curve.through(heights, logs), anchor, float(theta[0]), method)


def _decay_rate(window: Window, checks: Checks) -> tuple[Floats, str]:
    """Take θ from the increments if they pass for independent and know it better."""
    decay, error = checks.decay, window.jackknife.error
    theta = decay.theta
    if not math.isfinite(theta[0]):  # Nothing lies above the threshold.
        theta = np.full_like(theta, 1 / window.busy_height)
    if not checks.is_levy or checks.tail.passed is False:
        return theta, "exponential"
    inflow = window.rate * best_load(window) if checks.drains_evenly else None
    solved = decay_rate(window, inflow, float(theta[0]))
    level_error = max(error(np.log(theta)), decay.log_error)
    sharper = error(np.log(solved)) < level_error
    sharper = sharper and not is_dominated(window, -float(solved[0]))
    if sharper and math.log(solved[0] / theta[0]) < _OVERRULED * level_error:
        return solved, "increments"
    return theta, "exponential"


def _empirical(window: Window, anchor: int) -> tuple[Floats, Floats]:
    """Tabulate both ends of each bucket below the anchor, and the anchor's lower edge."""
    levels, shares = window.levels, window.survival[:, : anchor + 1]
    ends = np.column_stack([window.edges, levels.mean + levels.radius]).ravel()[: 2 * anchor + 1]
    logs = np.array([np.log(shares[0]), *log_bounds(window, shares, window.clusters[0])])
    return np.maximum(ends, 0), np.repeat(logs, 2, axis=1)[:, 1:]


def _exponential(
    window: Window, anchor: int, theta: Floats, start: Floats, least_error: float, widening: float
) -> Floats:
    """Extend the logarithms at the anchor, with an interval that is even in log(−log p).

    `least_error` is a floor for the standard error of log θ, as blocks may agree by chance.
    """
    distances = _DISTANCES / theta[0]
    logs = np.log(window.survival[:, anchor, None]) - theta[:, None] * distances
    errors = np.maximum(window.jackknife.errors(logs), least_error * _DISTANCES)
    spread = np.minimum(widening * window.jackknife.critical * errors / -logs[0], 30)
    low = np.minimum(logs[0] * np.exp(spread), start[1] - _DISTANCES)
    high = np.maximum(logs[0] * np.exp(-spread), start[2] - _DISTANCES)
    return np.array([logs[0], low, high])


def _temper(window: Window, heights: Floats, logs: Floats, fitted: int) -> None:
    """Hold the fitted values, in place, near what was seen."""
    start = window.highest / 2
    seen = np.log(window.levels.average(window.levels.share_above(start))[0])
    within = np.clip(heights[fitted:], start, 4 * start)
    excess = np.interp(within, heights, logs) - seen + _TEMPERING_POWER * np.log(within / start)
    logs[fitted:] -= np.maximum(excess, 0) * (heights[fitted:] >= start)


def _add_heavy_parts(
    window: Window, checks: Checks, heights: Floats, logs: Floats, fitted: int, theta: float
) -> bool:
    """Raise the top by what a heavier tail could add, and the value by what one surely adds.

    Works in place. The fit begins at column `fitted`. Tells whether the value was raised.
    """
    margin = normal_quantile((1 + window.jackknife.confidence) / 2) * _SHAPE_CAUTION
    jumps, peaks = checks.jumps, checks.peaks
    heavy_jumps, heavy_peaks = (bool(fit and fit.is_heavy) for fit in (jumps, peaks))
    for row, errors in ((2, margin), (0, 0.0), (1, -margin)):
        if jumps and (row == 2 or jumps.shifted(errors).is_heavy):
            unseen = unseen_jumps(window, jumps.shifted(errors), theta, heights[fitted:])
            logs[row, fitted:] = np.logaddexp(logs[row, fitted:], np.log(unseen))
        if peaks and heavy_peaks and not heavy_jumps and row != 1:
            # A cycle stays above a level for a time in proportion to its peak's excess.
            integrals = peaks.shifted(errors).log_integral(heights[fitted - 1 :])
            pareto = logs[row, fitted - 1] + integrals[1:] - integrals[0]
            logs[row, fitted:] = np.maximum(logs[row, fitted:], pareto)
    return heavy_jumps or heavy_peaks
