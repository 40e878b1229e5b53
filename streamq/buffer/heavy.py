"""Heavy tails: how to tell one, and what it adds beyond an exponential fit."""

import math
from typing import NamedTuple

import numpy as np

from ..arguments import Floats
from ..compiled import kernel
from .window import Window

# The shape is fitted to this many of the largest values, and to no more than this share of all.
_LARGEST = 500
_LARGEST_SHARE = 0.15
_FEWEST = 15
# A shape this many standard errors above zero is heavy: 1% of exponential samples reach it.
_SIGNIFICANT = 2.3
# Beyond this shape the mean is all but infinite, and no queue is stable.
_HEAVIEST = 0.9
# A grid for the sum of two backlogs, in units of 1/θ.
_BACKLOGS = np.array([0, *np.geomspace(0.2, 30, 18), math.inf])


class Pareto(NamedTuple):
    """A generalised Pareto law, fitted to the `count` values above `threshold`."""

    shape: float
    error: float
    threshold: float
    mean_excess: float
    count: float

    @property
    def is_heavy(self) -> bool:
        """Whether the tail is surely heavier than an exponential one."""
        return self.shape > _SIGNIFICANT * self.error

    def log_integral(self, shape: float, values: Floats) -> Floats:
        """Give log Σ max(x − value, 0) over the sample, had it this shape and its own mean."""
        shape = min(shape, _HEAVIEST) or 1e-9
        scaled = np.maximum(values - self.threshold, 0) / (self.mean_excess * (1 - shape))
        decay = (1 - 1 / shape) * np.log1p(np.maximum(shape * scaled, -1 + 1e-12))
        return np.asarray(math.log(self.count * self.mean_excess) + decay)


@kernel
def _shape(excesses: Floats, counts: Floats) -> float:
    """Estimate a generalised Pareto shape by the posterior mean of Zhang and Stephens (2009)."""
    total, largest = counts.sum(), excesses.max()
    mean = (excesses * counts).sum() / total
    points = 24
    rates, likelihoods = np.empty(points), np.empty(points)
    for j in range(points):
        rates[j] = (math.sqrt(points / (j + 0.5)) - 1) / mean - 1 / largest
        shape = (np.log1p(rates[j] * excesses) * counts).sum() / total
        likelihoods[j] = total * (math.log(rates[j] / shape) - shape - 1)
    posterior = np.exp(likelihoods - likelihoods.max())
    rate = (rates * posterior).sum() / posterior.sum()
    return float((np.log1p(rate * excesses) * counts).sum() / total)


def _fit_top(values: Floats, counts: Floats, most: float) -> Pareto | None:
    """Fit the largest of some values, which are in descending order."""
    above = counts.cumsum()
    top = int(above.searchsorted(most, "right"))
    if top == 0 or top == len(values) or above[top - 1] < _FEWEST:
        return None
    threshold, count = float(values[top - 1] + values[top]) / 2, float(above[top - 1])
    excesses = values[:top] - threshold
    if excesses.min() <= 0:
        return None
    shape = _shape(excesses, counts[:top].copy())
    mean = float(excesses @ counts[:top]) / count
    return Pareto(shape, 1 / math.sqrt(count), threshold, mean, count)


def _fit(values: Floats, counts: Floats, most: float) -> Pareto | None:
    """Fit a tail. Rare large jobs can look heavy until the fit is among them alone."""
    order = np.argsort(-values, kind="stable")
    values, counts = values[order], counts[order]
    wide, narrow = _fit_top(values, counts, most), _fit_top(values, counts, most / 4)
    if wide and narrow and narrow.shape + 2.5 * narrow.error < wide.shape:
        return narrow
    return wide


def jump_tail(window: Window) -> Pareto | None:
    """Fit the largest amounts of work that arrived in one step."""
    inputs, restarts = window.inputs, window.restarts
    # A job that finds the buffer empty has drained for half a step when it is first seen.
    values = np.append(inputs.mean, restarts.mean + window.rate * window.step / 2)
    counts = np.append(inputs.weights[0], restarts.weights[0])
    arrivals = float(counts @ (values > window.rate * window.step * 0.51))
    return _fit(values, counts, min(_LARGEST, _LARGEST_SHARE * arrivals))


def peak_tail(window: Window, first: int) -> Pareto | None:
    """Fit the highest maxima of cycles, among those that reached bucket `first`."""
    reached = window.clusters[0]
    counts = reached - np.append(reached[1:], 0)
    return _fit(window.levels.mean, counts, min(_LARGEST, reached[first]))


def unseen_jumps(
    window: Window, jumps: Pareto, shape: float, theta: float, heights: Floats
) -> Floats:
    """Give the share of time above each height that is due to jobs larger than any seen.

    This is the first-order term of the Pollaczek–Khinchine formula in those jobs: their ladder
    height, plus two ordinary backlogs (one before and one after), must reach the height.
    """
    largest = max([*window.inputs.mean[-1:], *window.restarts.mean[-1:]])
    observed = window.sums["input_time"][0] + window.sums["idle"][0]
    busy = min(theta * window.busy_height * window.busy_share[0], 1.0)
    room = theta * np.maximum(heights - largest, 0)[:, None]
    backlogs = np.minimum(_BACKLOGS, room)
    reach = np.exp(-backlogs) * busy * (2 - busy + busy * backlogs)
    reach[:, 0] = 1
    chances = -np.diff(reach, append=0)
    jump = largest + (room - backlogs) / theta
    beyond = (chances * np.exp(jumps.log_integral(shape, jump))).sum(axis=1)
    return np.asarray(beyond / (observed * _descent(window, theta)))


def _descent(window: Window, theta: float) -> float:
    """Give the mean speed at which a high backlog falls."""
    if window.rate and window.busy_share[0] < 1:
        return float(window.rate * (1 - window.busy_share[0]))
    # Brownian motion's relation between drift, variance and decay rate.
    return float(theta * window.sums["change_squares"][0] / window.duration[0] / 2)
