import json

import numpy as np
import pytest

from streamq import AdmissionController, BufferMonitor, ServiceMonitor
from streamq.pipeline import Job
from streamq.pipeline.track import Audience, Track
from streamq.simulate import MG1
from streamq.simulate.network import paper_tandem, simulate_network
from tests.pipeline.feeding import backlog, close_to

ADMIT = Job("admit", limit=10, probability=0.01, drain_rates=[1], every=20, fallback=0.25)


def replay(job, *columns, size=10**9, saving=False):
    track, records = Track(job, "k"), []
    for start in range(0, len(columns[0]), size):
        records += track.feed(*(column[start : start + size] for column in columns))
        if saving:
            track = Track.from_bytes(job, track.to_bytes())
    return records + track.records(final=True)


def jobs(count=2000):
    rng = np.random.default_rng(3)
    return np.cumsum(rng.exponential(1, count)), rng.exponential(1, count)


def events(duration=1500):
    trace = simulate_network(paper_tandem(), duration, seed=2)
    return trace.times, abs(trace.changes), trace.changes < 0, trace.nodes


def counters():
    times, _, leaving, nodes = events()
    streams = 2 * nodes + leaving
    totals = np.cumsum(streams[:, None] == np.arange(4), axis=0)[np.arange(len(times)), streams]
    return times, totals, leaving, nodes


def jittered():
    times, levels = backlog()
    return times + np.random.default_rng(0).uniform(0, 4, len(times)), levels


def test_a_record_holds_the_monitors_own_answers():
    times, levels = backlog()
    job = Job(limit=30, probability=1e-4, drain_rates=[1], horizon=600, alphas=[0.5], window=2000)
    [record] = replay(job, times, levels)
    monitor = BufferMonitor(1, 2000)
    monitor.update_many(levels, times)
    expected = {
        "load": monitor.load(),
        "overflow_probability": monitor.overflow_probability(30),
        "time_to_overflow": monitor.time_to_overflow(30),
        "overflow_within": monitor.overflow_within(30, 600),
        "headroom": monitor.headroom(30, 1e-4),
        "buffer_size": monitor.level_for(1e-4),
        "required_drain_rate": monitor.required_drain_rate(30, 1e-4),
    }
    for field, estimate in expected.items():
        assert estimate.value is not None
        assert record[field] == close_to({n: getattr(estimate, n) for n in record[field]})
    assert record["phi"][0]["value"] == pytest.approx(monitor.phi(0.5).value)
    assert (record["time"], record["level"], record["samples"]) == (times[-1], levels[-1], 3000)


@pytest.mark.parametrize(
    ("job", "make"),
    [
        (Job(limit=20, every=500, window=1000), backlog),
        (Job(limit=20, every=500, grace=5), jittered),
        (Job(kind="arrivals", drain_rates=[1.5, 2], every=700), jobs),
        (Job("service", every=1000), events),
        (Job("service", kind="counters"), counters),
        (ADMIT, backlog),
    ],
    ids=["levels", "disordered", "arrivals", "events", "counters", "admit"],
)
def test_records_do_not_depend_on_chunks_or_restarts(job, make):
    whole = replay(job, *make())
    assert whole[-1]["samples"] == len(make()[0])
    assert replay(job, *make(), size=97, saving=True) == close_to(whole)
    assert json.loads(json.dumps(whole, allow_nan=False)) == whole


@pytest.mark.parametrize("origin", [0, 1.79e9])
def test_a_record_comes_with_the_first_row_at_each_multiple(origin):
    times = origin + np.arange(3, 25) / 10
    *rolling, final = replay(Job(every=0.3), times, np.ones(len(times)), size=1)
    assert np.diff([record["samples"] for record in rolling]).tolist() == [3] * 6
    assert [record["final"] for record in [*rolling, final]] == [False] * 7 + [True]


def test_an_outage_brings_one_record_and_no_weight():
    times, levels = backlog()
    gap = np.where(np.arange(3000) < 1500, 0, 3600)
    *rolling, final = replay(Job(drain_rates=[1], every=1000), times - times[0] + gap, levels)
    assert [record["time"] for record in rolling] == [1000, 5100, 6000]
    [unbroken] = replay(Job(drain_rates=[1]), times, levels)
    assert final["skipped"] == 0
    assert final["load"]["value"] == pytest.approx(unbroken["load"]["value"], abs=0.01)


@pytest.mark.parametrize("count", [0, 1, 3])
@pytest.mark.parametrize(
    "job", [Job(limit=5), Job(kind="arrivals", drain_rates=[1]), Job("service"), ADMIT]
)
def test_a_few_rows_give_a_strict_record(job, count):
    record = replay(job, np.arange(count), np.ones(count))[-1]
    assert record["samples"] == count
    assert '"warming_up"' in json.dumps(record, allow_nan=False)


def test_asking_for_records_does_not_disturb_rows_that_are_held():
    job, (times, levels) = Job(grace=5, limit=20), jittered()
    track = Track(job, "k")
    for start in range(0, 3000, 1000):
        list(track.feed(times[start : start + 1000], levels[start : start + 1000]))
        assert track.records()[0]["samples"] == start + 1000
    assert track.records(final=True) == close_to(replay(job, times, levels))


def test_nothing_is_worked_out_for_nobody(monkeypatch):
    monkeypatch.delattr(BufferMonitor, "load")
    assert list(Track(Job(every=1), "k", Audience(periodic=False)).feed(*backlog())) == []
    assert list(Track(Job(), "k").feed(*backlog())) == []


def test_each_drain_rate_gives_the_record_of_a_run_of_its_own():
    slow, fast = replay(Job(kind="arrivals", drain_rates=[1.25, 2]), *jobs(20_000))
    assert (slow["key"], fast["key"]) == ("k@1.25", "k@2")
    assert [r["load"]["value"] for r in (slow, fast)] == pytest.approx([0.8, 0.5], abs=0.03)
    assert replay(Job(kind="arrivals", drain_rates=[2]), *jobs(20_000)) == [fast | {"key": "k"}]


def test_a_change_of_regime_is_told_once_and_again_at_the_end():
    calm, busy = (MG1(load=load).sample(20_000, 1.0, 5)[0] for load in (0.3, 0.9))
    levels = np.concatenate([calm, busy])
    *rolling, final = replay(Job(every=5000), np.arange(len(levels)), levels, size=999, saving=True)
    told = [change for record in rolling for change in record["changes"]]
    assert told[0]["direction"] == "up"
    assert 20_000 < told[0]["time"] < 25_000
    assert told == final["changes"]


def test_a_clock_set_back_starts_the_estimates_afresh(caplog):
    times = np.concatenate([1e12 + 1000 * np.arange(20), 1e9 + np.arange(300)])
    [record] = replay(Job(), times, np.where(times > 2e9, 99.0, 1.0))
    assert (record["samples"], record["skipped"], record["max"]) == (220, 100, 1)
    assert "set back" in caplog.text


def test_the_chain_grows_with_the_nodes_seen():
    times, counts, leaving, nodes = events()
    [record] = replay(Job("service"), times, counts, leaving, nodes)
    monitor = ServiceMonitor(nodes=2)
    monitor.update_many(np.where(leaving, -counts, counts), times, nodes)
    first, second = record["nodes"]
    assert first["routing"]["value"] == pytest.approx(monitor.routing(0).value)
    assert second["p90"]["value"] == pytest.approx(monitor.quantile(0.9, 1).value)
    assert second["routing"] is None


def test_rows_of_an_impossible_node_are_skipped():
    track = Track(Job("service"), "k")
    list(track.feed([1, 2, 3], [1, 1, 1], [False] * 3, [0, 99, 0], lambda row: f"row {row}"))
    assert [rejection.where for rejection in track.take_rejections()] == ["row 1"]
    [record] = track.records(final=True)
    assert (record["samples"], record["skipped"], len(record["nodes"])) == (2, 1, 1)


def test_each_new_share_is_told_with_the_sample_that_brought_it():
    times, levels = backlog(load=0.95)
    told = {record["time"]: record["fraction"] for record in replay(ADMIT, times, levels)}
    controller, shares = AdmissionController(10, 0.01, 1, 20), {}
    for t, level in zip(times, levels, strict=True):
        before = controller.fraction
        controller.update(level, t)
        if controller.fraction != before:
            shares[t] = controller.fraction
    assert len(shares) > 20
    assert shares.items() <= told.items()


def test_a_stale_share_is_the_fallback_until_samples_return():
    track = Track(ADMIT, "k")
    list(track.feed(*backlog()))
    [stale], [fresh] = track.records(stale=True), track.records()
    assert (stale["status"], stale["fraction"]) == ("stale", 0.25)
    assert fresh["status"] != "stale"
