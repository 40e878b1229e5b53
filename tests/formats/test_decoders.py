"""The decoders that sockets and Kafka use."""

import random
import tracemalloc

import pytest
from streamq.adapters.formats import MAX_DEPTH, MAX_LINE, MessageDecoder, StreamDecoder, quick

from streamq.pipeline.protocols import ReadOptions
from tests.formats.support import T0, Reading

NOW = 2e9


def stream(*pieces, cut=False, **options):
    decoder, reading = StreamDecoder(ReadOptions(**options)), Reading()
    for piece in pieces:
        reading.add(decoder.feed(piece, NOW))
    return reading.add(decoder.finish(NOW, cut))


def messages(values, keys=None, size=1000, **options):
    decoder, reading = MessageDecoder(ReadOptions(**options)), Reading()
    keys = keys or [None] * len(values)
    for at in range(0, len(values), size):
        offsets = range(at, min(at + size, len(values)))
        times = [NOW + offset for offset in offsets]
        reading.add([decoder.decode(values[at : at + size], keys[at : at + size], times, offsets)])
    return reading


@pytest.mark.parametrize("cut", range(7))
def test_a_number_split_anywhere_is_one_sample(cut):
    assert stream(b"1,123\n"[:cut], b"1,123\n"[cut:]).rows == [(1, 123)]


def test_a_row_comes_out_as_soon_as_its_line_ends():
    decoder = StreamDecoder(ReadOptions())
    assert decoder.feed(b"time,level\n", NOW) == []
    assert Reading().add(decoder.feed(b"1,2\n", NOW)).rows == [(1, 2)]
    assert Reading().add(StreamDecoder(ReadOptions()).feed(b"5\n", NOW)).rows == [(NOW, 5)]


@pytest.mark.parametrize("line", [b"a,5", b'{"key":"a","level":5}', b"a:5|g", b"a 5"])
def test_a_row_with_no_time_is_stamped_on_arrival(line):
    assert stream(line + b"\n", line + b"\n").series == {"a": [(NOW, 5)] * 2}


def test_statsd_changes_tags_and_times():
    reading = stream(b"a:5|g\na:+2|g\na:-3|g\nb:+1|g\na:1|c\nc:9|g|#z:1,y:2|T1710410400\n")
    assert reading.series == {"a": [(NOW, 5), (NOW, 7), (NOW, 4)], "c{y:2,z:1}": [(T0, 9)]}
    assert list(reading.faults) == ["line 4", "line 5"]


@pytest.mark.parametrize(
    "junk", [b"hello", b"GET / HTTP/1.1", b"\xff\xfd", b"{", b'{"id":7}', b"1,x"]
)
@pytest.mark.parametrize("together", [False, True])
def test_a_bad_first_line_spoils_nothing(junk, together):
    lines = [junk + b"\n", b"1,2\n", b'{"time":2,"level":3}\n', b"3,4\n"]
    reading = stream(*([b"".join(lines)] if together else lines))
    assert (reading.series, list(reading.faults)) == (
        {"default": [(1, 2), (2, 3), (3, 4)]},
        ["line 1"],
    )


def test_a_line_with_no_end_is_dropped_in_flat_memory():
    decoder, piece = StreamDecoder(ReadOptions()), b"7" * (1 << 16)
    reading = Reading().add(decoder.feed(b"1,2\n", NOW))
    tracemalloc.start()
    for _ in range(500):
        reading.add(decoder.feed(piece, NOW))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * MAX_LINE
    assert "longer than the limit" in reading.faults["line 2"]
    reading.add(decoder.feed(b"\n3,4\n", NOW))
    assert (reading.rows, reading.lines, reading.skipped) == ([(1, 2), (3, 4)], [1, 3], 1)


def test_nesting_is_allowed_up_to_the_limit():
    def nested(depth):
        return b'{"time":1,"level":2,"x":%b%b}\n' % (b"[" * (depth - 1), b"]" * (depth - 1))

    reading = stream(nested(MAX_DEPTH) + nested(MAX_DEPTH + 1) + nested(400_000))
    assert reading.rows == [(1, 2)]
    assert ["nested deeper" in reason for reason in reading.faults.values()] == [True, True]


def test_a_last_line_counts_unless_the_connection_broke():
    assert stream(b"1,2\n3,4").rows == [(1, 2), (3, 4)]
    assert stream(b"1,2\n3,4", cut=True).faults == {"line 2": "the last line is cut off"}


def test_a_missing_column_is_a_rejection():
    assert "no column 'depth'" in stream(b"time,level\n1,2\n", value="depth").faults["line 2"]


@pytest.mark.parametrize(
    "form", ["{t},{v}", "{t},k{k},{v}", '{{"time":{t},"level":{v},"key":"{k}"}}', "k{k}:{v}|g"]
)
def test_the_short_way_for_few_lines_changes_nothing(monkeypatch, form):
    rng = random.Random(0)
    times = ["1", "2.5", "1710410400123", "1710410400123456", "1710410400123456789", "1.2.3"]
    values = ["0", "7", "0.1", "1e3", "-1", "1e999", "1_0", ".", "9" * 400]
    lines = [
        form.format(t=rng.choice(times), v=rng.choice(values), k=rng.choice(["", "1", " 2"])) + "\n"
        for _ in range(150)
    ]
    pieces = [form.format(t=1, v=1, k=1).encode() + b"\n", *map(str.encode, lines)]
    quickly = stream(*pieces)
    monkeypatch.setattr(quick, "to_batch", lambda *arguments: None)
    assert quickly == stream(*pieces)
    assert len(quickly.lines) > 20


def test_bad_messages_are_counted_one_by_one():
    reading = messages([b'{"time":1,"level":2}', b"\xff", None, b'{"time":2,"level":3}'])
    assert (reading.rows, list(reading.faults)) == ([(1, 2), (2, 3)], ["offset 1", "offset 2"])
    assert len(messages([b"1,-1"] * 100).faults) == 100


@pytest.mark.parametrize("size", [1, 2, 5, 100])
def test_a_message_is_read_alike_whatever_comes_with_it(size):
    values = [
        b'{"id": 7}',
        b"12.5",
        b"1,2",
        b"hello",
        b'{\n  "time": 2,\n  "level": 3\n}',
        b'[{"time": 3, "level": 4}, {"time": 4, "level": 5}]',
        b"level,time\n6,5\n7,6\n",
        b'{"ts": "2024-03-14T10:00:00Z", "lag": 8}',
        b"7,9\n8,10",
        b"time,level",
    ]
    reading = messages(values, size=size)
    assert reading.times == [NOW + 1, 1, 2, 3, 4, 5, 6, T0, 7, 8]
    assert reading.values == [12.5, 2, 3, 4, 5, 6, 7, 8, 9, 10]
    assert reading.lines == [1, 2, 4, 5, 5, 6, 6, 7, 8, 8]
    assert list(reading.faults) == ["offset 0", "offset 3", "offset 9"]


@pytest.mark.parametrize("count", [1, 2000])
def test_the_message_key_wins_unless_a_field_is_named(count):
    values, keys = [b'{"time":1,"level":2,"key":"field"}'] * 2 * count, [b"message", None] * count
    assert list(messages(values, keys, size=4000).series) == ["message", "field"]
    assert list(messages(values, keys, size=4000, key="key").series) == ["field"]


def test_a_bad_message_counts_against_its_key():
    reading = messages([None, b"\xff", b"{oops", b"hello"], [b"a", b"b", b"c", None])
    assert [rejection.key for rejection in reading.rejections] == ["a", "b", "c", None]
