import pytest

from streamq.errors import StreamqError, UsageError
from tests.formats.support import T0, lines

CLEAN = lines("171041040{i},{i}", header="time,level\n")
ROWS = [(T0 + i, i) for i in range(8)]


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\r\r\n"),
        CLEAN.replace(",", ";"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "    "),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace("\n", "\n\n,\n"),
        CLEAN.rstrip(),
        CLEAN + "\x1a",
        "\0" * 5000 + CLEAN,
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Queue report\nExported,2024-01-01 10:00\nInterval,5\n\n" + CLEAN,
        "# polled by cron\n" + CLEAN.replace("3\n", "3\n# restarted\n"),
        "```csv\n" + CLEAN + "```\n",
        CLEAN.replace("3\n", "3\n\ufefftime,level\n"),
        CLEAN.replace("time,level", "  TIME , Level "),
        CLEAN.replace("level\n", "level\ns,bytes\n"),
        lines("171041040{i},{i}"),
        lines("171041040{i} {i}", header="# time level\n"),
        lines('"171041040{i}","{i}"', header='"time","level"\n'),
        lines("{i},171041040{i}", header="level,time\n"),
        lines("9{i},171041040{i},{i}", header=",time,level\n"),
        lines('171041040{i},{i},"a, ""b""\nc"', header="time,level,note\n"),
        lines("| 171041040{i} | {i} |", header="| time | level |\n|---|---|\n"),
        lines("2024-03-14 10:00:0{i}   {i}", header="time      queue length\n"),
        lines("Thu Mar 14 10:00:0{i} UTC 2024 {i}"),
        lines("Thu Mar 14 10:00:0{i} UTC 2024\n{i}"),
        lines("171041040{i}\n{i}"),
        lines("[2024-03-14 10:00:0{i}] depth={i}"),
        lines("Mar 14, 2024 10:00:0{i} AM,{i}", header="time,level\n"),
        "Id,m1\nStatusCode,Complete\nMessages,\nLabel,Visible\n"
        + lines("2024/03/14 10:00:0{i},{i}"),
    ],
)
def test_ways_of_writing_a_table_read_alike(read, text):
    reading = read(text)
    assert reading.series == {"default": ROWS}
    assert reading.skipped == 0


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(read, encoding):
    text = lines("171041040{i};café;{i}", header="time;key;level\r\n")
    assert read(text.encode(encoding)).series == {"café": ROWS}


def test_another_code_page_is_pointed_out_and_can_be_given(read, caplog):
    data = lines("171041040{i},заказы,{i}", header="time,key,level\n").encode("cp1251")
    assert read(data).rows == ROWS
    assert "--encoding" in caplog.text
    assert read(data, encoding="cp1251").series == {"заказы": ROWS}
    with pytest.raises(UsageError, match="--encoding 'klingon'"):
        read(data, encoding="klingon")


def test_bad_rows_are_skipped_with_their_lines(read):
    reading = read('time,level\n0,oops\n1,2\n\nabc,4\n4,-1\n5,inf\n6\n7,1,2\n#REF!,3\n9,"5\n10,8\n')
    assert reading.rows == [(1, 2), (10, 8)]
    assert reading.lines == [3, 12]
    assert reading.faults == {
        "line 2": "'oops' in 'level' is not a finite number",
        "line 5": "'abc' is not a time like the others",
        "line 6": "'-1' in 'level' is negative",
        "line 7": "'inf' in 'level' is not a finite number",
        "line 8": "'level' has no value",
        "line 9": "it has 3 fields instead of 2",
        "line 10": "'#REF!' is not a time like the others",
        "line 11": "a quote is not closed",
    }


@pytest.mark.parametrize("last", ["17104", "1710410409,1.", "1710410409,1.2", "1710410409"])
def test_a_cut_off_last_line_is_not_a_sample(read, last):
    reading = read(lines("171041040{i},1{i}.25", header="time,level\n") + last)
    assert len(reading.rows) == 8
    assert reading.faults == {"line 10": "the last line is cut off"}


def test_a_second_export_may_order_its_columns_differently(read):
    first = lines("171041040{i},{i},a", header="time,level,key\n")
    second = lines("b,{i},171041040{i}", header="Key,Level,Time\n")
    assert read(first + second).series == {"a": ROWS, "b": ROWS}


def test_unquoted_commas_in_numbers_are_refused(read):
    with pytest.raises(StreamqError, match=r"header names 2 columns.*have 3"):
        read(lines("171041040{i},1,{i}00", header="time,level\n"))


def test_keys_may_hold_control_characters(read):
    key = "\x1b]0;x\x07\x1b[2J\x01"
    assert read(lines("{i}," + key + ",1", 30, "time,key,level\n")).series.keys() == {key}


def test_a_loop_may_print_several_queues_under_each_time(read):
    text = lines("Thu Mar 14 10:00:0{i} UTC 2024\norders\t{i}\nmail\t{i}")
    assert read(text).series == {"orders": ROWS, "mail": ROWS}
