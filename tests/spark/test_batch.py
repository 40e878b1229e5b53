"""Batch jobs on a real Spark, against one process on the same files."""

import gzip
import random

import polars as pl
import pytest

from streamq.cli import main
from streamq.errors import UsageError
from streamq.pipeline import Job, ReadOptions
from tests.spark.support import BUFFER, START, assert_same, command, events, finals, samples

ON_SPARK = ["--spark", "local[2]"]

pytestmark = pytest.mark.usefixtures("spark")


def text(rows, header="time,key,level", separator=","):
    return "".join(f"{line}\n" for line in [header, *(separator.join(map(str, r)) for r in rows)])


def both(capsys, *arguments):
    """Check that Spark gives the records of one process, and give them with what it said."""
    expected, _ = command(capsys, *arguments)
    found, said = command(capsys, *arguments, *ON_SPARK)
    assert_same(found, expected)
    return found, said


def typed_records(frame):
    return frame.drop("evicted").toArrow().to_pylist()


def test_untidy_csv_files_give_the_records_of_one_process(capsys, tmp_path):
    rows = samples(5, 3000)
    rows += [(time, key, level + 1) for time, key, level in rows[::50]]
    rows += [(START + 7, "queue-1", "oops"), (START + 8, "queue-1", -2), (START, "junk", "x")]
    rows += [(START + 86_400 * 3, "queue-2", 1), (START, "Ünï ✓", 3)]
    random.Random(1).shuffle(rows)
    (tmp_path / "part-1.csv").write_text(text(rows[:5000]))
    (tmp_path / "part-2.csv.gz").write_bytes(gzip.compress(text(rows[5000:9000]).encode()))
    reordered = [(level, key, time) for time, key, level in rows[9000:]]
    (tmp_path / "part-10.csv").write_text(text(reordered, "level;key;time", ";"))
    job = [*BUFFER, "--window", "20m", "--every", "10m", "--alpha", "0.1", "--horizon", "1h"]

    found, said = both(capsys, "buffer", tmp_path / "part-*", *job)

    assert [record["skipped"] for record in finals(found)] == [0, 2, 1, 0, 0, 0]
    assert len(found) > 25
    assert found[-6:] == finals(found) == sorted(finals(found), key=lambda record: record["key"])
    assert "'oops' in 'level'" in said
    assert "in all, 15,301 used and 4 skipped" in said


def test_service_times_from_parquet_equal_one_process(spark, capsys, tmp_path):
    from streamq.adapters.spark import estimates

    path = tmp_path / "events.parquet"
    table = pl.DataFrame(events(2, 900), ["time", "key", "event", "node"], orient="row")
    table.sample(fraction=1, shuffle=True, seed=1).write_parquet(path)

    found, _ = both(capsys, "service", path)

    assert found[0]["nodes"][1]["mean"]["value"] > 0
    assert_same(typed_records(estimates(spark.read.parquet(str(path)), Job("service"))), found)


def test_one_unnamed_queue_with_the_newest_rows_first_and_equal_times(capsys, tmp_path):
    rows = [(time // 2, level) for time, _, level in samples(1, 2000)][::-1]
    (tmp_path / "a.csv").write_text(text([*rows[:9], (1, 2, 3, 4), *rows[9:]], "time,level"))

    (record,), _ = both(capsys, "buffer", tmp_path / "a.csv", *BUFFER)

    assert (record["key"], record["skipped"]) == ("default", 1)


def test_arrivals_at_several_rates_come_to_the_driver_in_pages(capsys, tmp_path, monkeypatch):
    monkeypatch.setattr("streamq.adapters.spark.delivery._PAGE", 12)
    rng = random.Random(2)
    rows = [(round(rng.uniform(0, 2000), 3), key, rng.random()) for key in "ab" * 2000]
    (tmp_path / "a.csv").write_text(text(rows[:2000], "time,key,size"))
    (tmp_path / "b.csv").write_text(text(rows[2000:]).partition("\n")[2])
    job = ["--arrivals", "--drain-rate", "0.6", "--drain-rate", "1", "--every", "5m"]

    found, _ = both(capsys, "buffer", tmp_path, *job)

    assert [record["key"] for record in found[-4:]] == ["a@0.6", "a@1", "b@0.6", "b@1"]
    times = [record["time"] for record in found if record["key"] == "b@1"]
    assert times == sorted(times)


@pytest.mark.parametrize("form", ["parquet", "csv"])
def test_a_folder_partitioned_by_key_goes_through_sparks_readers(capsys, tmp_path, form):
    table = pl.DataFrame(samples(2, 500), ["time", "key", "level"], orient="row")
    table = table.with_columns(pl.from_epoch(pl.col("time").cast(int)).dt.cast_time_unit("ns"))
    getattr(table, f"write_{form}")(tmp_path / f"whole.{form}")
    for (key,), part in table.group_by("key"):
        (folder := tmp_path / "parts" / f"key={key}").mkdir(parents=True)
        getattr(part.drop("key"), f"write_{form}")(folder / f"part.{form}")

    found, _ = command(capsys, "buffer", tmp_path / "parts", *BUFFER, *ON_SPARK)

    assert_same(found, command(capsys, "buffer", tmp_path / f"whole.{form}", *BUFFER)[0])


def test_the_typed_columns_hold_every_field_of_the_records(spark, capsys, tmp_path):
    from streamq.adapters.spark import estimates

    path = tmp_path / "levels.parquet"
    rows = samples(2, 6000)
    rows = [(t, key, level + 0.5 * max(0, t - START - 5000)) for t, key, level in rows]
    rows += [(START, "queue-0", None), (None, "queue-0", 1.0)]
    table = pl.DataFrame(rows, ["at", "shop name", "a.b"], orient="row", infer_schema_length=None)
    moment = pl.from_epoch(pl.col("at").cast(int)).dt.replace_time_zone("UTC")
    table.with_columns(moment, unused=pl.lit(7)).write_parquet(path)
    job = Job(limit=12, probability=1e-3, horizon=60, alphas=(0.1,))
    flags = ["--limit", 12, "--probability", 1e-3, "--horizon", 60, "--alpha", 0.1]

    frame = estimates(spark.read.parquet(str(path)), job, ReadOptions(key="shop name", value="a.b"))

    expected, _ = command(capsys, "buffer", path, *flags, "--key", "shop name", "--level", "a.b")
    assert expected[0]["changes"]
    assert expected[0]["skipped"] == 2
    assert_same(typed_records(frame), expected)
    assert frame.select("load.value", "samples").dtypes == [
        ("value", "double"),
        ("samples", "bigint"),
    ]


def test_a_missing_column_is_named_before_any_job_runs(spark):
    from streamq.adapters.spark import estimates

    with pytest.raises(UsageError, match="depth"):
        estimates(spark.range(5), Job(), ReadOptions(value="depth"))


def test_strict_stops_with_the_line_of_one_process(capsys, tmp_path):
    (tmp_path / "a.csv").write_text(text([*samples(1, 30), (START + 31, "queue-0", "oops")]))
    arguments = ["buffer", str(tmp_path / "a.csv"), "--strict", "--json"]
    assert main(arguments) == 1
    expected = capsys.readouterr().err.splitlines()[-1]

    assert main([*arguments, *ON_SPARK]) == 1

    out, err = capsys.readouterr()
    assert (out, err.splitlines()[-1]) == ("", expected)
