from pathlib import Path

import numpy as np
import pytest

from streamq import Status
from streamq.simulate import MG1, GammaInverseGaussian, OnOff, ReflectedBrownian
from tests.buffer.watching import covers, failed, watch

KERNEL = Path(__file__).parents[2] / "examples" / "tbf_backlog.csv.gz"


@pytest.mark.parametrize("alpha", [0.01, 0.3, 1.5, 20])
def test_the_grid_estimate_is_its_formula(alpha):
    levels, times = MG1(0.6).sample(20_000, 0.5, seed=1)
    held, change = levels[:-1], np.exp(-alpha * levels[-1]) - np.exp(-alpha * levels[0])
    expected = (change / times[-1] + alpha * np.mean(held == 0)) / np.exp(-alpha * held).mean()
    assert watch(levels, times).phi(alpha, "grid").value == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("alpha", [-0.2, 0.3, 1.5])
def test_the_increments_estimate_is_its_formula(alpha):
    levels, times = MG1(0.6).sample(20_000, 0.5, seed=1)
    increments = np.diff(levels)[levels[:-1] >= 0.5]
    expected = np.log(np.exp(-alpha * increments).mean()) / 0.5
    assert watch(levels, times).phi(alpha, "increments").value == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("step", [0.1, 5])
@pytest.mark.parametrize("queue", [MG1(0.5), MG1(0.95, "uniform")], ids=["0.5", "0.95"])
def test_intervals_cover_the_exponent_and_the_load(queue, step):
    monitors = [watch(*queue.sample(6000, step, seed)) for seed in range(60)]
    assert np.mean([covers(m.phi(1.5), queue.phi(1.5)) for m in monitors]) >= 0.85
    assert np.mean([covers(m.load(), queue.load) for m in monitors]) >= 0.85
    assert np.mean([m.phi(1.5).status == Status.OK for m in monitors]) >= 0.85


@pytest.mark.parametrize("queue", [GammaInverseGaussian(), ReflectedBrownian(0.7), MG1(1.3)])
def test_the_exponent_of_other_inputs_and_of_overload(queue):
    phi = watch(*queue.sample(20_000, 0.5, seed=2)).phi(1.0)
    assert phi.status == Status.OK
    assert phi.value == pytest.approx(queue.phi(1.0), rel=0.04)


def test_an_exponent_that_is_infinite_is_not_ok():
    assert watch(*MG1(0.5).sample(100_000, 0.5, seed=1)).phi(-1.1).status == Status.DOUBTFUL


def test_correlated_input_has_a_load_but_a_doubtful_exponent():
    monitor = watch(*OnOff(0.6, burst=5).sample(100_000, 0.5, seed=1))
    assert {"independent input", "methods agree"} <= failed(monitor)
    assert monitor.phi(0.5).status == Status.DOUBTFUL
    assert monitor.load().status == Status.OK
    assert covers(monitor.load(), 0.6)


def test_the_drain_rate_is_inferred_and_a_wrong_one_is_named():
    trace = MG1(0.7, mean_size=800, drain_rate=12_500).sample(1000, 0.03, seed=1)
    assert covers(watch(*trace, None).inferred_drain_rate(), 12_500)
    load = watch(*trace, 15_000).load()
    assert (load.status, "12,500" in load.reason) == (Status.DOUBTFUL, True)
    assert covers(load, 0.7)


def test_counts_with_no_drain_rate_give_the_busy_share_alone():
    levels, times = MG1(0.7, "deterministic").sample(20_000, 0.5, seed=1)
    monitor = watch(np.ceil(levels), times, None)
    assert (monitor.load().status, monitor.load().method) == (Status.OK, "busy-share")
    assert covers(monitor.load(), 0.7)
    for answer in (monitor.phi(1), monitor.headroom(20, 1e-3), monitor.arrival_rate()):
        assert answer.status == Status.UNAVAILABLE


def test_a_packetised_drain_is_noticed_and_allowed_for():
    times, levels = np.loadtxt(KERNEL, delimiter=",", skiprows=1).T
    load = watch(levels, times, 125_000).load()
    assert covers(load, 0.715)
    assert load.high - load.low <= 0.3
    for count in (500, 2000, 6000, len(times)):
        for drain_rate in (None, 125_000):
            assert watch(levels[:count], times[:count], drain_rate).load().status != Status.OK


@pytest.mark.parametrize(
    ("jobs", "sizes", "shares"),
    [
        ("exponential", [0.2, 1, 3], 1 - np.exp([-0.2, -1, -3])),
        ("deterministic", [0.9, 1, 2, 1e9], [0, 1, 1, 1]),
        ("uniform", [0, 0.5, 1.5, 2.5], [0, 0.25, 0.75, 1]),
    ],
)
def test_the_jobs_are_recovered_from_the_levels(jobs, sizes, shares):
    monitor = watch(*MG1(0.6, jobs).sample(100_000, 0.5, seed=3))
    assert monitor.arrival_rate().value == pytest.approx(0.6, rel=0.02)
    assert [monitor.job_size_cdf(size).value for size in sizes] == pytest.approx(shares, abs=0.02)


def test_jobs_cannot_be_told_apart_on_a_coarse_grid():
    monitor = watch(*MG1(0.95).sample(100_000, 10, seed=3))
    assert monitor.arrival_rate().status == Status.UNAVAILABLE
