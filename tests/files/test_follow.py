import gzip
import json
import os
import random
import shutil
import time

import pytest
from streamq.adapters.files import follow, open_source

from streamq.errors import StreamqError
from streamq.pipeline.protocols import ReadOptions
from tests.formats.support import Reading


class Follower:
    """A followed source that can be stopped at any batch and started from its last position."""

    def __init__(self, url, **options):
        self.source = open_source(str(url), ReadOptions(follow=True, **options))
        self.reading, self.batches = Reading(), self.source.batches(None)

    def take(self, count):
        self.reading.add(next(self.batches) for _ in range(count))

    def catch_up(self):
        quiet = 0
        while quiet < 4:
            self.reading.add([batch := next(self.batches)])
            quiet = quiet + 1 if batch.lag == 0 and batch.position is None else 0
        return sorted(row[1] for rows in self.reading.series.values() for row in rows)

    def restart(self):
        self.batches.close()
        self.batches = self.source.batches(json.loads(json.dumps(self.reading.position)))


class Log:
    """A file whose rows have the levels 0, 1, 2 and so on, and logrotate's ways with it."""

    def __init__(self, path, header="time,level\n", repeat_header=True):
        self.path, self.count, self.rest = path, 0, ""
        self.header = header if repeat_header else ""
        path.write_text(header)

    def write(self, rows, cut=0):
        text = self.rest + "".join(
            f"{1.79e9 + n:.0f},{n}\n" for n in range(self.count, self.count + rows)
        )
        self.count, self.rest = self.count + rows, text[len(text) - cut :]
        with self.path.open("a") as file:
            file.write(text[: len(text) - cut])

    def rotate(self, copy=False):
        self.write(0)
        for number in range(30, 0, -1):
            if (old := self.old(number)).exists():
                old.rename(self.old(number + 1))
        time.sleep(0.005)  # File times move in ticks of a few milliseconds.
        (shutil.copy if copy else os.rename)(self.path, self.old(1))
        self.path.write_text(self.header)

    def old(self, number):
        return self.path.with_name(f"{self.path.name}.{number}")


@pytest.fixture(autouse=True)
def no_waiting(monkeypatch):
    monkeypatch.setattr(follow, "POLL", 0)


@pytest.fixture
def log(tmp_path):
    return Log(tmp_path / "queue.csv")


def test_a_line_counts_only_once_it_has_ended(log):
    log.path.write_text("1,12")
    follower = Follower(log.path)
    assert follower.catch_up() == []
    follower.restart()
    with log.path.open("a") as file:
        file.write("3\n")
    assert follower.catch_up() == [123]


@pytest.mark.parametrize("copy", [False, True], ids=["renamed", "copied and truncated"])
@pytest.mark.parametrize("stopped", [False, True], ids=["running", "stopped"])
@pytest.mark.parametrize("pattern", ["", "*"], ids=["path", "glob"])
def test_rotation_loses_and_repeats_nothing(log, copy, stopped, pattern):
    log.write(5)
    follower = Follower(f"{log.path}{pattern}")
    follower.catch_up()
    for _ in range(2):
        log.write(5)
        log.rotate(copy)
    log.write(20)
    if stopped:
        follower.restart()
    follower.catch_up()
    assert (follower.reading.values, follower.reading.skipped) == (list(range(35)), 0)


def test_a_file_that_was_compressed_meanwhile_is_finished(log):
    log.write(5)
    follower = Follower(log.path)
    follower.catch_up()
    log.write(5)
    log.rotate()
    log.path.with_name("queue.csv.1.gz").write_bytes(gzip.compress(log.old(1).read_bytes()))
    log.old(1).unlink()
    log.write(5)
    for _ in range(2):
        follower.restart()
        assert follower.catch_up() == list(range(15))


def test_old_rotations_are_not_read(log):
    log.write(5)
    log.rotate()
    log.write(2)
    follower = Follower(log.path)
    follower.catch_up()
    log.rotate()
    log.write(1)
    follower.restart()
    assert follower.catch_up() == [5, 6, 7]


def test_a_writer_may_go_on_in_the_renamed_file(log):
    follower = Follower(log.path)
    follower.catch_up()
    with log.path.open("a") as writer:
        log.rotate()
        follower.catch_up()
        writer.write("1790000000,7\n")
    assert follower.catch_up() == [7]


def test_truncation_under_a_writer_that_keeps_its_offset_leaves_nuls(log, caplog):
    with log.path.open("w") as writer:
        print("time,level\n1,1\n2,2", file=writer, flush=True)
        follower = Follower(log.path)
        follower.catch_up()
        os.truncate(log.path, 0)
        print("3,3", file=writer, flush=True)
    assert (follower.catch_up(), follower.reading.skipped) == ([1, 2, 3], 0)
    assert "truncated or replaced" in caplog.text


def test_the_format_outlives_rotation_and_restarts(log):
    log.path.write_bytes("mail;Zeit;orders\r\n1,5;13.01.2024 10:00;2\r\n".encode("utf-16"))
    follower = Follower(log.path)
    follower.catch_up()
    follower.restart()
    with log.path.open("ab") as file:
        file.write("1.000;01.02.2024 10:00;3\r\n".encode("utf-16-le"))
    follower.catch_up()
    log.path.rename(log.old(1))
    log.path.write_text("4;02.02.2024 10:00;5\n")
    follower.catch_up()
    days = [1705140000 + 86400 * n for n in (0, 19, 20)]
    assert follower.reading.series["mail"] == list(zip(days, [1.5, 1000, 4], strict=True))


def test_new_rows_with_no_time_are_stamped(log):
    log.path.write_text("")
    follower = Follower(log.path)
    follower.catch_up()
    before = time.time()
    log.path.write_text("5\n")
    assert follower.catch_up() == [5]
    assert before <= follower.reading.times[0] <= time.time()


def test_what_cannot_grow_cannot_be_followed(log):
    log.path.write_bytes(gzip.compress(b"1,2\n"))
    with pytest.raises(StreamqError, match="leave out --follow"):
        Follower(log.path).catch_up()


@pytest.mark.parametrize("seed", range(16))
def test_any_mix_of_writes_rotations_and_restarts(tmp_path, monkeypatch, seed):
    rng = random.Random(seed)
    monkeypatch.setattr(follow, "LINGER", rng.choice([0, 5]))
    log = Log(tmp_path / "queue.csv", rng.choice(["", "time,level\n"]), rng.random() < 0.5)
    follower = Follower(f"{log.path}{rng.choice(['', '*'])}")
    follower.catch_up()
    for _ in range(40):
        action = rng.random()
        if action < 0.4:
            log.write(rng.randint(1, 9), cut=rng.choice([0, 0, 1, 5]))
        elif action < 0.55:
            log.rotate(copy=rng.random() < 0.5)
        elif action < 0.7:
            follower.restart()
        else:
            follower.take(rng.randint(1, 4))
    log.write(1)
    assert follower.catch_up() == list(range(log.count))
    assert (follower.reading.values, follower.reading.skipped) == (list(range(log.count)), 0)
