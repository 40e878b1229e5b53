import gzip
import io
import os
import sys
import threading

import pytest
from streamq.adapters.files import open_source, pipe

from streamq.errors import StreamqError
from streamq.pipeline.protocols import ReadOptions
from tests.formats.support import Reading, read_path


@pytest.fixture
def writer(monkeypatch):
    """The far end of a pipe that stands in for standard input."""
    reading, writing = os.pipe()
    with os.fdopen(reading) as stdin, os.fdopen(writing, "wb", buffering=0) as writer:
        monkeypatch.setattr(sys, "stdin", stdin)
        yield writer


@pytest.mark.parametrize(
    "data",
    [b"2,3\n1,2\n", gzip.compress(b"2,3\n1,2"), b"[[2,3],\n[1,2]]"],
    ids=["csv", "gzip", "json"],
)
def test_a_pipe_that_ends_reads_as_its_file(writer, data):
    writer.write(data)
    writer.close()
    reading = read_path("-")
    assert (reading.rows, reading.position) == ([(1, 2), (2, 3)], None)


def test_a_pipe_that_pauses_is_live(writer, monkeypatch):
    monkeypatch.setattr(pipe, "PATIENCE", 0.1)
    source = open_source("-", ReadOptions())
    batches, reading = source.batches(None), Reading()
    writer.write(b"time,level\n1,2\n2,3")
    while not reading.series:
        reading.add([next(batches)])
    assert source.live
    assert not len(next(batches).times)
    writer.write(b"4\n")
    writer.close()
    assert reading.add(batches).rows == [(1, 2), (2, 34)]


def test_a_long_pipe_is_decoded_as_it_comes(writer, monkeypatch):
    monkeypatch.setattr(pipe, "GATHERED", 1000)
    monkeypatch.setattr(pipe, "CHUNK", 4000)

    def send():
        with writer:
            writer.write(b"".join(b"%d,1\n" % i for i in range(5000)))

    threading.Thread(target=send).start()
    assert read_path("-").times == list(range(5000))


def test_an_empty_pipe_is_refused(writer):
    writer.close()
    with pytest.raises(StreamqError, match=r"^standard input: it is empty$"):
        read_path("-")


def test_a_redirected_file_a_stand_in_and_a_named_pipe(tmp_path, monkeypatch):
    (tmp_path / "file").write_text("1,2\n")
    with (tmp_path / "file").open() as file:
        for stdin in (file, io.TextIOWrapper(io.BytesIO(b"1,2\n"))):
            monkeypatch.setattr(sys, "stdin", stdin)
            assert read_path("-").rows == [(1, 2)]
    os.mkfifo(fifo := tmp_path / "fifo")
    threading.Thread(target=fifo.write_text, args=("1,2\n",)).start()
    assert read_path(fifo).rows == [(1, 2)]
