import bz2
import gzip
import io
import json
import logging
import lzma
import random
import zipfile

import pytest
from streamq.adapters.files import cursor, open_source, spool
from streamq.adapters.files.opening import zstd
from streamq.adapters.formats import decoder

from streamq.errors import StreamqError
from streamq.pipeline.protocols import ReadOptions
from tests.formats.support import Reading, read_path

ROWS = [(i, i % 7) for i in range(400)]


def csv(rows, header="time,level\n"):
    return (header + "".join(",".join(map(str, row)) + "\n" for row in rows)).encode()


def zipped(data):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("trace.csv", data)
    return file.getvalue()


@pytest.fixture
def small_chunks(monkeypatch):
    """Make a few hundred rows take many chunks, runs and blocks, and spill to disk."""
    monkeypatch.setattr(cursor, "CHUNK", 300)
    monkeypatch.setattr(decoder, "SAMPLE", 300)
    for name, value in {"BLOCK": 4, "BLOCKS": 5, "_IN_MEMORY": 100}.items():
        monkeypatch.setattr(spool, name, value)


@pytest.mark.parametrize(
    "pack", [gzip.compress, zstd.compress, bz2.compress, lzma.compress, zipped]
)
def test_compression_is_told_by_content(tmp_path, pack):
    (path := tmp_path / "trace.csv").write_bytes(pack(csv(ROWS)))
    assert read_path(path).rows == ROWS


def test_a_cut_off_gzip_gives_its_whole_lines_and_a_damaged_one_is_refused(tmp_path):
    rows = [(i, 1000 + i * i) for i in range(5000)]
    data, path = gzip.compress(csv(rows)), tmp_path / "trace.gz"
    path.write_bytes(data[: len(data) // 2])
    reading = read_path(path)
    assert len(reading.rows) > 2000
    assert (reading.rows, reading.skipped) == (rows[: len(reading.rows)], 1)
    path.write_bytes(data[:-8] + bytes(8))
    with pytest.raises(StreamqError, match="gzip data is damaged"):
        read_path(path)


@pytest.mark.parametrize("seed", range(4))
def test_any_order_gives_the_stable_sort(tmp_path, small_chunks, seed):
    rng = random.Random(seed)
    rows = [(rng.randrange([3, 50, 10**6, 400][seed]), rng.choice("abc"), i) for i in range(600)]
    (path := tmp_path / "trace.csv").write_bytes(csv(rows, "time,key,level\n"))
    reading, ordered = read_path(path), sorted(rows, key=lambda row: row[0])
    assert reading.lines == [level + 2 for *_, level in ordered]
    assert reading.series == {k: [(t, v) for t, key, v in ordered if key == k] for k in "abc"}


def test_newest_first_is_undone_even_among_equal_times(tmp_path, small_chunks):
    rows = [(i // 3, i) for i in range(500)]
    (path := tmp_path / "trace.csv").write_bytes(csv(rows[::-1]))
    assert read_path(path).rows == rows


def test_several_files_are_read_in_time_order(tmp_path):
    (tmp_path / "a.csv").write_bytes(csv(ROWS[300:]) + b"oops,1\n")
    (tmp_path / "b.csv.gz").write_bytes(gzip.compress(csv(ROWS[:100]).replace(b",", b";")))
    (tmp_path / "c.csv").write_bytes(csv(ROWS[100:300], ""))
    (tmp_path / "d.csv").write_bytes(b"")
    (tmp_path / "e.csv").write_bytes(b"time,level\n")
    listed = "\n".join(map(str, tmp_path.iterdir()))
    for url in (tmp_path / "*.csv*", tmp_path, listed, f"file://{tmp_path}"):
        reading = read_path(url)
        assert (reading.rows, list(reading.faults)) == (ROWS, ["a.csv line 102"])


def test_one_file_settles_the_dates_of_another(tmp_path):
    (tmp_path / "a.csv").write_text("01/02/2024 10:00,1\n")
    (tmp_path / "b.csv").write_text("13/02/2024 10:00,2\n")
    first, second = read_path(tmp_path).times
    assert second - first == 12 * 86400


def test_files_that_may_be_different_queues_are_pointed_out(tmp_path, caplog):
    for name in ("orders.csv", "mail.csv"):
        (tmp_path / name).write_bytes(csv(ROWS))
    assert len(read_path(tmp_path).rows) == 800
    assert "overlap in time" in caplog.text


def test_one_line_says_how_the_file_was_understood(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    path = tmp_path / "q.csv"
    path.write_text(
        "Zeit;Länge;Notiz\n14.03.2024 10:05;1,5;a\n14.03.2024 10:00;2;b\n14.03.2024 10:10;;c\n"
    )
    read_path(path)
    assert caplog.messages == [
        f"{path}: text with semicolons; time 'Zeit' (like '14.03.2024 10:05', day first, taken as "
        "UTC); level 'Länge' (decimal comma); not used 'Notiz'; 2024-03-14 10:00:00 to "
        "2024-03-14 10:05:00 UTC (5 min); 2 rows used, 1 skipped; put in time order"
    ]


@pytest.mark.parametrize(
    "order", [ROWS, ROWS[::-1], random.Random(0).sample(ROWS, 400)], ids=range(3)
)
def test_a_replay_resumes_after_any_batch_and_takes_up_new_rows(tmp_path, small_chunks, order):
    (path := tmp_path / "trace.csv").write_bytes(csv(order) + b"bad,row\n")
    source = open_source(str(path), ReadOptions())
    batches = list(source.batches(None))
    with path.open("ab") as file:
        file.write(b"400,1\n")
    stops = [place + 1 for place, batch in enumerate(batches) if batch.position]
    for stop in [*stops[::4], stops[-1]]:
        reading = Reading().add(batches[:stop])
        reading.add(source.batches(json.loads(json.dumps(reading.position))))
        assert (reading.rows, reading.skipped) == ([*ROWS, (400, 1)], 1)


@pytest.mark.parametrize(
    "data", [gzip.compress(csv(ROWS)), json.dumps(ROWS, indent=1).encode()], ids=["gzip", "json"]
)
def test_a_finished_file_is_not_read_twice(tmp_path, data):
    (path := tmp_path / "trace").write_bytes(data)
    position = read_path(path).position
    assert not Reading().add(open_source(str(path), ReadOptions()).batches(position)).series


def test_a_file_that_changed_in_mid_replay_is_refused(tmp_path, small_chunks):
    (path := tmp_path / "trace.csv").write_bytes(csv(ROWS))
    source = open_source(str(path), ReadOptions())
    position = next(batch.position for batch in source.batches(None) if batch.position)
    path.write_bytes(csv(ROWS[::-1]))
    with pytest.raises(StreamqError, match="has changed since"):
        list(source.batches(position))
