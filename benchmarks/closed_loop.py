"""A queue whose arrivals are thinned by a controller, simulated exactly, job by job.

The drain rate is 1 and jobs have mean 1, so times and levels are in mean jobs. The time at or
above the limit is measured on the continuous path, and not on the controller's samples.
"""

from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from streamq import AdmissionController
from streamq.arguments import Floats
from streamq.compiled import kernel
from streamq.simulate import MG1
from streamq.simulate.jobs import job_law


class Offered(NamedTuple):
    """Jobs in order of time. One is admitted when its coin is under the share in force."""

    times: Floats
    sizes: Floats
    coins: Floats
    duration: float


class Outcome(NamedTuple):
    """The share of time at or above the limit, the work served a second, and each interval."""

    over: float
    throughput: float
    shares: Floats
    levels: Floats


def stepped(
    loads: Sequence[float], stretch: float, jobs: str = "exponential", seed: int = 0
) -> Offered:
    """Offer Poisson arrivals at each load in turn, for `stretch` seconds each."""
    rng = np.random.default_rng(seed)
    starts = [i + rng.random(rng.poisson(load * stretch)) for i, load in enumerate(loads)]
    times = np.sort(np.concatenate(starts)) * stretch
    sizes = job_law(jobs, None).draw(rng, len(times))
    return Offered(times, sizes, rng.random(len(times)), len(loads) * stretch)


def recorded(path: Path, load: float, count: int, seed: int = 0) -> Offered:
    """Offer a `time,size` trace at a mean load, repeated whole until it has `count` jobs."""
    import polars as pl

    times, sizes = pl.read_csv(path).select("time", "size").cast(pl.Float64).to_numpy().T
    repeats, length = -(-count // len(times)), len(times) / load
    times = (times - times[0]) / (times[-1] - times[0]) * (length - 1 / load)
    times = (times + length * np.arange(repeats)[:, None]).ravel()
    coins = np.random.default_rng(seed).random(len(times))
    return Offered(times, np.tile(sizes / sizes.mean(), repeats), coins, repeats * length)


@kernel
def advance(
    offered: Offered, share: float, limit: float, job: int, now: float, level: float, end: float
) -> tuple[int, float, float, float]:
    """Run from `now` to `end`. Give the next job, the level, the time over and the work let in."""
    over = admitted = 0.0
    while True:
        arrives = job < len(offered.times) and offered.times[job] < end
        until = offered.times[job] if arrives else end
        over += min(max(level - limit, 0.0), until - now)
        level, now = max(level - (until - now), 0.0), until
        if not arrives:
            return job, level, over, admitted
        size = offered.sizes[job] * (offered.coins[job] < share)
        job, level, admitted = job + 1, level + size, admitted + size


@kernel
def _sample(
    offered: Offered, shares: Floats, limit: float, now: float, level: float, times: Floats
) -> tuple[Floats, float, float]:
    """Run to each time under its share. Give the levels, the time over and the work let in."""
    levels, job = np.empty(len(times)), int(np.searchsorted(offered.times, now))
    over = admitted = 0.0
    for i, end in enumerate(times):
        job, level, above, work = advance(offered, shares[i], limit, job, now, level, end)
        levels[i], now, over, admitted = level, end, over + above, admitted + work
    return levels, over, admitted


def run_loop(
    controller: AdmissionController,
    offered: Offered,
    limit: float,
    interval: float,
    samples: int = 10,
    *,
    delay: int = 0,
    uneven: bool = False,
) -> Outcome:
    """Read the share, hold it for an interval, feed that interval's samples back, and repeat.

    A new share takes effect `delay` samples late. `uneven` samples are taken at random times.
    """
    rng, count = np.random.default_rng(0), int(offered.duration / interval)
    offered = offered._replace(duration=float(offered.duration))
    offsets, held = np.arange(1, samples + 1) * (interval / samples), np.ones(samples)
    shares, ends = np.empty(count), np.empty(count)
    level = over = admitted = 0.0
    for k in range(count):
        held[:delay] = shares[k - 1] if k else 1.0
        held[delay:] = shares[k] = controller.fraction
        if uneven:
            offsets[:-1] = np.sort(rng.uniform(0, interval, samples - 1))
        now = float(k * interval)
        levels, above, work = _sample(offered, held, float(limit), now, level, now + offsets)
        controller.update_many(levels, now + offsets)
        over, admitted, level = over + above, admitted + work, levels[-1]
        ends[k] = level
    duration = count * interval
    return Outcome(over / duration, (admitted - level) / duration, shares, ends)


@cache
def best_fixed(loads: tuple[float, ...], jobs: str, limit: float, probability: float) -> float:
    """Give the throughput of thinning each known load to one cap, the highest within the target.

    The tails are exact, and busy stretches may spend the allowance that quiet ones leave.
    """

    def excess(cap: float) -> float:
        tails = [MG1(min(load, cap), jobs).overflow_probability(limit) for load in loads]
        return float(np.mean(tails)) - probability

    cap = 1.0 if excess(0.999) <= 0 else brentq(excess, 1e-3, 0.999, xtol=1e-5)
    return float(np.minimum(loads, cap).mean())
