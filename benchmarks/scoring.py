"""Scores of a monitor's estimates against an exact answer."""

import math

import numpy as np

from streamq import BufferMonitor, Status


def monitors(queue, seeds, drain_rate=1.0):
    """Yield a monitor of 100,000 seconds of the queue, sampled every 0.5, for each seed."""
    for seed in seeds:
        monitor = BufferMonitor(drain_rate)
        monitor.update_many(*queue.sample(100_000, 0.5, seed))
        yield monitor


def top(estimate):
    return math.inf if estimate.high is None else estimate.high


def coverage(estimates, truth):
    """Give the share of intervals that hold the truth, whatever their status."""
    held = [e.low is not None and e.low <= truth <= top(e) for e in estimates]
    return f"{np.mean(held):.0%}"


def share_ok(estimates):
    return f"{np.mean([estimate.status == Status.OK for estimate in estimates]):.0%}"


def median_error(estimates, truth):
    """Give the median relative error. A missing value counts as infinitely wrong."""
    return f"{np.median([abs((e.value or math.inf) / truth - 1) for e in estimates]):.1%}"


def median_decades(estimates, truth):
    return float(np.median([abs(math.log10((e.value or math.inf) / truth)) for e in estimates]))
