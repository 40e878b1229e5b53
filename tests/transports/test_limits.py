"""Input past each limit, through the real command, which has a cap on its memory."""

import re
import resource
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest
from streamq.adapters.formats import MAX_DEPTH, MAX_LINE

from streamq.pipeline.staging import MAX_KEY_LENGTH
from tests.transports.command import Command

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it needs prlimit and /proc")

MIB = 2**20
# What the command may take on top of its needs for ordinary input.
HEADROOM = 256 * MIB


class Capped:
    """A running command, and a well-behaved queue that shows whether the stream goes on."""

    def __init__(self, command, send):
        self.command, self._send, self._sent = command, send, 0
        self.goes_on()
        status = Path(f"/proc/{command.process.pid}/status").read_text()
        cap = 1024 * int(re.search(r"VmData:\s*(\d+)", status)[1]) + HEADROOM
        resource.prlimit(command.process.pid, resource.RLIMIT_DATA, (cap, cap))

    def goes_on(self):
        rows = [b'{"key":"good","time":%d,"level":%d}' % (self._sent + n, n % 3) for n in range(50)]
        self._send(rows)
        self._sent += len(rows)
        self.command.wait_for(
            lambda: any(
                (record["key"], record["time"]) == ("good", self._sent - 1)
                for record in self.command.records
            )
        )

    def finish(self):
        """Give the final records, and the number of rows skipped."""
        self.goes_on()
        finals = self.command.stop()
        count = re.search(r"([\d,]+) skipped", self.command.log.splitlines()[-1])
        return finals, int(count[1].replace(",", "")) if count else 0


def deep(depth):
    return b'{"key":"deep","time":1,"level":1,"x":' + b"[" * depth + b"]" * depth + b"}"


@pytest.fixture
def listener(tmp_path):
    url = "tcp://127.0.0.1:0?max_connections=400"
    with Command(tmp_path, "buffer", url, "--max-keys", 50) as command, command.connect() as good:
        yield Capped(command, lambda rows: good.sendall(b"\n".join(rows) + b"\n"))


def test_long_lines_deep_json_and_long_keys(listener):
    command = listener.command
    with command.connect() as client:
        client.sendall(b'{"key":"bad","time":1,"level":1}\n' + b"9" * (MAX_LINE + 1))
        command.wait_for(lambda: "skipped" in command.log, "a refusal before the line's end")
        for _ in range(4 * HEADROOM // MIB):
            client.sendall(b"9" * MIB)
        listener.goes_on()
        long_key = b'{"key":"%s","time":1,"level":1}' % (b"k" * (MAX_KEY_LENGTH + 1))
        last = b'{"key":"bad","time":2,"level":1}'
        client.sendall(b"\n".join([b"", deep(MAX_DEPTH + 1), deep(400_000), long_key, last, b""]))
        command.wait_for(lambda: command.total() == 102)
    finals, skipped = listener.finish()
    assert {key: record["samples"] for key, record in finals.items()} == {"good": 150, "bad": 2}
    assert skipped == 4


def test_too_many_connections_each_with_an_unfinished_line(listener):
    command = listener.command
    with ExitStack() as stack:
        clients = [stack.enter_context(command.connect()) for _ in range(400)]
        assert clients.pop().recv(1) == b""
        for client in clients:
            with suppress(ConnectionError):
                client.sendall(b"9" * (MAX_LINE - 1))
        command.wait_for(lambda: "longest unfinished line" in command.log)
        listener.goes_on()
    assert "400 are open, which is the limit" in command.log
    assert listener.finish()[0]["good"]["samples"] == 150


def test_too_many_keys(listener):
    command = listener.command
    with command.connect() as client:
        client.sendall(b"time,level,key\n" + b"".join(b"1,1,k%d\n" % n for n in range(1000)))
        command.wait_for(lambda: any(record["key"] == "k999" for record in command.records))
    listener.goes_on()
    command.stop()
    kept = [record for record in command.records if record["final"] and "evicted" not in record]
    assert len(kept) == 50
    assert re.search(r"--max-keys: 95\d", command.log)


def test_kafka_messages_past_the_limits(tmp_path, kafka):
    topic = kafka.create_topic()
    with Command(tmp_path, "buffer", f"kafka://{kafka.address}/{topic}") as command:
        reader = Capped(command, lambda rows: kafka.produce(topic, rows))
        long = b'{"key":"long","time":1,"level":1,"x":"%s"}' % (b"x" * 8 * MAX_LINE)
        settings = {"compression_type": "gzip", "max_request_size": 16 * MAX_LINE}
        kafka.produce(topic, [deep(400_000), *[long] * 50, b"\xff"], **settings)
        finals, skipped = reader.finish()
    assert {key: record["samples"] for key, record in finals.items()} == {"good": 100}
    assert skipped == 52
