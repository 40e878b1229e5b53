"""Tests of the one assumption: each customer's time is independent of who else comes and goes."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import pdtrik

from ..arguments import Floats
from ..estimate import Check
from .binning import GAP
from .chain import Chain
from .fit import misfit
from .grid import Grid
from .posterior import Posterior
from .responses import Responses

# Standard errors from which an effect is taken as real: among some tens of looks, chance gives
# this about once in a thousand traces.
SIGNIFICANT = 4.5
# A response before the arrival matters from this share of a route's customers. A lack of response
# there must be twice as large, since a law that fits badly near zero can look like one.
EARLY_SHARE = 0.03
# A response matters if it is off by this share of its route. Real daily cycles give up to 0.2.
MISFIT = 0.3
# Crowding is one look for each stage, so less is enough. Queues, the usual cause, make it positive.
SIGNIFICANT_CROWDING = 3.0
# Less crowding than this moves a quantile by no more than its usual error.
SLIGHT_CROWDING = 0.03
# Arrivals and departures may differ by this share before the missing ones could move a quantile.
IMBALANCE = 0.05
# Little's law and the fit may differ by this factor beyond the fit's interval.
LITTLE_SLACK = 1.03
# The same the other way, where a single customer who never leaves adds a little.
STRAGGLER_SLACK = 1.1


@dataclass(frozen=True, slots=True)
class Occupancy:
    """Arrivals less departures over `duration` seconds: the mean above its least, and its variance.

    `sure_excess` is the part of that `excess` which the way of counting cannot explain.
    """

    duration: float
    excess: float
    sure_excess: float
    variance: float

    @classmethod
    def from_blocks(cls, moments: Floats, grid: Grid, customers: float) -> "Occupancy":
        """Combine the blocks' moments, which are in bins."""
        bins, first, second = moments[:, :3].sum(0)
        bins = max(bins, 1)
        excess = sure = first / bins - moments[:, 3].min()
        if grid.counted:
            # A counter that restarts loses some counts, which shifts all that comes after.
            sure = np.median(moments[:, 1] / np.maximum(moments[:, 0], 1) - moments[:, 3])
        if grid.blur > 1e-3 * grid.step:
            # Counters that are read apart can show a customer leaving before it came.
            sure -= 1 + 3 * math.sqrt(customers * grid.step / (bins * grid.width))
        return cls(bins * grid.width, excess, sure, second / bins - (first / bins) ** 2)


def check_clock(grid: Grid, pace: float) -> Check:
    """See whether the counters are still read as often as when the bins were chosen."""
    if pace <= GAP * grid.width:
        return Check("clock", True, None)
    reason = (
        f"The counters are now read every {pace:.3g} s, not every {grid.step:.3g} s as at first; "
        "read them at one steady pace."
    )
    return Check("clock", False, reason)


def check_causality(responses: Responses, posterior: Posterior, sampled: bool) -> Check:
    """Look for a response at negative lags: departures that foretell arrivals."""
    half = len(responses.basis) // 2
    starts = responses.edges[:-1]
    fitted = responses.values - misfit(responses, posterior.masses).reshape(responses.values.shape)
    # Counters read at different instants blur lag zero into the bin before it.
    bounds = np.append([] if sampled else [0.0], 2.0 ** np.arange(math.log2(starts[-1] / 8)))
    for low, high in zip(bounds, bounds[2:], strict=False):
        box = np.diff(responses.edges) * ((starts >= low) & (starts < high))
        mirrored = responses.basis @ (box / box.sum())
        mirrored[half:] *= -1
        for place, weights in enumerate(responses.weights):
            # All who come also go, so what is added before the arrival is taken from after it.
            effect = np.zeros_like(responses.weights)
            effect[place] = weights * mirrored - fitted[place]
            amount, error = posterior.extra_effect(effect.ravel())
            if abs(amount) > SIGNIFICANT * error and not -2 * EARLY_SHARE < amount < EARLY_SHARE:
                reason = (
                    "Arrivals depend on earlier departures (retries, a closed loop or a limit on "
                    "concurrency), or the two clocks differ; log arrivals before any such gate."
                )
                return Check("causality", False, reason)
    return Check("causality", True, None)


def check_fit(responses: Responses, posterior: Posterior) -> Check:
    """Look for two octaves over which a route's response is far from what the laws give."""
    octaves = np.log2(responses.frequencies)
    real = np.arange(len(octaves)) < len(octaves) // 2
    for low in np.arange(octaves.min(), octaves.max() - 1):
        for place, weights in enumerate(responses.weights):
            effect = np.zeros_like(responses.weights)
            effect[place] = weights * real * (low <= octaves) * (octaves < low + 2)
            amount, error, scatter = posterior.remainder(effect.ravel())
            # A misfit counts even if a few blocks cause most of it, so their scatter counts half.
            if abs(amount) > max(SIGNIFICANT * max(error, scatter / 2), MISFIT):
                reason = (
                    "No chain with fixed shares fits the departures, as when more give up under "
                    "load or those who leave early are the slow ones; count it all as one node."
                    if len(responses.routes) > 1
                    else "No law of independent times fits the departures, as when they are "
                    "released in batches or on a timer; measure where each is served alone."
                )
                return Check("fit", False, reason)
    return Check("fit", True, None)


def check_crowding(measured: list[tuple[float, float]]) -> Check:
    """Judge each stage's crowding, given with its standard error."""
    for amount, error in measured:
        significant = SIGNIFICANT_CROWDING if amount > 0 else SIGNIFICANT
        if abs(amount) > max(significant * error, SLIGHT_CROWDING):
            reason = (
                "Customers take longer when more arrive, as in a queue, so the times are "
                "overstated; measure a part of the system in which nobody waits for a turn."
                if amount > 0
                else "Bursts of arrivals leave sooner than others, as when a departure lets the "
                "next one in, so the times are understated; log arrivals before any such gate."
            )
            return Check("crowding", False, reason)
    return Check("crowding", True if measured else None, None)


def check_balance(chain: Chain) -> Check:
    """Compare all departures with all arrivals, along the chain."""
    arrivals, departures = chain.totals[0::2].cumsum(), chain.totals[1::2].cumsum()
    if np.any(departures > (1 + IMBALANCE) * arrivals + 3 * np.sqrt(arrivals + 1)):
        reason = "There are more departures than arrivals; check that every way in is counted."
        return Check("balance", False, reason)
    if departures[-1] < (1 - IMBALANCE) * arrivals[-1]:
        reason = (
            f"{1 - departures[-1] / arrivals[-1]:.0%} of arrivals have not been seen to leave, "
            "and the answer is for the rest; check that every way out is counted."
        )
        return Check("balance", False, reason)
    return Check("balance", True, None)


def check_queueing(occupancy: Occupancy, least_time: float, customers: float) -> Check:
    """See whether the system is emptier than the fitted times allow.

    Where customers wait for each other, one more arrival delays others too, and the response
    overstates its own time. If times are independent, the number present is like a Poisson
    variable with Little's mean, and dips a known way below that. `least_time` is the low end of
    the interval for the mean time in the whole chain.
    """
    present = least_time * customers / max(occupancy.duration, 1e-300)
    looks = occupancy.duration / max(least_time, 1e-300)
    if looks < 100 or present <= 0:
        return Check("queueing", None, None)
    # Ten of that many independent looks should find the number present this low.
    dip = present - math.ceil(float(pdtrik(10 / looks, present)))
    steadiness = min(occupancy.variance / present / max(1 - present, 0.5), 1.0)
    if LITTLE_SLACK * occupancy.excess >= dip * math.sqrt(max(steadiness, 0.0)):
        return Check("queueing", True, None)
    reason = (
        "Fewer are present than these times imply, so customers probably wait for each other and "
        "the times are overstated; measure a part of the system in which nobody waits for a turn."
    )
    return Check("queueing", False, reason)


def check_stragglers(occupancy: Occupancy, most_time: float, customers: float) -> Check:
    """See whether Little's law puts the mean above its interval, which ends at `most_time`."""
    if occupancy.sure_excess * occupancy.duration <= STRAGGLER_SLACK * most_time * customers:
        return Check("stragglers", True, None)
    reason = (
        "A few customers stay far longer than the rest or are never seen to leave, and this "
        "leaves them out; use quantiles up to the 95th percentile."
    )
    return Check("stragglers", False, reason)
