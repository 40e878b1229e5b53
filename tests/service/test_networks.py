import subprocess
import sys

import numpy as np
import pytest

from benchmarks.common import ROOT
from benchmarks.service_cases import covers, draws, error, lognormal, watch_chain, weibull
from streamq import ServiceMonitor
from streamq.simulate.network import Node, Poisson, paper_tandem

QUICK, SLOW = draws(weibull(1.5)), draws(lognormal(0.5, 2))
CHAINS = {
    "three nodes": [
        Node(QUICK, Poisson(2), 0.7),
        Node(SLOW, Poisson(1), 0.5),
        Node(QUICK, Poisson(1)),
    ],
    "feedback": [Node(QUICK, Poisson(2), 0.6, 0.3), Node(QUICK, Poisson(1), feedback=0.4)],
    "nobody joins later": [Node(QUICK, Poisson(3), 0.8), Node(SLOW)],
    "all move on": [Node(QUICK, Poisson(3), 1), Node(SLOW, Poisson(2))],
    "none moves on": [Node(QUICK, Poisson(3), 0), Node(SLOW, Poisson(2))],
}


@pytest.mark.parametrize("seed", range(3))
def test_the_papers_tandem_needs_no_tuning(seed):
    monitor, _ = watch_chain(paper_tandem("small"), seed)
    frequencies = np.linspace(0.2, 5, 25)
    for node, (rate, limit) in enumerate([(0.8, 0.065), (3.0, 0.05)]):
        found = [monitor.transform(f, node).value for f in frequencies]
        assert np.sqrt(np.mean(abs(found - rate / (rate + 1j * frequencies)) ** 2)) < limit
    for method in ("counts", "ratio", "least-squares"):
        assert monitor.routing(0, method).value == pytest.approx(0.6, abs=0.02)
    assert monitor.density(0.5, 1, "fourier").value == pytest.approx(3 * np.exp(-1.5), abs=0.2)


def test_the_routing_interval_covers():
    found = [watch_chain(paper_tandem(), seed, 1_000)[0].routing(0) for seed in range(30)]
    assert np.mean([covers(estimate, 0.6) for estimate in found]) >= 0.9
    assert np.median([estimate.high - estimate.low for estimate in found]) < 0.08


@pytest.mark.parametrize("name", CHAINS)
def test_each_node_of_a_chain_is_recovered(name):
    monitor, hidden = watch_chain(CHAINS[name], seed=1)
    for place, node in enumerate(CHAINS[name]):
        for q in (0.5, 0.9):
            estimate = monitor.quantile(q, place)
            assert estimate.status == "ok"
            assert error(estimate, np.quantile(hidden[place], q)) < 0.08
        routing = monitor.routing(place)
        assert routing.status == "ok"
        assert routing.value == pytest.approx(node.onward, abs=0.01)


def test_two_nodes_with_no_way_in_or_out_between_them_cannot_be_told_apart():
    monitor, hidden = watch_chain([Node(QUICK, Poisson(3), 1), Node(SLOW)], 1, 5_000)
    estimate = monitor.quantile(0.5, 1)
    assert (estimate.value, estimate.status) == (None, "unavailable")
    total = float(estimate.reason.split("median ")[1].split()[0])
    assert total == pytest.approx(np.median(hidden[0] + hidden[1]), rel=0.05)
    assert covers(monitor.routing(0), 1)


def test_a_method_that_needs_a_silent_stream_says_so():
    monitor, _ = watch_chain(CHAINS["nobody joins later"], 1, 3_000)
    assert monitor.transform(0.5, 0, "counts").status == "ok"
    for estimate in (monitor.transform(0.5, 0, "matrix"), monitor.routing(0, "ratio")):
        assert estimate.status == "unavailable"
        assert "no arrivals from outside" in estimate.reason


def test_a_node_that_nobody_reaches_is_unavailable():
    monitor, _ = watch_chain([Node(QUICK, Poisson(3)), Node(SLOW)], 1, 3_000)
    assert monitor.mean(0).status == "ok"
    assert monitor.mean(1).status == "unavailable"


def test_a_chain_cannot_shrink():
    with pytest.raises(ValueError, match="from 3 to 16"):
        ServiceMonitor(3).extend(2)


def test_the_example_repeats_section_seven(tmp_path):
    command = [sys.executable, ROOT / "examples" / "service_tandem.py", "--runs", "10"]
    output = subprocess.run(command, capture_output=True, text=True, check=True, cwd=tmp_path)
    rows = [line.split() for line in output.stdout.splitlines() if line.startswith(" ")]
    assert [float(row[-1]) < 0.06 for row in rows] == [True] * 9
    assert [float(row[-2]) for row in rows[6:]] == pytest.approx([0.6] * 3, abs=0.03)
