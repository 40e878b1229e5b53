from functools import partial

import numpy as np
import pytest

from benchmarks import service_cases as cases
from benchmarks.service_cases import covers, lognormal
from streamq import ServiceMonitor
from streamq.simulate.network import Hawkes

LAW = lognormal(0.6)


def served(starts):
    return starts, starts + LAW.rvs(len(starts), random_state=1)


def plain(duration=5_000):
    return served(cases.poisson(np.random.default_rng(0), 5, duration))


def failed(monitor):
    return {check.name for check in monitor.checks() if check.passed is False}


@pytest.mark.parametrize(
    "arrivals",
    [
        lambda rng: cases.poisson(rng, 0.05),
        lambda rng: Hawkes(0.4, 0.9, 1).sample(rng, 0, 20_000),
        lambda rng: np.repeat(cases.poisson(rng, 0.5), 6),
        lambda rng: (t := cases.poisson(rng, 8))[t % 200 < 80],
    ],
    ids=["sparse", "clustered", "batches", "on and off"],
)
def test_odd_arrivals_with_independent_times_raise_no_alarm(arrivals):
    monitor = cases.watch(*served(arrivals(np.random.default_rng(0))))
    assert failed(monitor) == set()
    assert monitor.quantile(0.9).status == "ok"
    assert cases.error(monitor.quantile(0.9), LAW.ppf(0.9)) < 0.05


@pytest.mark.parametrize(
    ("system", "names"),
    [
        (partial(cases.retries, share=0.3), {"causality"}),
        (partial(cases.closed_loop, users=6, pause=1), {"causality"}),
        (partial(cases.closed_loop, users=5, pause=0, duration=3_000), {"causality"}),
        (partial(cases.gate, servers=4, load=0.7), {"causality", "crowding"}),
        (partial(cases.queue, servers=1, load=0.3), {"crowding", "queueing"}),
        (partial(cases.queue, servers=1, load=0.85), {"crowding", "queueing"}),
        (partial(cases.queue, servers=16, load=0.85), {"crowding"}),
    ],
    ids=["retries", "closed", "no pause", "gate", "light queue", "heavy queue", "many servers"],
)
def test_dependence_is_doubtful(system, names):
    starts, ends = system(np.random.default_rng(1))
    monitor = cases.watch(starts, ends, until=min(starts.max(), 20_000))
    assert failed(monitor) & names
    for estimate in (monitor.mean(), monitor.quantile(0.5), monitor.cdf(1), monitor.transform(1)):
        assert estimate.status == "doubtful"
        assert estimate.value is not None


def test_a_departure_clock_that_runs_behind_is_doubtful():
    starts, ends = plain()
    assert "clocks" in cases.watch(starts, ends - 0.5, until=5_000).quantile(0.5).reason


def test_a_tandem_in_which_the_slow_ones_time_out_is_doubtful():
    rng = np.random.default_rng(2)
    starts = cases.poisson(rng, 3)
    waits = rng.exponential(1, len(starts))
    ends = starts + waits + rng.gamma(2, 0.5, len(starts))
    monitor = cases.watch(starts, starts[waits > 2] + 2, np.empty(0), ends[waits <= 2])
    assert monitor.quantile(0.5, 0).status == "doubtful"
    assert covers(monitor.routing(0), 1 - np.exp(-2))


def test_missing_departures_are_counted():
    starts, ends = plain()
    estimate = cases.watch(starts, ends[np.arange(len(ends)) % 5 > 0], until=5_000).quantile(0.5)
    assert estimate.status == "doubtful"
    assert estimate.reason.startswith("20% of arrivals")
    assert cases.error(estimate, LAW.median()) < 0.1


def test_coarse_timestamps_spoil_only_the_quantiles_they_hide():
    monitor = cases.watch(*map(np.floor, plain(20_000)))
    assert monitor.quantile(0.5).status == "doubtful"
    assert "steps of 1 s" in monitor.quantile(0.5).reason
    assert monitor.quantile(0.99).status == "ok"
    assert covers(monitor.quantile(0.99), LAW.ppf(0.99))


def test_a_time_scale_that_is_too_long_is_doubtful():
    estimate = cases.watch(*plain(20_000), time_scale=50).quantile(0.5)
    assert estimate.status == "doubtful"
    assert "smaller time scale" in estimate.reason


@pytest.mark.parametrize("jitter", [0, 0.02, 0.1])
def test_paced_arrivals_give_no_answer(jitter):
    starts = np.arange(0, 5_000, 0.2) + jitter * np.random.default_rng(3).normal(size=25_000)
    estimate = cases.watch(*served(starts), until=5_000).quantile(0.5)
    assert (estimate.value, estimate.status) == (None, "unavailable")
    assert "evenly paced" in estimate.reason


@pytest.mark.parametrize("jitter", [0.5, 2])
def test_paced_arrivals_with_enough_jitter_are_traced(jitter):
    starts = np.arange(0, 20_000, 0.2) + jitter * np.random.default_rng(3).normal(size=100_000)
    monitor = cases.watch(*served(starts))
    for q in (0.5, 0.9):
        assert monitor.quantile(q).status == "ok"
        assert covers(monitor.quantile(q), LAW.ppf(q))


@pytest.mark.parametrize("seed", range(8))
def test_eighty_service_times_are_too_few_however_many_customers(seed):
    monitor = cases.watch(*served(cases.poisson(np.random.default_rng(seed), 100, 80)), until=80)
    assert monitor.quantile(0.5).status == "warming_up"


def test_unrelated_streams_give_no_answer():
    rng = np.random.default_rng(4)
    assert cases.watch(cases.poisson(rng, 2), cases.poisson(rng, 2)).quantile(0.5).value is None


@pytest.mark.parametrize(
    ("change", "status", "words"),
    [(-1, "unavailable", "no arrivals"), (1, "warming_up", "hardly any departures")],
)
def test_one_side_alone_is_named(change, status, words):
    monitor, times = ServiceMonitor(), np.sort(plain()[0])
    monitor.update_many(np.full(len(times), change), times)
    assert monitor.mean().status == status
    assert words in monitor.mean().reason


@pytest.mark.parametrize("name", ["nasa_ipsc_jobs", "callcentre_bank_tandem"])
def test_real_systems_whose_starts_depend_on_ends_are_doubtful(traces, name):
    columns = np.loadtxt(traces / "trips" / f"{name}.csv.gz", delimiter=",", skiprows=1).T
    starts, ends = columns[:2]
    assert "causality" in failed(cases.watch(starts, ends, until=np.inf))
    shuffled = starts + np.random.default_rng(0).permutation(ends - starts)
    assert failed(cases.watch(starts, shuffled, until=np.inf)) == set()


def test_the_call_centre_as_a_tandem_is_doubtful_but_for_its_routing(traces):
    path = traces / "trips" / "callcentre_bank_tandem.csv.gz"
    starts, ends, _, routed, _ = np.loadtxt(path, delimiter=",", skiprows=1).T
    monitor = cases.watch(starts, ends[routed == 0], np.empty(0), ends[routed == 1], until=np.inf)
    assert "fit" in failed(monitor)
    assert [monitor.cdf(60, node).status for node in (0, 1)] == ["doubtful"] * 2
    assert monitor.routing(0).value == pytest.approx(routed.mean())
