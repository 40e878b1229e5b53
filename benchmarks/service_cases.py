"""Systems with known service times, for the studies and tests of `ServiceMonitor`."""

import heapq
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

from streamq import Estimate, ServiceMonitor
from streamq.arguments import Floats
from streamq.pipeline.counters import Counters
from streamq.simulate.network import Node, Poisson, Sampler, simulate_network

Rng = np.random.Generator
# Each customer's arrival and departure, still paired.
Trips = tuple[Floats, Floats]

DURATION = 20_000.0
WARM_UP = 100.0


def weibull(shape: float, mean: float = 1.0) -> Any:
    """Give scipy's Weibull law with this mean."""
    return stats.weibull_min(shape, scale=mean / stats.weibull_min(shape).mean())


def lognormal(sigma: float, mean: float = 1.0) -> Any:
    """Give scipy's lognormal law with this mean."""
    return stats.lognorm(sigma, scale=mean / stats.lognorm(sigma).mean())


def draws(law: Any) -> Sampler:
    """Turn one of scipy's laws into a node's service."""
    return lambda rng, count: law.rvs(size=count, random_state=rng)


def bimodal(rng: Rng, count: int) -> Floats:
    """Draw seven quick times in ten, near 0.5, and the rest near 2.2."""
    quick = rng.random(count) < 0.7
    return np.where(quick, rng.gamma(25, 0.02, count), rng.gamma(55, 0.04, count))


def poisson(rng: Rng, rate: float, duration: float = DURATION) -> Floats:
    """Draw sorted arrivals, from before the record starts."""
    return np.sort(Poisson(rate).sample(rng, -WARM_UP, duration))


def independent(rng: Rng, service: Sampler, rate: float, duration: float = DURATION) -> Trips:
    """Serve everybody at once."""
    starts = poisson(rng, rate, duration)
    return starts, starts + service(rng, len(starts))


def first_come(starts: Floats, work: Floats, servers: int) -> Floats:
    """Give the departures from a queue with one line."""
    free, ends = [-np.inf] * servers, []
    for start, amount in zip(starts.tolist(), work.tolist(), strict=True):
        ends.append(max(start, free[0]) + amount)
        heapq.heapreplace(free, ends[-1])
    return np.array(ends)


def queue(rng: Rng, servers: int, load: float, duration: float = DURATION) -> Trips:
    """Run an M/M/c queue, timed from when a customer joins the line."""
    starts = poisson(rng, servers * load, duration)
    return starts, first_come(starts, rng.exponential(1, len(starts)), servers)


def gate(rng: Rng, servers: int, load: float, duration: float = DURATION) -> Trips:
    """Run a queue, timed from when service starts: often the instant of a departure."""
    joined = poisson(rng, servers * load, duration)
    work = rng.gamma(3, 1 / 3, len(joined))
    ends = first_come(joined, work, servers)
    return ends - work, ends


def closed_loop(rng: Rng, users: int, pause: float, duration: float = DURATION) -> Trips:
    """Let each user come back some time after being served."""
    shape = users, int(1.1 * duration / (1 + pause))
    work = rng.gamma(3, 1 / 3, shape)
    ends = np.cumsum(work + rng.exponential(pause, shape), axis=1)
    return (ends - work).ravel(), ends.ravel()


def retries(rng: Rng, share: float, duration: float = DURATION) -> Trips:
    """Let a share of those served try again soon."""
    starts, ends = [poisson(rng, 3, duration)], []
    while len(starts[-1]):
        ends.append(starts[-1] + rng.gamma(3, 1 / 3, len(starts[-1])))
        again = ends[-1][rng.random(len(ends[-1])) < share]
        starts.append(again + rng.exponential(0.2, len(again)))
    return np.concatenate(starts), np.concatenate(ends)


def events(*streams: Floats) -> tuple[Floats, Floats, Any]:
    """Merge the streams A_0, D_0, A_1, ... into `update_many`'s arguments, without the pairing."""
    times = np.concatenate(streams)
    order = np.argsort(times, kind="stable")
    labels = np.repeat(np.arange(len(streams)), [len(stream) for stream in streams])[order]
    return 1.0 - 2 * (labels % 2), times[order], labels // 2


def watch(*streams: Floats, until: float = DURATION, **options: Any) -> ServiceMonitor:
    """Show a monitor the streams' events from time 0."""
    monitor = ServiceMonitor(len(streams) // 2, **options)
    monitor.update_many(*events(*(times[(times >= 0) & (times <= until)] for times in streams)))
    return monitor


def watch_chain(
    chain: list[Node], seed: int, duration: float = DURATION
) -> tuple[ServiceMonitor, tuple[Floats, ...]]:
    """Show a monitor a chain, and give each node's hidden times too."""
    trace = simulate_network(chain, duration, seed, warm_up=WARM_UP)
    monitor = ServiceMonitor(len(chain))
    monitor.update_many(trace.changes, trace.times, trace.nodes)
    return monitor, trace.sojourns


def poll(
    trips: Trips, times: Floats, *, skew: float = 0.0, restarts: tuple[float, ...] = ()
) -> ServiceMonitor:
    """Show a monitor two counters, with the second read `skew` after the first."""
    instants = np.column_stack([times, times + skew])
    since = np.array([-np.inf, *restarts])[np.searchsorted(restarts, instants)]
    readings = [
        side.searchsorted(instants[:, i]) - side.searchsorted(since[:, i])
        for i, side in enumerate(map(np.sort, trips))
    ]
    leaving = np.tile([False, True], len(times))
    monitor = ServiceMonitor()
    monitor.update_many(*Counters().changes(instants.ravel(), np.ravel(readings, "F"), leaving))
    return monitor


def covers(estimate: Estimate[float], truth: float) -> bool:
    """Say whether there is an interval and it holds the truth."""
    low, high = estimate.low, estimate.high
    return low is not None and high is not None and low <= truth <= high


def error(estimate: Estimate[float], truth: float) -> float:
    """Give the relative error, which is infinite if there is no value."""
    return np.inf if estimate.value is None else abs(estimate.value / truth - 1)


def cdf_error(cdf: Callable[[float], float | None], times: Floats) -> float:
    """Give the largest gap between a CDF and that of the true times, at 400 of their quantiles."""
    times = np.sort(times)
    points = np.unique(np.quantile(times, (np.arange(400) + 0.5) / 400))
    found = np.array([cdf(x) for x in points], dtype=float)
    return float(np.abs(found - times.searchsorted(points, "right") / len(times)).max())
