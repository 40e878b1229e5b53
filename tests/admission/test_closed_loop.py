"""The guarantee: the target is met, at nearly the best fixed policy's throughput or better."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq

from benchmarks.closed_loop import Offered, best_fixed, recorded, run_loop, stepped
from streamq import AdmissionController, Status

TWO_STEPS, FIVE_STEPS = (0.4, 1.9, 0.4, 1.9), (1.6, 0.5, 1.05, 1.9, 0.8)


def check(loads, jobs="exponential", limit=55, probability=1e-3, interval=50, drain=1, **loop):
    offered = stepped(loads, 1500 * interval, jobs, loop.pop("seed", 7001))
    controller = AdmissionController(limit, probability, drain, interval)
    outcome = run_loop(controller, offered, limit, interval, **loop)
    assert outcome.over <= probability
    assert outcome.throughput >= 0.97 * best_fixed(loads, jobs, limit, probability)


def test_the_simulator_is_exact_on_a_case_worked_by_hand():
    offered = Offered(np.array([1.0, 2.0, 12.0]), np.array([4.0, 3.0, 1.0]), np.zeros(3), 20.0)
    outcome = run_loop(AdmissionController(1e6, 0.5, 1, 10), offered, limit=3, interval=10)
    assert (outcome.over, outcome.throughput) == pytest.approx((4 / 20, 8 / 20))


def test_the_best_fixed_policy_matches_the_closed_form():
    cap = brentq(lambda load: load * math.exp((load - 1) * 55) - 2e-3, 0.5, 0.99)
    assert best_fixed(TWO_STEPS, "exponential", 55, 1e-3) == pytest.approx((0.4 + cap) / 2, 1e-3)


@pytest.mark.parametrize("samples", [1, 3, 100])
@pytest.mark.parametrize("seed", [7001, 7002])
def test_a_stepping_load(samples, seed):
    check(TWO_STEPS, samples=samples, seed=seed)


@pytest.mark.parametrize("jobs", ["deterministic", "two-point", "hyperexponential", "lognormal"])
def test_other_laws_of_jobs(jobs):
    check(FIVE_STEPS, jobs)


@pytest.mark.parametrize(
    ("limit", "probability", "interval"), [(90, 1e-4, 50), (25, 1e-2, 20), (400, 1e-6, 8)]
)
def test_other_limits_targets_and_intervals(limit, probability, interval):
    check(FIVE_STEPS, limit=limit, probability=probability, interval=interval)


@pytest.mark.parametrize(
    "flaw", [{"drain": 0.7}, {"drain": 1.3}, {"delay": 2}, {"uneven": True, "samples": 30}]
)
def test_a_wrong_drain_rate_a_late_share_and_uneven_samples(flaw):
    check(FIVE_STEPS, **flaw)


def test_a_queue_of_counted_jobs_admitted_one_by_one():
    rng = np.random.default_rng(7003)
    controller = AdmissionController(limit=55, probability=1e-3, drain_rate=1, interval=50)
    # M/M/1 in small slots, in which one job may come and one may finish.
    slots = rng.random((3000, 500, 2)) < [0.15, 0.1]
    count, over, served = 0, 0, 0
    for k, interval in enumerate(slots):
        levels = []
        for arrives, finishes in interval.tolist():
            if arrives and controller.admit():
                count += 1
            if finishes and count:
                count, served = count - 1, served + 1
            over += count >= 55
            levels.append(count)
        controller.update_many(levels[49::50], 50 * k + np.arange(5, 51, 5))
    assert over / (3000 * 500) <= 1e-3
    assert served / (3000 * 50) >= 0.9


@pytest.mark.parametrize("samples", [1, 10])
def test_a_light_load_is_left_alone(samples):
    controller = AdmissionController(55, 1e-3, 1, 50)
    outcome = run_loop(controller, stepped([0.6], 100_000, seed=7004), 55, 50, samples)
    assert outcome.shares.mean() > 0.995


def test_a_steady_overload_does_not_creep():
    controller = AdmissionController(55, 1e-3, 1, 50)
    outcome = run_loop(controller, stepped([1.2], 1_000_000, seed=7005), 55, 50)
    shares, levels = (x.reshape(4, -1).mean(1) for x in (outcome.shares, outcome.levels))
    assert outcome.over <= 1e-3
    assert np.all((shares > 0.95 / 1.2) & (shares < 1 / 1.2))
    assert np.ptp(levels) < 2


def test_a_loop_that_works_is_called_ok():
    controller, statuses = AdmissionController(55, 1e-3, 1, 50), []
    update = controller.update_many

    def update_and_look(levels, times):
        update(levels, times)
        statuses.append(controller.decision.status)

    controller.update_many = update_and_look
    run_loop(controller, stepped([0.8, 1.1, 1.5], 1500 * 50, seed=7009), 55, 50)
    assert statuses[:10] == [Status.WARMING_UP] * 10
    assert statuses[30:].count(Status.OK) > 0.995 * len(statuses[30:])


@pytest.mark.parametrize(("overload", "samples", "within"), [(1.9, 10, 3), (1.9, 1, 8), (8, 10, 6)])
def test_everything_is_admitted_soon_after_an_overload(overload, samples, within):
    for seed in range(7010, 7015):
        offered = stepped([overload, 0.3], 200 * 50, seed=seed)
        shares = run_loop(AdmissionController(55, 1e-3, 1, 50), offered, 55, 50, samples).shares
        assert shares[190:200].mean() < 1.2 / overload
        assert shares[200 + within] == 1
        assert shares[200 + within :].mean() > 0.99


def test_bursts_that_keep_passing_the_limit_are_planned_for_in_the_lulls():
    controller = AdmissionController(55, 1e-3, 1, 50)
    offered = stepped([3, 0.3] * 20, 200 * 50, seed=7006)
    outcome = run_loop(controller, offered, 55, 50)
    assert controller.fraction < 0.7
    # A burst met with a share of 1 ends its first interval near 135.
    assert outcome.levels[4000::400].mean() < 135 / 2


@pytest.mark.parametrize("name", ["azure_llm_conv", "mooncake_conversation"])
def test_real_request_traces_are_held_near_full_throughput(traces, name):
    offered = recorded(traces / "arrivals" / f"{name}.csv.gz", 1.2, 100_000, seed=7007)
    outcome = run_loop(AdmissionController(55, 1e-3, 1, 50), offered, 55, 50)
    assert outcome.over <= 1e-3
    assert outcome.throughput > 0.85


def test_a_target_that_real_bursts_defeat_is_not_called_ok(traces):
    offered = recorded(traces / "arrivals" / "cloudphysics_block_io.csv.gz", 1.2, 1, seed=7008)
    controller = AdmissionController(55, 1e-3, 1, 50)
    outcome = run_loop(controller, offered, 55, 50)
    assert outcome.over > 1e-3
    assert controller.decision.status == Status.DOUBTFUL
    assert controller.decision.time_over_limit == pytest.approx(outcome.over, rel=0.25)
