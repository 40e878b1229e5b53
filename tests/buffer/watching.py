"""What the tests of the buffer monitor share."""

import numpy as np

from streamq import BufferMonitor
from streamq.buffer.overflow import TAIL_METHODS


def watch(levels, times=None, drain_rate=1.0, **options):
    monitor = BufferMonitor(drain_rate, **options)
    monitor.update_many(levels, np.arange(len(levels)) if times is None else times)
    return monitor


def in_turn(*stretches):
    """Give the levels and times of queues, each with its duration, one after another."""
    levels = np.hstack([q.sample(span, 0.5, seed)[0] for seed, (q, span) in enumerate(stretches)])
    return levels, np.arange(len(levels)) * 0.5


def every_answer(monitor, level=30.0, unit=1.0, second=1.0):
    """Ask every question, with levels in multiples of `unit` and times of `second`."""
    limit = level * unit
    return {
        "load": monitor.load(),
        "drain rate": monitor.inferred_drain_rate(),
        "level": monitor.level_for(1e-5),
        "time": monitor.time_to_overflow(limit),
        "within": monitor.overflow_within(limit, 1000 * second),
        "headroom": monitor.headroom(limit, 1e-4),
        "rate needed": monitor.required_drain_rate(limit, 1e-4),
        "arrival rate": monitor.arrival_rate(),
        "cdf": monitor.job_size_cdf(unit),
        "negative phi": monitor.phi(-0.1 / unit),
        **{f"phi {how}": monitor.phi(1.5 / unit, how) for how in ("auto", "grid", "increments")},
        **{how: monitor.overflow_probability(limit, how) for how in TAIL_METHODS},
    }


def assert_same(first, second):
    for name, one in first.items():
        other = second[name]
        assert (one.status, one.method) == (other.status, other.method), name
        numbers = (np.array([x.value, x.low, x.high], float) for x in (one, other))
        np.testing.assert_allclose(*numbers, rtol=1e-9, err_msg=name)


def covers(estimate, truth):
    return estimate.low <= truth <= estimate.high


def failed(monitor):
    return {check.name for check in monitor.checks() if check.passed is False}
