"""Structured Streaming from a real broker, against one process on the same topic."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
from streamq.adapters.file_sinks import open_sink
from streamq.adapters.spark import run_job

from streamq.cli import main
from streamq.pipeline import Job, ReadOptions
from tests.servers import PATIENCE, wait_until
from tests.spark.support import (
    BUFFER,
    START,
    assert_same,
    command,
    events,
    finals,
    keyed,
    read_records,
    samples,
)

ON_SPARK = ["--spark", "local[2]"]
JOB = Job(limit=12, probability=1e-3, drain_rates=(1,))


@pytest.fixture
def spark(spark_with_kafka):
    return spark_with_kafka


@pytest.fixture
def setting(spark):
    names = []
    yield lambda name, value: (names.append(name), spark.conf.set(name, value))
    for name in names:
        spark.conf.unset(name)


def fill(kafka, messages, partitions=3):
    topic = kafka.create_topic(partitions)
    kafka.produce(topic, messages)
    return topic, f"kafka://{kafka.address}/{topic}?end=latest"


def test_buffers_with_bad_and_late_messages_equal_one_process(kafka, setting, capsys, tmp_path):
    messages = keyed(samples(4, 2500))
    for place in range(100, 9000, 700):
        messages[place], messages[place + 8] = messages[place + 8], messages[place]
    messages.insert(5000, messages[41])
    messages.insert(6000, keyed([(START + 86_400 * 3, "queue-2", 1.0)])[0])
    messages.insert(7000, {"key": b"queue-3", "value": b"\xff"})
    messages.insert(7001, {"key": b"queue-3", "value": None})
    messages.insert(7002, {"key": b"junk", "value": b"{"})
    _, url = fill(kafka, messages)
    out = kafka.create_topic()
    setting("spark.streamq.source.maxOffsetsPerTrigger", "4000")
    job = ["buffer", url, *BUFFER, "--grace", "3s", "--every", "10m", "--window", "30m"]
    sinks = ["--to", f"kafka://{kafka.address}/{out}", "--to", tmp_path / "out.jsonl"]

    expected, _ = command(capsys, *job)
    found, said = command(capsys, *job, *sinks, *ON_SPARK)

    assert [record["skipped"] for record in finals(found)][:3] == [0, 1, 1]
    assert_same(finals(found), finals(expected))
    # When a message that cannot be decoded is counted depends on how many are read at once.
    assert_same(*([r | {"skipped": 0} for r in each] for each in (found, expected)))
    assert "in all, 10,000 used and 5 skipped" in said
    assert [json.loads(message.value) for message in kafka.read(out)] == found
    assert read_records(tmp_path / "out.jsonl") == found


def test_service_times_carry_on_from_the_checkpoint(kafka, spark, capsys, tmp_path):
    messages = keyed(events(2, 900), ("event", "node"))
    topic, url = fill(kafka, messages[:5000])
    on_spark = ["service", url, "--state", str(tmp_path / "state"), *ON_SPARK]
    first, _ = command(capsys, *on_spark)
    kafka.produce(topic, messages[5000:])

    found, _ = command(capsys, *on_spark)

    assert sum(record["samples"] for record in first) == 5000
    assert found[0]["nodes"][1]["mean"]["value"] > 0
    assert_same(found, command(capsys, "service", url)[0])
    assert main([*on_spark, "--window", "1h"]) == 1
    assert "saved with --window unset" in capsys.readouterr().err


def test_keys_spread_over_partitions_are_merged_by_time(kafka, setting, capsys):
    # One partition has most of the early rows, so a micro-batch ends at two different times.
    messages = [
        {
            "value": json.dumps({"time": time, "key": key, "level": level}).encode(),
            "partition": int((time % 4 == 0) == (time < START + 1000)),
        }
        for time, key, level in samples(2, 2000)
    ]
    _, url = fill(kafka, messages, partitions=2)
    setting("spark.streamq.source.maxOffsetsPerTrigger", "1500")

    found, _ = command(capsys, "buffer", url, *BUFFER, *ON_SPARK)

    assert [(record["samples"], record["skipped"]) for record in found] == [(2000, 0)] * 2
    assert_same(found, command(capsys, "buffer", url, *BUFFER)[0])


@pytest.mark.parametrize("listener", ["sasl", "mutual"])
def test_a_secured_broker_is_read_from_a_given_time(kafka, spark, capsys, monkeypatch, listener):
    messages = keyed(samples(1, 50))
    topic, _ = fill(
        kafka, [m | {"timestamp_ms": 1000 * (1000 + n)} for n, m in enumerate(messages)]
    )
    monkeypatch.setenv("STREAMQ_KAFKA_PASSWORD", kafka.PASSWORD)
    address, login = {
        "sasl": (kafka.sasl_address, f"user={kafka.USER}&sasl=scram-sha-512"),
        "mutual": (kafka.mutual_address, f"cert={kafka.certificate}&key={kafka.key}"),
    }[listener]
    url = f"kafka://{address}/{topic}?start=1020&end=latest&ca={kafka.certificate}&{login}"

    (record,), _ = command(capsys, "buffer", url, *ON_SPARK)

    assert (record["samples"], record["time"]) == (30, START + 49)


def test_strict_stops_at_a_bad_message(kafka, spark, capsys):
    _, url = fill(kafka, [*keyed(samples(1, 20)), {"key": b"queue-0", "value": b"\xff"}], 1)
    assert main(["buffer", url, "--strict"]) == 1
    expected = capsys.readouterr().err.splitlines()[-1]

    assert main(["buffer", url, "--strict", *ON_SPARK]) == 1
    assert capsys.readouterr().err.splitlines()[-1] == expected


@contextmanager
def running(job, url, path):
    stop, output = threading.Event(), open_sink(str(path))
    arguments = {"master": "local[2]", "state": None, "to": (), "output": output, "stop": stop}
    with ThreadPoolExecutor() as pool:
        run = pool.submit(run_job, job, url, ReadOptions(), **arguments)
        try:
            yield lambda: run.result() if run.done() else read_records(path)
        finally:
            stop.set()
        run.result(PATIENCE)
    output.close()


def test_an_idle_key_goes_stale_and_is_then_dropped(kafka, setting, tmp_path):
    topic, url = fill(kafka, keyed(samples(1, 300)))
    setting("spark.streamq.forgetAfter", "1s")
    path = tmp_path / "out.jsonl"

    with running(Job(drain_rates=(1,), stale_after=1), url.partition("?")[0], path) as records:
        wait_until(lambda: any("evicted" in record for record in records()), "an eviction")
        kafka.produce(topic, keyed(samples(1, 10)))
        wait_until(lambda: len(records()) > 3, "the key to return")

    fresh, stale, last, *afresh = read_records(path)
    assert [record["samples"] for record in (fresh, stale, last)] == [300] * 3
    assert fresh["load"]["status"] != "stale" == stale["load"]["status"]
    assert (stale["final"], last["final"], last["evicted"]) == (False, True, True)
    assert max(record["samples"] for record in afresh) <= 10


def test_an_application_streams_typed_estimates_to_files(kafka, setting, spark, capsys, tmp_path):
    from streamq.adapters.spark import estimates, saved_estimates

    topic, url = fill(kafka, keyed(samples(3, 1500)))
    setting("spark.sql.streaming.noDataMicroBatches.enabled", "false")
    source = {"kafka.bootstrap.servers": kafka.address, "startingOffsets": "earliest"}
    messages = spark.readStream.format("kafka").load(subscribe=topic, **source)
    out, state = str(tmp_path / "out"), str(tmp_path / "state")

    writer = estimates(messages, JOB).writeStream.trigger(availableNow=True)
    assert writer.start(out, "parquet", checkpointLocation=state).awaitTermination(int(PATIENCE))

    expected = [r | {"evicted": False} for r in command(capsys, "buffer", url, *BUFFER)[0]]
    written = spark.read.parquet(out).toArrow().to_pylist()
    assert_same(written, [record | {"final": False} for record in expected])
    assert_same(saved_estimates(spark, state, JOB).toArrow().to_pylist(), expected)


def test_an_application_streams_columns_in_any_order(setting, spark, capsys, tmp_path):
    from streamq.adapters.spark import estimates, saved_estimates

    rows, folder = samples(2, 1200), tmp_path / "in"
    folder.mkdir()
    (folder / "a.csv").write_text("".join(f"{t},{key},{level}\n" for t, key, level in rows[::-1]))
    setting("spark.sql.streaming.noDataMicroBatches.enabled", "false")
    table = spark.readStream.csv(str(folder), "time double, key string, level double")

    writer = estimates(table, JOB).writeStream.format("noop").trigger(availableNow=True)
    assert writer.start(checkpointLocation=str(tmp_path / "state")).awaitTermination(int(PATIENCE))

    found = saved_estimates(spark, tmp_path / "state", JOB).drop("evicted").toArrow().to_pylist()
    assert_same(found, command(capsys, "buffer", folder / "a.csv", *BUFFER)[0])
