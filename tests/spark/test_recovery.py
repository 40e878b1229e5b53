"""The command on executors in processes of their own, with one of them or the driver killed."""

import json
import os
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path

import pytest

from tests.servers import PATIENCE, wait_until
from tests.spark.support import (
    BUFFER,
    assert_same,
    command,
    configure,
    descendants,
    finals,
    keyed,
    read_records,
    samples,
)

# The last row brings a record, which shows that it has been read.
KEYS, ROWS = 6, 1501
JOB = [*BUFFER, "--every", "100s", "--stale-after", "1h"]
# Starting three Java processes on a busy machine is slow.
LONG = 3 * PATIENCE


class Command:
    """`streamq buffer` on a local cluster. Its records are added to `out`."""

    def __init__(self, url, folder, environment):
        self.out, self.err = folder / "out.jsonl", folder / "err.txt"
        arguments = [sys.executable, "-m", "streamq", "buffer", url, *JOB, "--json"]
        arguments += ["--spark", "local-cluster[2,1,600]", "--state", folder / "state"]
        with self.out.open("a") as out, self.err.open("a") as err:
            self.process = subprocess.Popen(
                arguments,
                stdout=out,
                stderr=err,
                env=os.environ | environment,
                cwd=folder,
                start_new_session=True,
            )

    def wait_for(self, rows):
        """Wait until every key has had a record of more than this many rows."""

        def reached():
            assert self.process.poll() is None, self.err.read_text()
            return len({r["key"] for r in read_records(self.out) if r["samples"] > rows}) == KEYS

        wait_until(reached, f"records of {rows} rows", LONG)

    def executors(self):
        """Give the executors' ids, the one with the most Python workers first."""
        found = descendants(self.process.pid)
        ids = [pid for pid, line in found.items() if "CoarseGrainedExecutorBackend" in line]
        return sorted(ids, key=lambda pid: -len(descendants(pid)))

    def finish(self):
        """Signal the command's whole process group, as `timeout` does."""
        os.killpg(self.process.pid, signal.SIGTERM)
        assert self.process.wait(LONG) == 0, self.err.read_text()
        return read_records(self.out)

    def kill(self):
        """End the driver with no warning, and then what it had started."""
        if self.process.poll() is None:
            started = descendants(self.process.pid)
            self.process.kill()
            for pid in started:
                with suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)
            self.process.wait()


@pytest.fixture
def start(tmp_path):
    settings = {"spark.streamq.source.maxOffsetsPerTrigger": KEYS * ROWS // 5}
    environment = configure(tmp_path, kafka=True, settings=settings)
    # A local cluster makes its workers' folders in Spark's home, which is pyspark's installation.
    (home := tmp_path / "home").mkdir()
    for name in ("bin", "jars", "python"):
        (home / name).symlink_to(Path(find_spec("pyspark").origin).with_name(name))
    environment |= {"SPARK_HOME": str(home)}

    @contextmanager
    def started(url):
        run = Command(url, tmp_path, environment)
        try:
            yield run
        finally:
            run.kill()

    return started


@pytest.fixture
def topic(kafka):
    """A topic with most of its messages, and a function that sends the rest."""
    name, messages = kafka.create_topic(3), keyed(samples(KEYS, ROWS))
    cut = len(messages) * 4 // 5
    kafka.produce(name, messages[:cut])
    return f"kafka://{kafka.address}/{name}", lambda: kafka.produce(name, messages[cut:])


def assert_undisturbed(records, url, capsys):
    expected, _ = command(capsys, "buffer", f"{url}?end=latest", *JOB)
    assert [record["samples"] for record in finals(records)] == [ROWS] * KEYS
    # The records of a micro-batch that was cut short may be written again, but never differently.
    assert_same(map(json.loads, set(map(json.dumps, records))), expected)


def test_a_killed_executor_changes_no_record(start, topic, capsys):
    url, send_the_rest = topic
    with start(url) as run:
        run.wait_for(200)
        victim, _ = wait_until(lambda: len(ids := run.executors()) == 2 and ids, "two executors")
        assert descendants(victim), "it has done none of the work"
        os.kill(victim, signal.SIGKILL)
        send_the_rest()
        run.wait_for(ROWS - 1)
        assert victim not in run.executors()
        records = run.finish()

    assert_undisturbed(records, url, capsys)
    assert all(line.startswith("streamq: ") for line in run.err.read_text().splitlines())


def test_a_killed_driver_carries_on_from_its_checkpoint(start, topic, capsys):
    url, send_the_rest = topic
    with start(url) as run:
        run.wait_for(650)
        run.kill()
    before = len(read_records(run.out))
    send_the_rest()

    with start(f"{url}?end=latest") as run:
        assert run.process.wait(LONG) == 0, run.err.read_text()

    records = read_records(run.out)
    assert_undisturbed(records, url, capsys)
    assert min(record["samples"] for record in records[before:]) > 101, "it began again"
