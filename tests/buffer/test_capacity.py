import numpy as np
import pytest

from streamq import Status
from streamq.simulate import MG1, OnOff
from tests.buffer.watching import covers, watch


@pytest.mark.parametrize("jobs", ["exponential", "uniform"])
@pytest.mark.parametrize("load", [0.5, 0.92])
def test_headroom_is_the_exact_factor(load, jobs):
    queue = MG1(load, jobs)
    truth = queue.headroom(50, 1e-5)
    found = [watch(*queue.sample(1e5, 0.5, seed)).headroom(50, 1e-5) for seed in range(20)]
    assert np.median([abs(factor.value / truth - 1) for factor in found]) <= 0.015
    assert np.mean([covers(factor, truth) for factor in found]) >= 0.85
    assert np.mean([factor.status == Status.OK for factor in found]) >= 0.8


def test_the_required_drain_rate_just_meets_the_target():
    queue = MG1(0.7, mean_size=100, drain_rate=500)
    rate = watch(*queue.sample(2e4, 0.1, seed=1), None).required_drain_rate(3000, 1e-4).value
    resized = MG1(0.7 * 500 / rate, mean_size=100, drain_rate=rate)
    assert resized.level_for(1e-4) == pytest.approx(3000, rel=0.05)


def test_in_overload_it_says_how_much_to_shed():
    factor = watch(*MG1(1.4).sample(30_000, 0.5, seed=1)).headroom(50, 1e-5)
    assert factor.status == Status.OVERLOADED
    assert factor.value == pytest.approx(MG1(0.7).headroom(50, 1e-5) / 2, rel=0.03)


def test_bursty_input_is_sized_by_its_bursts_and_doubted():
    queue = OnOff(0.6, burst=10)
    factor = watch(*queue.sample(2e5, 0.5, seed=1)).headroom(150, 1e-4)
    assert (factor.status, factor.method) == (Status.DOUBTFUL, "effective-bandwidth")
    assert factor.value == pytest.approx(queue.headroom(150, 1e-4), rel=0.1)


@pytest.mark.parametrize(("jobs", "limit"), [("lognormal", 60), ("exponential", 8)])
def test_a_limit_that_single_jobs_could_fill_is_doubted(jobs, limit):
    monitor = watch(*MG1(0.5, jobs).sample(1e5, 0.5, seed=1))
    assert monitor.headroom(limit, 1e-5).status == Status.DOUBTFUL
