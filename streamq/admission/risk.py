"""How likely the backlog is to pass a level soon, and the most load that keeps that chance small.

Levels and job sizes are in seconds of draining, so the drain rate is 1. The model is a queue with
Poisson arrivals of exponential jobs. The controller fits its one free number, `job`, to the
backlog's real upward swings, so that it stands for any source of variation.
"""

import math

from ..compiled import kernel

# The chance of being over the limit is averaged over this many moments of the horizon.
_MOMENTS = 4
# Halvings of a range of loads about 1 wide: the result is good to about 1e-5.
_HALVINGS = 17
# Past this many standard deviations, the normal tail is taken from its asymptote.
_FAR = 20.0


@kernel
def _log_normal_tail(z: float) -> float:
    if z > _FAR:
        return -z * z / 2 - math.log(z * math.sqrt(2 * math.pi))
    return math.log(math.erfc(z / math.sqrt(2)) / 2)


@kernel
def chance_above(level: float, start: float, load: float, job: float, t: float) -> float:
    """Approximate P(V(t) ≥ level | V(0) = start).

    This is the law of reflected Brownian motion (Harrison 1985), with two changes for jumps. Paths
    that never empty get the compound Poisson exponent (√work − √(ρt))² / job. Those that do get
    the M/M/1 tail ρ·exp(−(1 − ρ)·level / job), which is thus the limit for large t.
    """
    work = level - start + t
    if work <= 0:
        return 1.0
    direct = math.sqrt(2 / job) * (math.sqrt(work) - math.sqrt(load * t))
    mirrored = (level + start + (load - 1) * t) / math.sqrt(2 * job * t)
    emptied = min(load, 1.0) * math.exp((load - 1) * level / job + _log_normal_tail(mirrored))
    return min(1.0, math.exp(_log_normal_tail(direct)) + emptied)


@kernel
def steady_load(limit: float, job: float, risk: float) -> float:
    """Solve ρ·exp(−(1 − ρ)·limit / job) = risk: the load that is safe with no feedback at all."""
    low, high = 0.0, 1.0
    for _ in range(_HALVINGS):
        load = (low + high) / 2
        if load * math.exp((load - 1) * limit / job) > risk:
            high = load
        else:
            low = load
    return low


@kernel
def safe_load(
    limit: float, start: float, job: float, horizon: float, risk: float, low: float, high: float
) -> float:
    """Find the most load in [low, high] that is over the limit for `risk` of the horizon."""
    for _ in range(_HALVINGS):
        load = (low + high) / 2
        total = 0.0
        for moment in range(1, _MOMENTS + 1):
            total += chance_above(limit, start, load, job, horizon * moment / _MOMENTS)
        if total > risk * _MOMENTS:
            high = load
        else:
            low = load
    return low
