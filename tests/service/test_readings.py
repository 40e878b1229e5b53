import numpy as np
import pytest

from benchmarks import service_cases as cases
from streamq import ServiceMonitor

LAW = cases.lognormal(0.7)
STEADY = np.arange(0, cases.DURATION, 0.2)
CHANCE = np.random.default_rng(0).random(len(STEADY))
READINGS = {
    "steady": (STEADY, {}),
    "restarts": (STEADY, {"restarts": (2_000.1, 5_000.1)}),
    "down for a while": (STEADY[abs(STEADY - 3_000) > 20], {"restarts": (3_020.0,)}),
    "missed": (STEADY[CHANCE > 0.05], {}),
    "short holes": (STEADY[abs(STEADY % 2_000 - 1_000) > 3], {}),
    "long holes": (STEADY[abs(STEADY % 4_000 - 2_000) > 100], {}),
    "jitter": (STEADY + 0.08 * CHANCE, {}),
    "read apart": (STEADY, {"skew": 0.07}),
    "slowed down": (np.append(np.arange(0, 200, 0.05), STEADY[STEADY >= 200]), {}),
}


def trips(rate):
    return cases.independent(np.random.default_rng(1), cases.draws(LAW), rate)


@pytest.mark.parametrize("rate", [2, 50])
@pytest.mark.parametrize("name", READINGS)
def test_counters_give_the_quantiles(name, rate):
    times, options = READINGS[name]
    monitor = cases.poll(trips(rate), times, **options)
    for q in (0.5, 0.9):
        assert monitor.quantile(q).status == "ok"
        assert cases.error(monitor.quantile(q), LAW.ppf(q)) < 0.05
    assert monitor.mean().status == "ok"


def test_readings_further_apart_than_the_times_are_doubtful():
    estimate = cases.poll(trips(10), STEADY[::15]).quantile(0.5)
    assert estimate.status == "doubtful"
    assert "steps of 3 s" in estimate.reason


def test_readings_that_have_just_slowed_down_are_doubtful():
    monitor = cases.poll(trips(50), np.append(STEADY[STEADY < 7_000], np.arange(7_000, 7_900.0)))
    assert "now read every" in monitor.quantile(0.5).reason


def test_running_totals_given_by_mistake_are_named():
    starts, ends = map(np.sort, trips(10))
    totals = np.column_stack([starts.searchsorted(STEADY), -ends.searchsorted(STEADY)])
    monitor = ServiceMonitor()
    monitor.update_many(totals.ravel(), np.repeat(STEADY, 2))
    assert monitor.quantile(0.5).status == "unavailable"
    assert "running totals" in monitor.quantile(0.5).reason


def test_repeated_readings_change_nothing():
    starts, ends = map(np.sort, trips(10))
    counts = np.column_stack(
        [np.diff(starts.searchsorted(STEADY)), -np.diff(ends.searchsorted(STEADY))]
    )
    once, thrice = ServiceMonitor(), ServiceMonitor()
    once.update_many(counts.ravel(), np.repeat(STEADY[1:], 2))
    times = STEADY[1:, None] + np.repeat([0, 0.2 / 3, 0.4 / 3], 2)
    thrice.update_many(np.pad(counts, [(0, 0), (0, 4)]).ravel(), times.ravel())
    assert thrice.quantile(0.9).value == pytest.approx(once.quantile(0.9).value, rel=1e-3)


def test_a_heartbeat_of_zeros_among_exact_events_changes_nothing():
    changes, times, _ = cases.events(*trips(2))
    plain, beating = ServiceMonitor(), ServiceMonitor()
    plain.update_many(changes, times)
    beats = np.arange(0.0, 7_000)
    places = times.searchsorted(beats)
    beating.update_many(np.insert(changes, places, 0), np.insert(times, places, beats))
    assert beating.quantile(0.5) == plain.quantile(0.5)
