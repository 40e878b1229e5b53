"""The tail's decay rate θ from the levels alone: an exponential fit above a threshold."""

import math
from typing import NamedTuple

import numpy as np

from ..arguments import Floats
from .window import Window

# The threshold is the level that this share of the busy time exceeds, if so many cycles reach it.
# The share goes inversely as their cube root, up to a most, so that bias and noise stay in step.
_SHARE, _MOST_SHARE = 0.15, 0.3
_AMPLE_CLUSTERS = 1000
# With little data it may fall to the median of the busy time, to be reached by this many cycles.
_LOWEST_SHARE = 0.5
FIT_CLUSTERS = 25
# Each further threshold that the fit is checked at leaves this share of the last one's time.
_RUNG = 0.3
# The variance of log θ, times the number of clusters, in simulated M/G/1 queues.
_LOG_VARIANCE = 2.5
# Standard errors by which two thresholds' rates must differ for the tail to count as bent.
_BENT = 2.8
# The fit should expect about one cycle at the highest level seen: between these numbers.
_FEWEST_BEYOND, _MOST_BEYOND = 0.005, 5.0


class Decay(NamedTuple):
    """A stacked rate, fitted above bucket `first`, which `clusters` cycles reached.

    `bend` is 1 if the rate still rises at the highest threshold that can be tested, -1 if it still
    falls there, and otherwise 0.
    """

    theta: Floats
    first: int
    clusters: float
    bend: int = 0

    @property
    def log_error(self) -> float:
        """The standard error of log θ that so many clusters give."""
        return math.sqrt(_LOG_VARIANCE / max(self.clusters, 1))

    def peaks_beyond(self, window: Window, errors: float) -> float:
        """Count the cycles that should reach the highest level, were θ off by some errors."""
        distance = window.highest - window.edges[self.first]
        return float(
            self.clusters * np.exp(-self.theta[0] * np.exp(errors * self.log_error) * distance)
        )


def fit_decay(window: Window) -> Decay:
    """Fit θ above the lowest threshold at which it agrees with all higher ones."""
    clusters, survival = window.clusters[0], window.survival[0]
    busy = float(window.busy_share[0])

    def bucket(share: float) -> int:
        return max(int((-survival).searchsorted(-share * busy * (1 - 1e-9), "right")) - 1, 0)

    scarcity = _AMPLE_CLUSTERS / max(clusters[bucket(_SHARE)], 1)
    share = min(_SHARE * scarcity ** (1 / 3), _MOST_SHARE)
    highest = last_reached_by(window, FIT_CLUSTERS)
    fits = [_above(window, max(min(bucket(share), highest), bucket(_LOWEST_SHARE)))]
    while len(fits) < 6 and (first := bucket(share := share * _RUNG)) <= highest:
        if first > fits[-1].first:
            fits.append(_above(window, first))
        elif first == len(survival) - 1:
            break
    bend = 0
    for i, fit in enumerate(fits[:-1]):
        departure = max((_departure(window, fit, higher) for higher in fits[i + 1 :]), key=abs)
        if abs(departure) < _BENT:
            return _checked_at_the_top(window, fit)
        bend = 1 if departure > 0 else -1
    return fits[-1]._replace(bend=bend) if bend else _checked_at_the_top(window, fits[-1])


def _checked_at_the_top(window: Window, fit: Decay) -> Decay:
    """Mark a fit as bent if the highest level seen is far too high, or too low, for it."""
    if fit.clusters >= FIT_CLUSTERS and fit.peaks_beyond(window, -1) < _FEWEST_BEYOND:
        return fit._replace(bend=-1)
    lattice_step = window.edges[-1] - window.edges[-2] if window.is_counted else 0
    missing = fit.peaks_beyond(window, 1) * np.exp(-fit.theta[0] * lattice_step)
    return fit._replace(bend=1) if missing > _MOST_BEYOND else fit


def last_reached_by(window: Window, cycles: float) -> int:
    """Find the highest bucket that so many cycles reached; -1 if there is none."""
    return int((-window.clusters[0]).searchsorted(-cycles, "right")) - 1


def _above(window: Window, first: int) -> Decay:
    """Fit by the mean excess m: θ = 1/m, or log(1 + d/m)/d if levels lie d apart."""
    levels, edge = window.levels, window.edges[first]
    weights = levels.weights[:, first:]
    excess = weights @ (levels.mean[first:] - edge) / weights.sum(axis=1)
    spacing = edge - levels.mean[first - 1] - levels.radius[first - 1] if first else 0.0
    theta = np.log1p(spacing / excess) / spacing if spacing > 0 else 1 / excess
    return Decay(theta, first, float(window.clusters[0, first]))


def _departure(window: Window, fit: Decay, higher: Decay) -> float:
    """Give the rise of log θ from one threshold to a higher one, in standard errors."""
    rise = np.log(higher.theta / fit.theta)
    least = math.sqrt(max(higher.log_error**2 - fit.log_error**2, 1e-4))
    departure = float(rise[0]) / max(window.jackknife.error(rise), least)
    return departure if math.isfinite(departure) else 0.0
