from itertools import islice

import numpy as np
import pytest

from streamq.simulate.chains import stream_events
from streamq.simulate.network import Hawkes, Node, Poisson


def events(chain, stretches):
    return np.hstack(list(islice(stream_events(chain, seed=1), stretches)))


def test_customers_outlast_the_stretch_in_which_they_came():
    changes, times, _ = events([Node(lambda _, count: np.full(count, 30.0), Poisson(1000))], 10)
    assert (np.diff(times) >= 0).all()
    departures = times[changes < 0]
    assert len(departures) > 40_000
    assert departures == pytest.approx(times[changes > 0][: len(departures)] + 30)


def test_clustered_arrivals_have_hawkess_rate_and_variance():
    changes, times, _ = events([Node(lambda _, count: np.ones(count), Hawkes(1, 1, 2))], 30)
    counts = np.bincount((times[changes > 0] // 100).astype(int))[:-1]
    # With branching ratio n, the rate is base / (1 − n), and counts vary by 1 / (1 − n)² of it.
    assert counts.mean() == pytest.approx(200, rel=0.02)
    assert counts.var() / counts.mean() == pytest.approx(4, rel=0.12)
