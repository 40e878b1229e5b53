"""The cells on which a service-time law is held, and what each would look like to Welch's method.

Times here are in units of the finest bin.
"""

from functools import cache

import numpy as np

from ..arguments import Floats
from .events import Complexes
from .segments import LENGTH, SHIFT, TAPER
from .summary import harmonics
from .welch import LEVELS

# Cells are a quarter of a bin wide until that is 2.5% of the time, and 2.5% from there on: about
# the finest detail that a level can resolve at the far end of its band.
NARROWEST = 0.25
GROWTH = 0.025


def _all_edges() -> Floats:
    knee = NARROWEST / GROWTH
    count = np.log((LENGTH << SHIFT * LEVELS) / knee) / np.log1p(GROWTH)
    return np.concatenate([np.arange(0, knee, NARROWEST), knee * (1 + GROWTH) ** np.arange(count)])


_EDGES = _all_edges()


def cell_edges(levels: int) -> Floats:
    """Give the edges from zero to just past the segment of the coarsest of so many levels.

    The last cell is out of every level's sight. It stands for all longer times.
    """
    return _EDGES[: _EDGES.searchsorted(LENGTH << SHIFT * (levels - 1)) + 2]


def cell_centres(edges: Floats) -> Floats:
    """Give the middle of each cell."""
    return (edges[:-1] + edges[1:]) / 2


@cache
def cell_responses(depth: int) -> Complexes:
    """Give a level's expected transfer function, by harmonic, for a delay uniform on each cell.

    Binning shares a delay between the two nearest whole lags, and the taper weakens each lag by its
    own autocorrelation. With both in the model, neither biases the fit.
    """
    edges = _EDGES / (1 << SHIFT * depth)
    offsets = np.clip(edges - np.arange(LENGTH)[:, None], -1, 1)
    triangle = offsets - offsets * np.abs(offsets) / 2
    shares = np.diff(triangle) / np.diff(edges)
    overlap = np.correlate(TAPER, TAPER, "full")[LENGTH - 1 :] / (TAPER @ TAPER)
    return np.fft.rfft(shares * overlap[:, None], axis=0)[: harmonics(depth)].copy()
