import numpy as np
import pytest
from scipy import stats

from streamq.simulate.network import Hawkes, Node, Poisson, paper_tandem, simulate_network


def exponential(rng, count):
    return rng.exponential(1, count)


def constant(rng, count):
    return np.full(count, 2.0)


def test_poisson_gaps_are_exponential():
    times = np.sort(Poisson(4).sample(np.random.default_rng(0), 10, 5_000))
    assert stats.kstest(np.diff(times), stats.expon(scale=0.25).cdf).pvalue > 0.01


def test_hawkes_times_rescaled_by_their_intensity_are_poisson():
    process = Hawkes(base=0.5, jump=0.9, decay=1.2)
    times = np.sort(process.sample(np.random.default_rng(0), 0, 20_000))
    excitement, rescaled = 0.0, []
    for gap in np.diff(times):
        excitement += process.jump
        fall = np.exp(-process.decay * gap)
        rescaled.append(process.base * gap + excitement * (1 - fall) / process.decay)
        excitement *= fall
    assert stats.kstest(rescaled, stats.expon.cdf).pvalue > 0.01
    assert len(times) / 20_000 == pytest.approx(process.rate, rel=0.06)


def test_departures_are_arrivals_delayed_by_every_node_on_the_way():
    trace = simulate_network([Node(constant, Poisson(1), onward=1), Node(constant)], 500, seed=1)
    came, went = trace.times[trace.changes > 0], trace.times[trace.changes < 0]
    np.testing.assert_allclose(went, came[came < 496] + 4)
    assert trace.nodes.tolist() == (trace.changes < 0).tolist()


def test_flows_follow_the_routing():
    chain = [Node(exponential, Poisson(2), onward=0.7), Node(exponential, Poisson(1))]
    trace = simulate_network(chain, 20_000, seed=2)
    rates = np.bincount(2 * trace.nodes + (trace.changes < 0)) / 20_000
    assert rates == pytest.approx([2, 0.6, 1, 2.4], rel=0.03)
    assert np.diff(trace.times).min() >= 0


def test_feedback_on_exponential_service_gives_a_slower_exponential():
    trace = simulate_network([Node(exponential, Poisson(1), feedback=0.6)], 10_000, seed=3)
    assert stats.kstest(trace.sojourns[0], stats.expon(scale=2.5).cdf).pvalue > 0.01


def test_a_warm_up_leaves_customers_inside_at_the_start():
    trace = simulate_network([Node(constant, Poisson(100))], 10, seed=4, warm_up=5)
    assert np.sum((trace.changes < 0) & (trace.times < 2)) == pytest.approx(200, abs=45)


def test_a_seed_fixes_the_trace():
    first, again, other = (simulate_network(paper_tandem(), 100, seed) for seed in (5, 5, 6))
    assert np.array_equal(first.times, again.times)
    assert not np.array_equal(first.times, other.times)


@pytest.mark.parametrize("beta", ["small", "large"])
def test_about_thirty_thousand_join_each_node_as_in_the_paper(beta):
    for node in paper_tandem(beta):
        assert 20_000 * node.arrivals.rate == pytest.approx(30_000, rel=0.17)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Poisson(0), "rate"),
        (lambda: Hawkes(1, 2, 2), "jump"),
        (lambda: Node(constant, onward=1.5), "onward"),
        (lambda: Node(constant, feedback=1), "feedback"),
        (lambda: simulate_network([], 10), "must end"),
        (lambda: simulate_network([Node(constant, onward=0.5)], 10), "must end"),
        (lambda: simulate_network([Node(constant)], 0), "duration"),
        (lambda: simulate_network([Node(constant)], 1, warm_up=-1), "warm_up"),
        (lambda: paper_tandem("medium"), "beta"),
    ],
)
def test_impossible_networks_are_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()
