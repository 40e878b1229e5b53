import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from streamq.adapters.web.board import MOST_POINTS, Board
from streamq.adapters.web.envelope import FEWEST_BINS, MOST_BINS, Envelopes

from streamq.pipeline.batch import Batch
from tests.web.fakes import record


def fold(times, levels, cuts=(), **options):
    envelopes = Envelopes(**options)
    for part in zip(np.split(times, cuts), np.split(levels, cuts), strict=True):
        envelopes.add(["a"], None, *part)
    return envelopes.backlog("a")


def test_every_spike_survives_at_its_time():
    times, levels = np.arange(1e6), np.ones(1_000_000)
    spikes = {0: 7.0, 123_457: 1e17, 500_001: 9.0, 999_999: 8.0}
    levels[list(spikes)] = list(spikes.values())
    backlog = fold(times, levels)
    assert MOST_BINS / 2 <= len(backlog.times) <= MOST_BINS
    tall = backlog.peaks > 1
    assert backlog.peaks[tall].tolist() == list(spikes.values())
    assert backlog.times[tall] == pytest.approx(list(spikes), abs=1e6 / MOST_BINS)
    assert (backlog.means[~tall] == 1).all()


@given(st.lists(st.integers(0, 5000), max_size=6), st.sampled_from([1e-9, 1.0, 1e6]))
def test_chunks_do_not_matter(cuts, scale):
    rng = np.random.default_rng(0)
    times, levels = np.cumsum(rng.poisson(2, 5000)) * scale, rng.random(5000)
    np.testing.assert_allclose(fold(times, levels, sorted(cuts)), fold(times, levels))


def test_one_sample_and_equal_times():
    assert np.ravel(fold(np.array([5.0]), np.array([2.0]))).tolist() == [5, 2, 2]
    assert np.ravel(fold(np.array([5.0, 5.0]), np.array([2.0, 4.0]))).tolist() == [5, 4, 3]


def test_a_tiny_first_step_and_a_huge_gap():
    backlog = fold(np.array([0, 5e-324, 1, 1e300]), np.array([1.0, 2, 3, 4]))
    assert backlog.peaks.tolist() == [3, 4]


def test_a_horizon_keeps_recent_time_in_detail():
    times = np.arange(1e6)
    backlog = fold(times, times, horizon=1000)
    assert 800 < backlog.times[-1] - backlog.times[0] <= 2048
    assert backlog.peaks == pytest.approx(backlog.times, abs=1)


def test_a_fleet_keeps_each_queues_own_peak_in_fewer_bins():
    envelopes, keys = Envelopes(), [f"q{n}" for n in range(3000)]
    envelopes.add(keys[:1], None, np.arange(5000.0), np.arange(5000.0))
    index = np.tile(np.arange(3000), 2)
    envelopes.add(keys, index, np.repeat([5000.0, 5001.0], 3000), index * 1.0)
    assert len(envelopes.backlog("q0").peaks) <= FEWEST_BINS
    assert [envelopes.backlog(key).peaks.max() for key in keys] == [4999, *range(1, 3000)]


def test_a_forgotten_queue_leaves_nothing_to_the_next():
    board = Board()
    board.observe(Batch(np.array([1.0]), np.array([99.0]), ["old"]))
    board.write([record("old")])
    board.forget("old")
    board.observe(Batch(np.array([2.0]), np.array([3.0]), ["new"]))
    assert board.queues() == []
    assert board.history("old").backlog is None
    assert board.history("new").backlog.peaks.tolist() == [3]


def test_estimates_are_thinned_evenly_and_keep_a_brief_overload_and_the_last():
    board = Board()
    board.write([record(time=t, status="overloaded" if t == 777 else "ok") for t in range(5001)])
    past = board.history("orders").past
    assert MOST_POINTS / 2 <= len(past.times) <= MOST_POINTS + 1
    assert np.diff(past.times).max() <= 2 * 5000 / len(past.times)
    assert past.times[-1] == 5000
    assert past.series(0)[past.times.index(777)]["status"] == "overloaded"


def test_a_change_that_is_repeated_is_marked_once():
    board, change = Board(), {"time": 1.0, "direction": "up", "before": 1.0, "after": 2.0}
    board.write([record(changes=[change]), record(changes=[change])])
    assert board.history("orders").changes == [change]
