"""Answers about time: how soon a level is reached from where the backlog stands now.

Cycles that reach a high level are rare and independent, so the time to the first is nearly
exponential, with a mean that grows as 1/P(V ≥ b) (Glynn and Zeevi, Theorem 4.1).
"""

import math

import numpy as np

from ..estimate import Estimate
from ..jackknife import normal_quantile
from .analysis import FEWEST_CYCLES, Analysis
from .answers import NOTHING, Interval, answer
from .curve import LEAST_LOG
from .growth import chance_to_rise, time_to_rise
from .histogram import ATOM_TOLERANCE
from .overflow import CERTAIN, is_hidden, tail_objection

_METHOD = "cycle-maxima"
# The time spent falling back is known to about this share, and takes at most this share of a cycle.
_DESCENT_ERROR, _MOST_DESCENT = 0.35, 0.95
# Without Lévy input, the log of a cycle's time above a level may change with it by this much.
_UNKNOWN_SHAPE = 0.4


def estimate_time(analysis: Analysis, level: float) -> Estimate[float]:
    """Estimate the mean time until the level is reached."""
    height = level - analysis.window.floor
    distance = height - analysis.window.height
    if distance <= 0:
        return answer(Interval(0.0, 0.0, 0.0), "observed", analysis.state)
    if analysis.growth:
        return answer(time_to_rise(analysis.growth, distance), "drift", analysis.state)
    if is_hidden(analysis, height):
        return answer(NOTHING, _METHOD, analysis.state)
    window, time = analysis.window, _mean_time(analysis, height, distance)
    objection, drift = (
        tail_objection(analysis, height),
        window.sums["change"][0] / window.duration[0],
    )
    if window.cycles < FEWEST_CYCLES and drift * time.value > distance:
        # Too early to tell a rise from an overload, so the sooner time is given.
        soon = distance / drift
        return answer(Interval(soon, soon / 2, soon).covering(time), "drift", objection)
    return answer(time, _METHOD, objection)


def estimate_chance(analysis: Analysis, level: float, horizon: float) -> Estimate[float]:
    """Estimate the chance of reaching the level within a horizon.

    Either the cycle in progress gets there, or a later one does. For those, Proposition 3.8 raises
    the law of one cycle's maximum to their number, which is exp(−horizon/T) for a mean time T.
    """
    height = level - analysis.window.floor
    distance = height - analysis.window.height
    if distance <= 0:
        return answer(CERTAIN, "observed", analysis.state)
    if analysis.growth:
        chance = chance_to_rise(analysis.growth, distance, horizon)
        return answer(chance.within(math.exp(LEAST_LOG), 1), "drift", analysis.state)
    if is_hidden(analysis, height):
        return answer(NOTHING, _METHOD, analysis.state)
    curve, mean = analysis.tail.curve, _mean_time(analysis, height, height)
    speed = _reaching_rate(analysis, height)[1]
    # A backlog that is bound for a high level climbs about as fast as it usually falls.
    climbs, later = horizon * speed / distance, max(horizon - height / speed, 0)
    parts = zip(
        curve.at(distance),
        curve.at(height),
        (-np.expm1(-climbs), np.exp(-4 / climbs), 1.0),
        (horizon / mean.value, later / mean.high, horizon / mean.low),
        strict=True,
    )
    chances = []
    for near, far, in_time, expected in parts:
        # The scale function's ratio: the chance of reaching the level before the floor.
        now = in_time * max(near - far, 0) / max(1 - far, 1e-12)
        chances.append(now - (1 - now) * np.expm1(-expected))
    chance = Interval(chances[0], min(chances), max(chances)).within(math.exp(LEAST_LOG), 1)
    return answer(chance, _METHOD, tail_objection(analysis, height))


def _mean_time(analysis: Analysis, height: float, distance: float) -> Interval:
    """Give F(d)/r − ∫₀ᵈ F/v for a level at distance d, with F the law of the level.

    Cycles reach the level at the rate r, and a high backlog falls at the speed v. This is exact
    for Lévy input; the second term is the time spent falling back.
    """
    levels = analysis.window.levels
    rate, speed = _reaching_rate(analysis, height)
    below = max(1 - analysis.tail.curve.at(distance).value, 1e-3)
    shortfall = levels.average(levels.excess(distance) - levels.mean)[0] + distance
    descent = max(shortfall, 0) / speed * rate.value / below

    def time(rate: float, share: float) -> float:
        return float(np.divide(below, rate)) * (1 - min(share, _MOST_DESCENT))

    slow, fast = descent * (1 - _DESCENT_ERROR), descent * (1 + _DESCENT_ERROR)
    return Interval(
        time(rate.value, descent), time(rate.high, fast), time(rate.low, min(slow, 0.6))
    )


def _reaching_rate(analysis: Analysis, height: float) -> tuple[Interval, float]:
    """Give the rate of cycles that reach a height, and the speed at which a high backlog falls.

    The rate is v·f/F, for the level's density f. With Lévy input v = c(1 − load), which also counts
    the peaks that fall between samples. Otherwise v comes from counting cycles.
    """
    window, tail, checks = analysis.window, analysis.tail, analysis.checks
    bucket = int(window.edges.searchsorted(height * (1 - ATOM_TOLERANCE)))
    bucket = min(bucket, tail.anchor)
    duration, anchor_share = window.duration[0], window.survival[0, tail.anchor]
    odds = anchor_share / max(1 - anchor_share, 1e-3)
    counted = max(window.clusters[0, tail.anchor], 1) / duration / (tail.theta * odds)
    exact = checks.is_levy and checks.drains_evenly and window.busy_share[0] < 1
    speed = np.float64(window.rate * (1 - window.busy_share[0]) if exact else counted)
    clusters = max(window.clusters[0, bucket], 1)
    noise = normal_quantile((1 + window.jackknife.confidence) / 2) / math.sqrt(clusters)
    noise += 0 if exact else _UNKNOWN_SHAPE
    if height <= window.edges[tail.anchor]:
        earlier = (
            window.clusters[0, max(bucket - 1, 0)] if window.levels.radius[bucket] else clusters
        )
        seen, missed = clusters / duration, speed / counted
        low, high = seen * min(missed, 1), max(earlier, clusters) / duration * max(missed, 1) ** 1.5
        return Interval(seen * missed, low * math.exp(-noise), high * math.exp(noise)), speed
    log, low, high = tail.curve.log_at(height)
    slope = (log - tail.curve.log_at(height * 1.02).value) / (0.02 * height)
    slope = min(max(slope, 1 / height), tail.theta)
    scale = float(np.log(speed * slope / max(-math.expm1(log), 1e-3)))
    logs = (log, log - math.hypot(log - low, noise), log + math.hypot(high - log, noise))
    return Interval(*np.exp(np.maximum(np.add(logs, scale), LEAST_LOG))), speed
