import operator

import numpy as np
import pytest
from scipy import stats

from streamq.blocks import BLOCK_COUNT, Blocks
from streamq.jackknife import Jackknife, leave_one_out, student_quantile


def count_into(blocks, times):
    for t in times:
        if t >= blocks.end:
            blocks.open(t, 0, first_width=1.0)
        blocks.items[-1].summary += 1
    return blocks.summaries


@pytest.mark.parametrize("length", [50, 777, 20_000])
def test_with_no_window_few_even_blocks_hold_everything(length):
    *closed, last = count_into(Blocks(None, operator.add), range(length))
    assert (len(closed) + 1, sum(closed) + last) == (BLOCK_COUNT, length)
    assert max(closed) <= 2 * min(closed)


def test_a_window_drops_old_blocks_and_a_silence_makes_none():
    blocks = Blocks(100.0, operator.add)
    assert count_into(blocks, range(1000)) == [5] * BLOCK_COUNT
    assert count_into(blocks, [1e12]) == [1]


def test_leaving_out_a_huge_block_leaves_no_rounding_error():
    assert leave_one_out(np.array([1e17, 1.0, 2.0]))[1] == 3


def test_the_interval_of_a_mean_is_students():
    values = np.random.default_rng(1).normal(size=20)
    means = leave_one_out(values) / leave_one_out(np.ones(20))
    low, high = stats.t.interval(0.9, 19, values.mean(), stats.sem(values))
    assert Jackknife(np.ones(20), 0.9).half_width(means) == pytest.approx((high - low) / 2, 1e-4)


@pytest.mark.parametrize("degrees", [2, 5, 19])
def test_the_series_for_students_quantile(degrees):
    assert student_quantile(0.975, degrees) == pytest.approx(stats.t.ppf(0.975, degrees), rel=0.01)
