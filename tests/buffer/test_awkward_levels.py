"""Traces of kinds that have broken comparable tools."""

import numpy as np
import pytest

from streamq import Status
from streamq.simulate import MG1
from tests.buffer.watching import covers, every_answer, failed, watch

QUEUE = MG1(0.7)


@pytest.fixture(scope="module")
def trace():
    return QUEUE.sample(50_000, 0.5, seed=11)


@pytest.mark.parametrize("drain_rate", [None, 1.0])
@pytest.mark.parametrize("levels", [[], [3.0], [0.0] * 5000, [7.0] * 5000], ids=len)
def test_a_trace_that_says_nothing_gets_a_status_and_a_reason(levels, drain_rate):
    for answer in every_answer(watch(levels, None, drain_rate)).values():
        assert (answer.status, answer.value) == (Status.WARMING_UP, None)
        assert answer.reason.endswith(".")


@pytest.mark.parametrize("limit", [500, 1e4, 1e300])
def test_a_limit_far_above_anything_seen_is_never_a_bare_zero(trace, limit):
    risk = watch(*trace).overflow_probability(limit)
    assert risk.status == Status.DOUBTFUL
    assert risk.value > 0
    assert risk.high > 1e6 * risk.low


def test_one_huge_level_leaves_no_trace_once_out_of_the_window(trace):
    levels, times = trace
    spiked = levels.copy()
    spiked[1000] = 1e17
    assert watch(spiked[:2000], times[:2000], window=20_000).observed().max == 1e17
    clean, after = watch(levels, times, window=20_000), watch(spiked, times, window=20_000)
    assert after.observed() == pytest.approx(clean.observed())
    for name, answer in every_answer(clean).items():
        assert every_answer(after)[name].value == pytest.approx(answer.value, rel=1e-6), name


@pytest.mark.parametrize("drain_rate", [None, 1.0])
def test_a_resting_level_is_found_or_given(trace, drain_rate):
    levels, times = trace
    found = watch(levels + 1, times, drain_rate)
    assert found.load().value == pytest.approx(0.7, abs=0.02)
    assert "rests at 1" in found.load().reason
    assert found.level_for(1e-4).value == pytest.approx(
        watch(*trace).level_for(1e-4).value + 1, 0.01
    )
    given = watch(levels + 1, times, drain_rate, resting_level=1).load()
    assert given.status == Status.OK
    assert covers(given, 0.7)


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("load", [0.7, 1.3])
def test_a_level_pinned_at_a_ceiling_is_saturated(load, whole):
    levels, times = MG1(load).sample(20_000, 0.5, seed=1)
    monitor = watch(np.minimum(np.ceil(levels) if whole else levels, 10), times)
    above, at = monitor.overflow_probability(12), monitor.overflow_probability(10)
    assert (above.status, above.value) == (Status.SATURATED, None)
    assert at.status == monitor.load().status == Status.SATURATED
    assert at.value == pytest.approx(np.mean(levels > (9 if whole else 10)), rel=0.1)
    assert monitor.level_for(1e-6).value is None


def test_a_level_that_has_been_stuck_for_a_whole_window_is_saturated():
    assert watch(np.minimum(np.arange(5000), 100), window=1000).load().status == Status.SATURATED


def test_a_router_queue_that_touches_its_limit_is_saturated(traces):
    times, levels = np.loadtxt(traces / "exports" / "mininet_q.txt", delimiter=",").T
    assert watch(levels, times, None).overflow_probability(120).status == Status.SATURATED


def test_small_counts_are_no_ceiling():
    levels, times = MG1(0.02, "deterministic").sample(20_000, 0.2, seed=1)
    assert "no ceiling" not in failed(watch(np.ceil(levels), times, None))


def test_a_few_cycles_rule_out_no_overflow():
    risk = watch(*MG1(0.7).sample(80, 0.5, seed=1)).overflow_probability(500)
    assert (risk.status, risk.high > 1e-4) == (Status.WARMING_UP, True)


def test_a_buffer_that_drops_what_does_not_fit_is_saturated():
    rng, level, levels = np.random.default_rng(1), 0.0, []
    for size in rng.exponential(1, 50_000) * (rng.random(50_000) < 0.45):
        level = max(level - 0.5, 0)
        level += size * (level + size <= 15)
        levels.append(level)
    assert watch(levels, drain_rate=0.5).overflow_probability(20).status == Status.SATURATED


def test_equal_times_are_all_used():
    monitor = watch([1, 5, 2], [1, 1, 2])
    assert monitor.observed() == (3, 2, 2, 5, 5)


def test_an_outage_carries_no_weight_and_makes_no_increment(trace):
    levels, times = trace
    peak = levels.argmax()
    restart = peak + np.flatnonzero(levels[peak:] == 0)[0]
    kept = np.r_[: peak + 1, restart : len(levels)]
    monitor = watch(levels[kept], times[kept] + 3600 * (kept >= restart))
    assert monitor.observed().mean == pytest.approx(levels[kept].mean(), rel=1e-3)
    assert covers(monitor.load(), 0.7)
    assert covers(monitor.phi(1.0, "increments"), QUEUE.phi(1.0))
    assert failed(monitor) == set()


@pytest.mark.parametrize("drain_rate", [None, 1.0])
def test_repeated_values_are_not_taken_for_increments(drain_rate):
    levels, _ = QUEUE.sample(50_000, 1.5, seed=1)
    monitor = watch(levels.repeat(3), np.arange(3 * len(levels)) * 0.5, drain_rate)
    assert "fresh samples" in failed(monitor)
    assert monitor.phi(1.0).status != Status.OK
    assert monitor.inferred_drain_rate().value is None
    assert monitor.load().value == pytest.approx(0.7, abs=0.02)
    assert covers(monitor.overflow_probability(QUEUE.level_for(1e-4)), 1e-4)


def test_irregular_samples_are_weighted_by_time():
    levels, times = QUEUE.sample(50_000, 0.02, seed=1)
    kept = np.random.default_rng(1).random(len(times)) < 0.04
    monitor = watch(levels[kept], times[kept], None)
    assert monitor.inferred_drain_rate().value == pytest.approx(1, rel=1e-3)
    assert covers(monitor.phi(1.5), QUEUE.phi(1.5))
    assert monitor.arrival_rate().value == pytest.approx(0.7, rel=0.03)


def test_a_clock_coarser_than_the_samples_shows_no_drain_rate(trace):
    levels, times = trace
    assert watch(levels, np.floor(times), None).inferred_drain_rate().value is None


@pytest.mark.parametrize("drain_rate", [None, 1.0])
@pytest.mark.parametrize("kind", ["mean", "max", "smoothed"])
def test_a_gauge_that_hides_idle_time_gives_no_confident_load(trace, kind, drain_rate):
    levels, times = trace
    if kind == "smoothed":
        levels = np.convolve(levels, 0.3 * 0.7 ** np.arange(40))[: len(times)]
    else:
        levels, times = getattr(levels.reshape(-1, 20), kind)(axis=1), times[::20]
    assert watch(levels, times, drain_rate).load().status != Status.OK
