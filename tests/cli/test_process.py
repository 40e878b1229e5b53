"""What only a process of its own can show: signals, pipes, a terminal, and what is imported."""

import json
import os
import pty
import select
import signal
import subprocess
import sys
from contextlib import ExitStack, suppress

import pytest

from tests.pipeline.feeding import close_to
from tests.servers import PATIENCE, wait_until

PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}


@pytest.fixture
def start():
    with ExitStack() as stack:

        def start(*words, program=("-m", "streamq"), **options):
            command = [sys.executable, *program, *map(str, words)]
            process = stack.enter_context(subprocess.Popen(command, **PIPES | options))
            stack.callback(process.kill)
            return process

        yield start


def imported(start, *words):
    code = "import sys, streamq.cli; streamq.cli.main(); print(*sys.modules)"
    out, _ = start(*words, program=("-c", code)).communicate(timeout=PATIENCE)
    return set(out.splitlines()[-1].split())


def test_help_imports_nothing_heavy(start):
    modules = imported(start, "buffer", "--help")
    assert "typer" in modules
    assert not modules & {"numpy", "numba", "polars"}


def test_a_replay_imports_only_what_it_uses(start, trace):
    modules = imported(start, "buffer", trace)
    assert "streamq.buffer.monitor" in modules
    assert not modules & {"plotly", "kafka", "pyspark", "scipy.stats", "scipy.signal", "rich.live"}


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_brings_the_final_record(start, streamq, trace, number):
    process = start("buffer", trace, "--follow", "--json")
    process.stdout.readline()
    process.send_signal(number)
    out, err = process.communicate(timeout=PATIENCE)
    assert (process.returncode, "Traceback" in err) == (0, False)
    assert [json.loads(out.splitlines()[-1])] == close_to(
        streamq("buffer", trace, "--json").records
    )


def test_a_signal_breaks_into_a_source_that_never_answers(start):
    code = """if True:
        import sys, time, numpy
        from streamq.cli import options, running, signals
        from streamq.pipeline import Batch, Job
        signals._PATIENCE_SECONDS = 0.1
        class Stuck:
            def batches(self, position):
                yield Batch(numpy.arange(3.0), numpy.ones(3))
                print(flush=True)
                time.sleep(600)
        running.execute(Job(), Stuck(), options.Reading(), options.Running(json=True))
    """
    process = start(program=("-c", code))
    process.stdout.readline()
    process.terminate()
    assert json.loads(process.communicate(timeout=PATIENCE)[0])["samples"] == 3
    assert process.returncode == 0


def test_each_row_counts_once_after_a_kill(start, streamq, trace, tmp_path):
    [expected], whole = streamq("buffer", trace, "--json").records, trace.read_text()
    trace.write_text(whole[:20_000])
    words = ["buffer", trace, "--json", "--state", tmp_path / "state"]
    process = start(*words, "--follow")
    wait_until((tmp_path / "state").exists, "a checkpoint")
    assert "another process" in streamq(*words).err
    with trace.open("a") as file:
        file.write(whole[20_000:])
    while json.loads(process.stdout.readline())["samples"] < 3000:
        pass
    process.kill()
    process.wait()
    assert streamq(*words).records == [close_to(expected)]


def test_a_closed_pipe_ends_the_run_quietly(start, trace):
    process = start("buffer", trace, "--every", "1", "--json")
    process.stdout.readline()
    process.stdout.close()
    assert process.wait(PATIENCE) == 0
    assert "rror" not in process.stderr.read()


def test_a_run_needs_neither_standard_output_nor_standard_error(start, trace, tmp_path):
    sink = tmp_path / "out.jsonl"
    process = start("buffer", trace, "--to", sink, preexec_fn=lambda: os.closerange(1, 3))
    assert process.wait(PATIENCE) == 0
    assert json.loads(sink.read_text())["samples"] == 3000


def test_a_terminal_shows_the_latest_record_and_keeps_the_last(start, trace):
    ours, theirs = pty.openpty()
    options = {"stdout": theirs, "stderr": theirs, "env": os.environ | {"TERM": "xterm"}}
    process = start("buffer", trace, "--follow", "--limit", "20", **options)
    os.close(theirs)
    shown = bytearray()

    def read():
        with suppress(OSError):
            while select.select([ours], [], [], 0)[0] and (data := os.read(ours, 65536)):
                shown.extend(data)
        return shown

    wait_until(lambda: b"Overflow risk" in read() and b"Ctrl-C" in shown, "a live record")
    process.send_signal(signal.SIGINT)
    wait_until(lambda: read() and process.poll() is not None, "the end")
    after_cursor_returns = read().rpartition(b"\x1b[?25h")[2]
    os.close(ours)
    assert process.returncode == 0
    assert b"3,000 rows" in after_cursor_returns
    assert b"Ctrl-C" not in after_cursor_returns
