import csv
import json
from contextlib import closing
from pathlib import Path

import pytest

from streamq.errors import StreamqError, UsageError
from streamq.pipeline import Job, Runner
from streamq.pipeline.plugins import open_sink
from tests.pipeline.feeding import Table, all_records, backlog
from tests.pipeline.test_track import events


def write(path, *records):
    with closing(open_sink(str(path))) as sink:
        sink.write(records)


def table(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_both_files_hold_the_records(tmp_path):
    job, paths = Job(limit=20, every=1000, alphas=[0.5]), [tmp_path / "a.jsonl", tmp_path / "a.csv"]
    Runner(job, Table(*backlog()), sinks=paths).run()
    records = all_records(job, Table(*backlog()))
    assert [json.loads(line) for line in paths[0].read_text().splitlines()] == records
    for row, record in zip(table(paths[1]), records, strict=True):
        assert float(row["overflow_probability_high"]) == record["overflow_probability"]["high"]
        assert row["phi_0.5_status"] == record["phi"][0]["status"]
        assert (row["final"], row["headroom"]) == (json.dumps(record["final"]), "")


def test_a_service_record_is_a_row_for_each_node(tmp_path):
    times, counts, departures, nodes = events()
    source = Table(times, counts, departures=departures, nodes=nodes)
    [record] = Runner(Job("service"), source, sinks=[tmp_path / "a.csv"]).run()
    first, second = table(tmp_path / "a.csv")
    assert float(first["routing"]) == record["nodes"][0]["routing"]["value"]
    assert (second["node"], second["routing"], second["evicted"]) == ("1", "", "false")


@pytest.mark.parametrize("key", ["=1+1", "+1", "-1", "@SUM(A1)", "\t=1", "\r=1", "  =1"])
def test_a_formula_stays_text(tmp_path, key):
    write(tmp_path / "a.csv", {"key": key, "time": -1.5})
    assert table(tmp_path / "a.csv") == [{"key": "'" + key, "time": "-1.5", "evicted": "false"}]


@pytest.mark.parametrize("key", ['a","b', "a\n=b", "a;=b", "注文", ""])
def test_other_keys_read_back_as_they_were(tmp_path, key):
    write(tmp_path / "a.csv", {"key": key, "time": 1})
    assert table(tmp_path / "a.csv") == [{"key": key, "time": "1", "evicted": "false"}]


def test_a_second_run_adds_rows_under_the_same_header(tmp_path):
    path = tmp_path / "a.csv"
    write(path, {"key": "a"})
    write(path, {"key": "b"})
    with pytest.raises(StreamqError, match="columns"):
        write(path, {"key": "c", "more": 1})
    assert [row["key"] for row in table(path)] == ["a", "b"]


def test_a_line_that_a_crash_cut_short_does_not_spoil_the_next(tmp_path):
    (path := tmp_path / "a.jsonl").write_text('{"key": ')
    write(path, {"key": "a"})
    assert json.loads(path.read_text().splitlines()[-1]) == {"key": "a"}


def test_a_rotated_file_is_begun_anew(tmp_path):
    with closing(open_sink(str(path := tmp_path / "a.csv"))) as sink:
        sink.write([{"key": "a"}])
        path.rename(tmp_path / "old.csv")
        sink.write([{"key": "b"}])
    assert [row["key"] for row in table(path)] == ["b"]


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="this system has no /dev/full")
def test_a_full_disk_is_a_clear_error():
    with pytest.raises(StreamqError, match="cannot write to /dev/full: No space left"):
        write("/dev/full", {"key": "a"})


def test_a_name_that_promises_another_format_is_refused(tmp_path):
    with pytest.raises(UsageError, match=r"not \.parquet"):
        write(tmp_path / "a.parquet")
