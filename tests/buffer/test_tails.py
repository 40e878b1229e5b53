import numpy as np
import pytest

from streamq import Status
from streamq.simulate import MG1, OnOff, ReflectedBrownian
from tests.buffer.watching import covers, failed, in_turn, watch


@pytest.fixture(scope="module")
def trace():
    return MG1(0.7).sample(100_000, 0.5, seed=21)


@pytest.mark.parametrize(
    ("queue", "bar"),
    [(MG1(0.5), 0.25), (MG1(0.8, "deterministic"), 0.25), (OnOff(0.6, burst=3), 0.5)],
    ids=["M/M/1", "M/D/1", "on-off"],
)
def test_a_light_tail_is_extrapolated(queue, bar):
    level = queue.level_for(1e-6)
    risks = [watch(*queue.sample(1e5, 0.5, seed)).overflow_probability(level) for seed in range(30)]
    assert np.median([abs(np.log10(risk.value) + 6) for risk in risks]) <= bar
    assert np.mean([covers(risk, 1e-6) for risk in risks]) >= 0.87
    assert np.mean([risk.status == Status.OK for risk in risks]) >= 0.8
    assert np.median([risk.high / risk.low for risk in risks]) <= 1e3


@pytest.mark.parametrize("jobs", ["pareto", "lognormal"])
def test_a_heavy_tail_is_not_confidently_understated(jobs):
    queue = MG1(0.6, jobs)
    level = queue.level_for(1e-5)
    risks = [watch(*queue.sample(1e5, 0.5, seed)).overflow_probability(level) for seed in range(20)]
    assert np.mean([risk.status == Status.OK and risk.high < 1e-5 for risk in risks]) <= 0.1
    assert np.mean([covers(risk, 1e-5) for risk in risks]) >= 0.75


@pytest.mark.parametrize("jobs", ["exponential", "pareto"])
def test_the_tail_is_monotone_and_level_for_inverts_it(jobs):
    monitor = watch(*MG1(0.7, jobs).sample(50_000, 0.5, seed=1))
    risks = [monitor.overflow_probability(level) for level in [0, *np.geomspace(1e-3, 1e5, 400)]]
    assert risks[0].value == 1
    assert (np.diff([[risk.value, risk.low, risk.high] for risk in risks], axis=0) <= 0).all()
    for probability in (0.5, 1e-2, 1e-4, 1e-9):
        level = monitor.level_for(probability).value
        assert monitor.overflow_probability(level).value == pytest.approx(probability, rel=1e-6)


def test_counts_have_a_tail_of_steps():
    rng = np.random.default_rng(1)
    walk = np.cumsum(np.where(rng.random(400_000) < 0.375, 1, -1))
    levels = walk - np.minimum.accumulate(np.minimum(walk, 0))
    monitor = watch(levels, None, None)
    assert monitor.overflow_probability(3).value == pytest.approx(np.mean(levels[:-1] >= 3))
    assert monitor.overflow_probability(2.5).value == monitor.overflow_probability(3).value
    assert covers(monitor.overflow_probability(27), 0.6**27)
    assert monitor.level_for(0.1).value == 5


def test_a_buffer_that_never_empties_has_a_tail():
    queue = ReflectedBrownian(0.7)
    traces = (queue.sample(50_000, 0.5, seed) for seed in range(20))
    limit = 1e6 + queue.level_for(1e-5)
    risks = [watch(levels + 1e6, t, None).overflow_probability(limit) for levels, t in traces]
    assert np.mean([risk.status == Status.OK and covers(risk, 1e-5) for risk in risks]) >= 0.75


@pytest.mark.parametrize("level", [0.3, 5, 20])
def test_the_empirical_tail_is_the_share_of_samples(trace, level):
    risk = watch(*trace).overflow_probability(level, "empirical")
    assert risk.value == pytest.approx(np.mean(trace[0] >= level), rel=0.01)


def test_few_clusters_widen_the_interval_however_many_samples_they_hold():
    levels, times = MG1(0.7).sample(10_000, 0.01, seed=1)
    monitor, level = watch(levels, times), 0.9 * levels.max()
    assert np.sum(levels >= level) > 100
    risk = monitor.overflow_probability(level, "empirical")
    assert risk.high > 4 * risk.value > 16 * risk.low
    unseen = monitor.overflow_probability(2 * level, "empirical")
    assert (unseen.value, unseen.status, unseen.high > 0) == (0, Status.WARMING_UP, True)


def test_the_published_estimators_are_their_formulas(trace):
    levels, limit = trace[0], 45.0
    log_t = np.log(np.sum((levels[:-1] == 0) & (levels[1:] > 0)))
    top, unit = levels.max(), levels[levels > 0].mean()
    index = log_t / np.log(top / unit)
    slopes = [np.log(np.mean(levels >= x)) / x for x in top * np.linspace(0.3, 0.6, 7)]
    expected = {
        "extremal": np.exp(-limit * log_t / top),
        "pareto": (limit / unit) ** -index,
        "pareto-queue": (limit / unit) ** (1 - index),
        "extrapolation": np.exp(limit * np.mean(slopes)),
    }
    monitor = watch(*trace)
    for method, value in expected.items():
        risk = monitor.overflow_probability(limit, method)
        assert (risk.method, risk.value) == (method, pytest.approx(value, rel=0.02))
    assert monitor.overflow_probability(limit, "pareto-queue").status == Status.DOUBTFUL


@pytest.mark.parametrize("shape", [0.5, 2])
def test_the_weibull_estimator_finds_its_shape(shape):
    peaks = np.random.default_rng(1).weibull(shape, 100_000)
    monitor = watch(np.column_stack([peaks, 0 * peaks]).ravel(), None, None)
    risk = monitor.overflow_probability(np.log(1e7) ** (1 / shape), "weibull")
    assert np.log10(risk.value) == pytest.approx(-7, abs=1.5)


@pytest.mark.parametrize("load", [0.5, 0.8])
def test_time_to_overflow_is_the_exact_passage_time(load):
    queue = MG1(load)
    level = queue.level_for(1e-7)
    monitors = [watch(*queue.sample(1e5, 0.5, seed)) for seed in range(9)]
    ratios = [m.time_to_overflow(level).value / queue.time_to_overflow(level) for m in monitors]
    assert 0.5 < np.median(ratios) < 2


def test_the_chance_within_a_horizon_is_what_stretches_of_a_trace_show(trace):
    levels, _ = MG1(0.7).sample(2e6, 0.1, seed=5)
    monitor = watch(*trace)
    monitor.update(0, 100_000)
    observed = np.mean(levels.reshape(-1, 20_000).max(axis=1) >= 20)
    assert monitor.overflow_within(20, 2000).value == pytest.approx(observed, rel=0.3)
    monitor.update(19, 100_000.5)
    assert monitor.overflow_within(20, 50).value > 0.3
    assert (monitor.overflow_within(19, 1).value, monitor.time_to_overflow(19).value) == (1, 0)


@pytest.mark.parametrize("drain_rate", [None, 1.0])
@pytest.mark.parametrize("history", [0, 30_000])
def test_a_growing_backlog_is_overloaded_with_a_time_from_its_drift(history, drain_rate):
    levels, times = in_turn((MG1(0.6), history + 1), (MG1(1.3), 3000))
    monitor = watch(levels, times, drain_rate)
    wait = monitor.time_to_overflow(levels[-1] + 3000)
    assert wait.status == monitor.load().status == Status.OVERLOADED
    assert covers(wait, 10_000)
    assert covers(monitor.load(), 1.3)
    assert monitor.level_for(1e-3).value is None
    assert monitor.overflow_within(levels[-1] + 3000, 2000).value < 0.01
    assert monitor.overflow_within(levels[-1] + 3000, 30_000).value > 0.99


def test_the_start_of_an_overload_is_not_ok(trace):
    monitor = watch(*trace)
    monitor.update_many(np.linspace(0, 1.05 * trace[0].max(), 8), 100_000 + np.arange(8))
    assert "record" in monitor.time_to_overflow(60).reason


def test_a_drifting_load_puts_the_tail_in_doubt():
    monitor = watch(*in_turn(*[(MG1(load), 30_000) for load in (0.5, 0.6, 0.75)]))
    assert "steady over time" in failed(monitor)
    assert monitor.level_for(1e-5).status == Status.DOUBTFUL
