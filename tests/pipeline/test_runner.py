import threading
import time

import numpy as np
import pytest

from streamq.errors import StreamqError, UsageError
from streamq.pipeline import Job, Rejection, Runner, plugins, reading, refresh, staging, wording
from tests.pipeline.feeding import Kept, Script, Table, all_records, backlog, close_to, rows


@pytest.fixture
def unstaged(monkeypatch):
    """Use each batch as it comes, so that a batch's size is the size of a call."""
    monkeypatch.setattr(staging.Stage, "ripe", lambda *_: True)


@pytest.fixture
def brisk(monkeypatch):
    monkeypatch.setattr(refresh, "_PAUSE_SECONDS", 0.02)


class Drawing(Kept):
    """A view that keeps what it is shown."""

    def __init__(self):
        self.levels, self.forgotten = {}, []

    def observe(self, batch):
        for row, level in enumerate(batch.values):
            key = batch.keys[0 if batch.key_index is None else batch.key_index[row]]
            self.levels.setdefault(key, []).append(level)

    def forget(self, key):
        self.forgotten.append(key)


@pytest.fixture
def view(monkeypatch):
    view = Drawing()
    monkeypatch.setattr(plugins, "open_view", lambda *_: view)
    return view


def mixed(size):
    keys = np.random.default_rng(0).choice(["a", "b", "c"], 3000)
    return Table(*backlog(), keys, size), keys


@pytest.mark.parametrize("size", [7, 5000])
def test_each_key_gets_the_records_of_a_run_of_its_own(size, unstaged):
    job, (source, keys), (times, levels) = Job(limit=20, every=1000), mixed(size), backlog()
    alone = [
        record | {"key": key}
        for key in "abc"
        for record in all_records(job, Table(times[keys == key], levels[keys == key]))
    ]
    assert all_records(job, source) == close_to(alone)


def test_a_few_keys_records_come_in_time_order():
    kept = Kept()
    Runner(Job(every=500), mixed(5000)[0], sinks=[kept]).run()
    times = [record["time"] for record in kept if not record["final"]]
    assert len(times) >= 15
    assert times == sorted(times)
    assert kept.closed


def test_a_live_run_ends_with_the_record_of_a_replay(brisk):
    job, (times, levels), kept = Job(limit=20, grace=3), backlog(), Kept()
    steps = [rows(times[:2], levels[:2]), lambda: kept, rows(times[2:], levels[2:])]
    finals = Runner(job, Script(*steps, live=True), sinks=[kept]).run()
    assert kept[0]["samples"] == 2
    assert finals == close_to(Runner(job, Table(times, levels)).run())


def test_a_source_may_turn_out_to_be_live(brisk):
    kept = Kept()
    source = Script(lambda: setattr(source, "live", True) or True, rows([1], [1]), lambda: kept)
    Runner(Job(), source, sinks=[kept]).run()
    assert [record["final"] for record in kept] == [False, True]


def test_a_silent_key_goes_stale_once_and_recovers(brisk):
    kept, began = Kept(), time.monotonic()

    def statuses():
        return [wording.status(record) for record in kept]

    steps = [rows([1, 2, 3], [5, 6, 7]), lambda: kept, lambda: time.monotonic() > began + 0.6]
    steps += [rows([4], [8]), lambda: len(kept) > 1]
    Runner(Job(every=100, stale_after=0.3), Script(*steps, live=True), sinks=[kept]).run()
    assert statuses()[:2] == ["stale", "warming_up"]
    assert [record["samples"] for record in kept[:2]] == [3, 4]


def test_skipped_rows_are_counted_by_key_and_named(caplog):
    unread = [Rejection("line 9", "it is not a number", "b", 2), Rejection("line 12", "no key")]
    batch = rows(
        [1, 1, 2, 2, 0, 3],
        [1, -1, 1, 1, 1, 1],
        keys=["a", "b"],
        key_index=np.array([0, 1, 0, 1, 0, 0]),
        lines=range(2, 8),
        rejections=unread,
    )
    runner = Runner(Job(), Script(batch))
    assert [(r["key"], r["samples"], r["skipped"]) for r in runner.run()] == [
        ("a", 3, 1),
        ("b", 1, 3),
    ]
    assert {"used": 4, "skipped": 5, "late": 1}.items() <= runner.health().items()
    for line in ("line 3: its value", "line 6: its time", "line 9 and 1 more", "line 12: no key"):
        assert line in caplog.text


def test_rows_with_no_readable_key_count_for_the_only_key():
    batch = rows(
        [1, 2], [1, 1], keys=["orders"], rejections=[Rejection("offset 1", "bad", None, 2)]
    )
    [record] = Runner(Job(), Script(batch)).run()
    assert (record["key"], record["samples"], record["skipped"]) == ("orders", 2, 2)


def test_bad_rows_cannot_flood_the_log(caplog):
    flood = [Rejection(f"line {n}", "bad") for n in range(1000)]
    [record] = Runner(Job(), Script(rows([1], [1], rejections=flood))).run()
    assert record["skipped"] == 1000
    assert len(caplog.records) == 10


def test_strict_stops_at_the_first_bad_row_whoever_found_it():
    levels = [1, 1, -1, *[1] * 9]
    batch = rows(range(12), levels, lines=range(1, 13), rejections=[Rejection("line 20", "bad")])
    with pytest.raises(StreamqError, match=r"^line 3: its value"):
        Runner(Job(strict=True), Script(batch)).run()


def test_a_key_past_the_length_limit_is_skipped():
    runner = Runner(Job(), Table([1, 2], [1, 1], ["a", "b" * 5000]))
    assert [record["key"] for record in runner.run()] == ["a"]
    assert runner.health()["skipped"] == 1


def test_a_flood_of_keys_is_capped_and_spares_established_ones():
    keys = ["real"] * 20 + [f"junk{n}" for n in range(100_000)] + ["real"]
    runner = Runner(Job(max_keys=20), Table(range(len(keys)), np.ones(len(keys)), keys, 20_000))
    finals = {record["key"]: record for record in runner.run()}
    assert len(finals) == runner.health()["keys"] == 20
    assert runner.health()["evicted"] == 100_001 - 20
    assert finals["real"]["samples"] + finals["real"]["skipped"] == 21


def test_an_evicted_queue_leaves_a_last_record(view):
    source = Table(range(60), np.ones(60), np.repeat(["a", "b", "c"], 20))
    records = all_records(Job(max_keys=2), source, serve="anywhere")
    assert [(r["key"], r["samples"], r.get("evicted")) for r in records] == [
        ("a", 20, True),
        ("b", 20, None),
        ("c", 20, None),
    ]
    assert view.forgotten == ["a"]


@pytest.mark.parametrize("size", [1, 13])
def test_evictions_do_not_depend_on_batches(size, unstaged):
    keys = np.random.default_rng(1).zipf(1.5, 1500).clip(max=30).astype(str)
    job, columns = Job(max_keys=5), (range(1500), np.ones(1500), keys)
    whole = all_records(job, Table(*columns, 5000))
    assert all_records(job, Table(*columns, size)) == close_to(whole)


def test_views_see_the_levels_and_a_history_that_sinks_do_not(view):
    source, keys = mixed(700)
    records = all_records(Job(grace=2), source, report="page.html")
    assert [record["final"] for record in records] == [True] * 3
    assert len(view) > 15
    assert view.levels == {key: backlog()[1][keys == key].tolist() for key in "abc"}
    assert view.closed


def test_a_failed_run_writes_no_report(view):
    with pytest.raises(StreamqError):
        Runner(Job(strict=True), Table([1], [-1]), report="page.html").run()
    assert not view.closed


def test_another_thread_can_copy_a_monitor_and_stop_the_run():
    runner = Runner(Job(), Script(rows(*backlog()), lambda: False, live=True))
    copies = []

    def look():
        while runner.health()["used"] < 3000 or not (copy := runner.monitor("default")):
            time.sleep(0.01)
        copy.update(1e9, 1e9)
        copies.append(copy)
        runner.stop()

    threading.Thread(target=look, daemon=True).start()
    [record] = runner.run()
    assert copies[0].observed().samples == 3001
    assert record["max"] == backlog()[1].max()
    assert runner.monitor("absent") is None


def test_rows_already_on_their_way_count_after_a_stop():
    source = Script(lambda: runner.stop() or True, rows([1], [1]), rows([2], [1]), live=True)
    runner = Runner(Job(), source)
    assert runner.run()[0]["samples"] == 2


def test_an_unknown_scheme_lists_the_known_ones():
    with pytest.raises(UsageError, match=r"gopher://.*kafka, kafka-lag"):
        Runner(Job(), "gopher://anything")


def test_a_sink_may_not_be_the_source(tmp_path):
    with pytest.raises(UsageError, match="given twice"):
        Runner(Job(), tmp_path / "a.csv", sinks=[tmp_path / "." / "a.csv"])


def test_other_commands_can_read_clean_levels():
    source = Table([1, 1, 3, 2, 2, 4], [1, 9, 3, -1, 2, 8], list("ababab"), size=4)
    found = {"a": [], "b": []}
    for key, _, levels in reading.levels(Job(grace=1), source):
        found[key] += levels.tolist()
    assert found == {"a": [1, 2, 3], "b": [9, 8]}
