"""Killing the command, or its broker, changes no final record."""

import json
import random
import threading
import time
from contextlib import closing, contextmanager

import numpy as np
from kafka import KafkaProducer

from tests.servers import PATIENCE
from tests.transports.command import QUESTIONS, Command, assert_same

KILLS = 20
# Checkpoints one after another make the rounds short, and let some kills fall in the middle of one.
EAGER = "from streamq.pipeline import checkpoint as c; c._SHORTEST_WAIT = c._WAIT_FACTOR = 0"


def start(folder, *source):
    return Command(folder, "buffer", *source, "--state", "state", *QUESTIONS, prelude=EAGER)


def split(items, count):
    return [items[len(items) * n // count : len(items) * (n + 1) // count] for n in range(count)]


def saved(folder):
    return (folder / "state").read_bytes() if (folder / "state").exists() else None


@contextmanager
def trickle(write, items):
    """Write the items over half a second, from another thread."""

    def run():
        for part in split(items, 50):
            write(part)
            time.sleep(0.01)

    writer = threading.Thread(target=run)
    writer.start()
    try:
        yield
    finally:
        writer.join()


def kill_repeatedly(folder, source, write, items):
    """Kill the command while input flows. Each fifth kill falls while it starts or resumes.

    The sleeps only choose the moments: the outcome must be the same whichever they are.
    """
    moments = random.Random(20)
    *rounds, rest = split(items, KILLS + 1)
    for number, part in enumerate(rounds):
        early, late = split(part, 2)
        before = saved(folder)
        write(early)
        with start(folder, *source) as command:
            if number % 5 == 4:
                time.sleep(moments.uniform(0, 1.5))
            else:
                command.wait_for(lambda before=before: saved(folder) != before, "a checkpoint")
                command.wait_for(lambda: command.records)
            with trickle(write, late):
                time.sleep(moments.uniform(0, 0.7))
                assert command.process.poll() is None, command.log
                command.process.kill()
    write(rest)


def test_twenty_kills_of_a_tailed_file(tmp_path, trace, replayed):
    source = ["live.jsonl", "--follow"]
    with (tmp_path / "live.jsonl").open("wb", buffering=0) as file:
        kill_repeatedly(tmp_path, source, file.write, trace.data)
    with start(tmp_path, *source) as command:
        command.wait_for_samples(trace.samples)
        assert_same(command.stop(), replayed)


def test_twenty_kills_of_a_kafka_reader(tmp_path, kafka, trace, replayed):
    topic = kafka.create_topic(2)
    url = f"kafka://{kafka.address}/{topic}?hold=0"
    settings = {"bootstrap_servers": kafka.address, "max_in_flight_requests_per_connection": 1}

    def write(messages):
        for message in messages:
            producer.send(topic, **message)
        producer.flush(PATIENCE)

    with closing(KafkaProducer(**settings, linger_ms=20)) as producer:
        kill_repeatedly(tmp_path, [url], write, trace.messages(2))
    with start(tmp_path, url) as command:
        command.wait_for_samples(trace.samples)
        assert_same(command.stop(), replayed)


def test_a_broker_killed_in_mid_stream(tmp_path, kafka, trace, replayed):
    topic = kafka.create_topic(2)
    early, late = split(trace.messages(2), 2)
    kafka.produce(topic, early)
    with start(tmp_path, f"kafka://{kafka.address}/{topic}") as command:
        command.wait_for_samples(1)
        with kafka.down():
            command.wait_for(lambda: "reconnecting in" in command.log)
        kafka.produce(topic, late)
        command.wait_for_samples(trace.samples)
        assert_same(command.stop(), replayed)
    assert "connected again" in command.log


def test_a_dead_sink_is_an_error_and_leaves_the_checkpoint_whole(tmp_path, kafka, trace, replayed):
    topic, (early, late) = kafka.create_topic(), split(trace.lines, 2)
    source = ["live.jsonl", "--follow", "--every", "1000"]
    sink = ["--to", f"kafka://{kafka.address}/{topic}?timeout=3s"]
    (tmp_path / "live.jsonl").write_bytes(b"".join(early))
    with start(tmp_path, *source, *sink) as command:
        command.wait_for(lambda: kafka.read(topic) and saved(tmp_path))
        with kafka.down(), (tmp_path / "live.jsonl").open("ab") as file:
            file.write(b"".join(late))
            file.flush()
            assert f"cannot write to kafka://{kafka.address}/{topic}" in command.failure()
    with start(tmp_path, "live.jsonl", "--every", "1000") as again:
        assert_same(again.finals(), replayed)
    # The checkpoint did not run ahead of the sink: what that missed is written again.
    delivered = {json.loads(message.value)["time"] for message in kafka.read(topic)}
    times = sorted(delivered | {record["time"] for record in again.records})
    assert times[0] - trace.rows[0]["time"] <= 1000
    assert max(np.diff(times)) <= 1001
