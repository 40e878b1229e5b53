import json

import pytest
from streamq.adapters.files import cursor

from streamq.errors import StreamqError
from tests.formats.support import T0

ROWS = [(T0, 5), (T0 + 60, 6.5)]
A, B = "2024-03-14T10:00:00+00:00", "2024-03-14T10:01:00+00:00"
T1 = T0 + 60


def prometheus(*series):
    result = [{"metric": labels, "values": values} for labels, values in series]
    return {"status": "success", "data": {"resultType": "matrix", "result": result}}


@pytest.mark.parametrize("indent", [None, 2])
@pytest.mark.parametrize(
    ("value", "key"),
    [
        ([{"time": T0, "level": 5}, {"time": T1, "level": "6.5"}], "default"),
        (
            [
                {"ts": A, "queue": {"name": "q", "depth": 5}},
                {"ts": B, "queue": {"name": "q", "depth": 6.5}},
            ],
            "q",
        ),
        ({"count": 2, "data": [{"t": T0, "lag": 5}, {"t": T1, "lag": 6.5}]}, "default"),
        ([[T0, 5], [T1, 6.5]], "default"),
        ([["depth", "time"], [5, T0], [6.5, T1]], "default"),
        ({"name": "q", "timestamps": [T0, T1], "values": [5, 6.5]}, "q"),
        ({A: 5, B: 6.5}, "default"),
        ({"time": {"0": T0, "1": T1}, "level": {"0": 5, "1": 6.5}}, "default"),
        ({"columns": ["time", "level"], "index": [0, 1], "data": [[T0, 5], [T1, 6.5]]}, "default"),
        (prometheus(({"__name__": "lag", "q": "a"}, [[T0, "5"], [T1, "6.5"]])), 'lag{q="a"}'),
        ([{"target": "q.size", "datapoints": [[5, T0], [6.5, T1]]}], "q.size"),
        (
            {
                "results": [
                    {
                        "series": [
                            {"name": "q", "columns": ["time", "mean"], "values": [[A, 5], [B, 6.5]]}
                        ]
                    }
                ]
            },
            "q",
        ),
        (
            {
                "MetricDataResults": [
                    {
                        "Id": "m1",
                        "Label": "Visible",
                        "Timestamps": [B, A],
                        "Values": [6.5, 5.0],
                        "StatusCode": "Complete",
                    }
                ],
                "Messages": [],
            },
            "Visible",
        ),
        (
            {
                "Label": "Visible",
                "Datapoints": [
                    {"Timestamp": B, "Maximum": 6.5, "Unit": "Count"},
                    {"Timestamp": A, "Maximum": 5.0, "Unit": "Count"},
                ],
            },
            "Visible",
        ),
        (
            {
                "results": {
                    "A": {
                        "frames": [
                            {
                                "schema": {
                                    "fields": [
                                        {"name": "Time", "type": "time"},
                                        {"name": "lag", "type": "number"},
                                    ]
                                },
                                "data": {"values": [[T0 * 1000, T1 * 1000], [5, 6.5]]},
                            }
                        ]
                    }
                }
            },
            "lag",
        ),
    ],
)
def test_shapes(read, value, key, indent):
    reading = read(json.dumps(value, indent=indent))
    assert (reading.series, reading.skipped) == ({key: ROWS}, 0)


def test_prometheus_series_are_keys_and_stale_points_are_missing(read):
    answer = prometheus(({"q": "a"}, [[T0, "1"], [T1, "NaN"]]), ({"q": "b"}, [[T0, "1.234"]]))
    reading = read(json.dumps(answer), key="q")
    assert (reading.series, reading.skipped) == ({"a": [(T0, 1)], "b": [(T0, 1.234)]}, 1)


def test_prometheus_series_as_counters(read):
    names = ("jobs_started_total", "jobs_completed_total")
    answer = prometheus(*(({"__name__": name, "job": "w"}, [[T0, "3"]]) for name in names))
    reading = read(json.dumps(answer), kind="counters")
    assert reading.series == {"w": [(T0, 3, False), (T0, 3, True)]}


def test_cloudwatch_series_stay_apart(read):
    results = [{"Id": i, "Label": "L", "Timestamps": [A], "Values": [1]} for i in ("m1", "m2")]
    assert read(json.dumps({"MetricDataResults": results})).series.keys() == {"L (m1)", "L (m2)"}
    point = {"Timestamp": A, "SampleCount": 5, "Average": 1, "ExtendedStatistics": {"p99": 2}}
    series = read(json.dumps({"Label": "L", "Datapoints": [point]})).series
    assert series == {"L/Average": [(T0, 1)], "L/p99": [(T0, 2)]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            '{"status":"error","errorType":"bad_data","error":"parse error"}',
            "server: 'parse error'",
        ),
        (json.dumps(prometheus()), "holds no sample"),
        (json.dumps(prometheus(({}, [[1, "2"]] * 9)), indent=1)[:-40], "cut off"),
        ("[" * 100_000, "nested deeper"),
        ('{\n"time": [1, 2],\n"level": [1]}', "differ in length"),
        (
            '[\n{"time": 1, "level": oops},\n' + '{"time": 2, "level": 2},\n' * 9,
            "not valid.*line 2",
        ),
    ],
    ids=range(6),
)
def test_refusals(read, text, message):
    with pytest.raises(StreamqError, match=message):
        read(text)


def test_a_long_array_is_read_in_pieces_up_to_where_it_is_cut(read, monkeypatch):
    monkeypatch.setattr(cursor, "CHUNK", 101)
    text = json.dumps(
        [{"time": i, "level": i * 1.5, "key": "é"} for i in range(500)], ensure_ascii=False
    )
    reading = read(text[:-9])
    assert reading.series == {"é": [(i, i * 1.5) for i in range(499)]}
    assert reading.faults == {"record 500": "the JSON is cut off here"}


@pytest.mark.parametrize("good", [2, 200], ids=["one by one", "in bulk"])
@pytest.mark.parametrize(
    "bad",
    [
        "{bad",
        '{"time":1,"level":true}',
        '{"time":1}',
        "7",
        '{"time":1,"level":1,"x":' + "[" * 40 + "]" * 40 + "}",
    ],
    ids=range(5),
)
def test_a_bad_line_costs_only_itself(read, good, bad):
    line = '{"time":1,"level":2}\n'
    reading = read(line * good + bad + "\n" + line)
    assert (len(reading.rows), list(reading.faults)) == (good + 1, [f"line {good + 1}"])


def test_a_key_may_first_appear_late(read):
    text = '{"time":1,"level":2}\n' * 60_000 + '{"time":2,"level":3,"key":"b"}\n'
    assert read(text).series["b"] == [(2, 3)]
