"""Other tools' own formats, in small samples and in real exports."""

import io
import logging
from datetime import UTC, date, datetime, time, timedelta

import openpyxl
import polars as pl
import pytest

from streamq.errors import StreamqError
from tests.formats.support import T0, lines, read_path

INFLUX = """\
#group,false,false,true,true,false,false,true,true,true
#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,dateTime:RFC3339,long,string,string,string
#default,_result,,,,,,,,
,result,table,_start,_stop,_time,_value,_field,_measurement,shard
,,0,2024-03-14T09:00:00Z,2024-03-14T11:00:00Z,2024-03-14T10:00:00Z,5,depth,jobs,1
,,1,2024-03-14T09:00:00Z,2024-03-14T11:00:00Z,2024-03-14T10:00:00.5Z,6,depth,jobs,2

#group,false,false,true,true,false,false,true,true
#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,double,dateTime:RFC3339,string,string
#default,_result,,,,,,,
,result,table,_start,_stop,_value,_time,_field,_measurement
,,2,2024-03-14T09:00:00Z,2024-03-14T11:00:00Z,7.5,2024-03-14T10:00:01Z,depth,mail
"""
QDISC = (
    "qdisc tbf 8001: dev eth0 root refcnt 2 rate 1Mbit burst 1514b lat 50ms\n"
    " Sent 900 bytes 1{i} pkt (dropped 0, overlimits 0 requeues 0)\n"
    " backlog {i}Kb {i}p requeues 0"
)
START = datetime(2024, 3, 14, 10)


def test_influxdb_tables_with_different_columns(read):
    assert read(INFLUX).series == {
        "depth/jobs/1": [(T0, 5)],
        "depth/jobs/2": [(T0 + 0.5, 6)],
        "depth/mail": [(T0 + 1, 7.5)],
    }


@pytest.mark.parametrize(("kind", "separator"), [("CSV", ","), ("TSV", "\t")])
def test_perfmon_states_its_zone_and_puts_the_month_first(read, kind, separator):
    rows = [
        [f"(PDH-{kind} 4.0) (Pacific Standard Time)(480)", r"\\PC\System\Processor Queue Length"],
        ["01/02/2024 02:00:00.000", " "],
        ["01/02/2024 02:00:15.500", "3"],
    ]
    reading = read("".join(separator.join(f'"{cell}"' for cell in row) + "\r\n" for row in rows))
    assert reading.rows == [(datetime(2024, 1, 2, 10, 0, 15, tzinfo=UTC).timestamp() + 0.5, 3)]


@pytest.mark.parametrize(
    "template",
    [
        "171041040{i}\n" + QDISC,
        "=== Thu Mar 14 10:00:0{i} UTC 2024 ===\n" + QDISC,
        "Time: 2024-03-14T10:00:0{i}Z\n" + QDISC + "\n  maxpacket 1514 drop_overlimit 0",
        "171041040{i} " + QDISC.replace("\n", ""),
        "171041040{i} " + QDISC.replace("\n", "\n171041040{i} "),
    ],
)
def test_tc_logs(read, template):
    text = lines(template)
    assert read(text).series == {"eth0 tbf 8001:": [(T0 + i, 1024 * i) for i in range(8)]}
    assert read(text, value="packets").values == list(range(8))
    assert read(text, kind="counters").rows[2:4] == [(T0 + 1, 12, False), (T0 + 1, 11, True)]


def test_tc_as_json_or_with_no_times(read):
    qdisc = '171041040{i} [{{"kind":"tbf","handle":"1:","packets":4,"backlog":{i},"qlen":1}}]'
    assert read(lines(qdisc)).series == {"tbf 1:": [(T0 + i, i) for i in range(8)]}
    assert read(lines(QDISC), step=2).rows == [(2 * i, 1024 * i) for i in range(8)]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(data := io.BytesIO())
    return data.getvalue()


def test_xlsx_with_a_cover_sheet_a_title_and_typed_cells(read):
    rows = [[None, START + timedelta(hours=7 * i), 1.234 + i] for i in range(4)]
    data = workbook(About=[["Report"]], Data=[["Backlog"], [], [None, "Time", "Level"], *rows])
    reading = read(data)
    assert reading.rows == [(T0 + 7 * 3600 * i, 1.234 + i) for i in range(4)]
    assert reading.lines == [4, 5, 6, 7]
    split = [["Date", "Time", "Queue"], *([date(2024, 3, 14), time(10, i), i] for i in range(3))]
    assert read(workbook(Data=split)).rows == [(T0 + 60 * i, i) for i in range(3)]


def test_xlsx_names_the_sheets_that_it_did_not_read(tmp_path, caplog):
    path = tmp_path / "queues.xlsx"
    path.write_bytes(workbook(A=[[i, 1] for i in range(4)], B=[[i, 2] for i in range(4)]))
    assert read_path(path).values == [1] * 4
    assert "did not read 'B'" in caplog.text
    assert read_path(f"{path}#B").values == [2] * 4
    with pytest.raises(StreamqError, match="no sheet 'C'"):
        read_path(f"{path}#C")


@pytest.mark.parametrize(
    "times",
    [
        pl.Series([T0, T0 + 1]),
        pl.Series([int(T0) * 10**9, int(T0 + 1) * 10**9]),
        pl.Series([START, START + timedelta(seconds=1)]),
        pl.Series([START, START + timedelta(seconds=1)]).dt.convert_time_zone("Asia/Tokyo"),
        pl.Series(["2024-03-14T10:00:00Z", "2024-03-14T10:00:01Z"]),
    ],
)
def test_parquet(read, times):
    frame = pl.DataFrame(
        {"time": times, "queue": [{"level": 5}, {"level": None}], "tags": [[1], []]}
    )
    frame.with_columns(key=pl.lit("a", pl.Categorical)).write_parquet(data := io.BytesIO())
    reading = read(data.getvalue())
    assert reading.series == {"a": [(T0, 5)]}
    assert list(reading.faults) == ["row 2"]
    with pytest.raises(StreamqError, match="Parquet file is damaged"):
        read(data.getvalue()[:-20])


@pytest.mark.parametrize(
    ("name", "rows", "keys", "highest"),
    [
        ("grafana_kafka_lag_sep.csv", 430, 1, 27_183_385),
        ("kafka_lag_headerless.csv", 1462, 1, 4152),
        ("mininet_q.txt", 861, 1, 100),
        ("spool_dir_queue.log", 9513, 2, 6514),
        ("prometheus_query_range.json", 22, 1, 6073),
        ("ethereum_validator_queue.json", 1179, 16, None),
        ("perfmon_disk_queue.csv", 51, 73, None),
        ("azure_llm_conv_original.csv", 19_366, 1, None),
        ("grafana_wide_units.csv", 1302, 11, None),
        ("grafana_wide_sep_semicolon.csv", None, 4, None),
        ("grafana_long_semicolon.csv", 436, 1, None),
        ("influxdb_annotated.csv", 267, 6, None),
    ],
)
def test_real_exports_need_no_flags(traces, caplog, name, rows, keys, highest):
    caplog.set_level(logging.INFO)
    reading = read_path(traces / "exports" / name, kind="arrivals" if "azure" in name else "levels")
    assert len(reading.series) == keys
    assert rows is None or f"; {rows:,} rows used" in caplog.text
    assert highest in (None, max(level for _, level in next(iter(reading.series.values()))))
