"""The model behind the target load, against closed forms and brute force."""

import math

import numpy as np
import pytest

from streamq.admission.intervals import Interval, Intervals
from streamq.admission.jobs import JobFit
from streamq.admission.risk import chance_above, safe_load, steady_load
from streamq.simulate import MG1


def test_the_chance_tends_to_the_stationary_tail():
    assert chance_above(30.0, 5.0, 0.8, 1.0, 1e6) == pytest.approx(0.8 * math.exp(-6))
    load = steady_load(55.0, 1.0, 1e-3)
    assert load * math.exp((load - 1) * 55) == pytest.approx(1e-3, rel=1e-3)


@pytest.mark.parametrize(("level", "start", "load"), [(45, 20, 1.0), (25, 0, 0.9), (50, 40, 0.7)])
def test_the_chance_is_near_that_of_simulated_paths(level, start, load):
    rng = np.random.default_rng(5)
    ends, left = np.full(50_000, float(start)), np.full(50_000, 50.0)
    while left.any():
        wait = np.minimum(rng.exponential(1 / load, len(ends)), left)
        left -= wait
        ends = np.maximum(ends - wait, 0) + rng.exponential(size=len(ends)) * (left > 0)
    chance = chance_above(float(level), float(start), load, 1.0, 50.0)
    assert chance == pytest.approx(np.mean(ends >= level), rel=0.4)


def test_a_fuller_queue_is_given_less_load():
    loads = [safe_load(55.0, start, 1.0, 50.0, 1e-3, 0.0, 2.0) for start in np.arange(0.0, 50, 5)]
    assert np.all(np.diff(loads) < 0)


@pytest.mark.parametrize(("load", "size"), [(0.9, 0.2), (0.8, 3.0), (0.2, 3.0)])
def test_the_size_of_exponential_jobs_is_found_from_one_sample_an_interval(load, size):
    levels, _ = MG1(load, mean_size=size).sample(duration=200_000, step=50, seed=6)
    fit = JobFit.guess(limit=55, interval=50)
    for start, level in zip(levels[:-1].tolist(), levels[1:].tolist(), strict=True):
        fit.add(Interval(start, level, 50.0, 0.0, 0.0, 50.0), load)
    assert fit.size == pytest.approx(size, rel=0.3)


def test_intervals_match_plain_sums():
    levels, times = MG1(0.8).sample(duration=2000, step=5, seed=7)
    _, *intervals = Intervals(0.0, 6.0, 2.0, 50.0, None).add(levels, times)
    ends = [0, *range(9, len(levels), 10)]
    assert len(intervals) == len(ends) - 1
    for seen, first, last in zip(intervals, ends, ends[1:], strict=False):
        part, when = levels[first : last + 1], times[first : last + 1]
        idle, over = (np.trapezoid(1.0 * flags, when) for flags in (part == 0, part >= 6))
        assert seen == pytest.approx((part[0] / 2, part[-1] / 2, np.ptp(when), idle, over, 5))
