import csv
import json
from pathlib import Path

import pytest

from streamq import BufferMonitor
from streamq.pipeline import Job, Runner
from tests.pipeline.feeding import Table, backlog, close_to
from tests.pipeline.test_track import events

EXAMPLES = Path(__file__).parents[2] / "examples"
HOSTILE = "\x1b]0;x\x07\x1b[2J[bold]\u202e"


def save(path, header, rows):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([header.split(","), *rows])
    return path


def test_flags_mean_what_the_jobs_settings_do(streamq, trace):
    flags = "--limit 0.03K --probability 0.01% --drain-rate 60/min --window 40m --horizon 1h"
    flags += " --alpha 0.5 --alpha 2 --confidence 90% --resting-level 0 --forget-on-change --json"
    settings = {"limit": 30, "probability": 1e-4, "drain_rates": [1], "window": 2400}
    settings |= {"horizon": 3600, "alphas": [0.5, 2], "confidence": 0.9, "resting_level": 0}
    expected = Runner(Job(**settings, forget_on_change=True), Table(*backlog())).run()
    assert streamq("buffer", trace, *flags.split()).records == close_to(expected)


def test_every_gives_rolling_records_to_the_output_and_to_sinks(streamq, trace, tmp_path):
    result = streamq("buffer", trace, "--every", "16m", "--json", "--to", tmp_path / "out.jsonl")
    assert [r["time"] for r in result.records if not r["final"]] == [960, 1920, 2880]
    assert result.records[-1]["final"]
    assert (tmp_path / "out.jsonl").read_text() == result.out


def test_the_kernel_recording_is_told_in_a_few_lines(streamq):
    flags = ["--limit", "20kB", "--drain-rate", "125kB/s", "--probability", "1e-3"]
    result = streamq("buffer", EXAMPLES / "tbf_backlog.csv.gz", *flags)
    lines = result.out.splitlines()
    assert len(lines) < 20
    assert max(map(len, lines)) <= 100
    for words in ("11,898 rows", "Load", "Overflow risk", "Time to overflow", "Headroom"):
        assert words in result.out


def test_the_llm_trace_has_a_load_near_six_tenths(streamq, traces):
    path = traces / "arrivals" / "azure_llm_conv.csv.gz"
    flags = ["--arrivals", "--drain-rate", "12600", "--limit", "200000", "--json"]
    [record] = streamq("buffer", path, *flags).records
    assert record["samples"] == 19_366
    assert record["load"]["value"] == pytest.approx(0.60, abs=0.02)


def test_drain_rates_are_compared_in_a_table(streamq):
    rates = [word for rate in ("100kB", "125kB", "1MB") for word in ("--drain-rate", rate)]
    result = streamq(
        "buffer", EXAMPLES / "tbf_sent.csv.gz", "--arrivals", "--limit", "50kB", *rates
    )
    header, *rows = result.out.splitlines()[:4]
    assert "Overflow risk" in header
    assert {row.split()[0] for row in rows} == {f"default@{n}000" for n in (100, 125, 1000)}


def test_service_reads_an_event_log(streamq, tmp_path):
    times, _, leaving, nodes = events(4000)
    names = ["departure" if each else "arrival" for each in leaving]
    path = save(tmp_path / "log.csv", "time,event,node", zip(times, names, nodes, strict=True))
    [record] = streamq("service", path, "--json").records
    assert record["nodes"][0]["routing"]["value"] == pytest.approx(0.6, abs=0.05)
    assert record["nodes"][0]["mean"]["value"] == pytest.approx(1.25, rel=0.3)
    assert "Node 1 median" in streamq("service", path).out


def test_service_reads_counters_that_restart(streamq, tmp_path):
    times, _, leaving, _ = events(4000)
    grid = range(4000)
    totals = [times[side].searchsorted(grid) for side in (~leaving, leaving)]
    restarted = [[n - total[1999] * (t >= 2000) for t, n in enumerate(total)] for total in totals]
    means = []
    for name, columns in {"whole.csv": totals, "restarted.csv": restarted}.items():
        path = save(tmp_path / name, "time,arrived,departed", zip(grid, *columns, strict=True))
        [record] = streamq("service", path, "--counters", "--json").records
        means.append(record["nodes"][0]["mean"]["value"])
    assert means[0] > 0
    assert means[1] == pytest.approx(means[0], rel=0.02)


def test_two_counters_in_a_row_are_not_called_two_rows(streamq, tmp_path):
    path = save(tmp_path / "c.csv", "time,arrived,departed", [(t, t, t) for t in range(5)])
    result = streamq("service", path, "--counters")
    assert "5 rows used" in result.err
    assert "10 observations" in result.out


def test_one_row_is_in_the_singular(streamq, tmp_path):
    result = streamq("buffer", save(tmp_path / "one.csv", "time,level", [(1, 5)]))
    assert "1 row used" in result.err
    assert "1 row up to" in result.out


def test_admit_sheds_as_the_backlog_passes_the_limit(streamq, tmp_path):
    path = save(tmp_path / "growing.csv", "time,level", [(t, t) for t in range(200)])
    flags = ["--limit", "100", "--probability", "1e-3", "--drain-rate", "10"]
    records = streamq("admit", path, *flags, "--json").records
    assert 38 <= len(records) <= 46
    assert records[0]["fraction"] == 1
    assert records[-1]["fraction"] < 0.5
    summary = streamq("admit", path, *flags).out
    assert "Admit" in summary
    assert len(summary.splitlines()) < 12
    shed = sum(record["fraction"] < 1 for record in records[:-1])
    assert f"shed in {shed} of {len(records) - 1} decisions" in " ".join(summary.split())
    listed = streamq("admit", path, *flags, "--every", "5s").out
    assert listed.count("default  admit") == len(records) - 1


def test_a_bad_row_is_reported_with_its_line(streamq, trace):
    lines = trace.read_text().splitlines()
    lines[41] = lines[41].split(",")[0] + ",oops"
    trace.write_text("\n".join(lines) + "\n")
    result = streamq("buffer", trace, "--json")
    assert (result.records[0]["samples"], result.records[0]["skipped"]) == (2999, 1)
    assert "line 42" in result.err
    strict = streamq("buffer", trace, "--json", "--strict")
    assert (strict.status, strict.out) == (1, "")
    assert "line 42" in strict.err.splitlines()[-1]


@pytest.mark.parametrize("count", [1, 5])
@pytest.mark.parametrize("flags", [[], ["--every", "2"], ["--json"]])
def test_a_hostile_key_stays_text(streamq, tmp_path, count, flags):
    rows = [{"time": t, "level": 1, "key": f"{HOSTILE}{n}"} for t in range(6) for n in range(count)]
    (tmp_path / "keys.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))
    result = streamq("buffer", tmp_path / "keys.jsonl", *flags)
    assert "[2J[bold]" in result.out
    assert all(line.isprintable() for line in (result.out + result.err).split("\n"))


def test_a_long_table_of_keys_puts_the_riskiest_first(streamq, tmp_path):
    rows = [(t, 0, f"idle{n}") for t in range(3) for n in range(50)]
    rows += [(t, t + t % 3, "runaway") for t in range(3, 3000)]
    result = streamq("buffer", save(tmp_path / "keys.csv", "time,level,key", rows), "--limit", 1e4)
    assert result.out.splitlines()[1].startswith("runaway")
    assert "11 more keys" in result.out


@pytest.mark.parametrize(
    ("words", "status", "cause"),
    [
        ("buffer absent.csv", 1, "absent.csv"),
        ("buffer TRACE --level depth", None, "depth"),
        ("buffer", 2, "SOURCE"),
        ("bufer TRACE", 2, "bufer"),
        ("buffer TRACE --limt 5", 2, "--limit"),
        ("buffer TRACE --limit lots", 2, "'lots' is not an amount"),
        ("buffer TRACE --limit -5", 2, "--limit must be above zero"),
        ("buffer TRACE --probability 2", 2, "between 0 and 1"),
        ("buffer TRACE --window 0", 2, "--window"),
        ("buffer TRACE --alpha nan", 2, "--alpha"),
        ("buffer TRACE --max-keys 0", 2, "--max-keys"),
        ("buffer TRACE --arrivals", 2, "needs a --drain-rate"),
        ("buffer TRACE --drain-rate 1 --drain-rate 2", 2, "only with --arrivals"),
        ("buffer TRACE --horizon 1h", 2, "needs --limit"),
        ("buffer TRACE --date-order dym", 2, "dmy"),
        ("buffer TRACE --to TRACE", 2, "given twice"),
        ("buffer TRACE --to absent/out.csv", 1, "absent/out.csv"),
        ("buffer TRACE --spark local --report a.html", 2, "--report cannot"),
        ("buffer TRACE -", 2, "one SOURCE"),
        ("buffer TRACE other.csv --to TRACE", 2, "given twice"),
        ("buffer *.csv --to out.csv", 2, "read back"),
        ("buffer . --to out.jsonl", 2, "read back"),
        ("buffer TRACE --step 0", 2, "--step must be above zero"),
        ("admit TRACE --limit 1e-300 --probability .1 --drain-rate 1e300", 2, "too far apart"),
        ("buffer gopher://x", 2, "gopher"),
        ("admit TRACE --limit 5", 2, "--probability"),
        ("admit TRACE --window 1m", 2, "--window"),
        ("admit TRACE --confidence 0.9", 2, "--confidence"),
        ("admit TRACE --limit 5 --probability .1 --drain-rate 1 --fallback 2", 2, "--fallback"),
    ],
)
def test_a_mistake_gets_one_clear_line(streamq, trace, monkeypatch, words, status, cause):
    monkeypatch.chdir(trace.parent)
    result = streamq(*words.replace("TRACE", trace.name).split())
    [line] = result.err.splitlines()
    assert cause in line
    assert "unexpected" not in line
    assert result.status in ([status] if status else [1, 2])
    assert result.out == ""


def test_an_empty_source_is_not_the_current_folder(streamq, trace, monkeypatch):
    monkeypatch.chdir(trace.parent)
    result = streamq("buffer", "")
    assert (result.status, result.out) == (2, "")
    assert "SOURCE is empty" in result.err


def test_records_may_go_beside_the_files_of_a_glob(streamq, trace):
    result = streamq("buffer", trace.parent / "*.csv", "--json", "--to", trace.parent / "out.jsonl")
    assert result.records[-1]["samples"] == 3000
    assert (trace.parent / "out.jsonl").read_text() == result.out


def test_even_a_bug_gets_one_line(streamq, trace, monkeypatch):
    monkeypatch.setattr(BufferMonitor, "load", lambda _: 1 / 0)
    result = streamq("buffer", trace)
    assert result.status == 1
    assert "unexpected ZeroDivisionError" in result.err.splitlines()[-1]


def test_state_carries_a_grown_file_on(streamq, trace, tmp_path):
    whole = trace.read_text()
    [expected] = streamq("buffer", trace, "--json").records
    trace.write_text(whole[: whole.index("\n", len(whole) // 2) + 1])
    streamq("buffer", trace, "--state", tmp_path / "state")
    trace.write_text(whole)
    result = streamq("buffer", trace, "--state", tmp_path / "state", "--json")
    assert json.loads(result.out) == close_to(expected)
