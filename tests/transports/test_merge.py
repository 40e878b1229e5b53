"""The merge of partitions, with no broker: any order of fetches and restarts gives one order."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from streamq.adapters.kafka.merge import ROW, Lane, release


def partition(number, messages):
    """Make rows from each message's times. A row's value names it."""
    rows = np.zeros(sum(map(len, messages)), ROW)
    rows["time"] = [t for times in messages for t in times]
    rows["offset"] = [offset for offset, times in enumerate(messages) for _ in times]
    rows["value"] = 1000 * number + np.arange(len(rows))
    return rows


def fetch(lane, rows, end, count):
    upto = min(end, lane.read + count)
    lane.add(rows[(lane.read <= rows["offset"]) & (rows["offset"] < upto)])
    lane.read = upto


def merge(topic, steps):
    """Fetch by steps of (partition, messages, whether to restart after), and then the rest."""
    logs = [partition(number, messages) for number, messages in enumerate(topic)]
    lanes, passed = [Lane(0) for _ in topic], []
    for number, count, restart in [*steps, *((n, 1000, False) for n in range(len(topic)))]:
        for lane, messages in zip(lanes, topic, strict=True):
            lane.end = lane.settled = len(messages)
        number %= len(topic)
        fetch(lanes[number], logs[number], len(topic[number]), count)
        passed += release(lanes)["value"].tolist()
        if restart:
            lanes = [Lane(*lane.position()) for lane in lanes]
    return logs, passed


def in_time_order(messages):
    times = iter(sorted(t for each in messages for t in each))
    return [[next(times) for _ in each] for each in messages]


MESSAGES = st.lists(st.lists(st.integers(0, 30), max_size=4), max_size=12)
STEPS = st.lists(st.tuples(st.integers(0, 3), st.integers(1, 4), st.booleans()), max_size=30)


@given(st.lists(MESSAGES.map(in_time_order), min_size=1, max_size=4), STEPS)
def test_ordered_partitions_merge_as_a_stable_sort_would(topic, steps):
    logs, passed = merge(topic, steps)
    rows = np.concatenate(logs)
    assert passed == rows["value"][np.argsort(rows["time"], kind="stable")].tolist()


@given(st.lists(MESSAGES, min_size=1, max_size=4), STEPS)
def test_each_row_passes_once_in_its_partitions_order_whatever_its_time(topic, steps):
    logs, passed = merge(topic, steps)
    for number, rows in enumerate(logs):
        assert [value for value in passed if value // 1000 == number] == rows["value"].tolist()


def test_one_wild_time_does_not_hold_back_its_partition():
    evens = [[86_400 if t == 6 else t] for t in range(0, 40, 2)]
    odds = [[t] for t in range(1, 40, 2)]
    logs, passed = merge([evens, odds], [(n, 3, False) for n in range(14)])
    times = {row["value"]: row["time"] for rows in logs for row in rows}
    ordinary = np.array([times[value] for value in passed if times[value] < 100])
    assert (np.maximum.accumulate(ordinary) - ordinary).max() <= 2
