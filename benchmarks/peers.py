"""Other tools' answers about a backlog, each used as its own manual suggests."""

import math
import warnings

import numpy as np
import pandas as pd
from ddsketch import DDSketch
from pyextremes import EVA

from benchmarks.common import TRACES
from streamq.pipeline.arrivals import ArrivalQueue

# Peaks are taken above the level that this share of the busy samples exceed.
THRESHOLD_SHARE = 0.1
# Exceedances this many mean busy periods apart are separate. Of 1, 4 and 10, it served best.
CLUSTER_GAP = 4
REAL_SAMPLES = 60_000


class PeaksOverThreshold:
    """pyextremes on declustered peaks, with its own choice of an exponential or a Pareto law.

    The law of the peaks, scaled to the share of time above the threshold, stands for the tail.
    """

    def __init__(self, levels):
        busy = levels > 0
        self.levels = levels
        self.threshold = np.quantile(levels[busy], 1 - THRESHOLD_SHARE)
        self.share = np.mean(levels > self.threshold)
        gap = CLUSTER_GAP * busy.sum() / max((busy[1:] > busy[:-1]).sum(), 1)
        model = EVA(pd.Series(levels, pd.to_datetime(np.arange(len(levels)), unit="s")))
        model.get_extremes("POT", threshold=self.threshold, r=pd.Timedelta(seconds=gap))
        with warnings.catch_warnings(action="ignore"):
            model.fit_model()
        fitted = model.distribution
        self.law = fitted.distribution(loc=self.threshold, **fitted.mle_parameters)

    def overflow_probability(self, level):
        return float(self.share * self.law.sf(level))

    def level_for(self, probability):
        if probability >= self.share:
            return float(np.quantile(self.levels, 1 - probability))
        return float(self.law.isf(probability / self.share))


def sketch(levels):
    """Give a DDSketch of the samples, at its default accuracy of 1%."""
    sketched = DDSketch()
    for level in levels.tolist():
        sketched.add(level)
    return sketched


def predict_linear(levels, times, limit):
    """Give the time at which a least-squares line reaches the limit, as Prometheus's does."""
    slope, now = np.polyfit(times - times[-1], levels, 1)
    return max(limit - now, 0) / slope if slope > 0 else math.inf


def real_backlogs(loads=(0.3, 0.6)):
    """Yield each public arrival trace as ``(name, drain rate, levels, times)`` at each load."""
    for path in sorted(TRACES.glob("arrivals/*.csv.gz")):
        times, sizes = pd.read_csv(path).to_numpy(float).T
        span = times[-1] - times[0]
        for load in loads:
            queue = ArrivalQueue(sizes.sum() / span / load, span / REAL_SAMPLES)
            grid, levels = np.hstack(list(queue.feed(times, sizes)))
            yield path.name.split(".")[0], queue.drain_rate, levels, grid
