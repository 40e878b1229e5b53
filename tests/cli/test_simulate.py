import io
import json
import math
import subprocess
import sys
import time

import numpy as np
import pytest

from streamq.cli import main
from streamq.simulate import MG1


def simulate(capsys, line):
    """Give the CSV, and the exact answers by their labels."""
    assert main(["simulate", *line.split()]) == 0
    printed = capsys.readouterr()
    pairs = (text.strip().rpartition(" ") for text in printed.err.splitlines()[1:])
    return printed.out, {label.strip(): float(value) for label, _, value in pairs}


def columns(text):
    return np.loadtxt(io.StringIO(text), delimiter=",", skiprows=1).T


def final_record(capsys, path, text, command, *flags):
    path.write_text(text)
    assert main([command, str(path), "--json", *flags]) == 0
    return json.loads(capsys.readouterr().out.splitlines()[-1])


def test_rows_are_the_librarys_and_answers_the_closed_forms(capsys):
    text, exact = simulate(capsys, "mm1 --load 0.8 --duration 2000 --step 0.1 --seed 3 --limit 30")
    times, levels = columns(text)
    assert levels.tolist() == MG1(0.8).sample(2000, 0.1, seed=3)[0].tolist()
    assert times.tolist() == [i / 10 for i in range(20_000)]
    assert exact["overflow risk at 30"] == pytest.approx(0.8 * math.exp(-6), rel=1e-4)
    assert exact["buffer size for a risk of 0.001"] == pytest.approx(5 * math.log(800), rel=1e-4)


@pytest.mark.parametrize(
    "model",
    [
        "md1",
        "mg1 --jobs gamma --shape 3 --mean-size 1KiB --drain-rate 2KiB/s",
        "gamma-ig --duration 3000",
        "brownian --variance 0.5",
        "on-off --peak 3 --burst 2s",
    ],
)
def test_buffer_reads_each_model_and_finds_its_answer(tmp_path, capsys, model):
    text, exact = simulate(capsys, model)
    record = final_record(capsys, tmp_path / "levels.csv", text, "buffer")
    expected = exact["buffer size for a risk of 0.001"]
    assert record["buffer_size"]["value"] == pytest.approx(expected, rel=0.25)
    assert record["skipped"] == 0


def test_arrivals_are_read_as_arrivals(tmp_path, capsys):
    text, _ = simulate(capsys, "mm1 --arrivals --load 0.4 --duration 20000")
    flags = ("--arrivals", "--drain-rate", "1")
    record = final_record(capsys, tmp_path / "jobs.csv", text, "buffer", *flags)
    assert record["load"]["value"] == pytest.approx(0.4, abs=0.03)


def test_the_load_can_drift_into_overload(capsys):
    text, exact = simulate(capsys, "mm1 --load 0.5 --final-load 1.5 --duration 40000 --limit 100")
    assert (exact["load, at first"], exact["overflow risk at 100, at last"]) == (0.5, 1)
    # The surplus over the second half is a triangle.
    assert columns(text)[1][-1] == pytest.approx(20_000 * 0.5 / 2, rel=0.15)


def test_service_reads_a_chain_and_finds_its_answers(tmp_path, capsys):
    line = "network --jobs uniform --mean-time 2s --mean-time 1s --onward 0.3 --duration 10000"
    text, exact = simulate(capsys, line)
    assert (exact["node 0: p90"], exact["node 1: p50"]) == pytest.approx((3.6, 1), rel=1e-4)
    first, second = final_record(capsys, tmp_path / "events.csv", text, "service")["nodes"]
    found = first["p90"]["value"], first["routing"]["value"], second["mean"]["value"]
    assert found == pytest.approx((3.6, 0.3, 1), rel=0.15)


def test_the_tandem_has_the_papers_rates(capsys):
    text, _ = simulate(capsys, "tandem --beta large --duration 20000")
    first, second = 1.6 / (1 - 0.4 / 18), 1.5 / (1 - 0.2 / 15)
    counts = [
        text.count(f"{event},{node}\n") for event in ("arrival", "departure") for node in "01"
    ]
    expected = [first, second, 0.4 * first, 0.6 * first + second]
    assert np.divide(counts, 20_000) == pytest.approx(expected, rel=0.03)


def test_speed_paces_the_same_rows(capsys):
    began = time.monotonic()
    paced, _ = simulate(capsys, "mm1 --duration 300 --speed 1000")
    assert time.monotonic() - began > 0.29
    assert paced == simulate(capsys, "mm1 --duration 300")[0]


def test_an_endless_run_starts_at_once_and_ends_quietly_with_its_reader():
    command = [sys.executable, "-m", "streamq", "simulate", "tandem", "--duration", "1e15"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline() == b"time,event,node\n"
        process.stdout.close()
        assert process.wait(60) == 0
        assert b"rror" not in process.stderr.read()


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("mm2", "one of mm1"),
        ("mm1 --jobs pareto", "--jobs does not apply"),
        ("brownian --arrivals", "--arrivals does not apply"),
        ("tandem --load 0.5", "--load does not apply"),
        ("mg1 --jobs pareto --shape 1", "above 1"),
        ("mm1 --load 0", "load must be"),
        ("mm1 --duration 0", "--duration"),
        ("mm1 --seed -1", "--seed"),
        ("network --mean-time 1 --mean-time 1 --onward 2", "onward"),
    ],
)
def test_wrong_usage_gets_one_line_and_no_rows(capsys, line, words):
    assert main(["simulate", *line.split()]) == 2
    printed = capsys.readouterr()
    assert (printed.out, printed.err.count("\n")) == ("", 1)
    assert words in printed.err
