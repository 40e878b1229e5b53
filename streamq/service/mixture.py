"""Mixtures of generalised gamma laws: always a proper distribution, and as supple as need be.

One component is exactly an exponential, gamma, Weibull or lognormal law, or has a power tail;
several give modes, atoms and shoulders. A mixture is an array with a row for each component: the
logarithm of its weight, then the location, the logarithm of the spread and the shape of log time
(Prentice, 1974). Shape 0 is lognormal and shape 1 is Weibull.
"""

from functools import lru_cache

import numpy as np
from scipy.special import gammainc, gammaln, ndtr, softmax

from ..arguments import Floats

PARAMETERS = 4
# A weak normal prior on each row, which settles only what the data leave open.
PRIOR_CENTRE = np.array([0.0, 0.0, -0.7, 0.3])
PRIOR_SPREAD = np.array([4.0, 30.0, 2.0, 0.8])
# A spread of 0.5% is an atom to the cells; one of 4 already covers seven decades.
LOWEST = np.array([-20.0, -6.0, np.log(0.005), -4.0])
HIGHEST = np.array([20.0, 30.0, np.log(4.0), 6.0])
# Lognormal spreads from which new components start: from an atom to a wide law, in steps of three.
STARTING_SPREADS = (0.04, 0.12, 0.35, 1.0)
# The formulas divide by the shape. This near zero, the law is lognormal to four digits.
_LEAST_SHAPE = 1e-3


def masses(mixture: Floats, edges: Floats) -> Floats:
    """Give the probability of each cell. The last takes all that lies beyond it."""
    cumulative = [_cdf(_scores(row, edges), _shape(row)) for row in mixture]
    return np.maximum(np.diff(softmax(mixture[:, 0]) @ cumulative, prepend=0.0, append=1.0), 0.0)


def mass_slopes(mixture: Floats, edges: Floats) -> Floats:
    """Give the derivatives of `masses`, by cell and by parameter in the order of the rows."""
    weights = softmax(mixture[:, 0])
    slopes = np.empty((len(mixture), PARAMETERS, len(edges) - 2))
    for row, slope in zip(mixture, slopes, strict=True):
        scores, shape = _scores(row, edges), _shape(row)
        density, step = _pdf(scores, shape), np.copysign(_LEAST_SHAPE, shape)
        slope[0] = _cdf(scores, shape)
        slope[1], slope[2] = -density / np.exp(row[2]), -density * scores
        slope[3] = (_cdf(scores, shape + step) - slope[0]) / step
    slopes[:, 0] -= weights @ slopes[:, 0]
    slopes *= weights[:, None, None]
    return np.diff(slopes.reshape(mixture.size, -1), prepend=0.0, append=0.0).T


def with_component(mixture: Floats, component: Floats, weight: float) -> Floats:
    """Add a component that has the given share of the whole."""
    joined = np.vstack([mixture, component])
    joined[:, 0] = np.log(np.append((1 - weight) * softmax(mixture[:, 0]), weight) + 1e-9)
    joined[:, 0] -= joined[:, 0].mean()
    return joined


def starting_components(edges: Floats) -> tuple[Floats, Floats]:
    """Give lognormal components all over the cells, and their masses by cell and component."""
    return _starting_components(edges.tobytes())


@lru_cache(maxsize=8)
def _starting_components(packed_edges: bytes) -> tuple[Floats, Floats]:
    edges = np.frombuffer(packed_edges)
    rows = np.array(
        [
            [0.0, location, np.log(spread), 0.0]
            for spread in STARTING_SPREADS
            for location in np.arange(np.log(edges[1] / (4 * spread)), np.log(edges[-1]), spread)
        ]
    )
    cumulative = np.asarray(ndtr([_scores(row, edges) for row in rows]), np.float64)
    return rows, np.diff(cumulative, prepend=0.0, append=1.0).T


def _scores(row: Floats, edges: Floats) -> Floats:
    return np.asarray((np.log(edges[1:-1]) - row[1]) / np.exp(row[2]))


def _shape(row: Floats) -> float:
    return float(np.copysign(max(abs(row[3]), _LEAST_SHAPE), row[3]))


def _cdf(scores: Floats, shape: float) -> Floats:
    order = shape**-2
    argument = order * np.exp(np.minimum(shape * scores, 50))
    return np.asarray(gammainc(order, argument) if shape > 0 else 1 - gammainc(order, argument))


def _pdf(scores: Floats, shape: float) -> Floats:
    order, exponent = shape**-2, np.minimum(shape * scores, 50)
    logarithm = order * (np.log(order) + exponent - np.exp(exponent)) - gammaln(order)
    return np.asarray(abs(shape) * np.exp(logarithm))
