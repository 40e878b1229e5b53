import numpy as np
import pytest
from scipy.signal import find_peaks

from benchmarks import service_cases as cases
from benchmarks.service_cases import covers, draws, error, lognormal, weibull
from streamq import ServiceMonitor

LAW = lognormal(0.6)


def trips(seed, rate=5, duration=5_000, law=LAW):
    return cases.independent(np.random.default_rng(seed), draws(law), rate, duration)


@pytest.fixture(scope="module")
def monitor():
    return cases.watch(*trips(1, duration=20_000))


@pytest.mark.parametrize("law", [weibull(0.8), weibull(2.5), lognormal(0.5), lognormal(1)])
def test_quantiles_meet_their_targets_at_any_scale(law):
    errors, covered = [], []
    for seed, (scale, present) in enumerate([(1e-6, 2), (1e-3, 50), (1, 4), (60, 9), (1e5, 20)]):
        starts, ends = trips(seed, present, 20_000, law)
        found = cases.watch(scale * starts, scale * ends, until=scale * 20_000)
        pairs = [(found.quantile(q), scale * law.ppf(q)) for q in (0.5, 0.9, 0.99)]
        assert {estimate.status for estimate, _ in pairs} == {"ok"}
        errors.append([error(*pair) for pair in pairs])
        covered += [covers(*pair) for pair in pairs]
    assert np.all(np.median(errors, axis=0) <= [0.02, 0.04, 0.12])
    assert np.mean(covered) >= 0.85


def test_every_kind_of_answer_is_near_the_truth(monitor):
    exact = LAW.expect(lambda x: np.cos(x)) - 1j * LAW.expect(lambda x: np.sin(x))
    for estimate, truth, tolerance in [
        (monitor.mean(), 1.0, 0.03),
        (monitor.cdf(1.2), LAW.cdf(1.2), 0.02),
        (monitor.density(0.8), LAW.pdf(0.8), 0.05),
        (monitor.density(0.8, method="fourier"), LAW.pdf(0.8), 0.15),
        (monitor.coherence(1), abs(exact) ** 2, 0.1),
    ]:
        assert estimate.status == "ok"
        assert covers(estimate, truth)
        assert error(estimate, truth) < tolerance
    for method in ("mixture", "matrix", "diagonal", "counts"):
        estimate = monitor.transform(1, method=method)
        assert (estimate.method, estimate.status) == (method, "ok")
        assert abs(estimate.value - exact) < 0.08
        assert monitor.transform(-1, method=method).value == pytest.approx(
            estimate.value.conjugate()
        )


def test_the_answers_come_from_one_proper_distribution(monitor):
    x = np.linspace(0, 12, 600)
    density = np.array([monitor.density(v).value for v in x])
    cdf = np.array([monitor.cdf(v).value for v in x])
    assert density.min() >= 0
    assert np.diff(cdf).min() >= -1e-12
    assert np.trapezoid(density, x) == pytest.approx(1, abs=0.005)
    assert monitor.cdf(monitor.quantile(0.8).value).value == pytest.approx(0.8)
    assert monitor.cdf(-1).value == 0
    assert monitor.cdf(np.inf).value == pytest.approx(1)
    assert monitor.transform(0).value == pytest.approx(1)


def test_a_law_with_two_modes_shows_both():
    found = cases.watch(*cases.independent(np.random.default_rng(2), cases.bimodal, 5))
    x = np.linspace(0, 4, 200)
    peaks, _ = find_peaks([found.density(v).value for v in x], prominence=0.1)
    assert x[peaks] == pytest.approx([0.48, 2.16], rel=0.08)


def test_a_constant_time_is_covered_at_every_quantile():
    starts = cases.poisson(np.random.default_rng(3), 5, 3_000)
    found = cases.watch(starts, starts + 1, until=3_000)
    for estimate in map(found.quantile, (0.01, 0.5, 0.99)):
        assert estimate.status == "ok"
        assert covers(estimate, 1)
        assert error(estimate, 1) < 0.04


def test_quick_hits_are_resolved_beside_misses_that_set_the_mean():
    def service(rng, count):
        return rng.gamma(4, 0.25, count) * np.where(rng.random(count) < 0.8, 0.01, 5)

    starts, ends = cases.independent(np.random.default_rng(4), service, 2, 5_000)
    median = cases.watch(starts, ends, until=5_000).quantile(0.5)
    assert median.status == "ok"
    assert error(median, np.median(ends - starts)) < 0.03


@pytest.mark.parametrize(("scale", "origin"), [(1e-3, 0), (86_400, 0), (1, 1.8e9)])
def test_the_unit_and_origin_of_time_do_not_matter(scale, origin):
    starts, ends = (times[(times > 0) & (times < 3_000)] for times in trips(5, duration=3_000))
    plain = cases.watch(starts, ends)
    moved = cases.watch(origin + scale * starts, origin + scale * ends, until=np.inf)
    for q in (0.5, 0.99):
        for field in ("value", "low", "high"):
            expected = scale * getattr(plain.quantile(q), field)
            assert getattr(moved.quantile(q), field) == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize("backlog", [30, 400, 3_000])
def test_a_backlog_that_drains_at_the_start_does_no_harm(backlog):
    starts, ends = trips(6, duration=20_000)
    ends = np.append(ends, np.random.default_rng(0).exponential(1, backlog))
    median = cases.watch(starts, ends).quantile(0.5)
    assert median.status == "ok"
    assert error(median, LAW.median()) < 0.03


def test_a_few_who_never_leave_spoil_only_the_mean_and_the_tail():
    starts, ends = trips(7, rate=0.5, duration=20_000)
    found = cases.watch(starts, ends[np.arange(len(ends)) % 30 > 0])
    assert found.quantile(0.5).status == "ok"
    assert error(found.quantile(0.5), LAW.median()) < 0.03
    assert found.mean().status == found.quantile(0.99).status == "doubtful"


def test_a_hole_in_the_log_is_not_taken_for_instant_service():
    streams = (times[abs(times - 4_000) > 500] for times in trips(8, 50, 8_000))
    assert covers(cases.watch(*streams, until=8_000).quantile(0.5), LAW.median())


@pytest.mark.parametrize("factor", [3, 0.01])
def test_a_window_follows_a_change_of_speed(factor):
    starts, ends = trips(9, duration=9_000)
    ends = np.where(starts > 2_000, starts + factor * (ends - starts), ends)
    median = cases.watch(starts, ends, until=9_000, window=3_000).quantile(0.5)
    assert median.status == "ok"
    assert error(median, factor * LAW.median()) < 0.1


def test_state_stays_bounded_with_a_window():
    changes, times, _ = cases.events(*trips(10, duration=20_000))
    found, sizes = ServiceMonitor(window=500), []
    for part in np.array_split(np.arange(len(times)), 10):
        found.update_many(changes[part], times[part])
        sizes.append(len(found.to_bytes()))
    assert max(sizes) < 1.2 * sizes[0]


@pytest.mark.parametrize(("name", "limit"), [("nyc_green_taxi", 0.05), ("nyc_flights", 0.06)])
def test_real_trips_are_recovered(traces, name, limit):
    starts, ends = np.loadtxt(traces / "trips" / f"{name}.csv.gz", delimiter=",", skiprows=1).T
    found = cases.watch(starts, ends, until=np.inf)
    assert cases.cdf_error(lambda x: found.cdf(x).value, ends - starts) <= limit
    assert found.quantile(0.5).status == found.quantile(0.9).status == "ok"
