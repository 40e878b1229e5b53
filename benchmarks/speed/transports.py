"""Ingestion from Kafka and TCP, against the bare loops that a user would otherwise write."""

import asyncio
import gc
import json
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import pytest
from kafka import KafkaConsumer, TopicPartition

from benchmarks.common import cpu_seconds, table
from streamq.pipeline import Job, Runner
from streamq.simulate import MG1
from tests.servers import Kafka, free_port, wait_until

JOB = Job(limit=40, probability=1e-4)
KAFKA_SIZES, TCP_SIZES = (100_000, 1_000_000), (1_000_000, 10_000_000)
PARTITIONS = 4
_SENDER = """
import socket, sys, time
while True:
    try:
        connection = socket.create_connection(("127.0.0.1", int(sys.argv[1])))
        break
    except ConnectionRefusedError:
        time.sleep(0.01)
connection.sendfile(open(sys.argv[2], "rb"))
"""


def samples(count: int) -> Iterator[tuple[float, float]]:
    levels, times = MG1(0.8).sample(count, 1.0, seed=11)
    return zip((1_790_000_000 + times[:count]).tolist(), levels[:count].tolist(), strict=True)


def fill(broker: Kafka, count: int) -> str:
    topic, rows = broker.create_topic(PARTITIONS), list(enumerate(samples(count)))
    for start in range(0, count, 50_000):
        messages = [
            {
                "key": b"queue-%d" % (number % 10),
                "value": b'{"time": %.3f, "level": %.4f}' % row,
                "partition": number % 10 % PARTITIONS,
            }
            for number, row in rows[start : start + 50_000]
        ]
        broker.produce(topic, messages, batch_size=2**17, metrics_enabled=False)
    return topic


def bare_kafka(broker: Kafka, topic: str, count: int) -> None:
    settings = {"auto_offset_reset": "earliest", "metrics_enabled": False}
    with KafkaConsumer(bootstrap_servers=broker.address, **settings) as consumer:
        consumer.assign([TopicPartition(topic, number) for number in range(PARTITIONS)])
        while count:
            for messages in consumer.poll(1000).values():
                for message in messages:
                    json.loads(message.value)
                count -= len(messages)


def streamq_kafka(broker: Kafka, topic: str, count: int) -> None:
    finals = Runner(JOB, f"kafka://{broker.address}/{topic}?end=latest").run()
    assert sum(record["samples"] for record in finals) == count


@contextmanager
def sending(path: Path) -> Iterator[int]:
    """Have another process send a file to a port as soon as it listens."""
    port = free_port()
    with subprocess.Popen([sys.executable, "-S", "-c", _SENDER, str(port), path]) as sender:
        try:
            yield port
        finally:
            sender.kill()


def bare_tcp(path: Path, count: int) -> None:
    async def serve(port: int) -> int:
        done: asyncio.Future[int] = asyncio.Future()

        async def read(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            rows = 0
            while line := await reader.readline():
                t, level = line.split(b",")
                float(t), float(level)
                rows += 1
            writer.close()
            done.set_result(rows)

        async with await asyncio.start_server(read, "127.0.0.1", port):
            return await done

    with sending(path) as port:
        assert asyncio.run(serve(port)) == count


def streamq_tcp(path: Path, count: int) -> None:
    def stop_at_the_end() -> None:
        try:
            wait_until(lambda: runner.health()["used"] == count)
        finally:
            runner.stop()

    with sending(path) as port:
        runner = Runner(JOB, f"tcp://127.0.0.1:{port}")
        threading.Thread(target=stop_at_the_end).start()
        assert runner.run()[0]["samples"] == count


def compare(name: str, count: int, ours: Callable[[], None], bare: Callable[[], None]) -> list:
    """Alternate the two, so that a change in the machine's load falls on both."""
    # A bare loop in a process of its own would not pay to collect among streamq's imports.
    gc.freeze()
    pairs = [(cpu_seconds(ours, 1), cpu_seconds(bare, 1)) for _ in range(3)]
    gc.unfreeze()
    our_seconds, bare_seconds = map(min, zip(*pairs, strict=True))
    rates = [count / our_seconds, count / bare_seconds]
    return [name, f"{count:,}", *rates, bare_seconds / our_seconds]


def kafka_rows(folder: Path) -> Iterator[list]:
    with Kafka(folder) as broker:
        for count in KAFKA_SIZES:
            given = broker, fill(broker, count), count
            row = compare(
                "Kafka", count, partial(streamq_kafka, *given), partial(bare_kafka, *given)
            )
            yield [*row, "0.8"]


def tcp_rows(folder: Path) -> Iterator[list]:
    for count in TCP_SIZES:
        path = folder / "rows.csv"
        with path.open("wb") as file:
            file.writelines(b"%.3f,%.4f\n" % row for row in samples(count))
        given = path, count
        yield [*compare("TCP", count, partial(streamq_tcp, *given), partial(bare_tcp, *given)), "5"]


def run() -> str:
    with tempfile.TemporaryDirectory() as folder:
        rows, note = list(tcp_rows(Path(folder))), ""
        try:
            rows += kafka_rows(Path(folder))
        except pytest.skip.Exception as missing:
            note = f"\n\nKafka was not measured: {missing}."
    header = ["Source", "Samples", "streamq, a second", "Bare loop, a second", "Ratio", "Target"]
    return (
        "## Live sources\n\n"
        "streamq receives, decodes, orders and monitors every sample, and works out the final "
        "records. The bare loops only receive and parse: asyncio's `readline` with `float` for "
        "`time,level` lines from one client, and kafka-python's `poll` with `json.loads` for one "
        f"sample a message, from ten keys on {PARTITIONS} partitions of a real broker. Seconds are "
        "the reading process's processor time on all its threads, the best of three runs.\n\n"
        f"{table(header, rows)}{note}"
    )


if __name__ == "__main__":
    print(run())
