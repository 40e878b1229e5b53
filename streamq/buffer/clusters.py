"""The empirical tail α̂₁ and its interval. It is clusters that count, not samples."""

import numpy as np

from ..arguments import Floats
from ..jackknife import normal_quantile
from .window import Window

# E Z²/(E Z)² for the time Z that a cluster spends above a level: 2 for Brownian motion's limit,
# and up to 3 in the M/G/1 queues that were simulated.
CLUSTER_VARIANCE = 3.0


def poisson_factors(count: Floats, confidence: float) -> tuple[Floats, Floats]:
    """Bound a Poisson mean, as multiples of the count seen (Wilson and Hilferty's formula)."""
    z = normal_quantile((1 + confidence) / 2)
    low = np.maximum(1 - 1 / (9 * count) - z / (3 * np.sqrt(count)), 1e-3) ** 3
    more = count + 1
    return low, more / count * (1 - 1 / (9 * more) + z / (3 * np.sqrt(more))) ** 3


def log_bounds(window: Window, shares: Floats, clusters: Floats) -> tuple[Floats, Floats]:
    """Bound the logarithms of stacked shares of time (a column each), given their clusters.

    With many clusters, leaving out blocks measures the error. With few, the time above a level is
    compound Poisson (Glynn and Zeevi, Proposition 3.3), and that interval is the wider one.
    """
    jackknife, share = window.jackknife, shares[0]
    relative = jackknife.critical * jackknife.errors(shares) / share
    count = np.maximum(clusters[: len(share)], 1) / CLUSTER_VARIANCE
    low, high = poisson_factors(count, jackknife.confidence)
    # Cycles that are common are also regular, and no longer Poisson.
    rare = (1 - share / share.max(initial=window.busy_share[0])) * np.minimum(1, 30 / count)
    centre = np.log(share)
    lower = centre + np.minimum(-relative, rare * np.log(low))
    return lower, np.minimum(centre + np.maximum(relative, rare * np.log(high)), 0)
