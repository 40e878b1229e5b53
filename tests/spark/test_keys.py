"""What an executor does with a key, called without Spark."""

import json
import tracemalloc

import numpy as np
import pytest

from streamq.errors import StateError
from streamq.pipeline import Batch, Job
from streamq.pipeline.track import Track
from tests.spark.support import require_spark


@pytest.fixture(autouse=True)
def _extra():
    require_spark()


def messages(times, part, first=0):
    times = np.array(times, float)
    offsets = first + np.arange(len(times))
    zeros = np.zeros(len(times), int)
    columns = {"time": times, "value": times, "departure": zeros > 0, "node": zeros}
    return columns | {"part": zeros + part, "place": offsets, "turn": offsets}


def shuffled(*parts):
    order = np.random.default_rng(0).permutation(sum(len(part["time"]) for part in parts))
    return {name: np.concatenate([part[name] for part in parts])[order] for name in parts[0]}


def test_a_long_history_is_never_in_memory_at_once():
    from streamq.adapters.spark.batch import replay_sorted
    from streamq.adapters.spark.rows import to_arrow

    def replay(chunks, size=10_000):
        def batches():
            for turns in (np.arange(n * size, (n + 1) * size) for n in range(chunks)):
                yield from to_arrow(Batch(turns * 1.0, turns % 7.0, ["a"]), 0, turns)

        (lines,) = replay_sorted(Job(), "{} {}".format, batches())
        return json.loads(lines["text"][0].as_py())

    replay(2)
    tracemalloc.start()
    try:
        record = replay(400)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()

    assert record["samples"] == 4_000_000
    assert peak < 8 * record["samples"] / 4


def test_one_partition_keeps_the_order_of_its_offsets_and_holds_nothing_back():
    from streamq.adapters.spark.lanes import Lanes

    times = [5, 3, 9, 9, 1, 7]
    assert Lanes().merge(shuffled(messages(times, part=2)))["time"].tolist() == times


def test_a_partition_that_runs_ahead_waits_across_a_restart():
    from streamq.adapters.spark.keeper import Keeper
    from streamq.adapters.spark.saved import Entry

    entry = Entry(Keeper(Track(Job(), "a")))
    early = entry.lanes.merge(shuffled(messages(range(0, 100, 2), 0), messages(range(1, 20, 2), 1)))
    entry = Entry.from_row(Job(), *entry.to_row())
    later = entry.lanes.merge(shuffled(messages(range(21, 100, 2), 1, first=10)))
    last = entry.lanes.flush()

    assert 10 < len(early["time"]) <= 20
    assert np.concatenate([rows["time"] for rows in (early, later, last)]).tolist() == [*range(100)]
    assert later["part"].tolist() == (later["time"] % 2).tolist()


def test_state_opens_for_other_questions_but_not_for_other_monitors():
    from streamq.adapters.spark.keeper import Keeper
    from streamq.adapters.spark.saved import Entry

    track = Track(Job(window=60), "a")
    list(track.feed(range(50), range(50)))
    row = Entry(Keeper(track, fed=True)).to_row()

    assert row[0] == track.to_bytes()
    assert Entry.from_row(Job(window=60, limit=5), *row).keeper.track.samples == 50
    with pytest.raises(StateError, match="saved with --window 60"):
        Entry.from_row(Job(window=90), *row)


@pytest.mark.parametrize(
    ("trace", "line"),
    [
        (
            "Job aborted\n  File x\nModuleNotFoundError: No module named 'streamq'\n",
            "lacks streamq",
        ),
        ("Job aborted\n\tat a.B\nCaused by: java.io.IOException: No space left\n", "No space left"),
    ],
)
def test_a_failure_on_an_executor_becomes_one_line(trace, line):
    from pyspark.errors import PythonException
    from streamq.adapters.spark.failures import explained

    from streamq.errors import StreamqError

    with pytest.raises(StreamqError, match=line) as caught, explained():
        raise PythonException(trace)
    assert "\n" not in str(caught.value)
