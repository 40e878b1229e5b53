from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from streamq.errors import StreamqError, UsageError
from tests.formats.support import T0, lines


def table(times, header="time"):
    return f"{header};level\n" + "".join(f"{time};{i}\n" for i, time in enumerate(times))


@pytest.mark.parametrize(
    "spelling",
    [
        "171041040{i}",
        "171041040{i}000",
        "171041040{i}000000",
        "171041040{i}000000000",
        "171041040{i},0",
        "1.71041040{i}e9",
        "2024-03-14T10:00:0{i}Z",
        "2024-03-14 10:00:0{i}",
        "2024-03-14T15:30:0{i}.000+05:30",
        "2024-03-14T06:00:0{i},0000000-0400",
        "2024-03-14 11:00:0{i}+01",
        "2024-03-14 10:00:0{i} +0000 UTC",
        "2024-03-14T11:00:0{i}+01:00[Europe/Paris]",
        "20240314T10000{i}Z",
        "2024031410000{i}",
        "2024-03-14_10-00-0{i}",
        "2024/03/14 10:00:0{i}",
        "14.03.2024 10:00:0{i}",
        "14.3.24 10.00.0{i}",
        "14/03/2024 10:00:0{i}",
        "3/14/2024 10:00:0{i} AM",
        "3/14/24, 10:00:0{i}\u202fa.m.",
        "14-Mar-24 10:00:0{i}",
        "14/Mar/2024:10:00:0{i} +0000",
        "Thu, 14 Mar 2024 10:00:0{i} GMT",
        "Thu Mar 14 03:00:0{i} PDT 2024",
        "Thu 14 Mar 2024 07:00:0{i} PM JST",
        "Thu Mar 14 2024 11:00:0{i} GMT+0100 (Central European Standard Time)",
        "March 14th 2024, 10:00:0{i}.000",
        "Mar 14, 2024 @ 10:00:0{i}.000",
        "Do 14. Mär 11:00:0{i} CET 2024",
        "2024年3月14日 10:00:0{i}",
    ],
)
def test_spellings(read, spelling):
    assert read(table(lines(spelling).splitlines())).times == [T0 + i for i in range(8)]


@pytest.mark.parametrize("header", ["Date;Time;level\n", "Datum;Uhrzeit;Länge\n", ""])
def test_date_and_time_in_two_columns(read, header):
    assert read(lines("14.03.2024;10:00:0{i};1", header=header)).times == [T0 + i for i in range(8)]


def test_fractions_give_the_float_that_the_decimal_gives(read):
    exact = [float(f"1710410400.{i}23457") for i in range(8)]
    for spelling in ("2024-03-14 10:00:00.{i}23457", "1710410400{i}23457", "1710410400{i}23457000"):
        assert read(table(lines(spelling).splitlines())).times == exact


def test_twelve_oclock(read):
    assert read(table(["3/14/2024 12:00 AM", "3/14/2024 12:00 PM"])).times == [
        T0 - 36000,
        T0 + 7200,
    ]


def test_relative_times_take_their_unit_from_the_header_or_the_flag(read):
    assert read(table([0, 500])).times == [0, 500]
    assert read(table([0, 500], "Time (ms)")).times == [0, 0.5]
    assert read(table([0, 500]), time_unit="us").times == [0, 0.0005]
    with pytest.raises(UsageError, match="--time-unit"):
        read(table([52_000_000_000_000, 52_001_000_000_000]))


def test_a_row_in_milliseconds_is_converted_and_a_stump_is_skipped(read):
    reading = read(table([1710410400, 1710410401000, 171, *range(1710410402, 1710410410)]))
    assert (reading.times, reading.skipped) == ([T0 + i for i in range(10)], 1)


def test_clocks_without_dates_run_past_midnight(read):
    clocks = ["23:59:56", "23:59:57", "23:59:58", "23:59:59", "00:00:00", "00:00:01"]
    assert read(table(clocks)).times == list(range(86396, 86402))
    assert read(table(clocks[::-1])).values == [5, 4, 3, 2, 1, 0]


def test_spreadsheet_days(read):
    days = [f"{25569 + (T0 + 420 * i) / 86400:.10f}" for i in range(8)]
    assert read(table(days)).times == [T0 + 420 * i for i in range(8)]
    uptime = [45000.123456 + 0.731 * i for i in range(8)]
    assert read(table(uptime)).times == uptime
    with pytest.raises(StreamqError, match="spreadsheet has rounded"):
        read(table(["1.71041E+12"] * 8))


def test_day_and_month_are_asked_for_when_nothing_tells(read):
    text = table(["01/02/2024 10:00", "01/02/2024 10:01"])
    with pytest.raises(UsageError, match=r"'01/02/2024'.*--date-order"):
        read(text)
    assert read(text, date_order="dmy").times[0] == datetime(2024, 2, 1, 10, tzinfo=UTC).timestamp()
    assert read(text, date_order="mdy").times[0] == datetime(2024, 1, 2, 10, tzinfo=UTC).timestamp()


@pytest.mark.parametrize("form", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M", "%d.%m.%y %H:%M"])
def test_a_trace_that_runs_past_midnight_shows_its_order(read, form):
    moments = [datetime(2024, 2, 1, 23, 57, tzinfo=UTC) + timedelta(minutes=i) for i in range(6)]
    assert read(table(f"{m:{form}}" for m in moments)).times == [m.timestamp() for m in moments]


@pytest.mark.parametrize("last", ["13/02/2024", "02/13/2024"])
def test_the_last_row_of_a_long_file_settles_the_order(read, last):
    text = "time,level\n" + "01/02/2024 10:00:00,1\n" * 60_000 + f"{last} 10:00:00,1\n"
    month, day = (2, 1) if last.startswith("13") else (1, 2)
    assert read(text).times[0] == datetime(2024, month, day, 10, tzinfo=UTC).timestamp()


def test_timezone_applies_only_to_times_that_name_none(read):
    text = table(["2024-03-14 11:00:00", "2024-03-14 10:00:01Z", "2024-03-14 12:00:02+02:00"])
    assert read(text, timezone="Europe/Berlin").times == [T0, T0 + 1, T0 + 2]
    assert read(text, timezone="+01:00").times == [T0, T0 + 1, T0 + 2]
    assert read(text).times == [T0 + 1, T0 + 2, T0 + 3600]
    with pytest.raises(UsageError, match="--timezone 'Mars/Olympus'"):
        read(text, timezone="Mars/Olympus")


def test_an_abbreviation_that_zones_share_is_asked_about(read):
    text = table(["Thu Mar 14 15:30:00 IST 2024"])
    with pytest.raises(UsageError, match=r"IST.*--timezone"):
        read(text)
    assert read(text, timezone="Asia/Kolkata").times == [T0]


@pytest.mark.parametrize("start", [1729983600, 1711839600], ids=["autumn", "spring"])
@pytest.mark.parametrize("step", [60, 1800, 3600])
@pytest.mark.parametrize("newest_first", [False, True])
def test_a_change_of_clocks_loses_nothing(read, start, step, newest_first):
    times = list(range(start - 4 * 3600, start + 6 * 3600, step))
    walls = [f"{datetime.fromtimestamp(t, ZoneInfo('Europe/Berlin')):%F %T}" for t in times]
    rows = [f"{wall},{key},{i}\n" for key in "ab" for i, wall in enumerate(walls)]
    text = "time,key,level\n" + "".join(rows[::-1] if newest_first else rows)
    expected = list(zip(times, range(len(times)), strict=True))
    assert read(text, timezone="Europe/Berlin").series == {"a": expected, "b": expected}


def test_a_repeated_hour_with_no_timezone_is_kept_and_pointed_out(read, caplog):
    clocks = ["00:30", "01:00", "01:30", "02:00", "02:30", "02:00", "02:30", "03:00"]
    assert len(read(table(f"2024-10-27 {clock}" for clock in clocks)).rows) == 8
    assert "--timezone" in caplog.text


def test_step_gives_times_and_a_missing_value_keeps_its_place(read):
    assert read("level\n5\nnull\n7\n", step=10).rows == [(0, 5), (20, 7)]
    assert read("key,level\na,1\nb,2\na,3\n", step=2).series == {
        "a": [(0, 1), (2, 3)],
        "b": [(0, 2)],
    }
    with pytest.raises(UsageError, match=r"--time.*--step"):
        read("level\n5\n7\n")


def test_a_header_that_contradicts_the_size_of_the_times_is_asked_about(read):
    with pytest.raises(UsageError, match="--time-unit"):
        read(table([1_200_000_000, 1_200_500_000], "time_us"))
