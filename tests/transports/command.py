"""The real command as a child process, and a trace to give it."""

import json
import re
import signal
import socket
import subprocess
import sys
import uuid

import pytest

from streamq.simulate import MG1
from tests.servers import PATIENCE, wait_until

QUESTIONS = ["--limit", "40", "--probability", "1e-4", "--drain-rate", "1", "--window", "10000"]
# However slow the machine is, no key is to go stale.
QUESTIONS += ["--stale-after", "1h"]


class Command:
    """``streamq ARGUMENTS --json``. `prelude` is Python to run first in the same process."""

    def __init__(self, folder, *arguments, prelude="", **options):
        name = uuid.uuid4().hex[:8]
        self._out, self._err = folder / f"{name}.out", folder / f"{name}.err"
        program = f"{prelude}\nfrom streamq.cli import main\nraise SystemExit(main())"
        command = [sys.executable, "-c", program, *map(str, arguments), "--json"]
        with self._out.open("wb") as out, self._err.open("wb") as err:
            self.process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=out, stderr=err, cwd=folder, **options
            )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()

    @property
    def log(self):
        return self._err.read_text()

    @property
    def records(self):
        return [json.loads(line) for line in self._out.read_text().split("\n")[:-1]]

    def total(self, field="samples"):
        """Sum a field over each key's latest record."""
        return sum({record["key"]: record[field] for record in self.records}.values())

    def wait_for(self, condition, what="the command"):
        def met():
            running, result = self.process.poll() is None, condition()
            assert result or running, f"it exited with {self.process.returncode}: {self.log}"
            return result

        try:
            return wait_until(met, what)
        except TimeoutError as error:
            pytest.fail(f"{error}\n{self.log}\n{self.records[-1:]}")

    def wait_for_samples(self, count):
        self.wait_for(lambda: self.total() >= count, f"{count} samples")

    def connect(self):
        found = self.wait_for(lambda: re.search(r"listening on tcp://(.*):(\d+)", self.log))
        return socket.create_connection((found[1], int(found[2])), PATIENCE)

    def finals(self):
        """Wait for a clean exit, and give the final records by key."""
        assert self.process.wait(PATIENCE) == 0, self.log
        return {record["key"]: record for record in self.records if record["final"]}

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.finals()

    def failure(self):
        """Wait for an exit with status 1, and give the last line of the log."""
        assert self.process.wait(PATIENCE) == 1, self.log
        assert "Traceback" not in self.log
        return self.log.splitlines()[-1]


class Trace:
    """Two interleaved queues as JSON Lines, with some rows that no monitor may use."""

    def __init__(self, seconds=15_000):
        queues = {"mail": MG1(0.8), "orders": MG1(0.6)}
        levels = {key: model.sample(seconds, 1.0, seed=4)[0] for key, model in queues.items()}
        self.rows = [
            {"time": 1_790_000_000 + t, "key": key, "level": -1.0 if t % 997 == 5 else level}
            for t in range(seconds)
            for key in queues
            for level in [float(levels[key][t])]
        ]
        self.lines = [json.dumps(row).encode() + b"\n" for row in self.rows]
        self.data = b"".join(self.lines)
        self.skipped = sum(row["level"] < 0 for row in self.rows)
        self.samples = len(self.rows) - self.skipped

    def messages(self, partitions):
        """Give Kafka messages. With 2 partitions each queue has its own; with 3 it is on all."""
        return [
            {"key": row["key"].encode(), "value": line, "partition": number % partitions}
            for number, (row, line) in enumerate(zip(self.rows, self.lines, strict=True))
        ]


def assert_same(found, expected, path="records"):
    """Compare records: text, counts and times exactly, and other numbers to 1e-9."""
    if isinstance(expected, dict):
        assert found.keys() == expected.keys(), path
        for name, value in expected.items():
            assert_same(found[name], value, f"{path}/{name}")
    elif isinstance(expected, list):
        assert_same(dict(enumerate(found)), dict(enumerate(expected)), path)
    elif isinstance(expected, float) and not path.endswith("/time"):
        assert found == pytest.approx(expected, rel=1e-9, abs=0), f"{path}: {found}, not {expected}"
    else:
        assert found == expected, f"{path}: {found}, not {expected}"
