import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamq import state
from streamq.pipeline import ordering
from streamq.pipeline.ordering import Orderer

DAY, NOW = 86_400, 1.79e9
SET_BACK = "set back"


def order(times, grace=0.0, size=None, values=None):
    """Give the rows' numbers as released, and the rejections. State is saved after each chunk."""
    times = np.array(times, float)
    values = np.zeros(len(times)) if values is None else np.array(values, float)
    rows, size = (times, values, np.arange(len(times), dtype=float)), size or len(times) + 1
    released, refused, orderer = [], [], Orderer("k", 3, grace, 1e300)
    for start in range(0, len(times), size):
        chunk = tuple(column[start : start + size] for column in rows)
        released += orderer.push(chunk, lambda row, start=start: f"row {start + row}")
        refused += orderer.rejections
        with state.unpack(state.pack("test", 1, orderer.to_tree()), "test", 1) as (_, tree):
            orderer = Orderer("k", 3, grace, 1e300)
            orderer.restore(tree)
    released += orderer.finish()
    numbers = [n for each in released for n in ([SET_BACK] if each is None else map(int, each[2]))]
    return numbers, refused + orderer.rejections


def used(times, **options):
    return [n if n == SET_BACK else times[n] for n in order(times, **options)[0]]


def seconds(start, stop):
    return [NOW + t for t in range(start, stop)]


def test_equal_times_are_all_used_in_their_order():
    assert order([1, 1, 2]) == ([0, 1, 2], [])


def test_a_late_row_is_skipped_and_named():
    numbers, [rejection] = order([100, 200, 50], size=1)
    assert numbers == [0, 1]
    assert (rejection.where, rejection.count) == ("row 2", 1)
    assert "--grace" in rejection.reason


@pytest.mark.parametrize(("grace", "expected"), [(150, [50, 100, 200]), (149, [100, 200])])
def test_a_late_row_is_put_in_order_within_the_grace(grace, expected):
    assert used([100, 200, 50], grace=grace) == expected


@pytest.mark.parametrize("grace", [0, 5])
@pytest.mark.parametrize("size", [1, 3, None])
@pytest.mark.parametrize("before", [0, 1, 2, 50])
@pytest.mark.parametrize(
    "strays", [[NOW + DAY], [NOW * 1000], [NOW + DAY, NOW + DAY + 1, NOW + DAY + 2], [0.0]]
)
def test_stray_times_do_not_cost_the_rows_after_them(strays, before, size, grace):
    early, late = seconds(0, before), seconds(before, before + 10)
    assert used(early + strays + late, size=size, grace=grace) == early + late


def test_a_stray_row_is_named_though_it_was_held_over_a_restart():
    _, [rejection] = order([*seconds(0, 9), NOW + DAY, *seconds(9, 20)], size=2)
    assert rejection.where == "row 9"


def test_a_last_row_far_ahead_is_not_believed():
    assert used([*seconds(0, 20), NOW + DAY]) == seconds(0, 20)


@pytest.mark.parametrize("after", [2, 10])
def test_rows_after_an_outage_are_all_used(after):
    times = seconds(0, 20) + seconds(DAY, DAY + after)
    assert used(times, size=1) == times


def test_a_stray_is_still_caught_after_an_outage():
    times = seconds(0, 20) + seconds(DAY, DAY + 20)
    assert used([*times[:30], NOW + 2 * DAY, *times[30:]]) == times


def test_a_second_sender_with_a_wrong_clock_does_not_displace_the_first():
    times = seconds(0, 50)
    assert used(times[:10] + [t + shift for t in times[10:] for shift in (DAY, 0)]) == times


def test_bursty_rows_in_order_are_all_used():
    times = np.cumsum(np.random.default_rng(0).pareto(0.7, 5000) * 1e-3)
    assert order(times) == (list(range(5000)), [])


@pytest.mark.parametrize("size", [7, None])
def test_a_clock_that_was_wrong_for_long_is_given_up(size):
    wrong = seconds(DAY, DAY + 50)
    assert used(wrong + seconds(0, 300), size=size) == [*wrong, SET_BACK, *seconds(100, 300)]


def test_rows_that_are_sent_again_are_only_skipped():
    times = seconds(0, 3000) + seconds(1000, 3100)
    assert used(times) == [*seconds(0, 3000), *seconds(2999, 3100)]


def test_impossible_numbers_are_skipped():
    times = [0, 1, math.nan, math.inf, 2, 3, 4, 5]
    numbers, refused = order(times, values=[1, 1, 1, 1, -1, math.nan, math.inf, 0])
    assert numbers == [0, 1, 7]
    assert sum(rejection.count for rejection in refused) == 5


def test_rows_held_for_the_grace_are_bounded(monkeypatch):
    monkeypatch.setattr(ordering, "MAX_WAITING", 10)
    orderer = Orderer("k", 2, 1e6, 1e300)
    released = list(orderer.push((np.arange(100.0), np.zeros(100)), str))
    released += orderer.push((np.array([50.0, 95.5]), np.zeros(2)), str)
    released += orderer.finish()
    assert len(released[0][0]) == 90
    assert np.concatenate([times for times, _ in released]).tolist() == sorted([*range(100), 95.5])


@given(st.lists(st.floats(0, 10), max_size=80), st.integers(1, 20))
def test_any_disorder_within_the_grace_gives_a_stable_sort(delays, size):
    times = [row // 2 - math.floor(delay) for row, delay in enumerate(delays)]
    expected = sorted(range(len(times)), key=times.__getitem__)
    assert order(times, grace=10, size=size) == (expected, [])


@given(
    st.lists(st.integers(0, 40) | st.sampled_from([DAY, -DAY, 1e12, math.nan]), max_size=60),
    st.sampled_from([0, 3]),
    st.integers(1, 9),
)
def test_every_row_is_used_in_order_or_counted_whatever_the_chunks(times, grace, size):
    numbers, refused = order(times, grace, size)
    assert numbers == order(times, grace)[0]
    assert len(numbers) + sum(rejection.count for rejection in refused) == len(times)
    assert [times[n] for n in numbers] == sorted(times[n] for n in numbers)
