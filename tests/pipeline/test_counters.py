import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamq.errors import StateError
from streamq.pipeline.counters import Counters


def counted(readings, counters=None):
    rows = len(readings)
    return (counters or Counters()).changes(range(rows), readings, [False] * rows)[0].tolist()


@pytest.mark.parametrize(
    ("readings", "changes"),
    [
        ([1000, 1010, 1010, 1025], [0, 10, 0, 15]),
        ([1000, 1010, 1009, 1020], [0, 10, 0, 10]),
        ([1000, 1010, 3, 12], [0, 10, 3, 9]),
        ([1000, 1010, 0, 1030, 1040], [0, 10, 0, 20, 10]),
        ([1000, 1010, 400, 410], [0, 10, 0, 10]),
        ([1000, 1010, 800, 810, 820, 830], [0, 10, 0, 0, 0, 10]),
        ([0, 0, 2, 0, 1], [0, 0, 2, 0, 1]),
    ],
    ids=["plain", "dip", "restart", "one bad zero", "big fall", "set back", "small"],
)
def test_falls_make_no_spike(readings, changes):
    assert counted(readings) == changes


def test_each_side_of_each_node_is_its_own_counter():
    changes, times, nodes = Counters().changes(
        [1, 1, 1, 2, 2, 2], [50, 40, 7, 55, 43, 9], [0, 1, 1, 0, 1, 1], [0, 0, 1, 0, 0, 1]
    )
    assert changes.tolist() == [0, 0, 0, 5, -3, -2]
    assert (times.tolist(), nodes.tolist()) == ([1, 1, 1, 2, 2, 2], [0, 0, 1, 0, 0, 1])


@given(st.lists(st.integers(0, 2000), max_size=30), st.integers(0, 30))
def test_a_save_at_any_point_changes_nothing(readings, cut):
    counters = Counters()
    first = counted(readings[:cut], counters)
    second = counted(readings[cut:], Counters.from_bytes(counters.to_bytes()))
    assert first + second == counted(readings)
    assert min(first + second, default=0) >= 0


@given(st.lists(st.integers(0, 10**6), min_size=1, max_size=30))
def test_a_rising_counter_gives_its_differences(steps):
    assert counted(np.cumsum(steps)) == [0, *steps[1:]]


@pytest.mark.parametrize(
    ("values", "nodes", "message"),
    [
        ([20, math.nan], None, "finite"),
        ([20, -1], None, "zero or more"),
        ([20], None, "same length"),
        ([20, 30], [0, 16], "unknown node 16"),
    ],
)
def test_bad_readings_change_nothing(values, nodes, message):
    counters = Counters()
    counted([5, 10], counters)
    before = counters.to_bytes()
    with pytest.raises(ValueError, match=message):
        counters.changes([3, 4], values, [False, False], nodes)
    assert counters.to_bytes() == before


def test_damaged_state_is_refused():
    with pytest.raises(StateError):
        Counters.from_bytes(Counters().to_bytes()[:-1])
