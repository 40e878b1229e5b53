import json

import numpy as np
import pytest

from streamq.cli import main
from streamq.pipeline import Batch, plugins
from streamq.simulate import MG1

LEVELS, TIMES = MG1(0.6).sample(16_000, 0.5, seed=8)


def write(path, header, *columns):
    rows = (",".join(map(str, row)) for row in zip(*columns, strict=True))
    path.write_text("\n".join([header, *rows]) + "\n")
    return str(path)


def records(capsys, *arguments):
    assert main(["backtest", *arguments, "--json"]) == 0
    lines = capsys.readouterr().out.splitlines()
    return [json.loads(line, parse_constant=pytest.fail) for line in lines]


@pytest.fixture(scope="module")
def steady(tmp_path_factory):
    return write(tmp_path_factory.mktemp("traces") / "steady.csv", "time,level", TIMES, LEVELS)


def test_the_table_sets_every_method_beside_what_happened(steady, capsys):
    assert main(["backtest", steady, "--limit", "8", "--stretch", "8000"]) == 0
    heading, *lines = capsys.readouterr().out.splitlines()
    rows = {line.split()[0]: line.split()[1] for line in lines if line.startswith("    ")}
    assert heading == "default: 32,000 samples, 1 stretch predicted"
    assert {"empirical", "extremal", "pareto", "weibull", "extrapolation"} < rows.keys()
    percent = {name: float(rows[name].rstrip("%")) for name in ("observed", "auto")}
    assert percent["observed"] == pytest.approx(100 * np.mean(LEVELS[16_000:] >= 8), rel=0.05)
    assert percent["auto"] == pytest.approx(100 * MG1(0.6).overflow_probability(8), rel=0.3)


def test_a_steady_queue_is_foretold_and_a_surprise_is_counted(tmp_path, capsys):
    surprise = np.append(LEVELS[:16_000], MG1(0.9).sample(8000, 0.5, seed=8)[0])
    keys, levels = ["steady", "surprise"] * len(TIMES), np.ravel([LEVELS, surprise], "F")
    path = write(tmp_path / "two.csv", "time,level,key", TIMES.repeat(2), levels, keys)
    found = records(capsys, path, "--stretch", "8000", "--limit", "8")
    assert [record["final"] for record in found] == [False, False, True, True]
    scores = {record["key"]: record["methods"]["auto"] for record in found[2:]}
    assert (scores["steady"]["too_low"], scores["surprise"]["too_low"]) == (0, 1)
    assert scores["steady"]["typical_factor"] < 3 < 10 < scores["surprise"]["typical_factor"]


def test_arrivals_are_queued_first(tmp_path, capsys):
    path = write(tmp_path / "jobs.csv", "time,size", *MG1(0.6).arrivals(16_000, seed=8))
    flags = ["--arrivals", "--drain-rate", "1", "--stretch", "8000", "--limit", "4"]
    trial, _ = records(capsys, path, *flags)
    assert trial["observed"]["value"] == pytest.approx(np.mean(LEVELS[16_000:] >= 4), rel=0.03)


def test_a_short_key_is_named_and_its_text_stays_text(tmp_path, capsys):
    keys = ["a\x1b[2J"] * 3 + ["b"] * 997
    path = write(tmp_path / "keys.csv", "time,level,key", TIMES[:1000], LEVELS[:1000], keys)
    assert main(["backtest", path]) == 0
    assert r"a\x1b[2J: 3 samples, too few" in capsys.readouterr().out


def test_a_url_among_files_is_refused_and_not_quoted(steady, capsys):
    assert main(["backtest", steady, "kafka://user:hunter2@127.0.0.1/topic"]) == 2
    assert "hunter2" not in capsys.readouterr().err


@pytest.mark.parametrize("live", [True, False])
def test_an_interrupt_ends_a_source_that_turned_out_to_be_live(monkeypatch, capsys, live):
    class Pipe:
        live = False

        def batches(self, position):
            self.live = live
            yield Batch(TIMES[:1000], LEVELS[:1000])
            raise KeyboardInterrupt

    monkeypatch.setattr(plugins, "open_source", lambda *_: Pipe())
    assert main(["backtest", "-"]) == (0 if live else 1)
    assert ("1,000 samples" in capsys.readouterr().out) == live


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        (["--stretch", "1d"], 1, "too little data"),
        (["--stretch", "10s"], 1, "another --stretch"),
        (["--stretch", "0"], 2, "--stretch"),
        (["--arrivals"], 2, "--drain-rate"),
    ],
)
def test_what_cannot_be_done_gets_one_line(steady, capsys, flags, status, words):
    assert main(["backtest", steady, *flags]) == status
    printed = capsys.readouterr()
    assert words in printed.err.splitlines()[-1]
    assert not printed.out
