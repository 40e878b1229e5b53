import math
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from streamq import ProbeEstimator
from streamq.buffer.probe_clocks import wait
from streamq.simulate import MG1

QUEUE = MG1(0.6, mean_size=2.0, drain_rate=3.0)
LEVELS, TIMES = QUEUE.sample(400, 0.1, seed=1, start=1.5)


def fed(levels=LEVELS, times=TIMES, alphas=0.7, drain_rate=3.0, **options):
    estimator = ProbeEstimator(alphas, drain_rate, **options)
    estimator.update_many(levels, times)
    return estimator


def numbers(estimate):
    return estimate.value, estimate.low, estimate.high


def probed_levels(seed, clock, rate):
    instants = np.cumsum([0, *(wait(seed, clock, float(i)) / rate for i in range(1200))])
    return LEVELS[np.rint(instants[instants <= TIMES[-1]] / 0.1).astype(int)]


def printed_estimate(seen, alpha, rate):
    """The paper's (7), for a drain rate of 1."""
    terms, n = np.exp(-alpha * seen), len(seen) - 1
    above = rate * (terms[-1] - terms[0]) / n + alpha * np.mean(seen[1:] == 0)
    return above / terms[1:].mean()


def test_value_and_interval_are_the_papers_formulas():
    # With the drain rate as the unit of level, the paper's formulas apply as printed.
    seen, alpha, rate = probed_levels(5, 0, 2.0) / 3, 0.7 * 3, 2.0
    phi, twice = (printed_estimate(seen, a, rate) for a in (alpha, 2 * alpha))
    bracket = alpha + 2 * rate * (1 - 2 * phi / twice) + 2 * phi / twice * (phi - twice)
    variance = phi**2 / (alpha * np.mean(seen[1:] == 0)) * bracket
    half = stats.norm.ppf(0.95) * math.sqrt(variance / (len(seen) - 1))
    estimate = fed(probe_rate=rate, seed=5, confidence=0.9).phi(0.7)
    assert numbers(estimate) == pytest.approx((phi, phi - half, phi + half), rel=1e-9)
    assert estimate.status == "ok"


def test_resampling_averages_the_estimates_of_separate_clocks():
    each = [printed_estimate(probed_levels(3, k, 1.0) / 3, 2.1, 1.0) for k in range(4)]
    assert len(set(each)) == 4
    estimator = fed(alphas=[0.1, 0.7], resamples=4, seed=3)
    assert estimator.phi(0.7).value == pytest.approx(np.mean(each), rel=1e-9)


def test_samples_taken_at_poisson_times_are_each_a_probe():
    chosen = np.flatnonzero(np.random.default_rng(0).random(len(TIMES)) < 0.1)
    estimator = fed(LEVELS[chosen], TIMES[chosen], sampled_at_probes=True)
    expected = printed_estimate(LEVELS[chosen] / 3, 2.1, 1.0)
    assert estimator.phi(0.7).value == pytest.approx(expected, rel=1e-9)


def test_waits_are_exponential_and_independent():
    waits = np.array([[wait(7, k, float(i)) for i in range(4000)] for k in range(2)])
    assert stats.kstest(waits.ravel(), "expon").pvalue > 0.01
    assert np.abs(np.corrcoef([waits[0, 1:], waits[0, :-1], waits[1, 1:]])[0, 1:]).max() < 0.05


@pytest.mark.parametrize("resamples", [1, 10])
def test_interval_covers_on_a_fine_grid(resamples):
    covered = 0
    for seed in range(200):
        estimate = fed(*QUEUE.sample(600, 0.05, seed), resamples=resamples, seed=seed).phi(0.7)
        covered += estimate.low <= QUEUE.phi(0.7) <= estimate.high
    assert 180 <= covered <= 198


def test_a_coarse_grid_is_doubtful_but_still_consistent():
    estimate = fed(*QUEUE.sample(100_000, 4.0, seed=2)).phi(0.7)
    assert estimate.status == "doubtful"
    assert "too far apart" in estimate.reason
    assert estimate.value == pytest.approx(QUEUE.phi(0.7), rel=0.03)


def test_overload_is_not_ok():
    estimate = fed(*MG1(1.2).sample(5000, 0.1, seed=2), drain_rate=1.0).phi(0.7)
    assert estimate.status == "doubtful"
    assert "emptying" in estimate.reason


@given(st.lists(st.integers(0, len(TIMES)), max_size=5))
def test_chunks_and_saving_change_nothing(cuts):
    estimator = ProbeEstimator(0.7, 3.0, resamples=3)
    for start, stop in pairwise([0, *sorted(cuts), len(TIMES)]):
        estimator.update_many(LEVELS[start:stop], TIMES[start:stop])
        estimator = ProbeEstimator.from_bytes(estimator.to_bytes())
    assert estimator.phi(0.7) == fed(resamples=3).phi(0.7)


def test_one_by_one_is_the_same():
    estimator = ProbeEstimator(0.7, 3.0)
    for level, t in zip(LEVELS, TIMES, strict=True):
        estimator.update(level, t)
    assert estimator.phi(0.7) == fed().phi(0.7)


def test_units_and_time_origin_do_not_matter():
    other = fed(LEVELS * 1e9, TIMES * 1e3 + 1.8e9, 0.7e-9, 3e6, probe_rate=1e-3).phi(0.7e-9)
    assert np.multiply(numbers(other), 1e3) == pytest.approx(numbers(fed().phi(0.7)), rel=1e-6)


@pytest.mark.parametrize("outage", [100, 1e12])
def test_an_outage_gets_no_probes(outage):
    levels = np.insert(LEVELS, 2000, LEVELS[1999])
    times = np.concatenate([TIMES[:2000], TIMES[1999:] + outage])
    assert fed(levels, times).phi(0.7).value == pytest.approx(fed().phi(0.7).value, rel=0.01)


@pytest.mark.parametrize("levels", [[], [1.0], [0.0] * 500, [4.0] * 5000, [1e17] * 5000])
def test_degenerate_traces_get_a_status_and_no_nan(levels):
    estimate = fed(levels, np.arange(len(levels))).phi(0.7)
    assert estimate.status != "ok"
    assert estimate.reason
    assert all(x is None or math.isfinite(x) for x in numbers(estimate))


def test_a_probe_rate_far_too_high_is_named():
    assert "probe_rate" in fed(probe_rate=1e9).phi(0.7).reason


@pytest.mark.parametrize(("level", "t"), [(math.nan, 500), (-1, 500), (1, math.inf), (1, 3)])
def test_a_bad_sample_leaves_the_state_untouched(level, t):
    estimator = fed()
    before = estimator.to_bytes()
    with pytest.raises(ValueError, match=r"level|time"):
        estimator.update(level, t)
    with pytest.raises(ValueError, match=r"level|time"):
        estimator.update_many([1, level], [450, t])
    assert estimator.to_bytes() == before


@pytest.mark.parametrize(
    "options",
    [{"alphas": []}, {"alphas": -1}, {"resamples": 0}, {"resamples": 10**9}, {"seed": -1}],
)
def test_bad_parameters_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options)).rstrip("s")):
        fed(**options)


def test_an_alpha_that_was_not_declared_is_refused():
    with pytest.raises(ValueError, match="given at the start"):
        fed().phi(0.8)
