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
# The top quarter overrules the rest if it is lighter, or heavier, by this many standard errors.
_LIGHTER, _HEAVIER = 1.5, 0.7
# A heavy tail thins out at least this many times as slowly above the threshold as below it.
_SLOWER = 1.3
# It takes more where this share of steps brings one of a few exact amounts.
_SLOWER_IF_FIXED, _FIXED_SHARE = 2.0, 0.25
# The posterior is taken over this many candidates, with two points standing for each bucket.
_CANDIDATES = 24
_GAUSS_NODES = (0.5 - 12**-0.5, 0.5 + 12**-0.5)
# Beyond this shape the mean is all but infinite, and no queue is stable.
_HEAVIEST = 0.9
# Real jobs have a largest size, so only the top for a surely heavy tail goes beyond this shape.
_HEAVIEST_LIKELY = 0.6
_SIZE_GRID = np.linspace(0, 1, 24) ** 2
# A grid for the sum of two backlogs, in units of 1/θ.
_BACKLOGS = np.array([0, *np.geomspace(0.2, 30, 18), math.inf])


class Pareto(NamedTuple):
    """A generalised Pareto law, fitted to the `size` values above `threshold`."""

    shape: float
    scale: float
    threshold: float
    size: float

    @property
    def is_heavy(self) -> bool:
        """Whether the tail is surely heavier than an exponential one."""
        return self.shape > _SIGNIFICANT / math.sqrt(self.size)

    def shifted(self, errors: float) -> "Pareto":
        """Move the shape by some standard errors, and the scale so as to fit the same values."""
        step = errors / math.sqrt(self.size)
        shape = self.shape + step * (1 + max(self.shape, 0))
        shape = shape if errors > 0 and self.is_heavy else min(shape, _HEAVIEST_LIKELY)
        return self._replace(shape=shape, scale=self.scale * math.exp(-step))

    def log_count(self, values: Floats) -> Floats:
        """Give the log of the number in the sample that is expected to exceed each value."""
        shape = min(self.shape, _HEAVIEST) or 1e-9
        scaled = np.maximum(values - self.threshold, 0) * (shape / self.scale)
        return np.asarray(math.log(self.size) - np.log1p(np.maximum(scaled, -1 + 1e-12)) / shape)

    def log_integral(self, values: Floats) -> Floats:
        """Give the log of Σ max(x − value, 0) that is expected over the sample."""
        rest = 1 - min(self.shape, _HEAVIEST)
        decay = rest * (self.log_count(values) - math.log(self.size))
        return np.asarray(math.log(self.size * self.scale / rest) + decay)


@kernel
def _threshold(lows: Floats, highs: Floats, counts: Floats, most: float) -> float:
    """Find the lowest value that at most so many exceed, with each bucket uniform."""
    below, above = 0.0, highs.max()
    for _ in range(60):
        middle, count = (below + above) / 2, 0.0
        for i in range(len(counts)):
            if highs[i] > middle:
                count += counts[i] * min((highs[i] - middle) / (highs[i] - lows[i]), 1)
        below, above = (middle, above) if count > most else (below, middle)
        if above - below < 1e-4 * above:
            break
    return float(above)


@kernel
def _fit_top(lows: Floats, highs: Floats, counts: Floats, most: float) -> tuple[float, ...]:
    """Fit the largest values by the posterior mean of Zhang and Stephens (2009)."""
    threshold = _threshold(lows, highs, counts, most)
    excesses, weights = np.empty(2 * len(counts)), np.empty(2 * len(counts))
    size, total, summed, largest = 0, 0.0, 0.0, 0.0
    for i in range(len(counts)):
        if highs[i] > threshold and counts[i] > 0:
            start = max(lows[i], threshold)
            weight = counts[i] * min((highs[i] - threshold) / (highs[i] - lows[i]), 1) / 2
            for node in _GAUSS_NODES:
                excess = start - threshold + node * (highs[i] - start)
                excesses[size], weights[size], size = excess, weight, size + 1
                total, summed = total + weight, summed + weight * excess
                largest = max(largest, excess)
    mass = moment = best = rate = shape = 0.0
    for j in range(_CANDIDATES + 1):
        rate = (math.sqrt(_CANDIDATES / (j + 0.5)) - 1) * total / summed - 1 / largest
        rate, shape = moment / mass if j == _CANDIDATES else rate, 0.0
        for i in range(size):
            shape += math.log1p(rate * excesses[i]) * weights[i] / total
        likelihood = total * (math.log(rate / shape) - shape)
        best, earlier = max(best, likelihood) if j else likelihood, best if j else likelihood
        kept, added = math.exp(earlier - best), math.exp(likelihood - best)
        mass, moment = mass * kept + added, moment * kept + added * rate
    return shape, shape / rate, threshold, total


def _fit(means: Floats, radii: Floats, counts: Floats, most: float) -> Pareto | None:
    """Fit a tail. Jobs of a few sizes can look heavy, and sums of jobs light, short of its end."""
    if most < _FEWEST:
        return None
    buckets = means - radii, means + radii, counts
    wide = Pareto(*_fit_top(*buckets, most))
    if not (wide.size >= _FEWEST and math.isfinite(wide.shape) and wide.scale > 0):
        return None
    narrow = Pareto(*_fit_top(*buckets, most / 4))
    if not (narrow.size >= _FEWEST and narrow.scale > 0):
        return wide
    if wide.is_heavy:
        lighter = narrow.shape < 0 and narrow.shifted(_LIGHTER).shape < wide.shape
        return narrow if lighter else wide
    return narrow if narrow.shifted(-_HEAVIER).shape > max(wide.shape, 0) else wide


def jump_tail(window: Window) -> Pareto | None:
    """Fit the largest amounts of work that arrived in one step."""
    inputs, restarts, drained = window.inputs, window.restarts, window.rate * window.step
    # A job that finds the buffer empty has drained for half a step when it is first seen.
    means = np.concatenate([inputs.mean, restarts.mean + drained / 2])
    counts = np.concatenate([inputs.weights[0], restarts.weights[0]])
    arrivals = float(counts @ (means > 0.51 * drained))
    radii = np.concatenate([inputs.radius, restarts.radius])
    fit = _fit(means, radii, counts, min(_LARGEST, _LARGEST_SHARE * arrivals))
    if fit is None or not fit.is_heavy:
        return fit
    # Sums of a few fixed sizes can fool the fit, but not this coarser comparison.
    below = (fit.threshold - counts @ means / counts.sum()) / math.log(arrivals / fit.size)
    above = (means.max() - fit.threshold) / math.log(fit.size)
    arrived = inputs.weights[0] * (inputs.mean > 0.01 * drained)
    fixed_sizes = arrived @ (inputs.radius == 0) > _FIXED_SHARE * arrived.sum()
    if above > (_SLOWER_IF_FIXED if fixed_sizes else _SLOWER) * below:
        return fit
    shape = fit.size**-0.5 * (-1 if fixed_sizes else 1)
    return fit._replace(shape=shape, scale=max(fit.scale, float(above)))


def peak_tail(window: Window, first: int) -> Pareto | None:
    """Fit the highest maxima of cycles, among those that reached bucket `first`."""
    counts = window.clusters[0].copy()
    counts[:-1] -= window.clusters[0, 1:]
    most = min(_LARGEST, float(window.clusters[0, first]))
    return _fit(window.levels.mean, window.levels.radius, counts, most)


def unseen_jumps(window: Window, jumps: Pareto, theta: float, heights: Floats) -> Floats:
    """Give the share of time above each height that is due to jobs larger than any seen.

    This is the first-order term of the Pollaczek–Khinchine formula in those jobs: their ladder
    height, plus two ordinary backlogs (one before and one after), must reach the height.
    """
    largest, observed = _seen(window)
    busy = min(theta * window.busy_height * window.busy_share[0], 1.0)
    room = theta * np.maximum(heights - largest, 0)[:, None]
    backlogs = np.minimum(_BACKLOGS, room)
    reach = np.exp(-backlogs) * busy * (2 - busy + busy * backlogs)
    reach[:, 0] = 1
    chances = reach.copy()
    chances[:, :-1] -= reach[:, 1:]
    jump = largest + (room - backlogs) / theta
    beyond = (chances * np.exp(jumps.log_integral(jump))).sum(axis=1)
    return np.asarray(beyond / (observed * _descent(window, theta)))


def unseen_cumulant(window: Window, jumps: Pareto, theta: float, height: float) -> float:
    """Give what jobs larger than any seen add to Λ(θ), counting none as larger than a height."""
    largest, observed = _seen(window)
    sizes = largest + _SIZE_GRID * max(height - largest, 0)
    counts = np.exp(jumps.log_count(sizes))
    counts[:-1] -= counts[1:]
    return float(counts @ np.expm1(theta * np.minimum(sizes, height)) / observed)


def _seen(window: Window) -> tuple[float, float]:
    """Give the most work that came in one step, and the time in which work could be seen."""
    largest = max([*window.inputs.mean[-1:], *window.restarts.mean[-1:]])
    return float(largest), float(window.sums["input_time"][0] + window.sums["idle"][0])


def _descent(window: Window, theta: float) -> float:
    """Give the mean speed at which a high backlog falls."""
    # Where idle time is not seen, Brownian motion's drift θσ²/2 stands in.
    brownian = theta * window.sums["change_squares"][0] / window.duration[0] / 2
    return float(max(window.rate * (1 - window.busy_share[0]), brownian))
