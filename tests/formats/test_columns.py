import pytest

from streamq.errors import StreamqError, UsageError
from tests.formats.support import T0, lines

UP = [(T0 + i, i) for i in range(8)]
ONES = [(T0 + i, 1) for i in range(8)]


def rows(header, *templates):
    return lines("\n".join(templates).replace("{t}", "171041040{i}"), header=header + "\n")


@pytest.mark.parametrize(
    ("text", "series"),
    [
        (rows("Time,orders,mail", "{t},{i},1"), {"orders": UP, "mail": ONES}),
        (rows("Time,0,1", "{t},{i},1"), {"0": UP, "1": ONES}),
        (rows("Time,*,^a.*$", "{t},{i},1"), {"(*)": UP, "(^a.*$)": ONES}),
        (rows("Time,lag,lag", "{t},{i},1"), {"lag": UP, "lag (3)": ONES}),
        (rows("Time,Value (A),Value (B)", "{t},{i},1"), {"Value (A)": UP, "Value (B)": ONES}),
        (rows("", "{t},{i},1"), {"column 2": UP, "column 3": ONES}),
        (rows("Series;Time;Value", "a,b;{t};{i}", "c;{t};1"), {"a,b": UP, "c": ONES}),
        (rows("", "{t},a,{i}", "{t},b,1"), {"a": UP, "b": ONES}),
        (rows("ts,pipe,depth", "{t},a,{i}", "{t},b,1"), {"a": UP, "b": ONES}),
        (rows("ts,worker,depth", "{t},7,{i}", "{t},9,1"), {"7": UP, "9": ONES}),
        (rows("ts,topic,partition,lag", "{t},a,0,{i}", "{t},a,1,1"), {"a/0": UP, "a/1": ONES}),
        (rows("time,host,in,out", "{t},h,{i},1"), {"h/in": UP, "h/out": ONES}),
        (rows("time,level,drops,comment", "{t},{i},1,x{i}"), {"default": UP}),
        (rows("id,time,backlog,status", "{i},{t},{i},ok"), {"default": UP}),
        (rows("timestamp,time", "2024-03-14 10:00:0{i},1"), {"default": ONES}),
    ],
)
def test_shapes(read, text, series):
    assert read(text).series == series


def test_flags_name_columns_loosely_or_by_number(read):
    text = rows("When,Queue Length,Drops,Site", "{t},{i},1,x")
    assert read(text, time="when", value="queue_length", key="SITE").series == {"x": UP}
    assert read(text, time="1", value="3").rows == ONES
    assert read(text, value="Drops,Queue Length").series.keys() == {"Drops", "Queue Length"}
    assert read(rows("time,key,level", "{t},a,1"), key="none").series == {"default": ONES}


@pytest.mark.parametrize(("option", "flag"), [("time", "time"), ("value", "level"), ("key", "key")])
def test_a_missing_column_is_named_with_those_there_are(read, option, flag):
    with pytest.raises(UsageError, match=f"no column 'nope' for --{flag}.*'time', 'level'$"):
        read(rows("time,level", "{t},1"), **{option: "nope"})


def test_sizes(read):
    def sizes(text, **options):
        return read(text, kind="arrivals", **options).rows

    assert sizes(rows("time,method,size", "{t},GET,{i}")) == UP
    assert sizes(rows("time", "{t}")) == ONES
    assert sizes(rows("time,ContextTokens,GeneratedTokens", "{t},{i},0")) == UP
    two = rows("time,cpu,disk", "{t},{i},0")
    with pytest.raises(UsageError, match="could be the size"):
        sizes(two)
    assert sizes(two, value="cpu+disk") == UP


@pytest.mark.parametrize(
    "text",
    [
        "time,event\n1,arrival\n3,departure\n",
        "Timestamp;Type\n3;OUT\n1;In\n",
        "1,enqueue\n3,dequeue\n",
        "time,change\n1,+1\n3,-1\n",
        "time,event,id\n1,job_started,x\n3,job_completed,x\n",
        "start,end\n1,3\n",
        '{"time": 1, "event": "arrival"}\n{"time": 3, "event": "departure"}\n',
    ],
)
def test_event_logs(read, text):
    assert read(text, kind="events").series == {"default": [(1, 1, False), (3, 1, True)]}


def test_events_with_nodes_keys_counts_and_the_users_own_words(read):
    text = "time,event,node,key,count\n1,rein,0,a,2\n2,raus,1,a,3\n"
    reading = read(text, kind="events", arrived="rein", departed="raus")
    assert reading.series == {"a": [(1, 2, False, 0), (2, 3, True, 1)]}


def test_unknown_events_and_nodes_are_named(read):
    text = "time,event,node\n1,arrival,0\n2,retry,0\n3,departure,web\n4,departure,99\n"
    faults = read(text, kind="events").faults
    assert faults["line 3"].startswith("unknown event 'retry'")
    assert faults["line 4"].startswith("unknown node 'web'")
    assert faults["line 5"].startswith("unknown node '99'")
    with pytest.raises(StreamqError, match=r"no row can be used; line 2: unknown event 'foo'"):
        read("time,event\n1,foo\n2,bar\n", kind="events")


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("time,arrivals,departures\n1,5,4\n2,9,7\n", {}),
        ("time,completed_total,started_total\n1,4,5\n2,7,9\n", {}),
        ("1,5,4\n2,9,7\n", {}),
        ("time,x,y\n1,4,5\n2,7,9\n", {"arrived": "y", "departed": "x"}),
        ("Series;Time;Value\nin;1;5\nin;2;9\nout;1;4\nout;2;7\n", {}),
    ],
)
def test_counters(read, text, options):
    expected = [(1, 5, False), (1, 4, True), (2, 9, False), (2, 7, True)]
    assert read(text, kind="counters", **options).series == {"default": expected}


def test_counters_with_unknown_names_are_asked_about(read):
    with pytest.raises(UsageError, match="--arrived and --departed"):
        read("time,x,y\n1,4,5\n2,7,9\n", kind="counters")
